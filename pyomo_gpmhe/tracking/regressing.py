"""Keeps the signals' history, and gives the window each regression on it as a reading."""

from collections.abc import Mapping

import numpy as np

from .._compiled import Indices, Mask, Struct, Vector, compiled, copy_into
from ..model.filters import ErrorMemory, FilterMemory
from ..model.history import History, Predictor
from ..model.steps import LONGEST_STEP
from ..window.window import Window
from .flags import AGE_OF_RUN, EXTRAPOLATION, OUTLIER, Flags
from .input_doubt import HELD_SAMPLES

_FAR_OUT = 16.0  # Times the held-out variance. More doubt than that is extrapolation.
_OLDEST_RUN = 1.2  # Times the longest in training. An older one is extrapolation.
_UNKNOWN_PAST = 0.5  # Times its spread: how far off a signal may have been before a run.
_FOR_EVER = 1e9  # samples
_NEGLIGIBLE = 1e-3  # Times its spread.


class HistoryReader(Struct):
    """For each sample: `screen`, then `read`. Vectors are over the history's signals."""

    memory: FilterMemory
    errors: ErrorMemory
    waited: Vector  # Samples since the last value.
    doubted: Vector  # 1 if the last value was left out as a spike.

    _window: Window
    _flags: Flags
    _causes: Indices
    _columns: Indices  # Among a sample's signals.
    _spike_limits: Vector
    _spreads: Vector
    _patience: Vector
    _usual_wait: Vector
    _oldest_age: float  # Infinite unless the runs are batches.
    _predictors: tuple[Predictor, ...]
    _far_doubts: Vector  # For each of those.
    _first_reading: int  # Of the regressions, among the window's signals.
    _values: Vector
    _is_unsure: Mask  # Whether its past has an error that counts.
    _width: int  # Features for each signal.
    _features: Vector
    _feature_errors: Vector
    _variant: Vector  # The features, with one signal's error.

    def __init__(self, history: History, window: Window, flags: Flags) -> None:
        model, filters, signals = window.settings.model, history.filters, history.signals
        self._history, self._window = history, window
        self._flags, self._causes = flags, flags.causes(signals)
        self._columns = np.array([(model.inputs + model.measured).index(name) for name in signals])
        self._spike_limits, self._spreads = history.spike_limits, history.spreads
        self._patience = np.array([model.cadence.patience.get(name, 0.0) for name in signals])
        self._usual_wait = np.maximum(self._patience, model.cadence.longest_step)
        self._oldest_age = _OLDEST_RUN * filters.age_knots[-1] if len(filters.age_knots) else np.inf

        self._predictors = tuple(map(Predictor, history.regressions.values()))
        labs = [model.labs[name] for name in history.regressions]
        held_out = history.noise + [lab.held_out_variance for lab in labs]
        self._far_doubts, self._first_reading = _FAR_OUT * held_out, len(model.measured)

        self.memory = FilterMemory(filters, len(signals))
        self.errors = ErrorMemory(filters, len(signals))
        self.waited, self.doubted = np.full(len(signals), np.inf), np.zeros(len(signals))
        self._values, self._is_unsure = np.zeros(len(signals)), np.zeros(len(signals), bool)
        self._width, size = filters.width, filters.size(len(signals))
        self._features, self._feature_errors, self._variant = np.zeros((3, size))

    @compiled
    def screen(self, signals: Vector, elapsed: float, is_plan: bool) -> None:
        """Blanks the spikes in a sample's signals, and remembers the rest, `elapsed` samples on."""
        values, finds_spikes = self._values, self._window.settings.robust and not is_plan
        is_any_unsure = False
        for i in range(len(values)):
            values[i] = signals[self._columns[i]]
            self.waited[i] += elapsed
            if not np.isnan(values[i]):
                change = values[i] - self.memory.recent[0, i]
                is_on_time = self.waited[i] <= self._usual_wait[i]
                # A second value out there is a real change, and so is one after a wait.
                may_be_spike = finds_spikes and is_on_time and self.doubted[i] == 0
                self.doubted[i] = may_be_spike and abs(change) > self._spike_limits[i]
                if self.doubted[i]:
                    self._flags.add(OUTLIER, self._causes[i])
                    values[i] = signals[self._columns[i]] = np.nan
                else:
                    if not is_on_time:
                        self._doubt_the_wait(i, change)
                    self.waited[i] = 0.0
            self._is_unsure[i] = self.errors.largest(i) > _NEGLIGIBLE * self._spreads[i]
            is_any_unsure |= self._is_unsure[i]
        if is_any_unsure:
            self.errors.fade(min(max(elapsed, 1.0), LONGEST_STEP))
            self.errors.write(self._feature_errors)
        self.memory.take(values, elapsed)
        self.memory.write(self._features)

    @compiled
    def _doubt_the_wait(self, i: int, change: float) -> None:
        """A signal that is back may have been at its new value, or its old one, all along, or
        have been elsewhere in between."""
        waited, spread = self.waited[i], self._spreads[i]
        if np.isfinite(waited):
            wandered = spread * min((waited - self._usual_wait[i]) / HELD_SAMPLES, 1.0)
            self.errors.add_pulse(i, np.sqrt(change * change + wandered * wandered), waited - 1)
        elif np.isinf(self._oldest_age):  # The first value. A batch starts as in training.
            self.errors.add_pulse(i, _UNKNOWN_PAST * spread, _FOR_EVER)

    @compiled
    def read(self) -> None:
        window = self._window
        for r in range(len(self._predictors)):
            predictor, reading = self._predictors[r], self._first_reading + r
            value = predictor.value_at(self._features)
            variance = predictor.doubt()
            if variance > self._far_doubts[r]:
                self._flags.add(EXTRAPOLATION, self._causes[self._most_unusual(predictor)])
            for i in range(len(self.waited)):
                overdue = (self.waited[i] - self._patience[i]) / HELD_SAMPLES
                variance += predictor.effects[i] * min(max(overdue, 0.0), 1.0)
                if self._is_unsure[i]:
                    copy_into(self._variant, self._features)
                    for own in range(i * self._width, (i + 1) * self._width):
                        self._variant[own] += self._feature_errors[own]
                    error = predictor.value_at(self._variant) - value
                    variance += error * error
            row = window.settings.system.n + reading
            window.y[window.now, reading], window.added[window.now, row, row] = value, variance
        if self.memory.age > self._oldest_age:
            self._flags.add(EXTRAPOLATION, AGE_OF_RUN)

    @compiled
    def _most_unusual(self, predictor: Predictor) -> int:
        """The signal whose past the rival fits disagree on most."""
        found, most = 0, 0.0
        for i in range(len(self.waited)):
            disagreement = 0.0
            for rival in range(len(predictor.rivals)):
                part = 0.0
                for own in range(1 + i * self._width, 1 + (i + 1) * self._width):
                    part += predictor.rivals[rival, own] * predictor.basis[own]
                disagreement += part * part
            if disagreement > most:
                found, most = i, disagreement
        return found

    def revise(self, inputs: Mapping[str, float]) -> None:
        """Replaces inputs of the newest sample."""
        new = np.array([inputs.get(name, np.nan) for name in self._history.signals])
        self.memory.revise(np.nan_to_num(new - self.memory.recent[0]))
        self.memory.take(new, 0.0)  # In case it is the first.
        self.waited[~np.isnan(new)] = 0.0
