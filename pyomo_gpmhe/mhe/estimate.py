"""What comes out of a sample."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._compiled import Array

# When several hold, the first is the status.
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


class Flags:
    """What is amiss with one sample: each status that holds, and the signals behind it."""

    def __init__(self) -> None:
        self._signals: dict[str, dict[str, None]] = {}

    def add(self, status: str, *signals: str) -> None:
        self._signals.setdefault(status, {}).update(dict.fromkeys(signals))

    def in_order(self) -> dict[str, tuple[str, ...]]:
        found = self._signals
        return {each: tuple(found[each]) for each in STATUSES if each in found} if found else {}


@dataclass(frozen=True)
class Estimate:
    """The state at one sample."""

    state: dict[str, float]
    std: dict[str, float]
    status: str  # "ok", or the first of `flags`
    flags: tuple[str, ...]
    residual: dict[str, float]  # Each reading that there was, minus its prediction.
    # For each flag, the signals or states behind it. A failed or late solve has none.
    causes: dict[str, tuple[str, ...]] = field(default_factory=dict)


class Outcome(NamedTuple):
    """An estimate as arrays over the shown states, with the parts that calibration needs."""

    x: Array
    white: Array
    persistent: Array
    widening: Array
    unusual: Array  # The least that the variance may be.
    point: Array  # The regressors: states, then inputs.
    residual: Array
    ratio: Array
    causes: dict[str, tuple[str, ...]]  # By flag.

    @property
    def status(self) -> str:
        return next(iter(self.causes), "ok")

    @property
    def std(self) -> Array:
        return np.sqrt(np.maximum(self.widening * (self.white + self.persistent), self.unusual))
