"""The linear part of a state's equation: regularised, and fitted over one step or many."""

import numpy as np

from .._compiled import Array
from ..gp.process import GaussianProcess, affine
from .campaign import complete

_PENALTIES = np.r_[0.0, np.logspace(-8, 0, 17)]  # For each row, on standardised regressors.
_UNEXCITED = 1e-7  # Directions that the data hardly moves in, such as a conserved total.
_TIME_CONSTANTS = np.geomspace(0.02, 10, 28)  # In units of the steps that are fitted over.
_MOST_ROWS = 20_000


def fit_ridge(x: Array, y: Array, repeats: int = 1) -> GaussianProcess:
    """With the penalty from generalised cross-validation. Rows that overlap, as averages do, say
    the same thing `repeats` times."""
    centre, spread = x.mean(axis=0), x.std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(x).max(axis=0), spread, np.inf)
    left, values, right = np.linalg.svd((x - centre) / spread, full_matrices=False)
    excited = values > _UNEXCITED * values[0]
    left, values, right = left[:, excited], values[excited], right[excited]
    target = y - y.mean()
    projected = left.T @ target
    kept = values**2 / (values**2 + len(x) * _PENALTIES[:, None])
    squares = np.sum((target - left @ projected) ** 2) + ((1 - kept) ** 2) @ projected**2
    freedom = np.maximum(1 - repeats * (1 + kept.sum(axis=1)) / len(x), 1e-3)
    best = int((squares / freedom**2).argmin())
    slope = right.T @ (kept[best] * projected / values) / spread
    return affine(slope, float(y.mean() - centre @ slope), float(squares[best] / len(x)))


def fit_over_steps(d: Array, change: Array, own: int, steps: int) -> GaussianProcess | None:
    """The state `d[:, own]` is simulated for `steps` samples, with the other regressors as logged:

        x(t + H) − aᴴ·x(t) = Σₖ aᵏ·(b·d(t + H − 1 − k) + c)

    That is linear in b and c for each a, and a is kept below 1. `d` and `change` have a row for
    each sample, with NaN where there is no pair. None if too few stretches are that long, or
    nothing drives the state.
    """
    d, change = d[:_MOST_ROWS], change[:_MOST_ROWS]
    known = complete(d) & np.isfinite(change)
    ends = np.flatnonzero(np.convolve(known, np.ones(steps)) == steps)
    if len(ends) < 3 * steps or d.shape[1] == 1:
        return None
    others = np.where(known[:, None], np.delete(d, own, axis=1), 0.0)
    start, end = d[ends - steps + 1, own], d[ends, own] + change[ends]
    fits = []
    for a in np.exp(-1 / (steps * _TIME_CONSTANTS)):
        decay = a ** np.arange(steps)
        sums = np.transpose([np.convolve(column, decay)[ends] for column in others.T])
        fits.append((fit_ridge(sums, end - a**steps * start, steps), a, decay.sum()))
    line, a, gain = min(fits, key=lambda each: each[0].noise_variance)
    return affine(
        np.insert(line.slope, own, a - 1), line.intercept / gain, line.noise_variance / gain
    )
