"""Trains again without a part of the campaign, and runs the estimator on that part."""

from dataclasses import replace

import numpy as np

from ...logs.tidy.starts import Start
from ...model.calibration import BAND, Calibration
from ...model.model import Model
from ..calibration import calibrate
from ..campaign import Campaign, Run
from ..learning import Given
from ..locality import COVERAGE
from ..validation import Fold, HeldOut, validate
from .assembly import model_of
from .training import Solution, descend

_FOLDS, _FEWEST_RUNS = 4, 3
_ROWS_EACH_FOLD = 1500
_REFIT_STEPS = 5
_OUTLIER, _MOST_OUTLIERS = 6.0, 0.05  # Standard deviations; and the share of a state's lab values.
_WIDEST = 25.0  # On a variance. One that is next to zero, as after depletion, would ask for more.


def is_by_run(campaign: Campaign) -> bool:
    return len(campaign.runs) >= _FEWEST_RUNS


def parts_to_hold_out(campaign: Campaign, solution: Solution) -> list[np.ndarray]:
    """Each marks rows of the steps: whole runs if there are enough, or else blocks of time."""
    steps = solution.problem.steps
    age = np.arange(len(steps)) - steps.first[steps.run]
    by_time = _FOLDS * age // np.bincount(steps.run)[steps.run]
    fold = steps.run % _FOLDS if is_by_run(campaign) else by_time
    return [fold == each for each in np.unique(fold)]


def without_outliers(campaign: Campaign, solution: Solution) -> Campaign:
    """Less the few lab values that training could not believe, which would spoil the score."""
    problem, steps, p = solution.problem, solution.problem.steps, len(campaign.measured)
    misses = problem.misses(solution.trajectory, solution.noise)
    is_outlier = np.abs(misses.residual / misses.std)[:, p : p + problem.n] > _OUTLIER
    is_few = is_outlier.sum(axis=0) <= np.ceil(_MOST_OUTLIERS * np.isfinite(steps.labs).sum(axis=0))
    runs, listed = [replace(run, x=run.x.copy()) for run in campaign.runs], []
    for row, i in zip(*np.nonzero(is_outlier & is_few)):
        run, logged = runs[steps.run[row]], steps.logged_row[row]
        where = f" of run {steps.run[row] + 1}" * (len(runs) > 1)
        listed.append(f"{campaign.states[i]} = {run.x[logged, i]:g} at {run.when(logged)}{where}")
        run.x[logged, i] = np.nan
    if not listed:
        return campaign
    note = (
        "These lab values are far from all else, so they got little weight and are not in the "
        f"score; check them: {'; '.join(listed)}."
    )
    return replace(campaign.of(runs), notes=(*campaign.notes, note))


def try_without(solution: Solution, campaign: Campaign, given: Given, part: np.ndarray) -> HeldOut:
    """The estimator gets no lab values. The curves' shapes and the noise stay as they are."""
    problem = replace(solution.problem, steps=solution.problem.steps.without(part))
    with np.errstate(all="ignore"):
        refitted = descend(replace(solution, problem=problem), _REFIT_STEPS)
        model = model_of(refitted, refitted.posterior(), campaign, given, ~part)
    pieces = _pieces(refitted, campaign, part)
    every = max(1, round(sum(map(len, pieces)) / _ROWS_EACH_FOLD))
    return validate([model], [Fold(campaign, campaign.of(pieces[::every]))])


def _pieces(solution: Solution, campaign: Campaign, part: np.ndarray) -> list[Run]:
    """One from the middle of a run starts where the trajectory is, as if after a lab result."""
    steps, pieces = solution.problem.steps, []
    for i, run in enumerate(campaign.runs):
        rows = np.flatnonzero(part & (steps.run == i) & (steps.logged_row >= 0))
        if not len(rows):
            continue
        piece = run[steps.logged_row[rows[0]] : steps.logged_row[rows[-1]] + 1]
        if not piece.is_start:
            values = dict(zip(campaign.states, solution.trajectory.states[rows[0]].tolist()))
            piece = replace(piece, start=Start(values, {}))
        pieces.append(piece)
    return pieces


def calibration_of(model: Model, found: HeldOut) -> Calibration:
    """The band is of the state itself, so the lab's noise is not in it. It is only ever widened: a
    few dozen values that happen to fit prove little."""
    factors = np.full(len(model.states), np.nan)
    for i, name in enumerate(model.states):
        known = np.isfinite(found.error[:, i])
        if name not in model.measured and known.any():
            lab_variance = model.labs[name].variance_at(found.point[known, i])
            needed = ((found.error[known, i] / BAND) ** 2 - lab_variance) / found.white[known, i]
            factor = np.quantile(needed / found.widening[known, i], COVERAGE)
            factors[i] = np.clip(factor, 1.0, _WIDEST)
    usual = np.exp(np.nanmean(np.log(factors))) if np.isfinite(factors).any() else 1.0
    factors[np.isin(model.states, model.measured)] = 1.0
    alarms = calibrate(found, [], model.region)
    white = np.where(np.isnan(factors), usual, factors)
    return replace(alarms, white=white, persistent=np.zeros(len(white)), locality=None)
