"""Keeps the signals' history, and gives the window each regression on it as a reading."""

from collections.abc import Mapping

import numpy as np

from .._compiled import Array
from ..model.filters import FilterMemory, Filters
from .estimate import Flags
from .settings import Settings
from .window import Window

HELD_SAMPLES = 20.0  # After this many, a held signal could be anywhere in its range.
_OLDEST_RUN = 1.2  # Times the longest in training. An older one is extrapolation.
_NO_FILTERS = Filters(0, np.zeros(0), np.zeros(0))
_ONE_ROW = np.ones(1, bool)


class HistoryReader:
    """For each sample: `screen`, then `read`. For a model without regressions both do nothing."""

    STATE = ("memory", "waited", "doubted")

    def __init__(self, settings: Settings) -> None:
        model = settings.model
        self.history, self._robust = model.history, settings.robust
        signals = model.history.signals if model.history else []
        self.memory = FilterMemory(
            self.history.filters if self.history else _NO_FILTERS, len(signals)
        )
        self.waited = np.full(len(signals), np.inf)  # Samples since each signal's last value.
        self.doubted = np.zeros(len(signals))  # 1 if its last value was left out as a spike.
        self._columns = np.array([(model.inputs + model.measured).index(s) for s in signals], int)
        self._patience = np.array([model.cadence.patience.get(name, 0.0) for name in signals])
        self._usual_wait = np.maximum(self._patience, model.cadence.longest_step)
        self._first_signal = len(model.measured)

    def screen(self, u: Array, y: Array, elapsed: float, flags: Flags) -> None:
        """Blanks the spikes in `u` and `y`, and remembers the rest, `elapsed` samples on."""
        if not self.history:
            return
        row = np.concatenate((u, y))
        values, waited = row[self._columns], self.waited + elapsed
        jumps = np.abs(values - self.memory.past.recent[0]) > self.history.spike_limits
        # A second value out there is a real change, and so is one after a wait.
        spikes = jumps & (self.doubted == 0) & (waited <= self._usual_wait) & self._robust
        self.doubted = np.where(np.isnan(values), self.doubted, spikes)
        if spikes.any():
            flags.add("outlier", *np.array(self.history.signals)[spikes].tolist())
            values[spikes] = row[self._columns[spikes]] = np.nan
            u[:], y[:] = row[: len(u)], row[len(u) :]
        self.waited = np.where(np.isnan(values), waited, 0.0)
        self._features = self.memory.advance(values[None], np.array([elapsed]), _ONE_ROW)

    def read(self, window: Window, flags: Flags) -> None:
        if not self.history:
            return
        overdue = np.clip((self.waited - self._patience) / HELD_SAMPLES, 0.0, 1.0)
        for signal, regression in enumerate(self.history.regressions.values(), self._first_signal):
            (value,), (doubt,) = regression.predict(self._features)
            row = window.settings.system.n + signal
            window.y[-1, signal] = value
            window.added[-1, row, row] = doubt + regression.effects @ overdue
        knots = self.history.filters.age_knots
        if len(knots) and self.memory.age > _OLDEST_RUN * knots[-1]:
            flags.add("extrapolation", "the age of the run")

    def revise(self, inputs: Mapping[str, float]) -> None:
        """Replaces inputs of the newest sample."""
        if self.history:
            new = np.array([inputs.get(name, np.nan) for name in self.history.signals])
            self.memory.revise(np.nan_to_num(new - self.memory.past.recent[0]))
