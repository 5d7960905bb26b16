"""What comes out of a sample."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._compiled import Matrix, Struct, helper
from .._types import Expression
from ..settings.settings import Settings
from .flags import Flags

Causes = dict[str, tuple[str, ...]]  # For each flag, the signals or states behind it.


@dataclass(frozen=True)
class Estimate:
    """What an estimator makes of one sample.

    Attributes:
        state: Each estimate, by name.
        std: Its standard deviation. The 95 % band is 1.96 times this to each side.
        status: "ok", or the first of `flags`.
        flags: All that is amiss, the gravest first, such as "frozen", "model_mismatch" or
            "extrapolation".
        residual: Each reading that there was, less its prediction.
        causes: For each flag, the signals or states behind it. A failed or late solve has none.
    """

    state: dict[str, float]
    std: dict[str, float]
    status: str
    flags: tuple[str, ...]
    residual: dict[str, float]
    causes: Causes = field(default_factory=dict)


class Outcomes(Struct):
    """Estimates as arrays with a row for each sample, and with the parts that calibration needs."""

    # Over the shown states. See `band_std` for how the parts of the variance add up.
    state: Matrix
    std: Matrix
    white: Matrix
    persistent: Matrix
    widening: Matrix
    unusual: Matrix
    point: Matrix  # The regressors: states, then inputs.
    # Over the measured signals.
    residual: Matrix
    ratio: Matrix  # The residual over its predicted standard deviation.

    def __init__(self, settings: Settings, rows: int) -> None:
        system, shown = settings.system, len(settings.shown)
        self.state, self.std = np.zeros((2, rows, shown))
        self.white, self.persistent, self.widening, self.unusual = np.zeros((4, rows, shown))
        self.point = np.zeros((rows, system.core + system.m))
        self.residual, self.ratio = np.zeros((2, rows, len(settings.model.measured)))
        self.causes: dict[int, Causes] = {}  # By row, for those that have a flag.
        self._names, self._measured = settings.shown_names, settings.model.measured

    def name_causes(self, row: int, flags: Flags) -> None:
        self.causes[row] = flags.in_order()

    def pop_estimate(self) -> Estimate:
        """The first row by name. It may then be written again."""
        state = dict(zip(self._names, self.state[0].tolist()))
        std = dict(zip(self._names, self.std[0].tolist()))
        residuals = zip(self._measured, self.residual[0].tolist())
        residual = {name: value for name, value in residuals if not math.isnan(value)}
        causes = self.causes.pop(0, {})
        flags = tuple(causes)
        status = flags[0] if flags else "ok"
        return Estimate(state, std, status, flags, residual, causes)


@helper
def band_std(
    white: Expression, persistent: Expression, widening: Expression, unusual: Expression
) -> Expression:
    """From the variances due to noise and to persistent model error, a factor for being far from
    the data or off it, and the least that the variance may be."""
    return np.sqrt(np.maximum(widening * (white + persistent), unusual))
