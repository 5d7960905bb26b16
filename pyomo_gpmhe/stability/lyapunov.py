"""Whether the sensors can tell the states: a Lyapunov function, or the states that are unseen."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from .._compiled import Array
from ..errors import InputError
from ..model.checks import Bounds
from ..model.model import Model
from .grid import Grid
from .lmi import LARGEST_DISCOUNT, Lyapunov, Search

_FAINT = 1e-3  # A change that moves the outputs by less than this share is hardly seen.
_BLIND = 1e-10  # Below this it is rounding. Anything more shows in the end.
_NOTABLE_PART = 0.2  # A state is named if it has this much of such a change, of length one.
_SAME_SLOPES = 1e-9  # Scaled slopes that differ by less are those of a linear function.
# Without a discount that will do, the function's is this part of the way from the smallest to 1.
_PARTS_OF_THE_WAY = 10


@dataclass(frozen=True, eq=False)
class Detectability:
    """Whether the sensors can tell the states. See `detectability`.

    Attributes:
        smallest_discount: For which a Lyapunov function was found, or None.
        lyapunov: That function.
        unseen: States with a change that the sensors hardly see, somewhere in the box.
        undetectable: Those in which it does not show at all, and does not die out.
        box, points: What was checked.
        linear: Whether the model is. Then one point stands for all, and the check is a proof.
        output: The output map was "affine", "assumed" by the user, or "approximated".
        output_deviation: The largest relative difference between ∂h/∂x and the slopes that were
            used.
    """

    smallest_discount: float | None
    lyapunov: Lyapunov | None
    unseen: list[str]
    undetectable: list[str]
    box: dict[str, tuple[float, float]]
    points: int
    linear: bool
    output: str
    output_deviation: float


def detectability(
    model: Model,
    *,
    bounds: Bounds | None = None,
    discount: float | None = None,
    output_matrix: ArrayLike | None = None,
    points: int = 900,
) -> Detectability:
    """Searches for a quadratic Lyapunov function, by a matrix inequality on a grid. Returns a
    `Detectability`.

    Args:
        model: A dynamic model.
        bounds: The box of states and inputs to check, by name. By default the model's bounds, or
            else the training range.
        discount: The function is for this one if it will do, and otherwise for one a little above
            the smallest.
        output_matrix: The slopes of the measured signals by the states, in place of the model's
            average ones.
        points: About how many the grid over the box has.
    """
    grid = Grid.over(model, bounds, points)
    names = list(model.transition)
    f_slopes, h_slopes = np.split(grid.linearise(model).jacobian, [len(names)], axis=1)
    output_slopes = _output_matrix(h_slopes, output_matrix)

    # Each state is scaled by the width of the box, and each output by how far that moves it.
    low, high = np.array([grid.box[name] for name in names]).T
    width = np.where(high == low, 1.0, high - low)
    size = np.linalg.norm(output_slopes * width, axis=1)
    size[size == 0] = 1.0
    a = f_slopes * width / width[:, None]
    c = output_slopes * width / size[:, None]
    deviation = float((np.linalg.norm((h_slopes - output_slopes) * width, axis=2) / size).max())
    is_affine = deviation < _SAME_SLOPES
    is_linear = is_affine and bool(np.ptp(a, axis=0).max() < _SAME_SLOPES)

    is_unseen, is_undetectable = _unseen(a, c)
    search = Search(a[:1] if is_linear else a, c)
    fastest = None if is_undetectable.any() else search.with_smallest_discount()
    lyapunov = None
    if fastest is not None:
        used = _discount_to_use(discount, fastest.discount)
        scaled = search.at(used) or fastest
        states, signals = np.outer(width, width), np.outer(size, size)
        lyapunov = Lyapunov(used, scaled.P / states, scaled.Q / states, scaled.R / signals)

    stand_in = "approximated" if output_matrix is None else "assumed"
    return Detectability(
        smallest_discount=None if fastest is None else fastest.discount,
        lyapunov=lyapunov,
        unseen=list(compress(names, is_unseen)),
        undetectable=list(compress(names, is_undetectable)),
        box=grid.box,
        points=len(a),
        linear=is_linear,
        output="affine" if is_affine else stand_in,
        output_deviation=deviation,
    )


def _output_matrix(slopes: Array, given: ArrayLike | None) -> Array:
    """The user's, or else the average of the `slopes` over the grid."""
    if given is None:
        return slopes.mean(axis=0)
    matrix = np.atleast_2d(np.array(given, float))
    if matrix.shape != slopes.shape[1:]:
        raise InputError(
            f"output_matrix has shape {matrix.shape}; give {slopes.shape[1:]}, signals × states."
        )
    return matrix


def _discount_to_use(wanted: float | None, smallest: float) -> float:
    if wanted and smallest <= wanted < 1:
        return wanted
    return smallest + (1 - smallest) / _PARTS_OF_THE_WAY


def _unseen(jacobians: Array, c: Array) -> tuple[np.ndarray, np.ndarray]:
    """For each state: whether some linearisation hardly sees it, and whether one does not see it
    at all while an error in it lasts. This goes by the observability matrix."""
    n = c.shape[1]
    steps = [*range(n), 10 * n, 100 * n]  # The late ones show what reaches the outputs slowly.
    is_unseen, is_undetectable = np.zeros(n, bool), np.zeros(n, bool)
    for a in jacobians:
        stable = a / max(1.0, np.abs(np.linalg.eigvals(a)).max())  # So that its powers are finite.
        observability = np.vstack([c @ np.linalg.matrix_power(stable, k) for k in steps])
        _, strength, directions = np.linalg.svd(observability)
        is_unseen |= np.linalg.norm(directions[strength < _FAINT], axis=0) > _NOTABLE_PART

        blind = directions[strength < _BLIND].T
        if blind.size:
            rates, modes = np.linalg.eig(blind.T @ a @ blind)
            lasting = blind @ modes[:, np.abs(rates) > LARGEST_DISCOUNT]
            is_undetectable |= (np.abs(lasting) > _NOTABLE_PART).any(axis=1)
    return is_unseen, is_undetectable
