"""The error of holding a lost input. It persists, and adds up in the states."""

import numpy as np

from .._compiled import Indices, Matrices, Matrix, Struct, compiled, copy_into, fill
from ..model.linearisation import VALUES, Linearisation
from ..window.matrices import Algebra
from ..window.window import Window

HELD_SAMPLES = 20.0  # After this many, a held signal could be anywhere in its range.
_EARLY_STEP = 3.0  # The earliest step's squared effect is up to this many times the mean one.
_LEAST_DECAY = 1e-9  # For a state that integrates, or is unstable.


class InputDoubt(Struct):
    """Adds it to the covariances of the window's newest stage."""

    # A lost input may have stepped at any sample since. For each input, the sum over those
    # samples of z·zᵀ, where z is a unit step's effect on the states, and then 1.
    steps: Matrices

    _window: Window
    _sources: Indices  # For each input and each input term, the input that it follows.
    _pushed: Linearisation  # At the newest stage, with one input moved.
    _onward: Matrix  # Takes z from one sample to the next.
    _moved_steps: Matrix
    _algebra: Algebra

    def __init__(self, window: Window) -> None:
        self._window = window
        model, system = window.settings.model, window.settings.system
        size = system.n + 1
        sources = model.inputs + [term.input for term in model.input_terms]
        self._sources = np.array([model.inputs.index(name) for name in sources])
        self.steps = np.zeros((len(model.inputs), size, size))
        self._pushed = Linearisation(window.x[:1], window.u[:1], system.p)
        self._onward, self._moved_steps = np.eye(size), np.zeros((size, size))
        self._algebra = Algebra(size)

    @compiled
    def add(self, i: int, waited: float, spread: float, doubt: float) -> None:
        """For input i, which ranges over `spread` and in the end may be off by `doubt`."""
        window, onward, n = self._window, self._onward, len(self._onward) - 1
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
                window.added[window.now, a, b] += variance * onward[a, n] * onward[b, n]

    @compiled
    def settle(self, i: int, move: float) -> None:
        """An input that is back shows how far it stepped, but not when."""
        steps, n = self.steps[i], len(self._onward) - 1
        samples_lost = steps[n, n]
        if samples_lost == 0:
            return
        weight = _EARLY_STEP * move * move / samples_lost
        if self._window.filled > 0:
            for a in range(n):
                for b in range(n):
                    self._window.widen(a, b, weight * steps[a, b])
        fill(steps, 0.0)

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
        return (1 + pole) / max(1 - pole, _LEAST_DECAY)
