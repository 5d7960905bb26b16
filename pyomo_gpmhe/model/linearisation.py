"""A model's functions, and their slopes, at some points."""

import numpy as np

from .._compiled import Array, Matrices, Matrix, Struct

# How much of a linearisation is wanted. Each takes in those before it.
VALUES, SLOPES, VARIANCES = range(3)


class Linearisation(Struct):
    """Of [f; h], which has a row for each of n states and then for each of p signals."""

    x: Matrix  # (points, n)
    u: Matrix  # (points, inputs)
    value: Matrix  # (points, n + p)
    jacobian: Matrices  # (points, n + p, n) by the states
    variance: Matrix  # (points, n + p) of the GPs

    def __init__(self, x: Array, u: Array, p: int) -> None:
        points, n = x.shape
        self.x, self.u = np.array(x, float), np.array(u, float)
        self.value, self.variance = np.zeros((2, points, n + p))
        self.jacobian = np.zeros((points, n + p, n))

    @property
    def f(self) -> Array:
        """The next states."""
        return self.value[:, : self.x.shape[1]]

    @property
    def h(self) -> Array:
        """The signals."""
        return self.value[:, self.x.shape[1] :]

    @property
    def is_finite(self) -> np.ndarray:
        """For each point, whether its values and slopes all are."""
        has_values = np.isfinite(self.value).all(axis=1)
        return np.asarray(has_values & np.isfinite(self.jacobian).all(axis=(1, 2)))
