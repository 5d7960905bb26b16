"""What comes out of a sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._compiled import Array

BAND = 1.96  # Standard deviations to each side of the 95 % band.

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


@dataclass(frozen=True)
class Estimate:
    """The state at one sample."""

    state: dict[str, float]
    std: dict[str, float]
    status: str  # "ok", or the first of `flags`
    flags: tuple[str, ...]
    residual: dict[str, float]  # Each reading that there was, minus its prediction.


class Outcome(NamedTuple):
    """An estimate as arrays over the shown states, with the parts that calibration needs."""

    x: Array
    white: Array
    persistent: Array
    widening: float
    residual: Array
    ratio: Array
    flags: tuple[str, ...]

    @property
    def status(self) -> str:
        return self.flags[0] if self.flags else "ok"

    @property
    def std(self) -> Array:
        return np.sqrt(self.widening * (self.white + self.persistent))
