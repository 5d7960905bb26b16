"""The most probable weights and trajectories, given the readings and lab values.

A trajectory's state is the plant's states, then each rate's wander, then each signal's. It moves as
in the estimator: by the physics, plus noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._compiled import Array
from ...model.calibration import start_std
from ...model.checks import bound_arrays
from ...model.latent import Link
from ...physics.physics import is_discrete
from .curves import Weights
from .noise import Noise, Spreads
from .request import Request
from .simulator import Simulator
from .steps import Steps

_KNEE = 3.0  # Standard deviations, beyond which a residual's cost grows only as its logarithm.
_BOUND_SOFTNESS = 0.01  # Times a state's spread: so far beyond a bound costs as one deviation does.
_MOST_UNDETECTED = 0.3  # Times a state's spread.
_LEAST_LASTING = 0.03  # Of the process noise. See `lasting_along`.
_RUNAWAY = 1e12  # Times the largest state, since one that starts at zero shows no size.


class Origins(NamedTuple):
    """The prior of each run's start, as (runs, states)."""

    mean: Array
    std: Array  # NaN for a start that the user gave without one.
    is_guess: np.ndarray  # (states,) Nothing told where it starts.


class Trajectory(NamedTuple):
    weights: Weights
    states: Array  # (rows, plant's states and wander)
    results: Array  # (rows, states + measured) The physics' next states and its signals.


class Failure(NamedTuple):
    """Where the physics had no solution, or ran away."""

    states_and_inputs: Array


class Misses(NamedTuple):
    """(rows, measured + 2·states): against the signals, the lab values and the bounds."""

    residual: Array  # Predicted less observed. NaN where there is none.
    std: Array
    is_robust: np.ndarray  # By column.

    @property
    def trust(self) -> Array:
        """The factor on each whitened residual that gives its square the robust cost's slope."""
        deviations = np.abs(self.residual / self.std)
        return np.where(self.is_robust, _KNEE / np.fmax(deviations, _KNEE), 1.0)

    @property
    def cost(self) -> float:
        trust = self.trust
        up_to_knee = (trust * self.residual / self.std) ** 2
        beyond_knee = -2 * _KNEE**2 * np.log(trust)
        return float(np.nansum(up_to_knee + beyond_knee))


