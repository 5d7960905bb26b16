"""Which readings to believe, and whether the model still fits them."""

import math

import numpy as np

from .._compiled import Array
from .estimate import Flags
from .kalman import innovation
from .settings import Settings
from .window import Window

ABSURD = 1e6  # Standard deviations. No plant does this, and no solver copes with it.
MISFIT_RATE, MISFIT_CLIP = 1 / 15, 25.0
_UNCALIBRATED_MISFIT_LIMIT = 9.0
_STEP_AFTER = 3  # This many outliers in a row are a real change.

_SENSOR_JUMP = 6.0  # Standard deviations: any likelier cause in a hybrid's states goes first.


class SensorChecks:
    """Valid range, rate limit and frozen sensor. What fails becomes missing. An input is
    checked only if it has a limit."""

    STATE = ("previous", "repeats", "accepted", "accepted_time", "anchors")

    def __init__(self, settings: Settings) -> None:
        limits, inputs = settings.sensor_limits, settings.model.inputs
        limited = {*limits.valid_range, *limits.max_rate, *limits.frozen_after}
        self._inputs = [i for i, name in enumerate(inputs) if name in limited]
        names = settings.model.measured + [inputs[i] for i in self._inputs]
        self.limits = [
            (
                *limits.valid_range.get(name, (-math.inf, math.inf)),
                limits.max_rate.get(name, math.inf),
                limits.frozen_after.get(name) or math.inf,
            )
            for name in names
        ]
        self.previous, self.accepted, self.accepted_time = (
            [math.nan] * len(names) for _ in range(3)
        )
        self.repeats, self._names = [0.0] * len(names), names
        cadence, period = settings.model.cadence, settings.model.sample_time or 1.0
        self._patience = [period * cadence.patience.get(name, 0.0) for name in names]
        self._holds = [name in cadence.held for name in names]
        signals = settings.model.measured + inputs
        self._steady_within = {
            names.index(name): np.array([others.get(each, np.inf) for each in signals])
            for name, others in limits.steady_within.items()
        }
        self.anchors = np.full((len(names), len(signals)), np.nan)  # When each last changed.

    def _excuse_steady(self, signals: Array) -> None:
        """A coarse sensor's standstill counts only once something else has moved."""
        for i, within in self._steady_within.items():
            value = signals[i]
            is_new = math.isfinite(value) and value != self.previous[i]
            self.anchors[i] = np.where(is_new | np.isnan(self.anchors[i]), signals, self.anchors[i])
            if (np.abs(signals - self.anchors[i]) > within).any():
                self.anchors[i] = np.inf
            else:
                self.repeats[i] = min(self.repeats[i], 1.0)

    def screen(self, time: float, u: Array, y: Array, flags: Flags) -> None:
        if self._steady_within:
            self._excuse_steady(np.concatenate((y, u)))
        values = y.tolist() + [u[i] for i in self._inputs]
        for i, (value, (low, high, rate, frozen)) in enumerate(zip(values, self.limits)):
            if not math.isfinite(value) and i >= len(y):
                continue  # It is flagged where it is held.
            if not math.isfinite(value):
                fault = None if time - self.accepted_time[i] < self._patience[i] else "missing"
            else:
                self.repeats[i] = self.repeats[i] + 1 if value == self.previous[i] else 1.0
                self.previous[i] = value
                if not low <= value <= high:
                    fault = "out_of_range"
                elif self.repeats[i] > frozen:
                    fault = "frozen"
                elif self._holds[i] and self.repeats[i] > 1:  # The same analysis again.
                    fault, self.accepted_time[i] = None, time
                elif abs(value - self.accepted[i]) > rate * (time - self.accepted_time[i]):
                    fault = "rate_limit"
                else:
                    self.accepted[i], self.accepted_time[i] = value, time
                    continue
            if fault:
                flags.add(fault, self._names[i])
            if i < len(y):
                y[i] = np.nan
            else:
                u[self._inputs[i - len(y)]] = np.nan


class Monitor:
    """Holds each reading against its prediction."""

    STATE = ("rejected", "misfit")

    def __init__(self, settings: Settings) -> None:
        calibration, p = settings.model.calibration, len(settings.model.measured)
        self.surprise = calibration.surprise.tolist() if calibration else [1.0] * p
        gate = calibration.gate.tolist() if calibration else [5.0] * p
        self.gate = gate if settings.robust else [math.inf] * p
        self.limit = calibration.misfit_limit if calibration else _UNCALIBRATED_MISFIT_LIMIT
        self._names = settings.model.measured
        self.rejected = [0.0] * p  # In a row.
        self.misfit = [1.0] * p  # The running mean square of residuals, over what is usual.

    @property
    def mismatched(self) -> bool:
        return max(self.misfit, default=0.0) > self.limit

    def screen(self, window: Window, y: Array, flags: Flags) -> None:
        """Blanks the outliers in `y`, and keeps the residuals, as they are and standardised."""
        now, noise = window.now, window.settings.measurement_cov
        residual, ratio = innovation(
            y, window.expansion[now], window.variance[now], noise, window.latest.cov
        )
        # With no track yet, or a lost one, it is the prediction that is in doubt.
        trusted = window.filled > 0 and not self.mismatched
        for i, value in enumerate(ratio.tolist()):
            size = abs(value) / self.surprise[i]
            if math.isnan(size):
                continue
            if abs(residual[i]) > ABSURD * (
                abs(y[i] - residual[i]) + abs(residual[i] / (value or 1))
            ):
                flags.add("out_of_range", self._names[i])
                y[i] = np.nan
                continue
            if size > self.gate[i] and window.filled > 0:
                self.rejected[i] += 1
                if trusted and self.rejected[i] < _STEP_AFTER:
                    flags.add("outlier", self._names[i])
                    y[i] = np.nan
                    continue
                if self.rejected[i] == _STEP_AFTER:
                    self._follow_step(window, i, residual[i])
                    self.misfit[i] += self.limit / 2  # A second one soon after is a mismatch.
                    flags.add("model_mismatch", self._names[i])
            if size <= self.gate[i] or self.rejected[i] >= _STEP_AFTER:
                self.rejected[i] = 0.0
            self.misfit[i] += MISFIT_RATE * (min(size**2, MISFIT_CLIP) - self.misfit[i])
        for name, misfit in zip(self._names, self.misfit):
            if misfit > self.limit:
                flags.add("model_mismatch", name)
        self.residual, self.ratio = residual, ratio

    @staticmethod
    def _follow_step(window: Window, signal: int, residual: float) -> None:
        """Lets every state jump by the share of its range that would explain the residual."""
        settings, spread = window.settings, window.settings.spread
        name, is_under_way = settings.model.measured[signal], window.filled == window.now
        if settings.model.learned and is_under_way and name not in settings.model.states:
            # What the balances have added up over the run is worth more than one output's word.
            is_own_error = np.arange(len(spread)) == settings.system.errors[name]
            window.widen(np.diag((residual / _SENSOR_JUMP) ** 2 * is_own_error))
            return
        reach = np.sum((window.expansion[window.now, len(spread) + signal, 1:] * spread) ** 2)
        window.widen(np.diag(spread**2) * min(residual**2 / max(reach, 1e-300), 100.0))
