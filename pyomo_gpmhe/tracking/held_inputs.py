"""An input that is missing keeps its last value."""

import numpy as np

from .._compiled import Array, Indices, Matrix, Struct, Vector, compiled
from ..window.window import Window
from .flags import INPUT_HELD, Flags
from .input_doubt import InputDoubt

_WILD = 100.0  # Times the training spread: that is a fault code, not an input.
_LARGEST = 1e20  # So is this, for a model without training data.


class HeldInputs(Struct):
    """For each sample `screen`. For each stage: `hold`, open the stage, then `count`."""

    values: Vector  # The last known.
    waited: Vector  # Samples since then.
    # The least and the greatest values. Without training data, they are an input's range.
    extremes: Matrix
    doubt: InputDoubt | None  # Not for a regression, whose reader counts its own signals.

    _flags: Flags
    _causes: Indices
    _usual: Vector
    _spread: Vector
    _reach: Vector  # From the usual value. Beyond is a fault code.
    _patience: Vector
    _is_untrained: bool
    _moves: Vector  # Of the newest values.

    def __init__(self, window: Window, flags: Flags) -> None:
        model, core = window.settings.model, window.settings.system.core
        self._window, self._flags, self._causes = window, flags, flags.causes(model.inputs)
        inputs = len(model.inputs)
        columns = np.s_[core : core + inputs]
        self._usual, self._spread = model.region.mean[columns], model.region.scale[columns]
        self._reach = np.minimum(_WILD * model.region.radius * self._spread, _LARGEST)
        self._patience = np.array([model.cadence.patience.get(name, 0.0) for name in model.inputs])
        self._is_untrained = np.isinf(model.region.radius)
        self.values, self._moves = self._usual.copy(), np.zeros(inputs)
        self.waited = self._patience.copy()  # Before its first value, a slow input is overdue.
        self.extremes = np.full((2, inputs), np.nan)
        self.doubt = InputDoubt(window) if inputs and not model.history else None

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
                    # They start as NaN, which no comparison holds for.
                    lowest[i] = lowest[i] if lowest[i] < u[i] else u[i]
                    highest[i] = highest[i] if highest[i] > u[i] else u[i]
            self._moves[i], self.values[i] = u[i] - self.values[i], u[i]

    @compiled
    def count(self, in_gap: bool) -> None:
        """Flags the inputs that are lost, and allows for what is not known of them."""
        for i in range(len(self.values)):
            is_lost = self.waited[i] > self._patience[i]
            if is_lost:
                self._flags.add(INPUT_HELD, self._causes[i])
            if self.doubt is not None and self.waited[i] == 0:
                self.doubt.settle(i, self._moves[i])
            elif is_lost:
                self._doubt_lost(i, in_gap)

    @compiled
    def _doubt_lost(self, i: int, in_gap: bool) -> None:
        doubt = self.doubt
        if doubt is None:
            return
        if not self._is_untrained:
            doubt.add(i, self.waited[i], self._spread[i], self._spread[i])
            return
        # Without training data, an input ranges as far as it has so far, or by half its value.
        lowest, highest, value = self.extremes[0, i], self.extremes[1, i], self.values[i]
        seen = 0.0 if np.isnan(highest - lowest) else (highest - lowest) / 2
        guessed = abs(value) / 2 if value != 0 else self._spread[i]
        spread = max(seen, guessed)
        # A gap has no estimates to doubt, and its end shows how far the input went.
        doubt.add(i, self.waited[i], spread, seen if in_gap else spread)

    def replace(self, new: Array, given: np.ndarray) -> None:
        """The newest sample's `given` inputs turn out to be known."""
        self.values[:] = new
        self.waited[given] = 0.0
        if self.doubt is not None:
            self.doubt.steps[given] = 0.0
        if not self.waited.any():
            n = self._window.settings.system.n
            self._window.added[-1, :n, :n] = 0.0
