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
from ..learning import Given
from ..trials import joined
from . import held_out
from .assembly import model_of
from .findings import findings
from .outset import Outset, brought_up_to, explains_little
from .request import Request
from .steps import manageable
from .training import Solution, train

_FEWEST_VALUES = 5


def learn_parameters(
    campaign: Campaign, request: Request, given: Given, workers: Workers, progress: Stages
) -> Model:
    campaign = manageable(campaign)
    _check_columns(campaign, request)
    progress.begin(stages.TRAINING)
    with np.errstate(all="ignore"):  # A trial that blows up is just not taken.
        outset = Outset(campaign, request, given)
        trained = partial(train, prior_of=partial(brought_up_to, given=given), tick=progress.tick)
        solution = trained(outset.first())
        if explains_little(solution):
            solution = min(solution, trained(outset.second()), key=Solution.deviance)
        posterior = solution.posterior()
    model = model_of(solution, posterior, campaign, given, np.ones(len(outset.problem.steps), bool))
    progress.begin(stages.HOLDING_OUT)
    campaign = held_out.without_outliers(campaign, solution)
    tasks = [(solution, campaign, given, p) for p in held_out.parts_to_hold_out(campaign, solution)]
    found = joined(list(workers.map(held_out.try_without, tasks)))
    model.calibration = held_out.calibration_of(model, found)
    model.cadence = replace(campaign.cadence, longest_step=LONGEST_STEP)
    model.validation = findings(model, solution, posterior, campaign, found)
    return model


def _check_columns(campaign: Campaign, request: Request) -> None:
    values = sum(int(np.isfinite(run.x).sum() + np.isfinite(run.y).sum()) for run in campaign.runs)
    if values < _FEWEST_VALUES:
        raise InputError(
            f"Too few rows: there are only {values} values of the states and the measured signals. "
            "Give more, and lab results with --labs."
        )
    arguments = {name for names in request.arguments.values() for name in names}
    for name in campaign.signals:
        known = campaign.readings(name)[np.isfinite(campaign.readings(name))]
        if not len(known):
            raise InputError(
                f"Column {name!r} has no values; give a log that has, or leave it out."
            )
        if known.min() == known.max() and name in arguments - set(campaign.states):
            raise InputError(
                f"Column {name!r} is constant at {known[0]:g}, so nothing can be learned about its "
                "effect on a rate; leave it out of learn, or add a log in which it moves."
            )
