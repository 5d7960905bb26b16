"""The linear part of a state's equation: regularised, and fitted over one step or many."""

import numpy as np

from .._compiled import Array
from ..gp.process import GaussianProcess, affine
from .campaign import complete

_PENALTIES = np.r_[0.0, np.logspace(-8, 0, 17)]  # For each row, on standardised regressors.
_UNEXCITED = 1e-7  # Directions that the data hardly moves in, such as a conserved total.
_LEAST_FREEDOM = 1e-3  # The share of the degrees of freedom that is left, at the least.
_TIME_CONSTANTS = np.geomspace(0.02, 10, 28)  # In units of the steps that are fitted over.
_FEWEST_STRETCHES = 3  # Times the steps that are fitted over, since the stretches overlap.
_MOST_ROWS = 20_000


def fit_ridge(x: Array, y: Array, repeats: int = 1) -> GaussianProcess:
    """With the penalty from generalised cross-validation. Rows that overlap, as averages do, say
    the same thing `repeats` times."""
    centre, spread = x.mean(axis=0), x.std(axis=0)
    varies = spread > 1e-12 * np.abs(x).max(axis=0)
    spread = np.where(varies, spread, np.inf)  # A constant column gets a slope of zero.
    left, singular, right = np.linalg.svd((x - centre) / spread, full_matrices=False)
    is_excited = singular > _UNEXCITED * singular[0]
    left, singular, right = left[:, is_excited], singular[is_excited], right[is_excited]

    # For each penalty, the share that it keeps of each direction, and the squared error.
    target = y - y.mean()
    projected = left.T @ target
    kept = singular**2 / (singular**2 + len(x) * _PENALTIES[:, None])
    unexplained = np.sum((target - left @ projected) ** 2)
    squares = unexplained + ((1 - kept) ** 2) @ projected**2

    coefficients = 1 + kept.sum(axis=1)
    freedom = np.maximum(1 - repeats * coefficients / len(x), _LEAST_FREEDOM)
    best = int((squares / freedom**2).argmin())
    slope = right.T @ (kept[best] * projected / singular) / spread
    return affine(slope, float(y.mean() - centre @ slope), float(squares[best] / len(x)))


def fit_over_steps(d: Array, change: Array, own: int, steps: int) -> GaussianProcess | None:
    """The state `d[:, own]` is simulated for H = `steps` samples, with the others as logged:

        x(t + H) − aᴴ·x(t) = Σₖ aᵏ·(b·d(t + H − 1 − k) + c)

    That is linear in b and c for each a, and a is kept below 1. `d` and `change` have a row for
    each sample, with NaN where there is no pair. None if too few stretches are that long, or
    nothing drives the state.
    """
    d, change = d[:_MOST_ROWS], change[:_MOST_ROWS]
    known = complete(d) & np.isfinite(change)
    ends = np.flatnonzero(np.convolve(known, np.ones(steps)) == steps)
    if len(ends) < _FEWEST_STRETCHES * steps or d.shape[1] == 1:
        return None

    others = np.where(known[:, None], np.delete(d, own, axis=1), 0.0)
    start = d[ends - steps + 1, own]
    end = d[ends, own] + change[ends]
    lines = {}  # By a.
    for a in np.exp(-1 / (steps * _TIME_CONSTANTS)):
        decay = a ** np.arange(steps)
        sums = np.transpose([np.convolve(column, decay)[ends] for column in others.T])
        lines[a] = fit_ridge(sums, end - a**steps * start, steps)

    a = min(lines, key=lambda each: lines[each].noise_variance)
    line = lines[a]
    gain = (a ** np.arange(steps)).sum()  # Σₖ aᵏ
    slope = np.insert(line.slope, own, a - 1)
    return affine(slope, line.intercept / gain, line.noise_variance / gain)
