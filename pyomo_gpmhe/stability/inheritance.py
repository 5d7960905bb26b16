"""Theorem 2: whether a learned model inherits the true system's detectability."""

from dataclasses import dataclass

import numpy as np

from ..model.checks import Bounds, bound_arrays, checked_bounds
from ..model.model import Model
from .grid import Grid
from .lyapunov import Lyapunov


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
    grid, names = Grid.over(model, bounds, points), list(model.transition)
    error, n = grid.approximation_error(model, truth), len(names)
    gains = [np.linalg.eigvalsh(each)[-1] for each in (lyapunov.Q, lyapunov.R)]
    scaled = error * 2 * np.sqrt(np.repeat(gains, [n, error.shape[1] - n]))[:, None]
    root = np.linalg.cholesky(lyapunov.P)
    # As two points come together, the ratio tends to this norm of the error's Jacobian.
    ratio = np.linalg.norm(scaled[:, :, 1:] @ np.linalg.inv(root).T, 2, axis=(1, 2)).max() ** 2
    for i in range(len(grid.x)):
        others = np.flatnonzero(
            (grid.u[:i] == grid.u[i]).all(axis=1) & (grid.x[:i] != grid.x[i]).any(axis=1)
        )
        apart = (((grid.x[others] - grid.x[i]) @ root) ** 2).sum(axis=1)
        ratio = (((scaled[others, :, 0] - scaled[i, :, 0]) ** 2).sum(axis=1) / apart).max(
            initial=ratio
        )
    low, high = bound_arrays(checked_bounds(disturbances, names), names)
    # 𝔼x holds −e_x.
    low = low + error[:, :n, 0].max(axis=0)
    high = high + error[:, :n, 0].min(axis=0)
    inside = bool((low <= 0).all() and (high >= 0).all())
    left = dict(zip(names, zip(low.tolist(), high.tolist()))) if inside else None
    discount = lyapunov.discount + float(ratio)
    return Inheritance(inside and discount < 1, discount, left)
