"""What is amiss with one sample: each status that holds, and the signals behind it."""

from collections.abc import Iterable

import numpy as np

from .._compiled import IndexTable, Indices, Struct, Vector, compiled
from ..settings.settings import Settings

# When several hold, the first is the status. Compiled code knows each by its position.
STATUSES = (
    "solve_failed",
    "deadline",
    "out_of_range",
    "frozen",
    "rate_limit",
    "outlier",
    "model_mismatch",
    "input_held",
    "missing",
    "gap",
    "extrapolation",
)
(
    SOLVE_FAILED,
    DEADLINE,
    OUT_OF_RANGE,
    FROZEN,
    RATE_LIMIT,
    OUTLIER,
    MODEL_MISMATCH,
    INPUT_HELD,
    MISSING,
    GAP,
    EXTRAPOLATION,
) = range(len(STATUSES))
OK = -1

_OTHER_CAUSES = "", "time", "the age of the run"
NO_CAUSE, TIME, AGE_OF_RUN = range(len(_OTHER_CAUSES))


class Flags(Struct):
    """A cause is a position in a list of names, which `causes` gives."""

    count: int
    _raised: IndexTable  # Rows of a status and a cause, in the order of raising.

    def __init__(self, settings: Settings) -> None:
        model = settings.model
        self._names = [*_OTHER_CAUSES, *settings.system.names, *model.inputs, *model.measured]
        self._raised = np.zeros((len(STATUSES) * len(self._names), 2), np.int64)

    def causes(self, names: Iterable[str]) -> Indices:
        """Those that stand for these states or signals."""
        return np.array([self._names.index(name) for name in names], np.int64)

    @compiled
    def add(self, status: int, cause: int) -> None:
        for i in range(self.count):
            if self._raised[i, 0] == status and self._raised[i, 1] == cause:
                return
        self._raised[self.count, 0], self._raised[self.count, 1] = status, cause
        self.count += 1

    @compiled
    def add_largest(self, status: int, causes: Indices, sizes: Vector, least_share: float) -> None:
        """The cause of the largest size, and then in order those with at least a share of that.

        It uses `sizes` up.
        """
        least = 0.0
        for _ in range(len(sizes)):
            largest = 0
            for i in range(len(sizes)):
                if sizes[i] > sizes[largest]:
                    largest = i
            least = max(least, least_share * sizes[largest])
            if sizes[largest] < least:
                return
            self.add(status, causes[largest])
            sizes[largest] = -1.0

    def in_order(self) -> dict[str, tuple[str, ...]]:
        """The names behind each status that holds."""
        found: dict[str, tuple[str, ...]] = {}
        raised = self._raised[: self.count].tolist()
        for status, cause in sorted(raised, key=lambda pair: pair[0]):
            names = () if cause == NO_CAUSE else (self._names[cause],)
            found[STATUSES[status]] = found.get(STATUSES[status], ()) + names
        return found
