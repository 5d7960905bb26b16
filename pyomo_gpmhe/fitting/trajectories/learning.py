"""From a campaign and its physics to a model with learned parameters."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._parallel import Workers
from ..._progress import Stages
from ...errors import InputError
from ...model.model import Model
from ...model.steps import LONGEST_STEP
from .. import stages
from ..campaign import Campaign
from ..given import Given
from ..validation import HeldOut
from . import held_out
from .assembly import model_of
from .findings import findings
from .outset import Outset, brought_up_to, explains_little
from .request import Request
from .steps import manageable
from .training import Solution, train

_FEWEST_VALUES = 5  # Of the states and the measured signals together.


def learn_parameters(
    campaign: Campaign, request: Request, given: Given, workers: Workers, progress: Stages
) -> Model:
    campaign = manageable(campaign)
    _check_columns(campaign, request)

    progress.begin(stages.TRAINING)
    with np.errstate(all="ignore"):  # A trial that blows up is just not taken.
        solution = _trained(Outset(campaign, request, given), given, progress)
        posterior = solution.posterior()
    every_row = np.ones(len(solution.problem.steps), bool)
    model = model_of(solution, posterior, campaign, given, every_row)

    progress.begin(stages.HOLDING_OUT)
    campaign = held_out.without_outliers(campaign, solution)
    parts = held_out.parts_to_hold_out(campaign, solution)
    tasks = [(solution, campaign, given, part) for part in parts]
    found = HeldOut.joined(list(workers.map(held_out.try_without, tasks)))

    model.calibration = held_out.calibration_of(model, found)
    model.cadence = replace(campaign.cadence, longest_step=LONGEST_STEP)
    model.validation = findings(model, solution, posterior, campaign, found)
    return model


def _trained(outset: Outset, given: Given, progress: Stages) -> Solution:
    """From the first outset, and if that explains little, from the second too."""
    prior_of = partial(brought_up_to, given=given)
    first = train(outset.first(), prior_of, progress.tick)
    if not explains_little(first):
        return first
    second = train(outset.second(), prior_of, progress.tick)
    return min(first, second, key=Solution.deviance)


def _check_columns(campaign: Campaign, request: Request) -> None:
    values = sum(int(np.isfinite(run.x).sum() + np.isfinite(run.y).sum()) for run in campaign.runs)
    if values < _FEWEST_VALUES:
        raise InputError(
            f"Too few rows: there are only {values} values of the states and the measured signals. "
            "Give more, and lab results with --labs."
        )

    for name in campaign.signals:
        readings = campaign.readings(name)
        known = readings[np.isfinite(readings)]
        if not len(known):
            raise InputError(
                f"Column {name!r} has no values; give a log that has, or leave it out."
            )
        drives_a_rate = name in request.all_arguments and name not in campaign.states
        if drives_a_rate and known.min() == known.max():
            raise InputError(
                f"Column {name!r} is constant at {known[0]:g}, so nothing can be learned about its "
                "effect on a rate; leave it out of learn, or add a log in which it moves."
            )