@dataclass(frozen=True)
class Problem:
    request: Request
    links: list[Link]
    simulator: Simulator
    steps: Steps
    origins: Origins
    spreads: Spreads
    lasting: Array | float = 1.0  # (rows, states) See `lasting_along`.

    @property
    def n(self) -> int:
        """The number of the plant's states."""
        return len(self.request.states)

    @cached_property
    def rates(self) -> np.ndarray:
        """Their positions among the learned parameters."""
        return np.flatnonzero([len(each) for each in self.request.arguments.values()])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return bound_arrays(self.request.bounds, self.request.states)

    def within_bounds(self, x: Array) -> Array:
        lower, upper = self.bounds
        return np.clip(x, lower, upper)

    @cached_property
    def detection_limits(self) -> Array:
        """Labs report 0 for anything that is too small to detect. Their smallest other result
        shows how much that may be."""
        labs = self.steps.labs
        smallest = np.where(labs > 0, labs, np.inf).min(axis=0)
        is_cut_off = (labs == 0).any(axis=0) & ~(labs < 0).any(axis=0)
        limits = np.minimum(smallest, _MOST_UNDETECTED * self.spreads.states)
        return np.where(is_cut_off, limits, 0.0)

    def arguments(self, states: Array) -> list[Array]:
        return self.request.arguments_in(states[:, : self.n], self.steps.inputs)

    def _with_states(self, points: Array, states: Array) -> Array:
        """Writes a trajectory's states into the simulator's `points`, and returns those."""
        rate_wander = states[:, self.n : self.n + len(self.rates)]
        points[:, : self.n] = states[:, : self.n]
        points[:, self.simulator.levels[self.rates]] += rate_wander
        return points

    def slopes(self, weights: Weights, states: Array) -> Array:
        """Of [next states; signals] in [states; the features' weights], in each row."""
        points = self._with_states(self.simulator.points(weights, self.steps.inputs), states)
        slopes = self.simulator.expand(points, 1)[:, :, 1:]
        return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)  # As of √x at zero.

    def lasting_along(self, trajectory: Trajectory) -> Array | float:
        """The share of the process noise that is left at each row, for a state that settles within
        the step before it. Otherwise training would make a state as fast as it can, and then use
        its noise as a lever on the signals."""
        if is_discrete(self.request.physics):
            return 1.0
        slopes = self.slopes(trajectory.weights, trajectory.states)[:, : self.n, : self.n]
        own = np.abs(np.diagonal(slopes, axis1=1, axis2=2))
        return np.clip(np.roll(own, 1, axis=0), _LEAST_LASTING, 1.0)

    def _following(self, states: Array, results: Array, length: Array, kept: Array) -> Array:
        """What is expected of the next row."""
        after_one = np.hstack([results[:, : self.n], kept * states[:, self.n :]])
        return states + length[:, None] * (after_one - states)

    def _starts(self, noise: Noise) -> Array:
        """What is expected of each run's first row."""
        return np.pad(self.origins.mean, [(0, 0), (0, len(noise.wander))])

    def expected(self, trajectory: Trajectory, noise: Noise) -> Array:
        """Of each row, from the one before it."""
        following = self._following(
            trajectory.states, trajectory.results, self.steps.length, noise.kept
        )
        expected = np.roll(following, 1, axis=0)
        expected[self.steps.first] = self._starts(noise)
        return expected

    def jumps(self, trajectory: Trajectory, noise: Noise) -> Array:
        """The process noise that the plant's states took into each row. 0 at a run's start."""
        jumps = (trajectory.states - self.expected(trajectory, noise))[:, : self.n]
        jumps[self.steps.first] = 0.0
        return jumps

    def signal_errors(self, trajectory: Trajectory) -> Array:
        """The physics' signals, without their wander, less the readings."""
        return trajectory.results[:, self.n :] - self.steps.signals

    def noise_std(self, noise: Noise) -> Array:
        """Of each row about what is expected."""
        one_sample = np.r_[noise.process, noise.wander * np.sqrt(1 - noise.kept**2)]
        std = np.outer(np.sqrt(np.roll(self.steps.length, 1)), one_sample)
        std[:, : self.n] *= self.lasting

        first, origins = self.steps.first, self.origins
        of_charges = start_std(origins.mean, self.spreads.states, noise.start_share)
        std[first, : self.n] = np.where(np.isnan(origins.std), of_charges, origins.std)
        std[first, self.n :] = noise.wander
        return std

    def misses(self, trajectory: Trajectory, noise: Noise) -> Misses:
        n, steps = self.n, self.steps
        x = trajectory.states[:, :n]
        signal_wander = trajectory.states[:, n + len(self.rates) :]
        signal_residual = trajectory.results[:, n:] + signal_wander - steps.signals
        signal_std = np.broadcast_to(noise.signal, signal_residual.shape)

        # A result of 0 stands for half the detection limit, give or take as much.
        undetected = np.where(steps.labs == 0, self.detection_limits / 2, 0.0)
        lab_residual = x - steps.labs - undetected
        level = (np.abs(x) + np.abs(steps.labs)) / 2
        lab_std = np.hypot(np.hypot(noise.lab, noise.lab_share * level), undetected)

        beyond = x - self.within_bounds(x)
        bound_residual = np.where(beyond != 0, beyond, np.nan)
        bound_std = np.broadcast_to(_BOUND_SOFTNESS * self.spreads.states, x.shape)

        return Misses(
            residual=np.hstack([signal_residual, lab_residual, bound_residual]),
            std=np.hstack([signal_std, lab_std, bound_std]),
            is_robust=np.repeat([True, True, False], [len(noise.signal), n, n]),
        )

    def cost(self, trajectory: Trajectory, noise: Noise) -> float:
        """−2 log posterior, but for a constant."""
        whitened = (trajectory.states - self.expected(trajectory, noise)) / self.noise_std(noise)
        priors = np.sum(whitened**2) + np.sum(trajectory.weights.values**2)
        return float(priors) + self.misses(trajectory, noise).cost

    def simulate(
        self, weights: Weights, noise: Noise, steer: Callable[[np.ndarray, Array], Array]
    ) -> Trajectory | Failure:
        """All runs side by side. `steer(rows, expected)` gives the states of those rows."""
        steps, kept = self.steps, noise.kept
        blank = self.simulator.points(weights, steps.inputs)
        states = np.empty((len(steps), self.n + len(kept)))
        results = np.empty((len(steps), self.n + steps.signals.shape[1]))
        largest = _RUNAWAY * (self.spreads.states + np.abs(self.origins.mean)).max()

        expected = self._starts(noise)
        for rows in steps.layers:
            now = steer(rows, expected)
            found = self.simulator.expand(self._with_states(blank[rows], now), 0)[:, :, 0]
            states[rows], results[rows] = now, found

            is_tame = (np.abs(found[:, : self.n]) < largest).all(axis=1)
            is_sound = is_tame & np.isfinite(found).all(axis=1)
            if not is_sound.all():
                row = rows[is_sound.argmin()]
                return Failure(np.r_[states[row, : self.n], steps.inputs[row]])

            length = steps.length[rows]
            goes_on = length > 0
            expected = self._following(now, found, length, kept)[goes_on]
        return Trajectory(weights, states, results)
