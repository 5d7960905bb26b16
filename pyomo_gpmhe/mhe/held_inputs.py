"""An input that is missing keeps its last value. The error of that persists, and adds up."""

import numpy as np

from .._compiled import Array, Indices, Matrices, Matrix, Struct, Vector, compiled, copy_into, fill
from ..model.linearisation import VALUES, Linearisation
from .flags import INPUT_HELD, Flags
from .matrices import Algebra
from .window import Window

HELD_SAMPLES = 20.0  # After this many, a held signal could be anywhere in its range.
_EARLY_STEP = 3.0  # The earliest step's squared effect is up to this many times the mean one.
_WILD = 100.0  # Times the training spread: that is a fault code, not an input.
_LARGEST = 1e20  # So is this, for a model without training data.


class HeldInputs(Struct):
    """For each sample `screen`. For each stage: `hold`, open the stage, then `count`."""

    values: Vector  # The last known.
    waited: Vector  # Samples since then.
    # A lost input may have stepped at any sample since. For each input, the sum over those
    # samples of z·zᵀ, where z is a unit step's effect on the states, and then 1.
    steps: Matrices
    # The least and the greatest values. Without training data, they are an input's range.
    extremes: Matrix

    _window: Window
    _flags: Flags
    _causes: Indices
    _usual: Vector
    _spread: Vector
    _reach: Vector  # From the usual value. Beyond is a fault code.
    _patience: Vector
    _sources: Indices  # For each input and each input term, the input that it follows.
    _is_untrained: bool
    _counts_doubt: bool
    _moves: Vector  # Of the newest values.
    _pushed: Linearisation  # At the newest stage, with one input moved.
    _onward: Matrix  # Takes z from one sample to the next.
    _moved_steps: Matrix
    _algebra: Algebra

    def __init__(self, window: Window, flags: Flags) -> None:
        model, system = window.settings.model, window.settings.system
        self._window, self._flags, self._causes = window, flags, flags.causes(model.inputs)
        inputs, n = len(model.inputs), system.n
        columns = np.s_[system.core : system.core + inputs]
        self._usual, self._spread = model.region.mean[columns], model.region.scale[columns]
        self._reach = np.minimum(_WILD * model.region.radius * self._spread, _LARGEST)
        self._patience = np.array([model.cadence.patience.get(name, 0.0) for name in model.inputs])
        sources = model.inputs + [term.input for term in model.input_terms]
        self._sources = np.array([model.inputs.index(name) for name in sources])
        self._is_untrained = np.isinf(model.region.radius)
        self._counts_doubt = not model.history  # Whose reader counts its own signals.
        self.values, self._moves = self._usual.copy(), np.zeros(inputs)
        self.waited = self._patience.copy()  # Before its first value, a slow input is overdue.
        self.steps, self.extremes = np.zeros((inputs, n + 1, n + 1)), np.full((2, inputs), np.nan)
        self._pushed = Linearisation(window.x[:1], window.u[:1], system.p)
        self._onward, self._moved_steps = np.eye(n + 1), np.zeros((n + 1, n + 1))
        self._algebra = Algebra(n + 1)

    @property
    def last_known(self) -> Array:
        """NaN for those that are lost."""
        return np.where(self.waited > self._patience, np.nan, self.values)

    @compiled
    def screen(self, u: Vector) -> None:
        """Blanks the fault codes."""
        for i in range(len(self.values)):
            if not abs(u[i] - self._usual[i]) < self._reach[i]:
                u[i] = np.nan

    @compiled
    def hold(self, u: Vector, length: float) -> None:
        """Gives each missing input its last value."""
        lowest, highest = self.extremes[0], self.extremes[1]
        for i in range(len(self.values)):
            if np.isnan(u[i]):
                u[i] = self.values[i]
                self.waited[i] += length
            else:
                self.waited[i] = 0.0
                if self._is_untrained:
                    lowest[i] = lowest[i] if lowest[i] < u[i] else u[i]
                    highest[i] = highest[i] if highest[i] > u[i] else u[i]
            self._moves[i], self.values[i] = u[i] - self.values[i], u[i]

    @compiled
    def count(self, in_gap: bool) -> None:
        """Adds what is not known of the inputs to the newest stage's covariances."""
        window, n = self._window, self._window.settings.system.n
        for i in range(len(self.values)):
            samples_lost = self.steps[i, n, n]
            if self.waited[i] == 0 and samples_lost > 0:
                # An input that is back shows how far it stepped, but not when.
                weight = _EARLY_STEP * self._moves[i] * self._moves[i] / samples_lost
                for a in range(n if window.filled > 0 else 0):
                    for b in range(n):
                        window.widen(a, b, weight * self.steps[i, a, b])
                fill(self.steps[i], 0.0)
            elif self.waited[i] > self._patience[i]:
                self._flags.add(INPUT_HELD, self._causes[i])
                if self._counts_doubt:
                    self._add_doubt(i, in_gap)

    @compiled
    def _add_doubt(self, i: int, in_gap: bool) -> None:
        window, onward, waited = self._window, self._onward, self.waited[i]
        now, n = window.now, window.settings.system.n
        spread = doubt = self._spread[i]
        if self._is_untrained:
            shown = (self.extremes[1, i] - self.extremes[0, i]) / 2
            shown = 0.0 if np.isnan(shown) else shown
            spread = max(shown, abs(self.values[i]) / 2 if self.values[i] != 0 else spread)
            # A gap has no estimates to doubt, and at its end the input shows how far it went.
            doubt = shown if in_gap else spread
        self._take_onward(i, spread)
        self.steps[i, n, n] += 1
        fill(self._moved_steps, 0.0)
        self._algebra.add_sandwich(onward, self.steps[i], self._moved_steps)
        copy_into(self.steps[i], self._moved_steps)
        # White noise of this many times the variance adds up as a steady push does: to k² after k
        # samples, and to 1/(1 − pole)² in the end.
        persistence = min(2 * waited - 1, self._final_persistence()) if waited > 1 else 1.0
        variance = doubt * doubt * persistence * min(waited / HELD_SAMPLES, 1.0)
        for a in range(n):
            for b in range(n):
                window.added[now, a, b] += variance * onward[a, n] * onward[b, n]

    @compiled
    def _take_onward(self, i: int, spread: float) -> None:
        """[A, push; 0, 1], where the push is f's slope over a move of input i by `spread`."""
        window, pushed = self._window, self._pushed
        now, n = window.now, window.settings.system.n
        copy_into(pushed.x[0], window.x[now])
        for column in range(len(self._sources)):
            move = spread if self._sources[column] == i else 0.0
            pushed.u[0, column] = window.u[now, column] + move
        window.settings.system.linearise_at(pushed, 0, 1, VALUES)
        for a in range(n):
            copy_into(self._onward[a], window.jacobian[now, a])
            push = (pushed.value[0, a] - window.value[now, a]) / spread
            self._onward[a, n] = push if np.isfinite(push) else 0.0

    def _final_persistence(self) -> float:
        """In Python, which has eigenvalues."""
        core = self._window.settings.system.core
        pole = np.abs(np.linalg.eigvals(self._window.jacobian[-1, :core, :core])).max()
        return (1 + pole) / max(1 - pole, 1e-9)

    def replace(self, new: Array, given: np.ndarray) -> None:
        """The newest sample's `given` inputs turn out to be known."""
        self.values[:] = new
        self.waited[given] = self.steps[given] = 0.0
        if not self.waited.any():
            n = self._window.settings.system.n
            self._window.added[-1, :n, :n] = 0.0
