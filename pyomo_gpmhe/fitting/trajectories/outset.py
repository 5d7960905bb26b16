"""Where training sets out from: a trajectory, and the noise that makes it likely."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._compiled import Array
from ...errors import InputError
from ...physics.physics import no_step
from ..campaign import Campaign
from ..given import Given
from .curves import Weights, are_amounts
from .noise import NoisePrior
from .origins import filled_from, known_states, spread_of
from .posing import first_curves, posed
from .problem import Failure, Problem, Trajectory
from .request import Request
from .training import Solution

_USUAL_SHARE = 0.95  # Of the errors. The larger ones may be spikes.
# Errors, as shares of a spread: of a poor solution, and of a simulation that has run away.
_POOR, _ASTRAY = 0.35, 10.0
# A level is the logarithm of a factor on a parameter.
_SLOWER = (0.0, -1.0, -2.5, -5.0)  # Levels to try for all, until the physics has a solution.
_SCANNED = (-3.0, -1.5, -0.7, 0.7, 1.5, 3.0)  # Changes to try of each level.


class Outset:
    """Its trajectories follow the physics with flat curves, and jump to each known value."""

    def __init__(self, campaign: Campaign, request: Request, given: Given) -> None:
        problem, known, rough = posed(campaign, request, given)
        self._problem = problem
        self._prior = _noise_prior(problem, given)
        self._curves = first_curves(problem.arguments(rough), problem.links, given)

        # A noisy value below zero may be where the equations make no sense.
        lower, upper = problem.bounds
        floor = np.where(are_amounts(rough), np.maximum(lower, 0.0), lower)
        self._known = np.clip(known, floor, upper)
        self._rough = np.clip(rough, floor, upper)

    def first(self) -> Solution:
        """From the physics' own values. It trusts the balances between lab values."""
        _, trajectory = self._at_own_values()
        return self._solution(trajectory, np.median)

    def second(self) -> Solution:
        """From the best of a coarse scan, and with enough noise to meet every value. That finds the
        way in a plant that oscillates or runs dry, but is slower and less sure."""
        levels, trajectory = self._at_own_values()
        best = self._solution(trajectory, np.mean)
        for one_parameter in np.eye(len(levels)):
            for tried in levels + np.outer(_SCANNED, one_parameter):
                found = self._trajectory(tried)
                if isinstance(found, Failure):
                    continue
                rival = replace(best, trajectory=found)
                if rival.cost < best.cost:
                    levels, best = tried, rival
        return self._solution(best.trajectory, np.mean)

    def _solution(self, trajectory: Trajectory, average: Callable[..., Array]) -> Solution:
        """With process noise as large as the `average` of the trajectory's jumps."""
        problem = self._problem
        jumps = problem.jumps(trajectory, self._prior.usual)
        misses = np.minimum(_unexplained(problem, trajectory), problem.spreads.signals)
        noise = self._prior.generous(np.sqrt(average(jumps**2, axis=0)), misses)
        return Solution(problem, trajectory, noise)

    def _at_own_values(self) -> tuple[Array, Trajectory]:
        """The levels nearest to the physics' own that have a trajectory, and that trajectory."""
        failures = []
        for level in _SLOWER:
            levels = np.full(len(self._curves), level)
            found = self._trajectory(levels)
            if isinstance(found, Trajectory):
                return levels, found
            failures.append(found)

        request = self._problem.request
        failed_at = dict(zip(request.states + request.inputs, failures[0].states_and_inputs))
        error = no_step(request.physics, failed_at)
        raise InputError(
            f"{error} Training starts from the parameters' values, so check those too."
        )

    def _trajectory(self, levels: Array) -> Trajectory | Failure:
        """If an unstable plant runs away between the known values, it keeps to straight lines
        between them."""
        whitened = []
        for curve, level in zip(self._curves, levels):
            latent = level if curve.is_bounded else np.expm1(level)
            whitened.append(curve.flat_weights(latent))
        weights = Weights(self._curves, whitened)

        found = self._through(self._known, weights)
        if isinstance(found, Failure) or self._is_astray(found):
            return self._through(self._rough, weights)
        return found

    def _is_astray(self, trajectory: Trajectory) -> bool:
        problem = self._problem
        return any(_unexplained(problem, trajectory) > _ASTRAY * problem.spreads.signals)

    def _through(self, values: Array, weights: Weights) -> Trajectory | Failure:
        """A simulation that jumps to the `values` (rows, states), wherever there is one."""
        problem = self._problem

        def steer(rows: np.ndarray, expected: Array) -> Array:
            states = expected.copy()
            simulated = problem.within_bounds(expected[:, : problem.n])
            states[:, : problem.n] = filled_from(values[rows], simulated)
            return states

        return problem.simulate(weights, self._prior.usual, steer)


def explains_little(solution: Solution) -> bool:
    """Of the signals and sampled states at large. One that is missed is more likely the fault of
    its equation than of the search."""
    problem, trajectory = solution.problem, solution.trajectory
    lab_errors = trajectory.states[:, : problem.n] - problem.steps.labs
    errors = np.r_[_unexplained(problem, trajectory), _usual_size(lab_errors)]
    spreads = np.r_[problem.spreads.signals, problem.spreads.states]
    return bool(np.nanmedian(errors / spreads) > _POOR)


def _noise_prior(problem: Problem, given: Given) -> NoisePrior:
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
    prior = _noise_prior(problem, given).with_least_signal(_unexplained(problem, trajectory))
    return replace(solution, problem=problem), prior


def _unexplained(problem: Problem, trajectory: Trajectory) -> Array:
    """How far it usually misses each signal."""
    return _usual_size(problem.signal_errors(trajectory))


def _usual_size(errors: Array) -> Array:
    """Each column's RMS, without the few largest, which may be spikes."""
    squares = pd.DataFrame(errors**2)
    usual = squares[squares <= squares.quantile(_USUAL_SHARE)]
    return np.sqrt(usual.mean().to_numpy(float))
