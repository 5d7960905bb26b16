"""Trains again without a part of the campaign, and runs the estimator on that part."""

from dataclasses import replace

import numpy as np

from ...logs.tidy.starts import Start
from ...model.calibration import BAND, Calibration
from ...model.model import Model
from ..calibration import alarm_levels
from ..campaign import Campaign, Run
from ..given import Given
from ..locality import COVERAGE
from ..validation import ERROR_CORRELATION, HeldOut, holds_out_runs, validate
from .assembly import model_of
from .training import Solution, descend

_FOLDS = 4
_ROWS_EACH_FOLD = 1500
_REFIT_STEPS = 5
_OUTLIER, _MOST_OUTLIERS = 6.0, 0.05  # Standard deviations; and the share of a state's lab values.
_WIDEST = 25.0  # On a variance. One that is next to zero, as after depletion, would ask for more.


def parts_to_hold_out(campaign: Campaign, solution: Solution) -> list[np.ndarray]:
    """Each marks rows of the steps: whole runs if there are enough, or else blocks of time."""
    steps = solution.problem.steps
    if holds_out_runs(campaign):
        fold = steps.run % _FOLDS
    else:
        age = np.arange(len(steps)) - steps.first[steps.run]
        fold = _FOLDS * age // steps.run_lengths[steps.run]
    return [fold == each for each in np.unique(fold)]


def without_outliers(campaign: Campaign, solution: Solution) -> Campaign:
    """Less the few lab values that training could not believe, which would spoil the score."""
    problem, steps = solution.problem, solution.problem.steps
    misses = problem.misses(solution.trajectory, solution.noise)
    of_labs = slice(len(campaign.measured), len(campaign.measured) + problem.n)
    is_outlier = np.abs(misses.residual / misses.std)[:, of_labs] > _OUTLIER
    lab_values = np.isfinite(steps.labs).sum(axis=0)
    are_few = is_outlier.sum(axis=0) <= np.ceil(_MOST_OUTLIERS * lab_values)

    runs = [replace(run, x=run.x.copy()) for run in campaign.runs]
    listed = []
    for row, i in zip(*np.nonzero(is_outlier & are_few)):
        run, logged = runs[steps.run[row]], steps.logged_row[row]
        where = f" of run {steps.run[row] + 1}" if len(runs) > 1 else ""
        listed.append(f"{campaign.states[i]} = {run.x[logged, i]:g} at {run.when(logged)}{where}")
        run.x[logged, i] = np.nan
    if not listed:
        return campaign
    return campaign.of(runs).with_note(
        "These lab values are far from all else, so they got little weight and are not in the "
        f"score; check them: {'; '.join(listed)}."
    )


def try_without(solution: Solution, campaign: Campaign, given: Given, part: np.ndarray) -> HeldOut:
    """The estimator gets no lab values. The curves' shapes and the noise stay as they are."""
    problem = replace(solution.problem, steps=solution.problem.steps.without(part))
    with np.errstate(all="ignore"):
        refitted = descend(replace(solution, problem=problem), _REFIT_STEPS)
        model = model_of(refitted, refitted.posterior(), campaign, given, ~part)

    pieces = _pieces(refitted, campaign, part)
    every = max(1, round(sum(map(len, pieces)) / _ROWS_EACH_FOLD))
    return validate(model, campaign.of(pieces[::every]))


def _pieces(solution: Solution, campaign: Campaign, part: np.ndarray) -> list[Run]:
    """What the part has of each run. A piece from the middle of one starts where the trajectory
    is, as if after a lab result."""
    steps = solution.problem.steps
    pieces = []
    for i, run in enumerate(campaign.runs):
        rows = np.flatnonzero(part & (steps.run == i) & (steps.logged_row >= 0))
        if not len(rows):
            continue
        logged = steps.logged_row[rows]
        piece = run[logged[0] : logged[-1] + 1]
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

    # A hidden state without values gets the geometric mean of the others' factors.
    usual = np.exp(np.nanmean(np.log(factors))) if np.isfinite(factors).any() else 1.0
    factors[np.isin(model.states, model.measured)] = 1.0
    white = np.where(np.isnan(factors), usual, factors)
    persistent = np.zeros(len(white))
    return Calibration(white, persistent, ERROR_CORRELATION, *alarm_levels(found.ratio))
