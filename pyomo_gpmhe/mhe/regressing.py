"""Keeps the signals' history, and gives the window each regression on it as a reading."""

from collections.abc import Mapping

import numpy as np

from .._compiled import Array
from ..model.calibration import LONGEST_STEP
from ..model.filters import FilterMemory, Filters
from ..model.history import Regression
from .estimate import Flags
from .held_inputs import HELD_SAMPLES
from .settings import Settings
from .window import Window

_FAR_OUT = 16.0  # Times the held-out variance. More doubt than that is extrapolation.
_OLDEST_RUN = 1.2  # Times the longest in training. An older one is extrapolation.
_UNKNOWN_PAST = 0.5  # Times its spread: how far off a signal may have been before a run.
_NEGLIGIBLE = 1e-3  # Times its spread.
_NO_FILTERS = Filters(0, np.zeros(0), np.zeros(0))
_ONE_ROW = np.ones(1, bool)


class HistoryReader:
    """For each sample: `screen`, then `read`. For a model without regressions both do nothing."""

    STATE = ("memory", "errors", "waited", "doubted")

    def __init__(self, settings: Settings) -> None:
        model = settings.model
        self.history, self._robust = model.history, settings.robust
        signals = model.history.signals if model.history else []
        self.memory = FilterMemory(
            self.history.filters if self.history else _NO_FILTERS, len(signals)
        )
        # How wrong the memory may be, where values were missing. It fades as the memory does.
        self.errors = FilterMemory(self.memory.filters, len(signals))
        self.errors.advance(np.zeros((1, len(signals))), np.zeros(1), _ONE_ROW)
        self.waited = np.full(len(signals), np.inf)  # Samples since each signal's last value.
        self.doubted = np.zeros(len(signals))  # 1 if its last value was left out as a spike.
        self._columns = np.array([(model.inputs + model.measured).index(s) for s in signals], int)
        self._patience = np.array([model.cadence.patience.get(name, 0.0) for name in signals])
        self._usual_wait = np.maximum(self._patience, model.cadence.longest_step)
        self._first_signal = len(model.measured)
        labs = [model.labs[name] for name in settings.system.regressed]
        self._held_out_variances = np.array(
            [lab.noise_variance + lab.offset_variance for lab in labs]
        )
        self._held_out_variances += model.history.noise if model.history else 0.0

    def screen(self, u: Array, y: Array, elapsed: float, flags: Flags, is_plan: bool) -> None:
        """Blanks the spikes in `u` and `y`, and remembers the rest, `elapsed` samples on."""
        if not self.history:
            return
        row = np.concatenate((u, y))
        values, waited = row[self._columns], self.waited + elapsed
        jumps = np.abs(values - self.memory.past.recent[0]) > self.history.spike_limits
        # A second value out there is a real change, and so is one after a wait.
        spikes = jumps & (self.doubted == 0) & (waited <= self._usual_wait)
        spikes &= self._robust and not is_plan
        self.doubted = np.where(np.isnan(values), self.doubted, spikes)
        if spikes.any():
            flags.add("outlier", *np.array(self.history.signals)[spikes].tolist())
            values[spikes] = row[self._columns[spikes]] = np.nan
            u[:], y[:] = row[: len(u)], row[len(u) :]
        self._follow_errors(values, waited, elapsed)
        self.waited = np.where(np.isnan(values), waited, 0.0)
        self._features = self.memory.advance(values[None], np.array([elapsed]), _ONE_ROW)

    def _follow_errors(self, values: Array, waited: Array, elapsed: float) -> None:
        """A signal that is back may have been at its new value, or its old one, all along, or
        have been elsewhere in between."""
        assert self.history is not None
        spreads, is_batch = self.history.spreads, len(self.history.filters.age_knots) > 0
        for i in np.flatnonzero(~np.isnan(values) & (waited > self._usual_wait)).tolist():
            if np.isfinite(waited[i]):
                wandered = spreads[i] * min((waited[i] - self._usual_wait[i]) / HELD_SAMPLES, 1.0)
                size, length = (
                    np.hypot(values[i] - self.memory.past.recent[0, i], wandered),
                    waited[i] - 1,
                )
            else:  # The first value. A batch starts as those in training did.
                size, length = _UNKNOWN_PAST * spreads[i] * (not is_batch), 1e9
            self.errors.add_pulse(size * (np.arange(len(values)) == i), length)
        past = self.errors.past
        sizes = np.abs(np.vstack([past.recent, *past.chains, past.totals])).max(axis=0)
        self._unsure = np.flatnonzero(sizes > _NEGLIGIBLE * spreads)
        if len(self._unsure):
            none, length = (
                np.zeros((1, len(values))),
                np.array([min(max(elapsed, 1.0), LONGEST_STEP)]),
            )
            self._errors = self.errors.advance(none, length, _ONE_ROW)[0]

    def _variants(self) -> Array:
        """The features, then the same with the error of each signal whose past is unsure."""
        variants, width = (
            self._features.repeat(1 + len(self._unsure), axis=0),
            self.memory.filters.width,
        )
        for variant, signal in zip(variants[1:], self._unsure.tolist()):
            own = np.s_[signal * width : (signal + 1) * width]
            variant[own] += self._errors[own]
        return variants

    def read(self, window: Window, flags: Flags) -> None:
        if not self.history:
            return
        overdue = np.clip((self.waited - self._patience) / HELD_SAMPLES, 0.0, 1.0)
        variants = self._variants()
        for signal, regression in enumerate(self.history.regressions.values(), self._first_signal):
            values, doubts = regression.predict(variants)
            value, doubt = values[0], doubts[0] + ((values[1:] - values[0]) ** 2).sum()
            if doubts[0] > _FAR_OUT * self._held_out_variances[signal - self._first_signal]:
                flags.add("extrapolation", self._most_unusual(regression))
            row = window.settings.system.n + signal
            window.y[-1, signal] = value
            window.added[-1, row, row] = doubt + regression.effects @ overdue
        knots = self.history.filters.age_knots
        if len(knots) and self.memory.age > _OLDEST_RUN * knots[-1]:
            flags.add("extrapolation", "the age of the run")

    def _most_unusual(self, regression: Regression) -> str:
        """The signal whose past the rival fits disagree on most."""
        assert self.history is not None
        shape = len(self.history.signals), self.memory.filters.width
        own = np.s_[: shape[0] * shape[1]]
        parts = (
            regression.rivals[:, 1:][:, own]
            * np.nan_to_num(self._features[0] - regression.basis.centre)[own]
        )
        return self.history.signals[
            (parts.reshape(-1, *shape).sum(axis=2) ** 2).sum(axis=0).argmax()
        ]

    def revise(self, inputs: Mapping[str, float]) -> None:
        """Replaces inputs of the newest sample."""
        if self.history:
            new = np.array([inputs.get(name, np.nan) for name in self.history.signals])
            self.memory.revise(np.nan_to_num(new - self.memory.past.recent[0]))
            self.memory.advance(new[None], np.zeros(1), ~_ONE_ROW)  # In case it is the first.
            self.waited[~np.isnan(new)] = 0.0
