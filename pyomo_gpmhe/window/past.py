"""The stages that have left the window, kept so that a late lab sample can still be placed."""

import numpy as np

from .._compiled import Array, Matrices, Matrix, compiled, copy_into
from ..model.system import System
from .kalman import Belief, Kalman
from .stages import Stages
from .weights import StageNoise


class Past(Stages):
    """A ring of stages, each with the belief on arriving there. The newest is stage −1."""

    noise: StageNoise
    means: Matrix  # The parts of each `Belief`.
    covs: Matrices
    persistent_covs: Matrices
    links: Matrices
    oldest: int  # Its slot.
    used: int  # How many of the slots have ever been written.

    def __init__(self, system: System, size: int) -> None:
        super().__init__(system, size)
        n, p = system.n, system.p
        self.noise = StageNoise(size, n, p)
        self.means, self.links = np.zeros((size, n)), np.zeros((size, n, n + p))
        self.covs, self.persistent_covs = np.zeros((2, size, n, n))

    def times(self) -> Array:
        """Oldest first."""
        return np.roll(self.time, -self.oldest)

    @compiled
    def slot(self, k: int) -> int:
        """Where stage k is kept."""
        return (self.oldest + k) % len(self.time)

    @compiled
    def remember(self, stages: Stages, noise: StageNoise, belief: Belief) -> None:
        """Takes the first of `stages`, in place of the oldest."""
        slot = self.oldest
        self.time[slot], self.length[slot] = stages.time[0], stages.length[0]
        copy_into(self.x[slot], stages.x[0])
        copy_into(self.y[slot], stages.y[0])
        copy_into(self.value[slot], stages.value[0])
        copy_into(self.jacobian[slot], stages.jacobian[0])
        copy_into(self.noise.process_cov[slot], noise.process_cov[0])
        copy_into(self.noise.measurement[slot], noise.measurement[0])
        self._keep(slot, belief)
        self.oldest, self.used = self.slot(1), max(self.used, slot + 1)

    @compiled
    def _keep(self, slot: int, belief: Belief) -> None:
        copy_into(self.means[slot], belief.mean)
        copy_into(self.covs[slot], belief.cov)
        copy_into(self.persistent_covs[slot], belief.persistent_cov)
        copy_into(self.links[slot], belief.link)

    def recall(self, k: int, belief: Belief) -> None:
        """`belief` becomes that on arriving at stage k."""
        slot = self.slot(k)
        belief.mean[:], belief.cov[:] = self.means[slot], self.covs[slot]
        belief.persistent_cov[:], belief.link[:] = self.persistent_covs[slot], self.links[slot]

    @compiled
    def carry_forward(self, k: int, belief: Belief, kalman: Kalman) -> None:
        """Takes `belief` from stage k to the window, and keeps it at each stage on the way."""
        for stage in range(k, 0):
            slot = self.slot(stage)
            self._keep(slot, belief)
            kalman.condition(belief, self, self.noise, slot)
            kalman.predict(belief, self, self.noise, slot)
