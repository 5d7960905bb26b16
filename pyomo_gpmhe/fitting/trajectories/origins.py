"""What is known of the states before training: their values, spreads and starts."""

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Argument
from ...model.checks import as_covariance, as_vector, bound_arrays
from ...physics.physics import typical_states
from ..campaign import Campaign
from ..given import Given
from .problem import Origins
from .request import Request
from .steps import Steps

_PRIOR_SHARE = 0.1  # The standard deviation of a `prior` that has none, of a state without values.
_FEW_VALUES = 3  # So many or fewer show no spread.
_LEAST_SPREAD = 0.01  # Times the mean size, for a column with so few.
_LEAST_START_STD = 0.01  # Times the spread, for a state without values.


def known_states(request: Request, steps: Steps) -> Array:
    """From the lab or from their own sensors, as (rows, states)."""
    known = steps.labs.copy()
    for i, name in enumerate(request.states):
        if name in request.measured:
            sensor = steps.signals[:, request.measured.index(name)]
            known[:, i] = filled_from(known[:, i], sensor)
    return known


def spread_of(values: Array, otherwise: Array) -> Array:
    """The standard deviation of each column. One that has too few `values` goes by `otherwise`,
    and one that is zero there too gets the smallest of the others."""
    table, other = pd.DataFrame(values), pd.DataFrame(otherwise)
    shows_spread = (table.count() > _FEW_VALUES) & (table.std() > 0)
    fallback = np.fmax(other.std(), _LEAST_SPREAD * other.abs().mean())
    spreads = table.std().where(shows_spread, fallback).to_numpy()
    smallest = min(spreads[spreads > 0], default=1.0)
    return np.where(spreads > 0, spreads, smallest)


def filled_from(values: Array, otherwise: Array) -> Array:
    """The `values`, with `otherwise` where they are missing."""
    return np.where(np.isnan(values), otherwise, values)


def origins_of(
    campaign: Campaign, request: Request, given: Given, steps: Steps, known: Array
) -> Origins:
    """The run's own start, or else the prior, or else the first value that is known."""
    prior, prior_std = _given_prior(given, request.states)
    charges, charge_stds = _given_starts(campaign, request.states)
    is_true_start = np.array([run.is_start for run in campaign.runs])[:, None]
    has_prior = is_true_start & np.isfinite(prior)

    first_known = pd.DataFrame(known).groupby(steps.run).first()
    mean = first_known.fillna(first_known.median()).to_numpy(copy=True)
    mean[:] = filled_from(mean, prior)
    mean = np.where(has_prior, prior, mean)
    usual_charge = pd.DataFrame(charges).median().to_numpy()
    mean = filled_from(charges, filled_from(mean, usual_charge))
    is_guess = np.asarray(np.isnan(mean).any(axis=0))
    mean = filled_from(mean, _guesses(request))

    spread = spread_of(known, mean)
    has_values = np.isfinite(known).any(axis=0)
    without_values = np.where(has_prior, _PRIOR_SHARE, 1.0) * np.abs(mean)
    std = np.where(has_values, spread, np.maximum(without_values, _LEAST_START_STD * spread))
    std = np.where(is_true_start & np.isfinite(prior_std), prior_std, std)
    std = np.where(np.isnan(charges), std, charge_stds)
    return Origins(mean, std, is_guess)


def _given_starts(campaign: Campaign, states: list[str]) -> tuple[Array, Array]:
    """The values and their standard deviations, as (runs, states). NaN where none was given."""
    values, stds = np.full((2, len(campaign.runs), len(states)), np.nan)
    for i, run in enumerate(campaign.runs):
        if run.start:
            values[i] = [run.start.values.get(name, np.nan) for name in states]
            stds[i] = [run.start.stds.get(name, np.nan) for name in states]
    return values, stds


def _given_prior(given: Given, states: list[str]) -> tuple[Array, Array]:
    """The mean and the standard deviation, with NaN where the user gave none."""

    def has(value: Argument) -> list[bool]:
        if hasattr(value, "keys"):
            return [name in value for name in states]
        return [value is not None] * len(states)

    mean = as_vector("prior", given.prior, states, np.zeros(len(states)))
    variance = as_covariance("prior_cov", given.prior_cov, states, np.eye(len(states))).diagonal()
    return (
        np.where(has(given.prior), mean, np.nan),
        np.where(has(given.prior_cov), np.sqrt(variance), np.nan),
    )


def _guesses(request: Request) -> Array:
    """The physics' typical states. One that is out of bounds goes to their middle, or to the
    bound if it has but one."""
    lower, upper = bound_arrays(request.bounds, request.states)
    typical = typical_states(request.physics)
    guesses = np.array([typical.get(name, 1.0) for name in request.states], float)
    with np.errstate(invalid="ignore"):
        middle = (lower + upper) / 2
    is_inside = (lower <= guesses) & (guesses <= upper)
    return np.where(is_inside | ~np.isfinite(middle), np.clip(guesses, lower, upper), middle)


def interpolated(steps: Steps, known: Array, origins: Origins) -> Array:
    """Straight lines from each run's start through its known values."""
    table = known.copy()
    table[steps.first] = origins.mean
    return pd.DataFrame(table).groupby(steps.run).transform(lambda x: x.interpolate()).to_numpy()
