"""The stages that have left the window, kept so that a late lab sample can still be placed."""

from collections.abc import Callable

import numpy as np

from .._compiled import Array
from .kalman import Belief

_READINGS, _WEIGHTS = 2, 5  # Among the arrays that `kalman.sweep` takes for its stages.


class Past:
    """Each stage's linearisation, and the belief on arriving there, in a ring."""

    STATE = ("time", "stages", "beliefs", "oldest")

    def __init__(self, size: int, stages: tuple[Array, ...], belief: Belief) -> None:
        self.time = np.full(size, -np.inf)
        self.stages = tuple(np.zeros((size, *each.shape[1:])) for each in stages)
        self.beliefs = tuple(np.zeros((size, *each.shape)) for each in belief)
        self.oldest = 0

    def remember(self, time: Array, stages: tuple[Array, ...], belief: Belief) -> None:
        """Takes the first of `stages`."""
        values = time[0], *(each[0] for each in stages), *belief
        for array, value in zip((self.time, *self.stages, *self.beliefs), values):
            array[self.oldest] = value
        self.oldest = (self.oldest + 1) % len(self.time)

    @property
    def used(self) -> int:
        """How many of the slots have ever been written."""
        has_come_round = any(each[-1:].any() for each in self.beliefs)
        return len(self.time) if has_come_round else self.oldest

    def clear(self) -> None:
        self.time[:] = -np.inf

    def times(self) -> Array:
        """Oldest first."""
        return np.roll(self.time, -self.oldest)

    def slot(self, k: int) -> int:
        """Where stage k is kept. The newest is −1."""
        return (self.oldest + k) % len(self.time)

    def belief(self, k: int) -> Belief:
        """On arriving at stage k. Changes to it are kept."""
        return Belief(*(each[self.slot(k)] for each in self.beliefs))

    def revise(
        self, k: int, signal: int, value: float, weight: float, sweep: Callable[..., None]
    ) -> Belief:
        """Adds a reading at stage k, and returns the new arrival belief."""
        self.stages[_READINGS][self.slot(k), signal] = value
        self.stages[_WEIGHTS][self.slot(k), signal, signal] = weight
        belief = self.belief(k).copy()
        for slot in map(self.slot, range(k, 0)):
            for array, part in zip(self.beliefs, belief):
                array[slot] = part
            sweep(belief, 2 * slot, 2 * slot + 2, self.stages)
        return belief
