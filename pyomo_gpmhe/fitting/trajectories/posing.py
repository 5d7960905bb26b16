"""From a campaign to the training problem, with a rough course of the states to scale it by."""

from typing import NamedTuple

import numpy as np

from ..._compiled import Array
from ...errors import InputError, quoted, warn
from ...model.checks import bound_arrays
from ...model.latent import Link
from ...physics.stepping import TOLERANCE
from ..campaign import Campaign
from ..given import Given
from .curves import Curve, Weights
from .noise import Spreads
from .origins import filled_from, interpolated, known_states, origins_of, spread_of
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
    sensed = _sensed(found, given)
    if np.isfinite(sensed).any():
        found = from_values(filled_from(sensed, found.known))
    _warn_of_guesses(request.states, found.problem.origins)
    return found


def _warn_of_guesses(states: list[str], origins: Origins) -> None:
    guesses = {states[i]: origins.mean[0, i] for i in np.flatnonzero(origins.is_guess)}
    if guesses:
        listed = ", ".join(f"{name} = {value:g}" for name, value in guesses.items())
        warn(
            f"{quoted(guesses)} has no values and no start, so training sets out from {listed}. "
            "If that is far off, give starts (--starts) or a prior (--prior)."
        )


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
    links = map(_link, values, lower.tolist(), upper.tolist(), scales.tolist())
    return with_links(list(links))


def _link(value: float, lower: float, upper: float, scale: float) -> Link:
    """A value at a bound is moved inside, since no latent gives the bound itself."""
    margin = min(scale, _INSIDE * (upper - lower))
    if value == lower:
        value = lower + margin
    elif value == upper:
        value = upper - margin
    return Link(value, lower, upper, scale)


def _telling_sizes(problem: Problem, given: Given, rough: Array) -> Array:
    """For parameters that are given as zero: a size at which each would show in the data."""
    curves = first_curves(problem.arguments(rough), problem.links, given)
    without_wander = np.pad(problem.within_bounds(rough), [(0, 0), (0, len(problem.rates))])
    slopes = problem.slopes(Weights.zero(curves), without_wander)
    typical = np.sqrt(np.mean(slopes[:, :, problem.simulator.levels] ** 2, axis=0))

    # Between a state that adds the effect up over its run, and one that settles in a sample.
    adding_up = np.sqrt(len(problem.steps) / len(problem.steps.first))
    noticeable = np.r_[problem.spreads.states / adding_up, problem.spreads.signals]
    effects = (typical / noticeable[:, None]).max(axis=0)
    return 1 / np.where(effects > 0, effects, 1.0)


def first_curves(arguments: list[Array], links: list[Link], given: Given) -> list[Curve]:
    curves = []
    for visited, link in zip(arguments, links):
        is_bounded = link.lower > -np.inf or link.upper < np.inf
        curves.append(Curve.over(visited, is_bounded, given.inducing_points))
    return curves


def _sensed(found: Posed, given: Given) -> Array:
    """Values for the states that have none, if a signal shows one of them alone through an output
    in which nothing is learned. NaN elsewhere."""
    problem, known, rough = found
    n = problem.n
    sensed = np.full_like(known, np.nan)
    is_unknown = np.isnan(known).all(axis=0)
    if not (is_unknown.any() and problem.steps.signals.size):
        return sensed

    curves = first_curves(problem.arguments(rough), problem.links, given)
    points = problem.simulator.points(Weights.zero(curves), problem.steps.inputs)
    points[:, :n] = problem.within_bounds(rough)
    signal_slopes = np.nan_to_num(problem.simulator.expand(points, 1)[:, n:, 1:])
    for signal, depends_on in enumerate(np.abs(signal_slopes).max(axis=0) > 0):
        on_states, on_weights = depends_on[:n], depends_on[n:]
        shown = np.flatnonzero(on_states & is_unknown)
        if len(shown) == 1 and not on_weights.any():
            values, is_met = _solved_for(problem, points, shown[0], signal)
            sensed[is_met, shown[0]] = values[is_met]
    return sensed


def _solved_for(
    problem: Problem, points: Array, state: int, signal: int
) -> tuple[Array, np.ndarray]:
    """In each row, the state's value that gives the signal's reading, by Newton's method. And
    whether that was found."""
    n = problem.n
    points = points.copy()
    for _ in range(_NEWTON_STEPS):
        expansion = problem.simulator.expand(points, 1)[:, n + signal]
        miss = expansion[:, 0] - problem.steps.signals[:, signal]
        slope = expansion[:, 1 + state]
        points[:, state] -= np.nan_to_num(miss / slope, posinf=0.0, neginf=0.0)
        points[:, :n] = problem.within_bounds(points[:, :n])
    return points[:, state], np.abs(miss) < _MET * problem.spreads.signals[signal]
