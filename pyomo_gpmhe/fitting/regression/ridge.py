"""Ridge regression for a row of penalties at once, on features and on a GP's kernel of them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded
from scipy.linalg.lapack import dormqr, dsytrd

from ..._compiled import Array
from ...gp.kernels import SQUARED_EXPONENTIAL, Kernel, Term

# For each row, on features whose variances add up to one. The strongest is first.
PENALTIES = np.logspace(2, -11, 27)
_POINTS = 150
_LAPACK_BLOCK = 64  # Columns of workspace. With too few, LAPACK takes its slow, unblocked path.


def ridge_path(x: Array, y: Array, penalties: Array) -> Array:
    """The constant and the slopes, (1 + columns, penalties)."""
    centre, rows = x.mean(axis=0), len(x)
    centred, target, weights = x - centre, y - y.mean(), rows * penalties
    if x.shape[1] > rows:
        slopes = centred.T @ _solve_shifted(centred @ centred.T, target, weights)
    else:
        slopes = _solve_shifted(centred.T @ centred, centred.T @ target, weights)
    return np.vstack([y.mean() - centre @ slopes, slopes])


def _solve_shifted(gram: Array, right: Array, shifts: Array) -> Array:
    """(G + sI)⁻¹b for each shift s, as (len(b), shifts).

    With G = QTQᵀ and T tridiagonal, that is Q(T + sI)⁻¹Qᵀb. Finding T takes a quarter of the time
    that G's eigenvectors would.
    """
    size = len(right)
    if size < 2:
        return right[:, None] / (gram + shifts)
    work = _LAPACK_BLOCK * max(size, len(shifts))
    packed, diagonal, beside, scales, _ = dsytrd(gram, lower=True, lwork=work)
    reflectors = np.asfortranarray(packed[1:, :-1])

    def times_q(columns: Array, transposed: bool) -> Array:
        rest = dormqr("L", "T" if transposed else "N", reflectors, scales, columns[1:], work)[0]
        return np.vstack([columns[:1], rest])

    # One long tridiagonal system, with a block for each shift.
    bands = np.zeros((3, len(shifts), size))
    bands[0, :, 1:], bands[1], bands[2, :, :-1] = beside, diagonal + shifts[:, None], beside
    rotated = times_q(right[:, None], transposed=True).ravel()
    solved = solve_banded((1, 1), bands.reshape(3, -1), np.tile(rotated, len(shifts)))
    return times_q(solved.reshape(len(shifts), size).T, transposed=False)


@dataclass(frozen=True)
class Bend:
    """A squared-exponential GP beside the linear part, and in the same units."""

    length: float
    amplitude: float

    def kernel(self, precisions: Array) -> Kernel:
        term = Term(SQUARED_EXPONENTIAL, 1.0, precisions=precisions / self.length**2)
        return Kernel.of([term], np.zeros(len(precisions)))


@dataclass(frozen=True, eq=False)
class Design:
    """Turns standardised features into the columns of a ridge regression. With a `bend`, those
    include Nyström's features of its kernel, so that the regression is the GP's mean."""

    columns: np.ndarray
    bend: Bend | None
    points: Array  # (points, columns)
    mixing: Array  # From the kernel at the points to Nyström's features.

    @classmethod
    def of(cls, z: Array, rows: np.ndarray, columns: np.ndarray, bend: Bend | None) -> "Design":
        """The points are among the given `rows` of `z`."""
        if bend is None:
            return cls(columns, None, np.zeros((0, len(columns))), np.zeros((0, 0)))
        points = _far_apart(z[np.ix_(rows, columns)])
        kernel = bend.kernel(np.full(len(columns), 1 / len(columns)))
        values, vectors = np.linalg.eigh(kernel.matrix(points, points))
        kept = values > 1e-12 * values[-1]
        return cls(columns, bend, points, bend.amplitude * vectors[:, kept] / np.sqrt(values[kept]))

    def at(self, z: Array) -> Array:
        own, count = z[:, self.columns], len(self.columns)
        if self.bend is None:
            return own / np.sqrt(count)
        similarity = self.bend.kernel(np.full(count, 1 / count)).matrix(own, self.points)
        return np.hstack([own / np.sqrt(count), similarity @ self.mixing])

    def unfolded(self, solution: Array) -> tuple[float, Array, Array]:
        """The constant, the slopes on the standardised columns, and the weights of the points."""
        slopes, mixed = np.split(solution[1:], [len(self.columns)])
        return solution[0], slopes / np.sqrt(len(slopes)), self.mixing @ mixed


def _far_apart(x: Array) -> Array:
    """Each next point is the row farthest from those before, so rare conditions get theirs."""
    squares, chosen = (x**2).sum(axis=1), [0]
    distance = np.full(len(x), np.inf)
    while len(chosen) < min(_POINTS, len(x)):
        distance = np.minimum(distance, squares - 2 * (x @ x[chosen[-1]]) + squares[chosen[-1]])
        chosen.append(int(distance.argmax()))
    return x[np.unique(chosen)]
