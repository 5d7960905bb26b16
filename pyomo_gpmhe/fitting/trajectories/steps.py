"""The campaign as one table with a row for each step of the physics."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...model.steps import LONGEST_BRIDGE, LONGEST_STEP, snapped
from ..campaign import Campaign, Run

MOST_ROWS, _PIECE_ROWS = 12_000, 3000


@dataclass(frozen=True)
class Steps:
    """The runs, one below the other. Gaps are bridged as the estimator bridges them."""

    inputs: Array  # (rows, inputs) A missing one is held.
    signals: Array  # (rows, measured)
    labs: Array  # (rows, states)
    length: Array  # (rows,) To the next row, in samples; 0 at the end of a run.
    run: np.ndarray  # (rows,)
    logged_row: np.ndarray  # (rows,) In its run, or −1 within a gap.

    @classmethod
    def of(cls, campaign: Campaign) -> "Steps":
        parts = [_bridged(campaign, run, i) for i, run in enumerate(campaign.runs)]
        return cls(*(np.concatenate(each) for each in zip(*parts)))

    def __len__(self) -> int:
        return len(self.run)

    @cached_property
    def first(self) -> np.ndarray:
        """The first row of each run."""
        return np.flatnonzero(np.diff(self.run, prepend=-1))

    @cached_property
    def layers(self) -> list[np.ndarray]:
        """The runs' first rows, then their second rows, and so on."""
        sizes = np.bincount(self.run)
        return [self.first[sizes > age] + age for age in range(sizes.max())]

    @property
    def is_sampled(self) -> np.ndarray:
        """For each state."""
        return np.asarray(np.isfinite(self.labs).any(axis=0))

    def without(self, rows: np.ndarray) -> "Steps":
        """With nothing observed in those rows."""
        signals, labs = (np.where(rows[:, None], np.nan, v) for v in (self.signals, self.labs))
        return replace(self, signals=signals, labs=labs)


def _bridged(campaign: Campaign, run: Run, number: int) -> tuple[np.ndarray, ...]:
    elapsed = np.diff(run.clock)
    counts = np.where(elapsed > LONGEST_STEP, np.round(elapsed), 1).astype(int)
    length = np.r_[np.repeat([snapped(each) for each in elapsed / counts], counts), 0.0]
    logged = np.r_[0, np.cumsum(counts)]

    def spaced(values: Array) -> Array:
        table = np.full((len(length), values.shape[1]), np.nan)
        table[logged] = values
        return table

    labs = run.x.copy()
    for i, name in enumerate(campaign.states):
        if name in campaign.measured:  # Its column is its sensor's, unless a lab gave the value.
            labs[labs[:, i] == campaign.column(run, name), i] = np.nan
    usual = {i: np.nanmedian(campaign.readings(name)) for i, name in enumerate(campaign.inputs)}
    inputs = pd.DataFrame(spaced(run.u)).ffill().bfill().fillna(usual).to_numpy()
    logged_row = np.full(len(length), -1)
    logged_row[logged] = np.arange(len(run))
    return inputs, spaced(run.y), spaced(labs), length, np.full(len(length), number), logged_row


def manageable(campaign: Campaign) -> Campaign:
    """Split at long outages, and with at most about `MOST_ROWS` steps."""
    runs = []
    for run in campaign.runs:
        cuts = [0, *(1 + np.flatnonzero(np.diff(run.clock) >= LONGEST_BRIDGE)).tolist(), len(run)]
        runs += [run[a:b] for a, b in zip(cuts, cuts[1:]) if b - a > 1]
    if sum(map(_span, runs)) <= MOST_ROWS:
        return campaign.of(runs)
    pieces = [run[i : i + _PIECE_ROWS] for run in runs for i in range(0, len(run) - 1, _PIECE_ROWS)]
    sampled = [each for each in pieces if np.isfinite(each.x).any()] or pieces
    count = int(np.clip(round(MOST_ROWS / np.mean(list(map(_span, sampled)))), 1, len(sampled)))
    kept = campaign.of([sampled[int((i + 0.5) * len(sampled) / count)] for i in range(count)])
    note = (
        f"It was trained on {kept.rows:,} of the {campaign.rows:,} rows, spread over the campaign. "
        "With a longer sample time, it would use more of the lab values."
    )
    return replace(kept, notes=(*kept.notes, note))


def _span(run: Run) -> float:
    return max(len(run), float(run.clock[-1] - run.clock[0]))
