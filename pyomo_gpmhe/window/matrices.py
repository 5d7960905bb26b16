"""Dense algebra on matrices with a handful of rows."""

import numpy as np

from .._compiled import Matrix, Struct, Vector, compiled, dot


class Algebra(Struct):
    """For matrices of up to `size` columns."""

    _row: Vector

    def __init__(self, size: int) -> None:
        self._row = np.zeros(size)

    @compiled
    def add_sandwich(self, outer: Matrix, inner: Matrix, out: Matrix) -> None:
        """out += outer · inner · outerᵀ, for symmetric `inner` and `out`."""
        row = self._row
        for i in range(len(outer)):
            for a in range(len(inner)):
                row[a] = dot(outer[i], inner[a])
            for j in range(i + 1):
                out[i, j] += dot(outer[j], row)
                out[j, i] = out[i, j]

    @compiled
    def whiten(self, cov: Matrix, out: Matrix) -> None:
        """The lower triangle of `out` becomes the inverse of the Cholesky factor of `cov`.

        An infinite variance gives a row and a column of zeros. Other entries are NaN if `cov` is
        not positive definite.
        """
        for i in range(len(cov)):
            for j in range(i + 1):
                rest = cov[i, j]
                for a in range(j):
                    rest -= out[i, a] * out[j, a]
                out[i, j] = np.sqrt(rest) if i == j else rest / out[j, j]
        for i in range(len(cov)):  # Row i of the factor gives way to that of its inverse.
            inverse_diagonal = 1 / out[i, i]
            for j in range(i):
                total = 0.0
                for a in range(j, i):
                    total -= out[i, a] * out[a, j]
                out[i, j] = total * inverse_diagonal
            out[i, i] = inverse_diagonal
