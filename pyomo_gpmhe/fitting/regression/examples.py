"""A state's values beside the signals' history in those rows, and the folds that judge a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import leaves_list, linkage

from ..._compiled import Array
from ...model.filters import FilterMemory, Filters
from ...model.steps import is_one_sample
from ..blocks import block_edges
from ..campaign import Campaign
from .blend import View

MOST_DELAYS = 30
_RUN_OVER_MEMORY = 6  # A longer memory would fit the drift of a short log.
_LONGEST_MEMORY = 2048
_DOUBLINGS = 2 ** np.arange(12)
_MEMORIES = np.union1d(_DOUBLINGS, 3 * _DOUBLINGS).astype(float)  # 1, 2, 3, 4, 6, 8, 12, ...
_AGE_KNOTS = np.array([1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1])  # Of the longest run.
_FEWEST_BATCHES = 3  # Runs, for their age to be a feature.
_SHORT_HOLD = 6  # rows. Sharing makes the estimate half a hold later, so it must be short.
_FOLDS = 5  # Blocks of time, and the most runs that are held out one by one.
_FEWEST_RUNS = 4  # For whole runs to be held out.
_RUN_GROUPS = 3  # More runs than folds are held out in so many groups.
# The share of rows, each side of a held-out block, that are too like it to train on.
_PURGED = 0.03

Rows = Sequence[np.ndarray]  # For each run, whether each row is taken.


class Split(NamedTuple):
    """Positions among the examples."""

    training: np.ndarray
    held_out: np.ndarray


def widest_filters(campaign: Campaign) -> Filters:
    """All that the campaign is long enough for."""
    lengths = [run.clock[-1] for run in campaign.runs]
    longest = min(float(np.median(lengths)) / _RUN_OVER_MEMORY, _LONGEST_MEMORY)
    return Filters(
        delays=int(min(MOST_DELAYS, longest)),
        memories=_MEMORIES[longest >= _MEMORIES],
        age_knots=_AGE_KNOTS * max(lengths) if len(lengths) >= _FEWEST_BATCHES else np.zeros(0),
    )


def features_at(campaign: Campaign, filters: Filters, signals: Sequence[str], rows: Rows) -> Array:
    """Just as the estimator computes them."""
    parts = []
    for run, wanted in zip(campaign.runs, rows):
        lengths = run.steps_before()
        lengths[is_one_sample(lengths)] = 1.0
        memory = FilterMemory(filters, len(signals))
        parts.append(memory.advance(campaign.signal_values(run, signals), lengths, wanted))
    return parts[0] if len(parts) == 1 else np.vstack(parts)


def spread_out(rows: Rows, most: int) -> list[np.ndarray]:
    """At most so many of the rows, evenly."""
    taken = np.concatenate(rows)
    positions = np.flatnonzero(taken)
    if len(positions) > most:
        taken[:] = False
        taken[positions[np.linspace(0, len(positions) - 1, most).astype(int)]] = True
    run_ends = np.cumsum([len(each) for each in rows])
    return np.split(taken, run_ends[:-1])


@dataclass(frozen=True, eq=False)
class Examples:
    """In order of run and time."""

    filters: Filters
    signals: list[str]
    z: Array  # (rows, features) standardised, and 0 where unknown
    centre: Array  # (features,)
    scale: Array  # (features,) infinite for a constant
    y: Array  # (rows,) the state's values
    run: np.ndarray  # (rows,)
    row: np.ndarray  # (rows,) within the run

    @classmethod
    def of(
        cls, campaign: Campaign, state: str, filters: Filters, signals: list[str], most: int
    ) -> "Examples":
        columns = _values(campaign, state)
        rows = spread_out([np.isfinite(column) for column in columns], most)
        z = features_at(campaign, filters, signals, rows)
        centre, scale = _standardise(z)
        z = np.asfortranarray(z)  # Every design takes some of its columns.

        y = np.concatenate([column[taken] for column, taken in zip(columns, rows)])
        run = np.repeat(np.arange(len(rows)), [taken.sum() for taken in rows])
        row = np.concatenate([np.flatnonzero(taken) for taken in rows])
        return cls(filters, signals, z, centre, scale, y, run, row)

    @property
    def by_run(self) -> bool:
        """Whether whole runs are held out."""
        counts = np.bincount(self.run)
        has_enough_runs = int(np.count_nonzero(counts)) >= _FEWEST_RUNS
        return has_enough_runs and int(counts.max()) < len(self.y) / 2

    @cached_property
    def folds(self) -> list[Split]:
        """Of blocks in time, the first and the last are tried backward and forward."""
        rows = np.arange(len(self.y))
        if self.by_run:
            masks = [np.isin(self.run, group) for group in self._alike_runs()]
            return [Split(rows[~is_held], rows[is_held]) for is_held in masks]

        purged = int(_PURGED * len(rows))
        edges = block_edges(self.y[:, None], _FOLDS)
        folds = []
        for block in np.split(rows, edges[1:-1]):
            is_apart = (rows < block[0] - purged) | (rows > block[-1] + purged)
            folds.append(Split(rows[is_apart], block))
        return folds

    def split(self, fold: int | None) -> Split:
        """A fold's rows, or with None all rows on both sides."""
        if fold is not None:
            return self.folds[fold]
        rows = np.arange(len(self.y))
        return Split(rows, rows)

    def _alike_runs(self) -> list[np.ndarray]:
        """Groups to hold out together. A run whose twin is trained on would test nothing."""
        runs = np.unique(self.run)
        parts = [self.z[self.run == run] for run in runs]
        traits = [np.r_[part.mean(axis=0), part.std(axis=0)] for part in parts]
        in_order = runs[leaves_list(linkage(traits, "ward", optimal_ordering=True))]
        return np.array_split(in_order, _RUN_GROUPS if len(runs) > _FOLDS else len(runs))

    def columns(self, signals: Sequence[int], view: View) -> np.ndarray:
        """Of the features that the view has of these signals."""
        first_columns = self.filters.width * np.array(signals, int)
        own = (first_columns[:, None] + view.kinds(self.filters)).ravel()
        first_age = self.filters.width * len(self.signals)
        return np.r_[own, first_age : self.z.shape[1]] if view.ages else own

    def columns_of_signal(self, signal: int) -> np.ndarray:
        return self.filters.width * signal + np.arange(self.filters.width)


def _values(campaign: Campaign, state: str) -> list[Array]:
    """In each run. When a held analysis was drawn is known no better than to its hold. So a short
    hold shares the analysis among its rows, which averages out the signals' noise. It still counts
    once, since penalties and errors come from whole blocks of held-out rows."""
    columns = campaign.state_columns(state)
    if state not in campaign.cadence.held:
        return columns
    rows_apart = [np.diff(np.flatnonzero(~np.isnan(column))) for column in columns]
    hold = round(np.median(np.concatenate(rows_apart)))
    if not 1 < hold <= _SHORT_HOLD:
        return columns
    return [pd.Series(column).ffill(limit=hold - 1).to_numpy() for column in columns]


def _standardise(features: Array) -> tuple[Array, Array]:
    """In place. Returns the centre and the scale, which is infinite for a constant."""
    unknown = np.isnan(features)
    features[unknown] = 0.0
    counts = np.maximum(len(features) - unknown.sum(axis=0), 1)
    centre = features.sum(axis=0) / counts

    features -= centre
    features[unknown] = 0.0
    scale = np.sqrt(np.einsum("ij,ij->j", features, features) / counts)
    scale[scale <= 1e-12 * np.abs(centre)] = np.inf
    features /= scale
    return centre, scale
