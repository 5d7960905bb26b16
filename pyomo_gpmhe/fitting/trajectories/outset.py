"""Where training sets out from: the runs' starts, the parameters' scales, and a trajectory."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError, quoted, warn
from ...model.checks import as_covariance, as_vector, bound_arrays
from ...model.latent import Link
from ...physics.physics import no_step, typical_states
from ...physics.stepping import TOLERANCE
from ..campaign import Campaign
from ..learning import Given
from .curves import LEVEL_STD, UNBOUNDED_LEVEL_STD, Curve, Weights
from .noise import NoisePrior, Spreads
from .problem import Origins, Problem, Trajectory
from .request import Request
from .simulator import Simulator
from .steps import Steps
from .training import Solution

_PRIOR_SHARE = 0.1  # The standard deviation of a `prior` that has none, of a state without values.
_INSIDE = 0.05  # Of the range, for a parameter that is given at one of its two bounds.
_USUAL_SHARE = 0.95
_SLOWER = (0.0, -1.0, -2.5, -5.0)  # Latents to try, until the physics has a solution.


def first_solution(campaign: Campaign, request: Request, given: Given) -> Solution:
    steps = Steps.of(campaign)
    known = known_states(request, steps)
    origins = _origins(campaign, request, given, steps, known)
    rough = _interpolated(steps, known, origins)
    spreads = Spreads(spread_of(known, rough), spread_of(steps.signals, steps.signals))
    problem = _problem(request, given, steps, origins, spreads, rough)
    curves = _curves(problem.arguments(rough), problem.links, given)
    noise = noise_prior(problem, given).generous()

    # A noisy value below zero may be where the equations make no sense.
    is_amount = rough.min(axis=0) > -0.1 * rough.max(axis=0)
    lower, upper = problem.bounds
    targets = np.clip(known, np.where(is_amount, np.maximum(lower, 0.0), lower), upper)

    def through_the_values(rows: np.ndarray, expected: Array) -> Array:
        x = np.clip(expected[:, : problem.n], lower, upper)
        return np.hstack(
            [np.where(np.isnan(targets[rows]), x, targets[rows]), expected[:, problem.n :]]
        )

    failures = []
    for latent in _SLOWER:
        levels = [
            np.expm1(latent) if c.level_std == UNBOUNDED_LEVEL_STD else latent for c in curves
        ]
        whitened = [np.eye(len(c))[0] * level / c.level_std for c, level in zip(curves, levels)]
        found = problem.simulate(Weights(curves, whitened), noise, through_the_values)
        if isinstance(found, Trajectory):
            return Solution(problem, found, noise)
        failures.append(found)
    error = no_step(request.physics, dict(zip(request.states + request.inputs, failures[0])))
    raise InputError(f"{error} Training starts from the parameters' values, so check those too.")


def noise_prior(problem: Problem, given: Given) -> NoisePrior:
    is_charged = np.asarray(np.isnan(problem.origins.std).any(axis=0))
    return NoisePrior.of(problem.request, given, problem.steps, problem.spreads, is_charged)


def brought_up_to(solution: Solution, given: Given) -> tuple[Solution, NoisePrior]:
    """With all that depends on the trajectory measured anew, and the noise's prior there."""
    problem, trajectory = solution.problem, solution.trajectory
    known = known_states(problem.request, problem.steps)
    spreads = problem.spreads._replace(states=spread_of(known, trajectory.states[:, : problem.n]))
    problem = replace(problem, spreads=spreads, lasting=problem.lasting_along(trajectory))
    # A model that misses a signal by much has no right to its fine detail. With wander alone,
    # the evidence would grant that, and bend the rates to follow every wiggle.
    unexplained = trajectory.results[:, problem.n :] - problem.steps.signals
    prior = noise_prior(problem, given).with_least_signal(_size_of(unexplained))
    return replace(solution, problem=problem), prior


def _size_of(errors: Array) -> Array:
    """The RMS of each column, without the few largest, which may be spikes."""
    squares = errors**2
    is_usual = squares <= np.nanquantile(squares, _USUAL_SHARE, axis=0) if squares.size else True
    return np.sqrt(np.mean(squares, axis=0, where=is_usual))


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
    least = spreads[spreads > 0].min(initial=1.0)
    return np.where(spreads > 0, spreads, least)


