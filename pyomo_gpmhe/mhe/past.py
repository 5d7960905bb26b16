"""The stages that have left the window, kept so that a late lab sample can still be placed."""

from collections.abc import Callable

import numpy as np

from .._compiled import Array
from .kalman import Belief

_READINGS, _WEIGHTS = 2, 5  # Among the arrays that `kalman.sweep` takes for its stages.


class Past:
    """Each stage's linearisation, and the belief on arriving there. The newest is last."""

    STATE = ("time", "stages", "beliefs")

    def __init__(self, size: int, stages: tuple[Array, ...], belief: Belief) -> None:
        self.time = np.full(size, -np.inf)
        self.stages = tuple(np.zeros((size, *each.shape[1:])) for each in stages)
        self.beliefs = tuple(np.zeros((size, *each.shape)) for each in belief)

    def remember(self, time: Array, stages: tuple[Array, ...], belief: Belief) -> None:
        """Takes the first of `stages`."""
        values = time[0], *(each[0] for each in stages), *belief
        for array, value in zip((self.time, *self.stages, *self.beliefs), values):
            array[:-1], array[-1] = array[1:], value

    def clear(self) -> None:
        self.time[:] = -np.inf

    def revise(
        self, k: int, signal: int, value: float, weight: float, sweep: Callable[..., None]
    ) -> Belief:
        """Adds a reading at stage k, counted from the end, and returns the new arrival belief."""
        self.stages[_READINGS][k, signal], self.stages[_WEIGHTS][k, signal, signal] = value, weight
        belief = Belief(*(each[k].copy() for each in self.beliefs))
        for stage in range(len(self.time) + k, len(self.time)):
            for array, part in zip(self.beliefs, belief):
                array[stage] = part
            sweep(belief, 2 * stage, 2 * stage + 2, self.stages)
        return belief
