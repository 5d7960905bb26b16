"""The campaign as one table with a row for each step of the physics."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...model.steps import LONGEST_BRIDGE, LONGEST_STEP, snapped
from ..campaign import Campaign, Run, evenly_picked

_MOST_ROWS, _PIECE_ROWS = 12_000, 3000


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
        return cls(
            inputs=np.concatenate([part.inputs for part in parts]),
            signals=np.concatenate([part.signals for part in parts]),
            labs=np.concatenate([part.labs for part in parts]),
            length=np.concatenate([part.length for part in parts]),
            run=np.concatenate([part.run for part in parts]),
            logged_row=np.concatenate([part.logged_row for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.run)

    @cached_property
    def first(self) -> np.ndarray:
        """The first row of each run."""
        return np.flatnonzero(np.diff(self.run, prepend=-1))

    @property
    def run_lengths(self) -> np.ndarray:
        return np.bincount(self.run)

    @cached_property
    def layers(self) -> list[np.ndarray]:
        """The runs' first rows, then their second rows, and so on."""
        lengths = self.run_lengths
        return [self.first[lengths > age] + age for age in range(lengths.max())]

    @property
    def is_sampled(self) -> np.ndarray:
        """For each state, whether it has a lab value."""
        return np.asarray(np.isfinite(self.labs).any(axis=0))

    def without(self, rows: np.ndarray) -> "Steps":
        """With nothing observed in those rows."""
        signals = np.where(rows[:, None], np.nan, self.signals)
        labs = np.where(rows[:, None], np.nan, self.labs)
        return replace(self, signals=signals, labs=labs)


def _bridged(campaign: Campaign, run: Run, number: int) -> Steps:
    """One run, with further rows in its gaps."""
    elapsed = np.diff(run.clock)
    steps_to_next = np.where(elapsed > LONGEST_STEP, np.round(elapsed), 1).astype(int)
    step_lengths = [snapped(each) for each in elapsed / steps_to_next]
    length = np.r_[np.repeat(step_lengths, steps_to_next), 0.0]
    logged = np.r_[0, np.cumsum(steps_to_next)]  # Where the run's own rows go.
    logged_row = np.full(len(length), -1)
    logged_row[logged] = np.arange(len(run))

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
    return Steps(
        inputs=inputs,
        signals=spaced(run.y),
        labs=spaced(labs),
        length=length,
        run=np.full(len(length), number),
        logged_row=logged_row,
    )


def manageable(campaign: Campaign) -> Campaign:
    """Split at long outages, and with at most about `_MOST_ROWS` steps."""
    runs = []
    for run in campaign.runs:
        after_outages = 1 + np.flatnonzero(np.diff(run.clock) >= LONGEST_BRIDGE)
        cuts = [0, *after_outages.tolist(), len(run)]
        runs += [run[start:stop] for start, stop in pairwise(cuts) if stop - start > 1]
    if sum(map(_span, runs)) <= _MOST_ROWS:
        return campaign.of(runs)

    kept = campaign.of(_spread_pieces(runs))
    return kept.with_note(
        f"It was trained on {kept.rows:,} of the {campaign.rows:,} rows, spread over the campaign. "
        "With a longer sample time, it would use more of the lab values."
    )


def _spread_pieces(runs: list[Run]) -> list[Run]:
    """About `_MOST_ROWS` steps, in pieces that have values of the states if any has."""
    pieces = []
    for run in runs:
        pieces += [run[i : i + _PIECE_ROWS] for i in range(0, len(run) - 1, _PIECE_ROWS)]
    useful = [each for each in pieces if np.isfinite(each.x).any()] or pieces
    mean_span = np.mean([_span(each) for each in useful])
    count = int(np.clip(round(_MOST_ROWS / mean_span), 1, len(useful)))
    return [useful[i] for i in evenly_picked(count, len(useful))]


def _span(run: Run) -> float:
    """About how many steps it takes, with those in its gaps."""
    return max(len(run), float(run.clock[-1] - run.clock[0]))
