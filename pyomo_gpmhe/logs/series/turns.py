"""Whether a column of labels tells apart sources that were logged over the same time.

The tags of a long table, and reactors that share a table, take turns once the rows are in order
of time. An operating mode does not. Who analysed a sample does, but it explains nothing.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array

_FEWEST_TURNS = 0.3  # Of the steps from row to row.
_BUNCHED_STEP = 0.1  # Of a source's own step.
_BUNCHED_SHARE = 0.2  # Of the steps. Two sources on the same times have half.
_SMOOTHER = 0.4  # A value's mean change within a source, over that from row to row.
_FEWEST_STEPS = 8  # For the values to show anything.


class Turns(NamedTuple):
    alternate: bool = False
    at_once: bool = False  # The sources have their rows at about the same times.
    in_blocks: bool = False  # The file has one source's rows, and then the next's.
    differ: bool = False  # The values jump from one source to the next.

    @property
    def overlap(self) -> bool:
        return self.at_once or self.in_blocks


def turns_of(labels: np.ndarray, times: Array, values: Array, groups: np.ndarray) -> Turns:
    """`labels` and `groups`, which are already known to be apart, are codes from 0. `values` has
    a row for each time."""
    kinds = labels.max() + 1
    sources = groups * kinds + labels
    varied = np.bincount(np.unique(sources) // kinds) > 1
    # A source has several rows at a time if a further column tells these apart.
    is_first = ~pd.DataFrame({"source": sources, "time": times}).duplicated().to_numpy()
    rows = np.flatnonzero(varied[groups] & is_first)
    labels, times, values, groups = labels[rows], times[rows], values[rows], groups[rows]
    before, after = _neighbours(times, groups)
    own_before, own_after = _neighbours(times, sources[rows])
    steps, own_steps = times[after] - times[before], times[own_after] - times[own_before]
    is_copy = (steps == 0) & (values[after] == values[before]).all(axis=1)
    is_turn = (labels[after] != labels[before]) & ~is_copy
    # Labels that hardly recur are the numbers of samples.
    if 2 * len(own_steps) < len(rows) or is_turn.sum() <= _FEWEST_TURNS * len(steps):
        return Turns()

    # A label that just goes round, like a timer's, has even steps however many values it has.
    even_share = len(np.unique(groups)) / len(np.unique(sources[rows]))
    is_bunched = is_turn & (steps < min(_BUNCHED_STEP, even_share / 2) * np.median(own_steps))
    earlier, later = _neighbours(np.arange(len(rows)), groups)
    file_steps = np.sign(times[later] - times[earlier])
    goes_back = file_steps == (-1 if file_steps.sum() >= 0 else 1)
    changes = labels[later] != labels[earlier]
    in_blocks = goes_back.any() and changes[goes_back].all() and changes.mean() < _FEWEST_TURNS

    jumps = _mean_by(groups[after], np.abs(values[after] - values[before]), len(varied))
    own_jumps = _mean_by(
        groups[own_after], np.abs(values[own_after] - values[own_before]), len(varied)
    )
    is_smoother = own_jumps < _SMOOTHER * jumps
    differ = (is_smoother[np.unique(groups)].mean(axis=0) >= 0.5).any()
    return Turns(
        True,
        bool(is_bunched.mean() > _BUNCHED_SHARE),
        bool(in_blocks),
        bool(differ and len(steps) >= _FEWEST_STEPS),
    )


def _neighbours(times: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of rows that follow one another in time, within a group."""
    order = np.lexsort((times, groups))
    is_pair = groups[order[1:]] == groups[order[:-1]]
    return order[:-1][is_pair], order[1:][is_pair]


def _mean_by(groups: np.ndarray, sizes: Array, count: int) -> Array:
    totals, known = np.zeros((2, count, sizes.shape[1]))
    np.add.at(totals, groups, np.nan_to_num(sizes))
    np.add.at(known, groups, np.isfinite(sizes))
    return np.divide(totals, known, out=np.full_like(totals, np.nan), where=known > 0)
