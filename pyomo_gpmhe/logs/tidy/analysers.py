"""An analyser holds its result until the next one, and those repeats say nothing new."""

from collections.abc import Sequence

import numpy as np

from ..._compiled import Array

_FEWEST_HOLDS = 8
_SHORTEST_HOLD = 2  # In rows, for all but the shortest tenth of the holds.
_HOLD_TOLERANCE = 0.1  # A hold within this share of the usual length, or a row, is about as long.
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
    changes = [np.diff(values) for values in known]
    holds = np.concatenate([np.diff(np.flatnonzero(each)) for each in changes])
    if len(holds) < _FEWEST_HOLDS or np.quantile(holds, 0.1) < _SHORTEST_HOLD:
        return None

    usual = np.median(holds)
    is_usual = np.abs(holds - usual) <= max(1.0, _HOLD_TOLERANCE * usual)
    is_regular = is_usual.mean() >= _REGULAR

    resolution = np.diff(np.unique(np.concatenate(known))).min()
    jumps = np.abs(np.concatenate(changes))
    jumps_in_steps = jumps[jumps > 0] / resolution
    # Regular holds speak for an analyser, so then nearly all the jumps must be small.
    share = 0.9 if is_regular else 0.5
    is_only_rounded = np.quantile(jumps_in_steps, share) <= _ROUNDING_STEPS
    return None if is_only_rounded else round(usual)
