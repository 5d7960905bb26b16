"""An analyser holds its result until the next one, and those repeats say nothing new."""

from collections.abc import Sequence

import numpy as np

from ..._compiled import Array

_FEWEST_HOLDS = 8
_REGULAR = 0.8  # The share of holds that must be of about the usual length.
_ROUNDING_STEPS = 1.5  # A signal that is only rounded moves by one step of its resolution.


def repeats(values: Array) -> np.ndarray:
    """Whether each value is the same as the last one that there was."""
    known = np.flatnonzero(np.isfinite(values))
    found = np.zeros(len(values), bool)
    found[known[1:]] = np.diff(values[known]) == 0
    return found


def usual_hold(runs: Sequence[Array]) -> int | None:
    """How many rows each result stands for, if these are a held analyser's values in each run."""
    known = [values[np.isfinite(values)] for values in runs]
    holds = np.concatenate([np.diff(np.flatnonzero(np.diff(values))) for values in known])
    if len(holds) < _FEWEST_HOLDS or np.quantile(holds, 0.1) < 2:
        return None
    usual = np.median(holds)
    is_regular = np.mean(np.abs(holds - usual) <= max(1.0, 0.1 * usual)) >= _REGULAR
    jumps = np.abs(np.concatenate([np.diff(values) for values in known]))
    resolution = np.diff(np.unique(np.concatenate(known))).min()
    jumps = jumps[jumps > 0] / resolution
    is_rounded = np.quantile(jumps, 0.9 if is_regular else 0.5) <= _ROUNDING_STEPS
    return None if is_rounded else round(usual)