def _origins(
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
    guesses = _guesses(request)
    mean = np.where(np.isnan(mean), guesses, mean)
    if is_guess.any():
        listed = ", ".join(f"{name} = {v:g}" for name, v, g in zip(states, guesses, is_guess) if g)
        warn(
            f"{quoted(np.array(states)[is_guess])} has no values and no start, so training sets "
            f"out from {listed}. If that is far off, give starts (--starts) or a prior (--prior)."
        )
    spread = spread_of(known, mean)
    has_values = np.isfinite(known).any(axis=0)
    without_values = np.where(is_true_start & np.isfinite(prior), _PRIOR_SHARE, 1.0) * np.abs(mean)
    std = np.where(has_values, spread, np.maximum(without_values, 0.01 * spread))
    std = np.where(is_true_start & np.isfinite(prior_std), prior_std, std)
    return Origins(mean, np.where(np.isnan(charges), std, charge_stds))


def _given_prior(given: Given, states: list[str]) -> tuple[Array, Array]:
    """The mean and the standard deviation, with NaN where the user gave none."""

    def has(value: Any) -> list[bool]:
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


def _interpolated(steps: Steps, known: Array, origins: Origins) -> Array:
    table = known.copy()
    table[steps.first] = origins.mean
    return pd.DataFrame(table).groupby(steps.run).transform(lambda x: x.interpolate()).to_numpy()


def _problem(
    request: Request, given: Given, steps: Steps, origins: Origins, spreads: Spreads, rough: Array
) -> Problem:
    def with_links(links: list[Link]) -> Problem:
        curves = _curves(request.arguments_in(rough, steps.inputs), links, given)
        simulator = Simulator(request, links, curves, TOLERANCE * spreads.states)
        return Problem(request, links, simulator, steps, origins, spreads)

    values = [request.physics.parameters[name] for name in request.arguments]
    lower, upper = bound_arrays(request.bounds, list(request.arguments))
    for name, value, low, high in zip(request.arguments, values, lower, upper):
        if not low <= value <= high:
            raise InputError(
                f"The physics has {name} = {value:g}, outside its bounds of {low:g} to {high:g}; "
                "training starts from that value, so correct one of the two."
            )
    scales = np.abs(values)
    if any(value in (0, low, high) for value, low, high in zip(values, lower, upper)):
        plain = with_links([Link(value, -np.inf, np.inf, 1.0) for value in values])
        scales = np.where(scales > 0, scales, _telling_sizes(plain, given, rough))
    return with_links(list(map(_link, values, lower.tolist(), upper.tolist(), scales.tolist())))


def _link(value: float, lower: float, upper: float, scale: float) -> Link:
    margin = min(scale, _INSIDE * (upper - lower))
    nominal = lower + margin if value == lower else upper - margin if value == upper else value
    return Link(nominal, lower, upper, scale)


def _telling_sizes(problem: Problem, given: Given, rough: Array) -> Array:
    """For parameters that are given as zero: a size at which each would show in the data."""
    curves, spreads = _curves(problem.arguments(rough), problem.links, given), problem.spreads
    states = np.pad(np.clip(rough, *problem.bounds), [(0, 0), (0, len(problem.rates))])
    slopes = problem.slopes(Weights(curves, [np.zeros(len(curve)) for curve in curves]), states)
    typical = np.sqrt(np.mean(slopes[:, :, problem.simulator.levels] ** 2, axis=0))
    # Between a state that adds the effect up over its run, and one that settles in a sample.
    adding_up = np.sqrt(len(problem.steps) / len(problem.steps.first))
    effects = (typical / np.r_[spreads.states / adding_up, spreads.signals][:, None]).max(axis=0)
    return 1 / np.where(effects > 0, effects, 1.0)


def _curves(arguments: list[Array], links: list[Link], given: Given) -> list[Curve]:
    return [
        Curve.over(
            visited,
            UNBOUNDED_LEVEL_STD if link.upper == -link.lower == np.inf else LEVEL_STD,
            given.inducing_points,
        )
        for visited, link in zip(arguments, links)
    ]
