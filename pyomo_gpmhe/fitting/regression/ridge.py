"""Ridge regression for a row of penalties at once, on features and on a GP's kernel of them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded
from scipy.linalg.lapack import dormqr, dsytrd

from ..._compiled import Array
from ...gp.kernels import SQUARED_EXPONENTIAL, Kernel, Term

# For each row, on features whose variances add up to one. The strongest is first.
PENALTIES = np.logspace(2, -11, 27)
_POINTS = 150  # At which a bend's kernel is taken.
_LAPACK_BLOCK = 64  # Columns of workspace. With too few, LAPACK takes its slow, unblocked path.


def ridge_path(x: Array, y: Array, penalties: Array) -> Array:
    """The constant and the slopes, (1 + columns, penalties)."""
    rows, columns = x.shape
    centre = x.mean(axis=0)
    centred = x - centre
    target = y - y.mean()
    shifts = rows * penalties
    if columns > rows:  # The dual problem is the smaller.
        slopes = centred.T @ _solve_shifted(centred @ centred.T, target, shifts)
    else:
        slopes = _solve_shifted(centred.T @ centred, centred.T @ target, shifts)
    return np.vstack([y.mean() - centre @ slopes, slopes])


def ridge_fit(x: Array, y: Array, penalty: float) -> Array:
    """The constant, and then the slopes."""
    return ridge_path(x, y, np.array([penalty]))[:, 0]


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
    bands[0, :, 1:] = beside
    bands[1] = diagonal + shifts[:, None]
    bands[2, :, :-1] = beside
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
        return Kernel.of([term], origin=np.zeros(len(precisions)))

    def similarity(self, a: Array, b: Array) -> Array:
        """The kernel between rows of standardised features, by their mean squared difference."""
        columns = a.shape[1]
        return self.kernel(np.full(columns, 1 / columns)).matrix(a, b)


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
        values, vectors = np.linalg.eigh(bend.similarity(points, points))
        kept = values > 1e-12 * values[-1]
        mixing = bend.amplitude * vectors[:, kept] / np.sqrt(values[kept])
        return cls(columns, bend, points, mixing)

    def at(self, z: Array) -> Array:
        own = z[:, self.columns]
        linear = own / np.sqrt(len(self.columns))
        if self.bend is None:
            return linear
        return np.hstack([linear, self.bend.similarity(own, self.points) @ self.mixing])

    def unfolded(self, solution: Array) -> tuple[float, Array, Array]:
        """The constant, the slopes on the standardised columns, and the weights of the points."""
        slopes, mixed = np.split(solution[1:], [len(self.columns)])
        return solution[0], slopes / np.sqrt(len(slopes)), self.mixing @ mixed


def _far_apart(x: Array) -> Array:
    """Each next point is the row farthest from those before, so rare conditions get theirs."""
    squares = (x**2).sum(axis=1)
    chosen = [0]
    distance = np.full(len(x), np.inf)  # Squared, to the nearest of those.
    while len(chosen) < min(_POINTS, len(x)):
        last = chosen[-1]
        distance = np.minimum(distance, squares - 2 * (x @ x[last]) + squares[last])
        chosen.append(int(distance.argmax()))
    return x[np.unique(chosen)]
