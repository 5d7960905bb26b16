"""How a command ends when it does not succeed."""

import sys

from ..errors import InputError

BROKEN_PIPE = 1
BAD_INPUT = 2  # As for a flag that argparse refuses.
INTERRUPTED = 130  # As shells give it for Ctrl-C.


def print_error(error: InputError) -> None:
    print(f"gpmhe: error: {error}", file=sys.stderr)
