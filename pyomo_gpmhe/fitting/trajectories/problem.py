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
_LEAST_LASTING = 0.03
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


class Misses(NamedTuple):
    """(rows, measured + 2·states): against the signals, the lab values and the bounds."""

    residual: Array  # Predicted less observed. NaN where there is none.
    std: Array
    is_robust: np.ndarray  # By column.

    @property
    def trust(self) -> Array:
        """The factor on each whitened residual that gives its square the robust cost's slope."""
        return np.where(
            self.is_robust, _KNEE / np.fmax(np.abs(self.residual / self.std), _KNEE), 1.0
        )

    @property
    def cost(self) -> float:
        trust = self.trust
        return float(
            np.nansum((trust * self.residual / self.std) ** 2 - 2 * _KNEE**2 * np.log(trust))
        )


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
        return len(self.request.states)

    @cached_property
    def rates(self) -> np.ndarray:
        """Their positions among the learned parameters."""
        return np.flatnonzero([len(each) for each in self.request.arguments.values()])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return bound_arrays(self.request.bounds, self.request.states)

    @cached_property
    def detection_limits(self) -> Array:
        """Labs report 0 for anything that is too small to detect. Their smallest other result
        shows how much that may be."""
        labs = self.steps.labs
        smallest = np.where(labs > 0, labs, np.inf).min(axis=0)
        is_cut_off = (labs == 0).any(axis=0) & ~(labs < 0).any(axis=0)
        return is_cut_off * np.minimum(smallest, _MOST_UNDETECTED * self.spreads.states)

    def arguments(self, states: Array) -> list[Array]:
        return self.request.arguments_in(states[:, : self.n], self.steps.inputs)

    def at(self, states: Array, points: Array) -> Array:
        """Puts a trajectory's states into the simulator's `points`."""
        points[:, : self.n] = states[:, : self.n]
        points[:, self.simulator.levels[self.rates]] += states[:, self.n : self.n + len(self.rates)]
        return points

    def slopes(self, weights: Weights, states: Array) -> Array:
        """Of [next states; signals] in [states; the features' weights], in each row."""
        points = self.at(states, self.simulator.points(weights, self.steps.inputs))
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

    def following(self, states: Array, results: Array, length: Array, kept: Array) -> Array:
        """What is expected of the next row."""
        after_one = np.hstack([results[:, : self.n], kept * states[:, self.n :]])
        return states + length[:, None] * (after_one - states)

    def starts(self, noise: Noise) -> Array:
        """What is expected of each run's first row."""
        return np.pad(self.origins.mean, [(0, 0), (0, len(noise.wander))])

    def expected(self, trajectory: Trajectory, noise: Noise) -> Array:
        """Of each row, from the one before it."""
        following = self.following(
            trajectory.states, trajectory.results, self.steps.length, noise.kept
        )
        expected = np.roll(following, 1, axis=0)
        expected[self.steps.first] = self.starts(noise)
        return expected

    def noise_std(self, noise: Noise) -> Array:
        """Of each row about what is expected."""
        one_sample = np.r_[noise.process, noise.wander * np.sqrt(1 - noise.kept**2)]
        std = np.outer(np.sqrt(np.roll(self.steps.length, 1)), one_sample)
        std[:, : self.n] *= self.lasting
        charges = start_std(self.origins.mean, self.spreads.states, noise.start_share)
        std[self.steps.first, : self.n] = np.where(
            np.isnan(self.origins.std), charges, self.origins.std
        )
        std[self.steps.first, self.n :] = noise.wander
        return std

    def misses(self, trajectory: Trajectory, noise: Noise) -> Misses:
        n, steps, x = self.n, self.steps, trajectory.states[:, : self.n]
        signals = trajectory.results[:, n:] + trajectory.states[:, n + len(self.rates) :]
        undetected = self.detection_limits / 2 * (steps.labs == 0)
        beyond = x - np.clip(x, *self.bounds)
        residual = [
            signals - steps.signals,
            x - steps.labs - undetected,
            np.where(beyond, beyond, np.nan),
        ]
        level = (np.abs(x) + np.abs(steps.labs)) / 2
        lab_std = np.hypot(noise.lab, noise.lab_share * level)
        std = [
            np.broadcast_to(noise.signal, signals.shape),
            np.hypot(lab_std, undetected),
            np.broadcast_to(_BOUND_SOFTNESS * self.spreads.states, x.shape),
        ]
        is_robust = np.repeat([True, False], [signals.shape[1] + n, n])
        return Misses(np.hstack(residual), np.hstack(std), is_robust)

    def cost(self, trajectory: Trajectory, noise: Noise) -> float:
        """−2 log posterior, but for a constant."""
        whitened = (trajectory.states - self.expected(trajectory, noise)) / self.noise_std(noise)
        priors = np.sum(whitened**2) + np.sum(trajectory.weights.values**2)
        return float(priors) + self.misses(trajectory, noise).cost

    def simulate(
        self, weights: Weights, noise: Noise, steer: Callable[[np.ndarray, Array], Array]
    ) -> Trajectory | Array:
        """All runs side by side. `steer(rows, expected)` gives the states of those rows. If the
        physics fails or runs away, the result is the states and inputs at which it did."""
        steps, kept = self.steps, noise.kept
        blank = self.simulator.points(weights, steps.inputs)
        states = np.empty((len(steps), self.n + len(kept)))
        results = np.empty((len(steps), self.n + steps.signals.shape[1]))
        largest = _RUNAWAY * (self.spreads.states + np.abs(self.origins.mean)).max()
        expected = self.starts(noise)
        for rows in steps.layers:
            states[rows] = now = steer(rows, expected)
            results[rows] = found = self.simulator.expand(self.at(now, blank[rows]), 0)[:, :, 0]
            is_tame = (np.abs(found[:, : self.n]) < largest).all(axis=1)
            is_sound = is_tame & np.isfinite(found).all(axis=1)
            if not is_sound.all():
                row = rows[is_sound.argmin()]
                return np.r_[states[row, : self.n], steps.inputs[row]]
            length = steps.length[rows]
            expected = self.following(now, found, length, kept)[length > 0]
        return Trajectory(weights, states, results)
