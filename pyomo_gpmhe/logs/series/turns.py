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
    alternate: bool = False  # In order of time, the label changes often.
    at_once: bool = False  # The sources have their rows at about the same times.
    in_blocks: bool = False  # The file has one source's rows, and then the next's.
    differ: bool = False  # The values jump from one source to the next.

    @property
    def overlap(self) -> bool:
        return self.at_once or self.in_blocks


class _Pairs(NamedTuple):
    """Pairs of rows that follow one another."""

    before: np.ndarray
    after: np.ndarray

    def steps(self, values: Array) -> Array:
        return values[self.after] - values[self.before]

    def changes(self, labels: np.ndarray) -> np.ndarray:
        return labels[self.after] != labels[self.before]


def turns_of(labels: np.ndarray, times: Array, values: Array, groups: np.ndarray) -> Turns:
    """How the labels take turns within groups of rows that are already known to be apart.

    `labels` and `groups` are codes from 0, and `values` has a row for each time. A source is the
    rows of one label in one group.
    """
    label_count = labels.max() + 1
    sources = groups * label_count + labels
    labels_per_group = np.bincount(np.unique(sources) // label_count)
    # A source has several rows at a time if a further column tells these apart.
    is_first = ~pd.DataFrame({"source": sources, "time": times}).duplicated().to_numpy()
    rows = np.flatnonzero((labels_per_group[groups] > 1) & is_first)
    labels, groups, sources = labels[rows], groups[rows], sources[rows]
    times, values = times[rows], values[rows]

    in_group, in_source = _neighbours(times, groups), _neighbours(times, sources)
    steps, own_steps = in_group.steps(times), in_source.steps(times)
    is_copy = (steps == 0) & ~in_group.changes(values).any(axis=1)
    is_turn = in_group.changes(labels) & ~is_copy
    hardly_recur = 2 * len(own_steps) < len(rows)  # Such labels are the numbers of samples.
    if hardly_recur or is_turn.sum() <= _FEWEST_TURNS * len(steps):
        return Turns()

    # A label that just goes round, like a timer's, has even steps however many values it has.
    even_share = len(np.unique(groups)) / len(np.unique(sources))
    short_step = min(_BUNCHED_STEP, even_share / 2) * np.median(own_steps)
    is_bunched = is_turn & (steps < short_step)
    is_smoother = _is_smoother_by_source(values, groups, in_group, in_source)
    return Turns(
        alternate=True,
        at_once=bool(is_bunched.mean() > _BUNCHED_SHARE),
        in_blocks=_are_in_blocks(labels, times, groups),
        differ=is_smoother and len(steps) >= _FEWEST_STEPS,
    )


def _neighbours(times: np.ndarray, groups: np.ndarray) -> _Pairs:
    """Each pair of rows that follow one another in time, within a group."""
    order = np.lexsort((times, groups))
    before, after = order[:-1], order[1:]
    is_pair = groups[before] == groups[after]
    return _Pairs(before[is_pair], after[is_pair])


def _are_in_blocks(labels: np.ndarray, times: Array, groups: np.ndarray) -> bool:
    """Whether, down the file, the label seldom changes, but does so wherever time goes back."""
    in_file = _neighbours(np.arange(len(times)), groups)
    directions = np.sign(in_file.steps(times))
    backwards = -1 if directions.sum() >= 0 else 1  # The file may have the newest first.
    goes_back = directions == backwards
    changes = in_file.changes(labels)
    return bool(goes_back.any() and changes[goes_back].all() and changes.mean() < _FEWEST_TURNS)


def _is_smoother_by_source(
    values: Array, groups: np.ndarray, in_group: _Pairs, in_source: _Pairs
) -> bool:
    """Whether some column, in half of the groups or more, jumps far less within each source."""

    def mean_jumps(pairs: _Pairs) -> Array:
        return _mean_by(groups[pairs.after], np.abs(pairs.steps(values)), groups.max() + 1)

    is_smoother = mean_jumps(in_source) < _SMOOTHER * mean_jumps(in_group)
    share_of_groups = is_smoother[np.unique(groups)].mean(axis=0)
    return bool((share_of_groups >= 0.5).any())


def _mean_by(groups: np.ndarray, sizes: Array, count: int) -> Array:
    """(groups, columns): the mean of the sizes that are known, or NaN if none is."""
    totals = np.zeros((count, sizes.shape[1]))
    known = np.zeros_like(totals)
    np.add.at(totals, groups, np.nan_to_num(sizes))
    np.add.at(known, groups, np.isfinite(sizes))
    return np.divide(totals, known, out=np.full_like(totals, np.nan), where=known > 0)
