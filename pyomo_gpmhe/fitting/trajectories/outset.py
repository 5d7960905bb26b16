"""Where training sets out from: a trajectory, and the noise that makes it likely."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError
from ...physics.physics import no_step
from ..campaign import Campaign
from ..learning import Given
from .curves import UNBOUNDED_LEVEL_STD, Weights, are_amounts
from .noise import NoisePrior
from .origins import known_states, spread_of
from .posing import first_curves, posed
from .problem import Problem, Trajectory
from .request import Request
from .training import Solution

_USUAL_SHARE = 0.95
_POOR, _ASTRAY = 0.35, 10.0  # Errors, as shares of a spread.
_SLOWER = (0.0, -1.0, -2.5, -5.0)  # Levels to try, until the physics has a solution.
_SCANNED = (-3.0, -1.5, -0.7, 0.7, 1.5, 3.0)


class Outset:
    """Its trajectories follow the physics with flat curves, and jump to each known value."""

    def __init__(self, campaign: Campaign, request: Request, given: Given) -> None:
        problem, known, rough = posed(campaign, request, given)
        self.problem, self._prior = problem, noise_prior(problem, given)
        self._curves = first_curves(problem.arguments(rough), problem.links, given)
        # A noisy value below zero may be where the equations make no sense.
        lower, upper = problem.bounds
        floor = np.where(are_amounts(rough), np.maximum(lower, 0.0), lower)
        self._courses = [np.clip(values, floor, upper) for values in (known, rough)]

    def first(self) -> Solution:
        """From the physics' own values. It trusts the balances between lab values."""
        return self._solution(self._at_own_values()[1], np.median)

    def second(self) -> Solution:
        """From the best of a coarse scan, and with enough noise to meet every value. That finds the
        way in a plant that oscillates or runs dry, but is slower and less sure."""
        levels, trajectory = self._at_own_values()
        best = self._solution(trajectory, np.mean)
        for j in range(len(levels)):
            for tried in levels + np.outer(_SCANNED, np.eye(len(levels))[j]):
                found = self._trajectory(tried)
                if (
                    isinstance(found, Trajectory)
                    and self.problem.cost(found, best.noise) < best.cost
                ):
                    levels, best = tried, replace(best, trajectory=found)
        return self._solution(best.trajectory, np.mean)

    def _solution(self, trajectory: Trajectory, average: Callable[..., Array]) -> Solution:
        problem, prior = self.problem, self._prior
        jumps = (trajectory.states - problem.expected(trajectory, prior.usual))[:, : problem.n]
        jumps[problem.steps.first] = 0.0
        misses = np.minimum(_unexplained(problem, trajectory), problem.spreads.signals)
        noise = prior.generous(np.sqrt(average(jumps**2, axis=0)), misses)
        return Solution(problem, trajectory, noise)

    def _at_own_values(self) -> tuple[Array, Trajectory]:
        failures, request = [], self.problem.request
        for levels in np.outer(_SLOWER, np.ones(len(self._curves))):
            if isinstance(found := self._trajectory(levels), Trajectory):
                return levels, found
            failures.append(found)
        error = no_step(request.physics, dict(zip(request.states + request.inputs, failures[0])))
        raise InputError(
            f"{error} Training starts from the parameters' values, so check those too."
        )

    def _trajectory(self, levels: Array) -> Trajectory | Array:
        """`levels` are logarithms of factors on the parameters. If an unstable plant runs away
        between the known values, it keeps to straight lines between them."""
        problem, (known, rough) = self.problem, self._courses
        latents = [
            np.expm1(level) if curve.level_std == UNBOUNDED_LEVEL_STD else level
            for curve, level in zip(self._curves, levels)
        ]
        whitened = [np.eye(len(c))[0] * g / c.level_std for c, g in zip(self._curves, latents)]

        def through(values: Array, rows: np.ndarray, expected: Array) -> Array:
            states, x = expected.copy(), np.clip(expected[:, : problem.n], *problem.bounds)
            states[:, : problem.n] = np.where(np.isnan(values[rows]), x, values[rows])
            return states

        simulate = partial(problem.simulate, Weights(self._curves, whitened), self._prior.usual)
        found = simulate(partial(through, known))
        is_astray = not isinstance(found, Trajectory) or any(
            _unexplained(problem, found) > _ASTRAY * problem.spreads.signals
        )
        return simulate(partial(through, rough)) if is_astray else found


def explains_little(solution: Solution) -> bool:
    """Of the signals and sampled states at large. One that is missed is more likely the fault of
    its equation than of the search."""
    problem, x = solution.problem, solution.trajectory.states[:, : solution.problem.n]
    errors = np.r_[_unexplained(problem, solution.trajectory), _usual_size(x - problem.steps.labs)]
    spreads = np.r_[problem.spreads.signals, problem.spreads.states]
    return bool(np.nanmedian(errors / spreads) > _POOR)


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
