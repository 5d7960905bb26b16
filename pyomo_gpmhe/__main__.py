"""`python -m pyomo_gpmhe`, for when `gpmhe` is not on the PATH."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
