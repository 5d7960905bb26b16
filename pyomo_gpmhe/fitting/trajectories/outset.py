"""Where training sets out from: a trajectory, and the noise that makes it likely."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError
from ...physics.physics import no_step
from ..campaign import Campaign
from ..learning import Given
from .curves import UNBOUNDED_LEVEL_STD, Curve, Weights, are_amounts
from .noise import Noise, NoisePrior
from .origins import known_states, spread_of
from .posing import first_curves, posed
from .problem import Problem, Trajectory
from .request import Request
from .training import Solution

_USUAL_SHARE = 0.95
_POOR, _ASTRAY = 0.35, 10.0  # Errors, as shares of a spread.
_SLOWER = (0.0, -1.0, -2.5, -5.0)  # Latents to try, until the physics has a solution.


def first_solutions(campaign: Campaign, request: Request, given: Given) -> list[Solution]:
    """The first trusts the balances between lab values. The second gives them enough noise to meet
    every value, which finds the way in a plant that oscillates but is slower and less sure."""
    problem, known, rough = posed(campaign, request, given)
    curves = first_curves(problem.arguments(rough), problem.links, given)
    prior = noise_prior(problem, given)
    trajectory = _first_trajectory(problem, curves, prior.usual, known, rough)
    jumps = (trajectory.states - problem.expected(trajectory, prior.usual))[:, : problem.n]
    jumps[problem.steps.first] = 0.0
    misses = np.minimum(_unexplained(problem, trajectory), problem.spreads.signals)
    return [
        Solution(problem, trajectory, prior.generous(np.sqrt(typical(jumps**2, axis=0)), misses))
        for typical in (np.median, np.mean)
    ]


def explains_little(solution: Solution) -> bool:
    """Of the signals and sampled states at large. One that is missed is more likely the fault of
    its equation than of the search."""
    problem, x = solution.problem, solution.trajectory.states[:, : solution.problem.n]
    errors = np.r_[_unexplained(problem, solution.trajectory), _usual_size(x - problem.steps.labs)]
    spreads = np.r_[problem.spreads.signals, problem.spreads.states]
    return bool(np.nanmedian(errors / spreads) > _POOR)


def _first_trajectory(
    problem: Problem, curves: list[Curve], noise: Noise, known: Array, rough: Array
) -> Trajectory:
    """It follows the physics, and jumps to each value that is known. If an unstable plant runs
    away between those, it is the `rough` one."""
    # A noisy value below zero may be where the equations make no sense.
    lower, upper = problem.bounds
    floor = np.where(are_amounts(rough), np.maximum(lower, 0.0), lower)

    def through(values: Array, rows: np.ndarray, expected: Array) -> Array:
        targets, states = np.clip(values[rows], floor, upper), expected.copy()
        x = np.clip(expected[:, : problem.n], lower, upper)
        states[:, : problem.n] = np.where(np.isnan(targets), x, targets)
        return states

    failures = []
    for latent, values in product(_SLOWER, (known, rough)):
        levels = [
            np.expm1(latent) if c.level_std == UNBOUNDED_LEVEL_STD else latent for c in curves
        ]
        whitened = [np.eye(len(c))[0] * level / c.level_std for c, level in zip(curves, levels)]
        found = problem.simulate(Weights(curves, whitened), noise, partial(through, values))
        if not isinstance(found, Trajectory):
            failures.append(found)
            continue
        is_astray = (_unexplained(problem, found) > _ASTRAY * problem.spreads.signals).any()
        if values is rough or not is_astray:
            return found
    request = problem.request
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
    prior = noise_prior(problem, given).with_least_signal(_unexplained(problem, trajectory))
    return replace(solution, problem=problem), prior


def _unexplained(problem: Problem, trajectory: Trajectory) -> Array:
    return _usual_size(trajectory.results[:, problem.n :] - problem.steps.signals)


def _usual_size(errors: Array) -> Array:
    """Each column's RMS, without the few largest, which may be spikes."""
    squares = pd.DataFrame(errors**2)
    return np.sqrt(squares[squares <= squares.quantile(_USUAL_SHARE)].mean().to_numpy(float))
