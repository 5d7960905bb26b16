"""Whether a campaign holds enough for each kind of model."""

import numpy as np

from ..errors import InputError
from .campaign import Campaign

FEWEST_VALUES = 15  # Of a state, for a regression with five folds.
_DENSE = 0.5  # "Most" of the rows, or of the values, is this share or more.
# A dynamic model needs so many training pairs, and so many for each coefficient of a linear one.
_FEWEST_PAIRS, _PAIRS_EACH_COEFFICIENT = 10, 3


def estimated_states(campaign: Campaign) -> list[str]:
    """All but those that a sensor of their own gives in most rows."""
    return [
        name
        for name in campaign.states
        if name not in campaign.measured
        or name in campaign.cadence.held
        or np.isfinite(campaign.logged(name)).mean() < _DENSE
    ]


def check_columns(campaign: Campaign) -> None:
    """Each one that the user has named must have values, and move."""
    if campaign.rows <= FEWEST_VALUES:
        return
    columns = {name: campaign.logged(name) for name in campaign.states}
    if not campaign.is_open:
        for name in campaign.signals:
            columns.setdefault(name, campaign.readings(name))

    for name, column in columns.items():
        known = column[np.isfinite(column)]
        if len(known) < FEWEST_VALUES and name not in campaign.states:
            raise InputError(
                f"Column {name!r} has only {len(known)} values; give a log with at least "
                f"{FEWEST_VALUES}, or leave it out."
            )
        if len(known) >= FEWEST_VALUES and known.min() == known.max():
            raise InputError(
                f"Column {name!r} is constant at {known[0]:g}, so nothing can be learned about "
                "it; leave it out, or add a log in which it moves."
            )


def obstacle_to_regression(campaign: Campaign) -> InputError | None:
    for name in campaign.states:
        count = campaign.count(name)
        if count < FEWEST_VALUES:
            counted = ", counting each analysis once" if name in campaign.cadence.held else ""
            return InputError(
                f"Too few rows hold a value of {name!r}: only {count}{counted}. A model needs at "
                f"least {FEWEST_VALUES}, and does better from 50; give more lab results (--labs), "
                "with the logs of their time."
            )
    return None


def obstacle_to_dynamics(campaign: Campaign) -> InputError | None:
    coefficients = len(campaign.states) + len(campaign.inputs) + 1
    needed = max(_FEWEST_PAIRS, _PAIRS_EACH_COEFFICIENT * coefficients)
    if campaign.pairs < needed:
        return _too_few_pairs(campaign, needed)

    count, name = campaign.scarcest()
    if count < needed:
        return InputError(
            f"Column {name!r} has only {count} values in rows that hold every state; give a log "
            f"with at least {needed}, or leave it out."
        )
    return None


def _too_few_pairs(campaign: Campaign, needed: int) -> InputError:
    lack = (
        f"Too few rows: only {campaign.pairs} pairs of consecutive rows hold every state and input"
    )
    if campaign.rows <= needed:
        return InputError(f"{lack}; give a log with at least {needed}.")

    missing = sum(np.isnan(np.hstack([run.x, run.u])).sum(axis=0) for run in campaign.runs)
    emptiest = (campaign.states + campaign.inputs)[int(np.argmax(missing))]
    return InputError(
        f"{lack}, and {emptiest!r} is missing most. A dynamic model needs {needed}; "
        "leave out the options that ask for one, read the log at that column's rate "
        "(--sample-time), or with --fill hold if only changes are logged."
    )


def suits_dynamics(campaign: Campaign) -> bool:
    """Whether the rows are even, and most values of the states are in training pairs."""
    most_values = max(campaign.count(name) for name in campaign.states)
    return (
        campaign.cadence.is_even
        and campaign.pairs >= _DENSE * most_values
        and obstacle_to_dynamics(campaign) is None
    )
