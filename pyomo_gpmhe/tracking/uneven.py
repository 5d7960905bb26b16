"""What a step that is not one sample long gets wrong. It counts as process noise."""

import numpy as np

from .._compiled import Struct, Vector, compiled, dot
from ..model.inputs import InputMemory
from ..window.window import Window

_TERMS = 12  # Of the series.


class UnevenSteps(Struct):
    _window: Window
    _memory: InputMemory
    _error: Vector
    _term: Vector
    _next_term: Vector

    def __init__(self, window: Window, memory: InputMemory) -> None:
        self._window, self._memory = window, memory
        self._error, self._term, self._next_term = np.zeros((3, window.settings.system.n))

    @compiled
    def allow_for(self, elapsed: float, length: float) -> None:
        """Before the window advances by `length`, when `elapsed` samples have passed."""
        system, error, terms = self._window.settings.system, self._error, len(self._memory.filtered)
        share = self._take_scaling_error(elapsed, length)
        self._add_noise(share / length)
        if length == 1:
            return
        for term in range(terms):  # Its delay may be a sample out.
            column = system.n + system.m - terms + term
            for i in range(system.n):
                error[i] = system.matrix[i, column]
            slip = self._memory.slip(term)
            self._add_noise(slip * slip)

    @compiled
    def _take_scaling_error(self, elapsed: float, length: float) -> float:
        """The window takes `length` times one sample's change Δ, where a linear plant makes
        Σₖ binom(elapsed, k + 1)·(A − I)ᵏ·Δ. Returns the share of its square that counts."""
        window, error, term, next_term = self._window, self._error, self._term, self._next_term
        now, n, spread = window.now, len(error), window.settings.spread
        squared_change = squared_error = 0.0
        for i in range(n):
            change = window.value[now, i] - window.x[now, i]
            error[i], term[i] = -length * change, elapsed * change
            squared_change += (change / spread[i]) * (change / spread[i])
        for k in range(1, _TERMS):
            for i in range(n):
                error[i] += term[i]
                change_of_term = dot(window.jacobian[now, i], term) - term[i]  # (A − I)·term
                next_term[i] = change_of_term * (elapsed - k) / (k + 1)
            term, next_term = next_term, term
        for i in range(n):
            squared_error += (error[i] / spread[i]) * (error[i] / spread[i])
        # The series fails for a state that overshoots in one sample, and that errs by about Δ.
        return squared_change / squared_error if squared_error > squared_change else 1.0

    @compiled
    def _add_noise(self, variance: float) -> None:
        """In the direction of `_error`."""
        window, error = self._window, self._error
        for i in range(len(error)):
            for j in range(len(error)):
                window.added[window.now, i, j] += variance * error[i] * error[j]
