"""Theorem 2: whether a learned model inherits the true system's detectability."""

from dataclasses import dataclass

import numpy as np

from ..model.checks import Bounds, bound_arrays, checked_bounds
from ..model.model import Model
from .grid import ApproximationError, Grid
from .lmi import Lyapunov


@dataclass(frozen=True)
class Inheritance:
    """What `inherits_detectability` found.

    Attributes:
        holds: Whether the theorem's conditions do.
        discount: The least η̃ that makes up for the approximation error. It must be below 1.
        disturbances: 𝕎 ⊖ 𝔼x, or None if 𝔼x is not in 𝕎.
    """

    holds: bool
    discount: float
    disturbances: dict[str, tuple[float, float]] | None


def inherits_detectability(
    model: Model,
    truth: Model,
    lyapunov: Lyapunov,
    *,
    bounds: Bounds | None = None,
    disturbances: Bounds | None = None,
    points: int = 900,
) -> Inheritance:
    """Checks the paper's Theorem 2, on all pairs of grid points that share their inputs. Returns an
    `Inheritance`.

    Args:
        model: The learned model.
        truth: The true system, from `Model.from_physics`.
        lyapunov: The true system's, so σw(s) = λmax(Q)·s² and σh(s) = λmax(R)·s².
        bounds: The box of states and inputs to check, by name. By default the model's bounds, or
            else the training range.
        disturbances: The box 𝕎 on which `lyapunov` holds. One from `detectability` holds for any
            disturbance.
        points: About how many the grid over the box has.
    """
    grid = Grid.over(model, bounds, points)
    error = grid.approximation_error(model, truth)
    discount = lyapunov.discount + _further_discount(grid, error, lyapunov)

    # 𝕎 ⊖ 𝔼x, where 𝔼x holds −e_x.
    names = list(model.transition)
    state_errors = error.value[:, : len(names)]
    low, high = bound_arrays(checked_bounds(disturbances, names), names)
    low, high = low + state_errors.max(axis=0), high + state_errors.min(axis=0)
    is_inside = bool((low <= 0).all() and (high >= 0).all())
    left = dict(zip(names, zip(low.tolist(), high.tolist()))) if is_inside else None
    return Inheritance(holds=is_inside and discount < 1, discount=discount, disturbances=left)


def _further_discount(grid: Grid, error: ApproximationError, lyapunov: Lyapunov) -> float:
    """The least η̃ − η for which, between any two points x and x̃ with the same inputs,

    σw(2‖e_x(x) − e_x(x̃)‖) + σh(2‖e_y(x) − e_y(x̃)‖) ≤ (η̃ − η)·W(x, x̃)
    """
    n, p = len(lyapunov.Q), error.value.shape[1] - len(lyapunov.Q)
    largest = [np.linalg.eigvalsh(each)[-1] for each in (lyapunov.Q, lyapunov.R)]
    gains = 2 * np.sqrt(np.repeat(largest, [n, p]))  # The left side is then ‖gains·Δe‖².
    values, jacobians = error.value * gains, error.jacobian * gains[:, None]
    root = np.linalg.cholesky(lyapunov.P)

    # As two points come together, the ratio of the two sides tends to a norm of the Jacobian.
    ratio = np.linalg.norm(jacobians @ np.linalg.inv(root).T, 2, axis=(1, 2)).max() ** 2
    for i in range(len(grid.x)):
        has_same_inputs = (grid.u[:i] == grid.u[i]).all(axis=1)
        has_other_states = (grid.x[:i] != grid.x[i]).any(axis=1)
        others = np.flatnonzero(has_same_inputs & has_other_states)
        left_side = ((values[others] - values[i]) ** 2).sum(axis=1)
        w = (((grid.x[others] - grid.x[i]) @ root) ** 2).sum(axis=1)
        ratio = (left_side / w).max(initial=ratio)
    return float(ratio)
