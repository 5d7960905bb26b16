"""Holds a dynamic model against regressions on the signals' history, and keeps the better."""

from dataclasses import replace

import numpy as np

from .._parallel import Workers
from .._progress import Stages
from .._types import Keywords
from ..errors import InputError, quoted
from ..model.checks import MAX_SIGNALS
from ..model.model import Model
from ..model.ties import Ties
from . import needs, stages, verdict
from .calibration import calibrate, lab_models
from .campaign import Campaign
from .given import Given
from .learning import learn
from .pairs import Structure
from .regression.choice import Choice, choose
from .regression.fitted import Regressions
from .regression.sensor import regression_model
from .search import MOST_GAIN, Search
from .trials import Trial

# A dynamic model follows its sensors where a regression only extrapolates, and held-out rows from
# the same campaign cannot show that. So, if it beats plain ridge regression, it loses only to an
# error below this share of its own.
_CLEARLY_BETTER = 0.5
_TIE_ROWS = 20_000
_DENSE = 0.5  # A signal with values in fewer of the rows is in no tie.
_MOST_LISTED = 5  # Of the values that were left out.
_MOST_DYNAMIC_TAGS = 12  # Of those that `fit` chose itself. More are the regression's job.


def best_model(
    campaign: Campaign, given: Given, fixed: Keywords, workers: Workers, progress: Stages
) -> tuple[Model, Structure]:
    """`fixed` holds the fields of `Structure` that the user has chosen."""
    states = needs.estimated_states(campaign)
    only_regression = fixed.get("kind") == "history"
    asks_for_dynamics = bool(
        set(fixed) - {"kind"} or given.physics or given.process_cov is not None or not states
    )
    if only_regression and asks_for_dynamics:
        raise InputError(
            "The recipe 'history' is for states that have no sensor of their own, and takes no "
            "physics, smoothing, lags or process noise; leave those out, or use 'auto'."
        )
    only_dynamics = asks_for_dynamics or (bool(fixed) and not only_regression)

    choices: list[Choice] = []
    too_few = needs.obstacle_to_regression(campaign)
    if too_few:
        needs_regression = campaign.is_open or only_regression
        if needs_regression or not (only_dynamics or needs.suits_dynamics(campaign)):
            raise too_few
    else:
        is_plain = only_dynamics and not campaign.is_open  # Then it is only there to compare.
        tasks = [(campaign, name, MAX_SIGNALS // len(states), is_plain) for name in states]
        progress.begin(stages.REGRESSIONS)
        choices = list(workers.map(choose, tasks))
    campaign = _narrowed(campaign, choices, fixed)

    search = trial = None
    to_beat = np.inf
    if only_dynamics and (obstacle := needs.obstacle_to_dynamics(campaign)):
        raise obstacle
    if only_dynamics or (not only_regression and _suits_dynamics(campaign)):
        search = Search(campaign, given, fixed, workers)
        if choices and not only_dynamics:
            to_beat = _score_to_beat(search, choices)
        trial = search.run(max(MOST_GAIN * to_beat, verdict.USELESS), progress)
    if trial is None and (only_dynamics or not choices):
        raise InputError(
            "Every dynamic model of this log diverges when it is run; give more varied data, or "
            "leave out the options that ask for one."
        )

    progress.begin(stages.FINAL)
    regressions = Regressions(campaign, choices) if choices else None
    if search and trial and not trial.score > to_beat:
        model = _dynamic(campaign, search, trial)
        structure = trial.structure
    else:
        assert regressions is not None
        model = regression_model(regressions, given)
        structure = Structure("history")
    model.ties = _ties(campaign, model)
    model.validation = verdict.verdict(campaign, structure, search, trial, regressions)
    return model, structure


def _narrowed(campaign: Campaign, choices: list[Choice], fixed: Keywords) -> Campaign:
    """Without the wrong values that the regressions found, and the tags that they do without."""
    for choice in choices:
        if choice.wrong:
            campaign = campaign.with_doubt(_left_out(campaign, choice))
        if choice.blind:
            campaign = campaign.with_doubt(
                f"Left out {len(choice.blind)} of the values of {choice.state!r}, from times when "
                "a signal that it goes by was missing."
            )
        campaign = campaign.without_values(choice.state, choice.wrong + choice.blind)
    if not campaign.is_open:
        return campaign

    needed = {term.input for term in fixed.get("input_terms", ())}
    for choice in choices:
        needed |= choice.signals
    if dropped := [name for name in campaign.inputs if name not in needed]:
        campaign = campaign.with_note(
            f"Left out {len(dropped)} of {len(campaign.inputs)} tags, which added nothing: "
            f"{quoted(dropped)}."
        )
    return campaign.with_inputs(list(needed))


def _left_out(campaign: Campaign, choice: Choice) -> str:
    values = campaign.state_columns(choice.state)
    listed = [
        f"{values[run][row]:g} at {campaign.runs[run].when(row)}" for run, row in choice.wrong
    ]
    return (
        f"Left out {len(listed)} of the values of {choice.state!r}, as far from what the signals "
        f"and the other values say: {', '.join(listed[:_MOST_LISTED])}. Check those."
    )


def _suits_dynamics(campaign: Campaign) -> bool:
    too_many = campaign.is_open and len(campaign.inputs) > _MOST_DYNAMIC_TAGS
    return not too_many and needs.suits_dynamics(campaign)


def _score_to_beat(search: Search, choices: list[Choice]) -> float:
    """A dynamic model that scores above this loses to the regressions."""
    campaign = search.campaign
    spreads = [search.spread[campaign.states.index(each.state)] for each in choices]
    errors = [(each.rmse, each.ridge_rmse) for each in choices]
    regression, ridge = np.mean(np.transpose(errors) / spreads, axis=1)
    if not campaign.measured:
        return float(regression)
    with_privilege = min(regression / _CLEARLY_BETTER, ridge, verdict.USELESS)
    return float(max(regression, with_privilege))


def _ties(campaign: Campaign, model: Model) -> Ties | None:
    """A dynamic model predicts its measured signals, and sees for itself when those part."""
    every = 1 + campaign.rows // _TIE_ROWS
    rows = np.vstack([np.hstack([run.u[::every], run.y[::every]]) for run in campaign.runs])
    is_dense = np.isfinite(rows).mean(axis=0) > _DENSE
    is_unpredicted = np.isin(campaign.signals, campaign.inputs) | bool(model.history)
    return Ties.among(rows, is_dense & is_unpredicted)


def _dynamic(campaign: Campaign, search: Search, trial: Trial) -> Model:
    model = trial.tuning.apply(learn(campaign, trial.structure, search.given, trial.kernels))
    model.calibration = calibrate(trial.found, search.hidden, model.region)
    model.labs = lab_models(model, trial.found, search.given.noise_std)
    model.cadence = replace(campaign.cadence, longest_step=model.cadence.longest_step)
    return model
