"""How large a log may be. A year of one-minute data for 50 tags is 27 million cells."""

from ...errors import InputError

FILE_BYTES = 2 * 10**9
UNPACKED_BYTES = 4 * 10**9
LINE_BYTES = 100_000
CELLS = 200 * 10**6
COLUMNS = 5000
RESAMPLED_ROWS = 10 * 10**6


def check(size: float, limit: int, what: str, fix: str = "split it, or export less") -> None:
    if size > limit:
        raise InputError(f"it has {size:,.0f} {what}, over the limit of {limit:,}; {fix}.")
