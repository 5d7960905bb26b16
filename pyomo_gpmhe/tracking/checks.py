"""Valid range, rate limit and frozen sensor. A reading that fails one becomes missing."""

import numpy as np

from .._compiled import Indices, Mask, Matrix, Struct, Vector, compiled, fill
from ..settings.settings import Settings
from .flags import FROZEN, MISSING, OK, OUT_OF_RANGE, RATE_LIMIT, Flags


class SensorChecks(Struct):
    """Vectors are over the measured signals, and then the inputs that have a limit."""

    previous: Vector  # The last reading,
    repeats: Vector  # and how often in a row it came.
    accepted: Vector  # The last that passed,
    accepted_time: Vector  # and when.
    # For a coarse sensor, all signals when it last changed. Infinite once one has moved since.
    anchors: Matrix

    _flags: Flags
    _causes: Indices
    _columns: Indices  # Among a sample's signals.
    _measured: int
    _low: Vector
    _high: Vector
    _max_rate: Vector
    _frozen_after: Vector
    _patience: Vector  # Seconds between a slow signal's values.
    _holds: Mask  # Whether it is an analyser that repeats its last result.
    _is_coarse: Mask
    _steady_within: Matrix  # How far each signal may move while the plant counts as steady.

    def __init__(self, settings: Settings, flags: Flags) -> None:
        model, limits = settings.model, settings.sensor_limits
        signals = model.inputs + model.measured
        limited = {*limits.valid_range, *limits.max_rate, *limits.frozen_after}
        names = model.measured + [name for name in model.inputs if name in limited]
        self._flags, self._causes = flags, flags.causes(names)
        self._columns = np.array([signals.index(name) for name in names])
        self._measured = len(model.measured)

        ranges = [limits.valid_range.get(name, (-np.inf, np.inf)) for name in names]
        self._low, self._high = np.reshape(ranges, (-1, 2)).T
        self._max_rate = np.array([limits.max_rate.get(name, np.inf) for name in names])
        self._frozen_after = np.array([limits.frozen_after.get(name) or np.inf for name in names])
        waits = np.array([model.cadence.patience.get(name, 0.0) for name in names])
        self._patience = waits * (model.sample_time or 1.0)
        self._holds = np.array([name in model.cadence.held for name in names])
        self._is_coarse = np.array([name in limits.steady_within for name in names])
        self._steady_within = np.full((len(names), len(signals)), np.inf)
        for name, others in limits.steady_within.items():
            self._steady_within[names.index(name)] = [others.get(each, np.inf) for each in signals]

        self.previous, self.accepted, self.accepted_time = np.full((3, len(names)), np.nan)
        self.repeats = np.zeros(len(names))
        self.anchors = np.full((len(names), len(signals)), np.nan)

    @compiled
    def screen(self, time: float, signals: Vector) -> None:
        for i in range(len(self._columns)):
            if self._is_coarse[i]:
                self._excuse_steady(i, signals)
        for i in range(len(self._columns)):
            value = signals[self._columns[i]]
            is_given = np.isfinite(value)
            if is_given:
                self.repeats[i] = self.repeats[i] + 1 if value == self.previous[i] else 1.0
                self.previous[i] = value
            is_old_analysis = self._holds[i] and self.repeats[i] > 1
            fault = self._fault(i, time, value, is_old_analysis)
            has_passed = is_given and fault == OK
            if fault != OK:
                self._flags.add(fault, self._causes[i])
            if has_passed:
                self.accepted_time[i] = time
            if has_passed and not is_old_analysis:
                self.accepted[i] = value
            else:
                signals[self._columns[i]] = np.nan

    @compiled
    def _fault(self, i: int, time: float, value: float, is_old_analysis: bool) -> int:
        waited = time - self.accepted_time[i]
        if not np.isfinite(value):
            is_input = i >= self._measured  # That is flagged where it is held.
            return OK if is_input or waited < self._patience[i] else MISSING
        if value < self._low[i] or value > self._high[i]:
            return OUT_OF_RANGE
        if self.repeats[i] > self._frozen_after[i]:
            return FROZEN
        if not is_old_analysis and abs(value - self.accepted[i]) > self._max_rate[i] * waited:
            return RATE_LIMIT
        return OK

    @compiled
    def _excuse_steady(self, i: int, signals: Vector) -> None:
        """A coarse sensor's standstill counts only once something else has moved."""
        anchors, value = self.anchors[i], signals[self._columns[i]]
        is_new = np.isfinite(value) and value != self.previous[i]
        for j in range(len(signals)):
            if is_new or np.isnan(anchors[j]):
                anchors[j] = signals[j]
        for j in range(len(signals)):
            if abs(signals[j] - anchors[j]) > self._steady_within[i, j]:
                fill(anchors, np.inf)
                return
        self.repeats[i] = min(self.repeats[i], 1.0)
