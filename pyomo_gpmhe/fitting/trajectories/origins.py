"""What is known of the states before training: their values, spreads and starts."""

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Argument
from ...model.checks import as_covariance, as_vector, bound_arrays
from ...physics.physics import typical_states
from ..campaign import Campaign
from ..learning import Given
from .problem import Origins
from .request import Request
from .steps import Steps

_PRIOR_SHARE = 0.1  # The standard deviation of a `prior` that has none, of a state without values.


def known_states(request: Request, steps: Steps) -> Array:
    """From the lab or from their own sensors, as (rows, states)."""
    known = steps.labs.copy()
    for i, name in enumerate(request.states):
        if name in request.measured:
            sensor = steps.signals[:, request.measured.index(name)]
            known[:, i] = np.where(np.isnan(known[:, i]), sensor, known[:, i])
    return known


def spread_of(values: Array, otherwise: Array) -> Array:
    """Of each column. One that has too few `values` goes by `otherwise`."""
    table, other = pd.DataFrame(values), pd.DataFrame(otherwise)
    fallback = np.fmax(other.std(), 0.01 * other.abs().mean())
    spreads = table.std().where((table.count() > 3) & (table.std() > 0), fallback).to_numpy()
    least = min(spreads[spreads > 0], default=1.0)
    return np.where(spreads > 0, spreads, least)


def origins_of(
    campaign: Campaign, request: Request, given: Given, steps: Steps, known: Array
) -> Origins:
    """The run's own start, or else the prior, or else the first value that is known."""
    states, nothing = request.states, np.full(len(request.states), np.nan)
    first_known = pd.DataFrame(known).groupby(steps.run).first()
    mean = first_known.fillna(first_known.median()).to_numpy(copy=True)
    prior, prior_std = _given_prior(given, states)
    mean[:] = np.where(np.isnan(mean), prior, mean)
    is_true_start = np.array([run.is_start for run in campaign.runs])[:, None]
    mean = np.where(is_true_start & np.isfinite(prior), prior, mean)
    charges, charge_stds = np.tile(nothing, (2, len(campaign.runs), 1))
    for i, run in enumerate(campaign.runs):
        if run.start:
            charges[i] = [run.start.values.get(name, np.nan) for name in states]
            charge_stds[i] = [run.start.stds.get(name, np.nan) for name in states]
    usual_charge = pd.DataFrame(charges).median().to_numpy()
    mean = np.where(np.isnan(charges), np.where(np.isnan(mean), usual_charge, mean), charges)

    is_guess = np.asarray(np.isnan(mean).any(axis=0))
    mean = np.where(np.isnan(mean), _guesses(request), mean)
    spread = spread_of(known, mean)
    has_values = np.isfinite(known).any(axis=0)
    without_values = np.where(is_true_start & np.isfinite(prior), _PRIOR_SHARE, 1.0) * np.abs(mean)
    std = np.where(has_values, spread, np.maximum(without_values, 0.01 * spread))
    std = np.where(is_true_start & np.isfinite(prior_std), prior_std, std)
    return Origins(mean, np.where(np.isnan(charges), std, charge_stds), is_guess)


def _given_prior(given: Given, states: list[str]) -> tuple[Array, Array]:
    """The mean and the standard deviation, with NaN where the user gave none."""

    def has(value: Argument) -> list[bool]:
        return [name in value if hasattr(value, "keys") else value is not None for name in states]

    mean = as_vector("prior", given.prior, states, np.zeros(len(states)))
    variance = as_covariance("prior_cov", given.prior_cov, states, np.eye(len(states))).diagonal()
    return (
        np.where(has(given.prior), mean, np.nan),
        np.where(has(given.prior_cov), np.sqrt(variance), np.nan),
    )


def _guesses(request: Request) -> Array:
    lower, upper = bound_arrays(request.bounds, request.states)
    typical = typical_states(request.physics)
    guesses = np.array([typical.get(name, 1.0) for name in request.states], float)
    with np.errstate(invalid="ignore"):
        middle = (lower + upper) / 2
    is_inside = (lower <= guesses) & (guesses <= upper)
    return np.where(is_inside | ~np.isfinite(middle), np.clip(guesses, lower, upper), middle)


def interpolated(steps: Steps, known: Array, origins: Origins) -> Array:
    table = known.copy()
    table[steps.first] = origins.mean
    return pd.DataFrame(table).groupby(steps.run).transform(lambda x: x.interpolate()).to_numpy()
