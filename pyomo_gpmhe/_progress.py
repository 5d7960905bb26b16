"""Progress bars, which are drawn only on a terminal."""

import sys

from tqdm import tqdm

_SECONDS_BETWEEN_DRAWINGS = 0.5


def progress_bar(task: str, total: int | None, unit: str, wanted: bool) -> tqdm:
    """To be used in `with`, and moved on by `update`. In a file or a pipe it would be clutter."""
    is_watched = sys.stderr is not None and sys.stderr.isatty()
    return tqdm(
        desc=task,
        total=total,
        unit=f" {unit}",
        mininterval=_SECONDS_BETWEEN_DRAWINGS,
        disable=not (wanted and is_watched),
    )
