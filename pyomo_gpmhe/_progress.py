"""Progress bars, which are drawn only on a terminal."""

import sys
from collections.abc import Sequence

from tqdm import tqdm

from ._types import Argument

_SECONDS_BETWEEN_DRAWINGS = 0.5
_STAGES_FORMAT = "{desc}: |{bar}| {n} of {total}{unit} done [{elapsed}{postfix}]"


def progress_bar(task: str, total: int | None, unit: str, wanted: bool, **looks: Argument) -> tqdm:
    """To be used in `with`, and moved on by `update`. In a file or a pipe it would be clutter."""
    is_watched = sys.stderr is not None and sys.stderr.isatty()
    return tqdm(
        desc=task,
        total=total,
        unit=f" {unit}",
        mininterval=_SECONDS_BETWEEN_DRAWINGS,
        disable=not (wanted and is_watched),
        **looks,
    )


class Stages:
    """A bar over stages that are known beforehand, of work whose steps are not. For `with`."""

    def __init__(self, task: str, stages: Sequence[str], wanted: bool) -> None:
        self._stages = stages
        self._bar = progress_bar(
            task, len(stages), "stages", wanted, bar_format=_STAGES_FORMAT, miniters=0
        )

    def __enter__(self) -> "Stages":
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        if error is None:
            self._show(len(self._stages), "")
        self._bar.close()

    def begin(self, stage: str) -> None:
        """Those before it are done, or were not needed."""
        self._show(self._stages.index(stage), stage)

    def tick(self) -> None:
        """Moves the clock on."""
        self._bar.update(0)

    def _show(self, done: int, under_way: str) -> None:
        self._bar.n = done
        self._bar.set_postfix_str(under_way)
