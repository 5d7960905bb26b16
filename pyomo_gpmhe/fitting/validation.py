"""Judges a model by running the estimator on data that it was not trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._compiled import Array
from .._types import Argument
from ..estimation.loop import Loop
from ..model.calibration import Calibration
from ..model.model import Model
from ..settings.options import Options
from ..settings.settings import Settings
from .blocks import block_edges
from .campaign import Campaign, Run

ERROR_CORRELATION = 0.98  # Of the model's error, from one sample to the next.
_FEWEST_RUNS = 3  # For whole runs to be held out.
_RUN_FOLDS, _TIME_FOLDS = 3, 4
_FEWEST_READINGS = 3  # Of each measured signal, in a fold's training pairs.
# The first rows of a run whose start is unknown are not judged: so many, or one in so many.
SETTLING_ROWS, _MOST_SETTLING = 20, 5
_HELD_OUT_VALUES, _PIECE_ROWS = 18_000, 1000  # Over all folds and states; and in one stretch.
_HORIZON = 8  # Ranks models as the default does, in half the time.


@dataclass(frozen=True)
class Fold:
    training: Campaign
    held_out: Campaign


def holds_out_runs(campaign: Campaign) -> bool:
    """Otherwise it is blocks of time."""
    return len(campaign.runs) >= _FEWEST_RUNS


def make_folds(campaign: Campaign) -> list[Fold]:
    groups = _groups(campaign)
    rows = _HELD_OUT_VALUES // max(2, len(campaign.states)) // len(groups)
    folds = []
    for group in groups:
        others = []
        for other in groups:
            if other is not group:
                others += other
        training = campaign.of(others)
        held_out = campaign.of(group).thinned(rows, min(rows, _PIECE_ROWS))
        readings, _ = training.scarcest()
        if held_out.pairs and readings >= _FEWEST_READINGS:
            folds.append(Fold(training, held_out))
    return folds


def _groups(campaign: Campaign) -> list[list[Run]]:
    """The runs, or blocks of them, that are held out together."""
    if holds_out_runs(campaign):
        return [campaign.runs[i::_RUN_FOLDS] for i in range(_RUN_FOLDS)]
    groups: list[list[Run]] = [[] for _ in range(_TIME_FOLDS)]
    for run in campaign.runs:
        edges = block_edges(run.x, _TIME_FOLDS)
        for i, group in enumerate(groups):
            group.append(run[edges[i] : edges[i + 1]])
    return groups


class HeldOut(NamedTuple):
    """A row for each held-out sample, leaving out the first of each run whose start is unknown."""

    error: Array  # The estimate less the logged state.
    # The others are as in the estimator's `Outcomes`.
    white: Array
    persistent: Array
    residual: Array
    ratio: Array
    widening: Array
    point: Array

    @classmethod
    def joined(cls, parts: Sequence["HeldOut"]) -> "HeldOut":
        return cls(*(np.concatenate(field) for field in zip(*parts)))

    @property
    def rmse(self) -> Array:
        return rms(self.error)


def rms(values: Array, further_zeros: int = 0) -> Array:
    """Of each column's known values, and so many zeros."""
    known = np.isfinite(values)
    squares = np.where(known, values**2, 0).sum(axis=0)
    return np.sqrt(squares / np.maximum(known.sum(axis=0) + further_zeros, 1))


def validate(
    model: Model, held_out: Campaign, *, blind: bool = False, **options: Argument
) -> HeldOut:
    """`blind` hides the measurements, to see what the model alone can do."""
    settings = Settings(_uncalibrated(model), Options(horizon=_HORIZON, **options))
    if settings.scheme.is_filter:
        loop = Loop(settings, "ipopt", {})
    else:
        loop = Loop(settings, "realtime", {"handover": False})

    parts = []
    for run in held_out.runs:
        loop.reset(run.start)
        times = run.clock * (model.sample_time or 1.0)
        readings = np.full_like(run.y, np.nan) if blind else run.y
        with np.errstate(all="ignore"):  # A candidate that blows up just scores badly.
            found = loop.run(times, np.hstack([run.u, readings]))
        whole = HeldOut(
            error=found.state - run.x,
            white=found.white,
            persistent=found.persistent,
            residual=found.residual,
            ratio=found.ratio,
            widening=found.widening,
            point=found.point,
        )
        settling = 0 if run.start else min(SETTLING_ROWS, len(run) // _MOST_SETTLING)
        parts.append(HeldOut(*(field[settling:] for field in whole)))
    return HeldOut.joined(parts)


def _uncalibrated(model: Model) -> Model:
    """With its variances as they come, and no alarm."""
    states, measured = len(model.states), len(model.measured)
    neutral = Calibration(
        white=np.ones(states),
        persistent=np.ones(states),
        correlation=ERROR_CORRELATION,
        surprise=np.ones(measured),
        gate=np.full(measured, np.inf),
        misfit_limit=np.inf,
    )
    return replace(model, calibration=neutral)
