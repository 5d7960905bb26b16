"""From a campaign to the training problem, with a rough course of the states to scale it by."""

from typing import NamedTuple

import numpy as np

from ..._compiled import Array
from ...errors import InputError, quoted, warn
from ...model.checks import bound_arrays
from ...model.latent import Link
from ...physics.stepping import TOLERANCE
from ..campaign import Campaign
from ..learning import Given
from .curves import LEVEL_STD, UNBOUNDED_LEVEL_STD, Curve, Weights
from .noise import Spreads
from .origins import interpolated, known_states, origins_of, spread_of
from .problem import Origins, Problem
from .request import Request
from .simulator import Simulator
from .steps import Steps

_INSIDE = 0.05  # Of the range, for a parameter that is given at one of its two bounds.
_NEWTON_STEPS, _MET = 6, 0.01  # The second is times a signal's spread.


class Posed(NamedTuple):
    problem: Problem
    known: Array  # (rows, states) NaN where no lab or sensor gives the state.
    rough: Array  # (rows, states) Straight lines between those.


def posed(campaign: Campaign, request: Request, given: Given) -> Posed:
    steps = Steps.of(campaign)

    def from_values(known: Array) -> Posed:
        origins = origins_of(campaign, request, given, steps, known)
        rough = interpolated(steps, known, origins)
        spreads = Spreads(spread_of(known, rough), spread_of(steps.signals, steps.signals))
        return Posed(_problem(request, given, steps, origins, spreads, rough), known, rough)

    found = from_values(known_states(request, steps))
    if np.isfinite(sensed := _sensed(*found, given)).any():
        found = from_values(np.where(np.isnan(sensed), found.known, sensed))
    origins = found.problem.origins
    if origins.is_guess.any():
        guesses = zip(request.states, origins.mean[0], origins.is_guess)
        listed = ", ".join(f"{name} = {value:g}" for name, value, is_guess in guesses if is_guess)
        warn(
            f"{quoted(np.array(request.states)[origins.is_guess])} has no values and no start, so "
            f"training sets out from {listed}. If that is far off, give starts (--starts) or a "
            "prior (--prior)."
        )
    return found


def _problem(
    request: Request, given: Given, steps: Steps, origins: Origins, spreads: Spreads, rough: Array
) -> Problem:
    def with_links(links: list[Link]) -> Problem:
        curves = first_curves(request.arguments_in(rough, steps.inputs), links, given)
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
    curves, spreads = first_curves(problem.arguments(rough), problem.links, given), problem.spreads
    states = np.pad(np.clip(rough, *problem.bounds), [(0, 0), (0, len(problem.rates))])
    slopes = problem.slopes(Weights(curves, [np.zeros(len(curve)) for curve in curves]), states)
    typical = np.sqrt(np.mean(slopes[:, :, problem.simulator.levels] ** 2, axis=0))
    # Between a state that adds the effect up over its run, and one that settles in a sample.
    adding_up = np.sqrt(len(problem.steps) / len(problem.steps.first))
    effects = (typical / np.r_[spreads.states / adding_up, spreads.signals][:, None]).max(axis=0)
    return 1 / np.where(effects > 0, effects, 1.0)


def first_curves(arguments: list[Array], links: list[Link], given: Given) -> list[Curve]:
    return [
        Curve.over(
            visited,
            UNBOUNDED_LEVEL_STD if link.upper == -link.lower == np.inf else LEVEL_STD,
            given.inducing_points,
        )
        for visited, link in zip(arguments, links)
    ]


def _sensed(problem: Problem, known: Array, rough: Array, given: Given) -> Array:
    """Values for the states that have none, if a signal shows one of them alone through an output
    in which nothing is learned. NaN elsewhere."""
    n, signals, sensed = problem.n, problem.steps.signals, np.full_like(known, np.nan)
    is_unknown = np.isnan(known).all(axis=0)
    if not (is_unknown.any() and signals.size):
        return sensed
    curves = first_curves(problem.arguments(rough), problem.links, given)
    weights = Weights(curves, [np.zeros(len(curve)) for curve in curves])
    points = problem.simulator.points(weights, problem.steps.inputs)
    points[:, :n] = np.clip(rough, *problem.bounds)
    slopes = np.nan_to_num(problem.simulator.expand(points, 1)[:, n:, 1:])
    for signal, on in enumerate(np.abs(slopes).max(axis=0) > 0):
        shown = np.flatnonzero(on[:n] & is_unknown)
        if len(shown) != 1 or on[n:].any():
            continue
        i, at = shown[0], points.copy()
        for _ in range(_NEWTON_STEPS):
            found = problem.simulator.expand(at, 1)[:, n + signal]
            miss = found[:, 0] - signals[:, signal]
            at[:, i] -= np.nan_to_num(miss / found[:, 1 + i], posinf=0.0, neginf=0.0)
            at[:, :n] = np.clip(at[:, :n], *problem.bounds)
        is_met = np.abs(miss) < _MET * problem.spreads.signals[signal]
        sensed[is_met, i] = at[is_met, i]
    return sensed
