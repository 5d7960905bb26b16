"""Holds each reading against its prediction: is it an outlier, and does the model still fit?"""

import numpy as np

from .._compiled import Indices, Struct, Vector, compiled, dot
from ..window.window import Window
from .flags import MODEL_MISMATCH, OUT_OF_RANGE, OUTLIER, Flags

ABSURD = 1e6  # Standard deviations. No plant does this, and no solver copes with it.
MISFIT_RATE = 1 / 15  # The misfit is a mean over about as many samples as the usual window has.
MISFIT_CLIP = 25.0  # On one squared residual, so that a single one is no mismatch.
# For a model that was not tried on held-out data:
_UNCALIBRATED_MISFIT_LIMIT = 9.0  # Residuals of three standard deviations.
_UNCALIBRATED_GATE = 5.0  # Standard deviations.
_NO_REACH = 1e-300  # Stands for zero, in a division.
_STEP_AFTER = 3  # This many outliers in a row are a real change.
_LARGEST_JUMP = 10.0  # Times each state's spread.
_SENSOR_JUMP = 6.0  # Standard deviations: any likelier cause in a hybrid's states goes first.


class Monitor(Struct):
    """Vectors are over the measured signals."""

    residual: Vector  # y − h at the newest stage,
    ratio: Vector  # and that over its predicted standard deviation.
    rejected: Vector  # In a row.
    misfit: Vector  # The running mean square of residuals, over what is usual.
    limit: float  # A larger misfit is a mismatch.

    _window: Window
    _flags: Flags
    _causes: Indices
    _surprise: Vector  # See `Calibration`.
    _gate: Vector
    _own_errors: Indices  # For a hybrid's outputs, the state that is its slow error. Else −1.

    def __init__(self, window: Window, flags: Flags) -> None:
        settings, model = window.settings, window.settings.model
        calibration, p = model.calibration, len(model.measured)
        self._window, self._flags, self._causes = window, flags, flags.causes(model.measured)
        self._surprise = calibration.surprise if calibration else np.ones(p)
        gate = calibration.gate if calibration else np.full(p, _UNCALIBRATED_GATE)
        self._gate = gate if settings.robust else np.full(p, np.inf)
        self.limit = calibration.misfit_limit if calibration else _UNCALIBRATED_MISFIT_LIMIT
        errors = settings.system.errors if model.learned else {}
        self._own_errors = np.array(
            [-1 if name in model.states else errors.get(name, -1) for name in model.measured]
        )
        self.residual, self.ratio = np.full((2, p), np.nan)
        self.rejected, self.misfit = np.zeros(p), np.ones(p)

    @compiled
    def worst_misfit(self) -> float:
        worst = 0.0
        for i in range(len(self.misfit)):
            worst = max(worst, self.misfit[i])
        return worst

    @compiled
    def screen(self) -> None:
        """Blanks the outliers among the newest stage's readings."""
        window = self._window
        # With no track yet, or a lost one, it is the prediction that is in doubt.
        is_trusted = window.filled > 0 and self.worst_misfit() <= self.limit
        self._take_residuals()
        for i in range(len(self.misfit)):
            if not np.isnan(self.ratio[i]) and not self._accepts(i, is_trusted):
                window.y[window.now, i] = np.nan
        for i in range(len(self.misfit)):
            if self.misfit[i] > self.limit:
                self._flags.add(MODEL_MISMATCH, self._causes[i])

    @compiled
    def _take_residuals(self) -> None:
        """A reading's predicted variance is Σv + σ²_h + c·P·cᵀ."""
        window, cov = self._window, self._window.latest.cov
        now, n = window.now, len(cov)
        for i in range(len(self.residual)):
            slopes = window.jacobian[now, n + i]
            variance = window.settings.measurement_cov[i, i] + window.variance[now, n + i]
            for a in range(n):
                variance += slopes[a] * dot(cov[a], slopes)
            self.residual[i] = window.y[now, i] - window.value[now, n + i]
            self.ratio[i] = self.residual[i] / np.sqrt(variance)

    @compiled
    def _accepts(self, i: int, is_trusted: bool) -> bool:
        window, residual, ratio = self._window, self.residual[i], self.ratio[i]
        predicted = window.value[window.now, window.settings.system.n + i]
        std = residual / ratio if ratio != 0 else np.inf
        if abs(residual) > ABSURD * (abs(predicted) + std):
            self._flags.add(OUT_OF_RANGE, self._causes[i])
            return False

        size = abs(ratio) / self._surprise[i]  # In units of what is usual.
        if size > self._gate[i] and window.filled > 0:
            self.rejected[i] += 1
            if is_trusted and self.rejected[i] < _STEP_AFTER:
                self._flags.add(OUTLIER, self._causes[i])
                return False
            if self.rejected[i] == _STEP_AFTER:
                self._follow_step(i)
                self.misfit[i] += self.limit / 2  # A second one soon after is a mismatch.
                self._flags.add(MODEL_MISMATCH, self._causes[i])
        if size <= self._gate[i] or self.rejected[i] >= _STEP_AFTER:
            self.rejected[i] = 0.0
        self.misfit[i] += MISFIT_RATE * (min(size * size, MISFIT_CLIP) - self.misfit[i])
        return True

    @compiled
    def _follow_step(self, i: int) -> None:
        """Lets every state jump by the share of its range that would explain the residual."""
        window, squared = self._window, self.residual[i] * self.residual[i]
        own_error, spread = self._own_errors[i], window.settings.spread
        if own_error >= 0 and window.filled == window.now:
            # What the balances have added up over the run is worth more than one output's word.
            window.widen(own_error, own_error, squared / (_SENSOR_JUMP * _SENSOR_JUMP))
            return
        slopes, reach = window.jacobian[window.now, len(spread) + i], 0.0
        for a in range(len(spread)):
            reach += (slopes[a] * spread[a]) * (slopes[a] * spread[a])
        share = min(squared / max(reach, _NO_REACH), _LARGEST_JUMP * _LARGEST_JUMP)
        for a in range(len(spread)):
            window.widen(a, a, share * spread[a] * spread[a])
