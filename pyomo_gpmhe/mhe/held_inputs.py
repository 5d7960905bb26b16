"""An input that is missing keeps its last value. The error of that persists, and adds up."""

import numpy as np

from .._compiled import Array
from .estimate import Flags
from .settings import Settings
from .window import Window

HELD_SAMPLES = 20.0  # After this many, a held signal could be anywhere in its range.
_EARLY_STEP = 3.0  # The earliest step's squared effect is up to this many times the mean one.
_WILD = 100.0  # Times the training spread: that is a fault code, not an input.


class HeldInputs:
    """For each stage: `fill`, open the stage, then `count`."""

    STATE = ("values", "waited", "steps", "extremes")

    def __init__(self, settings: Settings) -> None:
        self.settings, model, system = settings, settings.model, settings.system
        columns = np.s_[system.core : system.core + len(model.inputs)]
        self._usual, self._spread = model.region.mean[columns], model.region.scale[columns]
        self._reach = np.minimum(_WILD * model.region.radius * self._spread, 1e20)
        self._patience = np.array([model.cadence.patience.get(name, 0.0) for name in model.inputs])
        sources = model.inputs + [term.input for term in model.input_terms]
        self._columns = np.equal.outer(np.array(model.inputs, object), np.array(sources, object))
        self.values = self._usual.copy()
        self.waited = self._patience.copy()  # Before its first value, a slow input is overdue.
        # A lost input may have stepped at any sample since. For each input, the sum over those
        # samples of z·zᵀ, where z is a unit step's effect on the states, and then 1.
        self.steps = np.zeros((len(model.inputs), system.n + 1, system.n + 1))
        # Without training data, an input's range is what this run has shown of it.
        self._is_untrained = np.isinf(model.region.radius)
        self.extremes = np.full((2, len(model.inputs)), np.nan)

    @property
    def last_known(self) -> Array:
        """NaN for those that are lost."""
        return np.where(self.waited > self._patience, np.nan, self.values)

    def screened(self, u: Array) -> Array:
        return np.where(np.abs(u - self._usual) < self._reach, u, np.nan)

    def fill(self, u: Array, length: float) -> Array:
        self._known = ~np.isnan(u)
        filled = np.where(self._known, u, self.values)
        self._moves, self.values = filled - self.values, filled
        self.waited = np.where(self._known, 0.0, self.waited + length)
        if self._is_untrained:
            self.extremes[:] = np.fmin(self.extremes[0], u), np.fmax(self.extremes[1], u)
        return filled

    def count(self, window: Window, flags: Flags, in_gap: bool) -> None:
        """Adds what is not known of the inputs to the newest stage's covariances."""
        counts = self.steps[:, -1, -1]
        if counts.any():
            # An input that is back shows how far it stepped, but not when.
            weights = _EARLY_STEP * self._moves**2 / np.maximum(counts, 1)
            if weights.any() and window.filled > 0:
                window.widen(np.tensordot(weights, self.steps[:, :-1, :-1], 1))
            self.steps[self._known] = 0.0
        lost = self.waited > self._patience
        if lost.any():
            flags.add("input_held", *np.array(self.settings.model.inputs)[lost].tolist())
            if not self.settings.model.history:  # Whose reader counts its own signals.
                self._add_doubt(window, np.flatnonzero(lost), in_gap)

    def _add_doubt(self, window: Window, lost: np.ndarray, in_gap: bool) -> None:
        system, spread = self.settings.system, self._spread[lost]
        reach = np.ones(len(lost))  # The share of `spread` that each input may be off.
        if self._is_untrained:
            shown = np.nan_to_num(np.ptp(self.extremes[:, lost], axis=0)) / 2
            spread = np.fmax(
                shown, np.where(self.values[lost], np.abs(self.values[lost]) / 2, spread)
            )
            # A gap has no estimates to doubt, and at its end the input shows how far it went.
            reach = shown / spread if in_gap else reach
        moved = window.u[-1] + spread[:, None] * self._columns[lost]
        pushed = system.linearise(np.tile(window.x[-1], (len(lost), 1)), moved).f
        f, a = window.expansion[-1, : system.n, 0], window.expansion[-1, : system.n, 1:]
        pushes = np.nan_to_num(pushed - f, posinf=0.0, neginf=0.0).T
        for i, push in zip(lost, (pushes / spread).T):
            onward = np.block([[a, push[:, None]], [np.zeros(system.n), 1.0]])
            self.steps[i, -1, -1] += 1
            self.steps[i] = onward @ self.steps[i] @ onward.T
        # White noise of this many times the variance adds up as a steady push does: to k² after k
        # samples, and to 1/(1 − pole)² in the end.
        pole = np.abs(np.linalg.eigvals(a[: system.core, : system.core])).max()
        waited = self.waited[lost]
        persistence = np.clip(2 * waited - 1, 1.0, (1 + pole) / max(1 - pole, 1e-9))
        shares = reach**2 * persistence * np.minimum(waited / HELD_SAMPLES, 1.0)
        window.added[-1, : system.n, : system.n] = pushes * shares @ pushes.T

    def replace(self, window: Window, new: Array, given: np.ndarray) -> None:
        """The newest sample's `given` inputs turn out to be known."""
        self.values, self.waited = new, np.where(given, 0.0, self.waited)
        self.steps[given] = 0.0
        if not self.waited.any():
            window.added[-1, : self.settings.system.n, : self.settings.system.n] = 0.0
