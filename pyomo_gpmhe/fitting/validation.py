"""Judges a model by running the estimator on data that it was not trained on."""

from dataclasses import dataclass, replace

import numpy as np

from .._compiled import Array
from .._types import Argument
from ..estimation.loop import Loop
from ..model.calibration import Calibration
from ..model.model import Model
from ..settings.options import Options
from ..settings.settings import Settings
from .blocks import block_edges
from .campaign import Campaign

ERROR_CORRELATION = 0.98
_FOLDS, _BLOCKS = 3, 4
SETTLING_ROWS = 20
_HELD_OUT_VALUES, _PIECE_ROWS = 18_000, 1000  # Over all folds and states; and in one stretch.
_HORIZON = 8  # Ranks models as the default does, in half the time.
_FROM_OUTCOMES = "white", "persistent", "residual", "ratio", "widening", "point"


@dataclass(frozen=True)
class Fold:
    training: Campaign
    held_out: Campaign


def make_folds(campaign: Campaign, by_run: bool) -> list[Fold]:
    if by_run:
        groups = [campaign.runs[i::_FOLDS] for i in range(_FOLDS)]
    else:
        edges = [block_edges(run.x, _BLOCKS) for run in campaign.runs]
        groups = [
            [run[cuts[i] : cuts[i + 1]] for run, cuts in zip(campaign.runs, edges)]
            for i in range(_BLOCKS)
        ]
    rows = _HELD_OUT_VALUES // max(2, len(campaign.states)) // len(groups)
    folds = [
        Fold(
            campaign.of([run for other in groups if other is not group for run in other]),
            campaign.of(group).thinned(rows, min(rows, _PIECE_ROWS)),
        )
        for group in groups
    ]
    return [fold for fold in folds if fold.held_out.pairs and fold.training.scarcest()[0] >= 3]


@dataclass(frozen=True)
class HeldOut:
    """A row for each held-out sample, leaving out the first of each run whose start is unknown."""

    error: Array
    white: Array
    persistent: Array
    residual: Array
    ratio: Array
    widening: Array
    point: Array

    @property
    def rmse(self) -> Array:
        return rms(self.error)


def rms(values: Array) -> Array:
    known = np.isfinite(values)
    return np.sqrt(np.where(known, values**2, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def validate(
    models: list[Model], folds: list[Fold], *, blind: bool = False, **options: Argument
) -> HeldOut:
    """`blind` hides the measurements, to see what the model alone can do."""
    runs = []
    for model, fold in zip(models, folds):
        n, p = len(model.states), len(model.measured)
        neutral = Calibration(
            np.ones(n), np.ones(n), ERROR_CORRELATION, np.ones(p), np.full(p, np.inf), np.inf
        )
        neutral_model = replace(model, calibration=neutral)
        settings = Settings(neutral_model, Options(horizon=_HORIZON, **options))
        solver = ("ipopt", {}) if settings.scheme.is_filter else ("realtime", {"handover": False})
        loop = Loop(settings, *solver)
        for run in fold.held_out.runs:
            loop.reset(run.start)
            times = run.clock * (model.sample_time or 1.0)
            samples = np.hstack([run.u, run.y * (np.nan if blind else 1)])
            with np.errstate(all="ignore"):  # A candidate that blows up just scores badly.
                found = loop.run(times, samples)
            settling = 0 if run.start else min(SETTLING_ROWS, len(run) // 5)
            parts = {name: getattr(found, name) for name in _FROM_OUTCOMES}
            parts["error"] = found.state - run.x
            runs.append({name: rows[settling:] for name, rows in parts.items()})
    return HeldOut(**{name: np.vstack([each[name] for each in runs]) for name in runs[0]})
