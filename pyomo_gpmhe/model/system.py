"""A model as numbers: f and h with their derivatives, at many points at once."""

import numpy as np

from .._compiled import Array
from ..gp.derivatives import add_posterior, expansion_width
from .model import Model


class System:
    """[f; h](d) = offset + matrix·d + nonlinear(d), where d is the n states, then the m inputs."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.names = list(model.transition)
        self.n, self.m, self.p = len(self.names), len(model.inputs), len(model.output)
        gps = [*model.transition.values(), *model.output.values()]
        self.offset = np.array([gp.intercept for gp in gps])
        self.matrix = np.array([gp.slope for gp in gps])
        self.gps = {row: gp for row, gp in enumerate(gps) if len(gp.points)}

    def nonlinear(self, points: Array, mean_order: int, variance_order: int) -> tuple[Array, Array]:
        """Expansions in the states, (T, n + p, width), of the nonlinear part and its variance."""
        shape = len(points), self.n + self.p
        mean = np.zeros((*shape, expansion_width(self.n, mean_order)))
        variance = np.zeros((*shape, expansion_width(self.n, variance_order)))
        for row, gp in self.gps.items():
            add_posterior(*gp.arrays, points, self.n, self.n, row, mean, variance)
        return mean, variance

    def linearise(self, x: Array, u: Array, with_variance: bool = True) -> tuple[Array, Array]:
        """[f; h] and its Jacobian as (T, n + p, 1 + n), and the GPs' variances as (T, n + p)."""
        points = np.concatenate((x, u), axis=1)
        expansion, variance = self.nonlinear(points, 1, 0 if with_variance else -1)
        expansion[:, :, 0] += self.offset + points @ self.matrix.T
        expansion[:, :, 1:] += self.matrix[:, : self.n]
        return expansion, variance.reshape(len(points), -1)
