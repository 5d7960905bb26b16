"""Gauss-Newton steps on whole trajectories, in turn with choosing the curves and the noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from ..._compiled import Array
from .curves import AMPLITUDES, UNBOUNDED_LEVEL_STD, USUAL_AMPLITUDE, Curve, Weights
from .noise import Noise, NoisePrior, unusualness
from .problem import Problem, Trajectory
from .riccati import Posterior, Reduced
from .tangent import Tangent

_MOST_ROUNDS, _STEPS_EACH_ROUND, _LAST_STEPS = 14, 4, 15
_SETTLED, _CONVERGED = 1.0, 0.05  # A gain in −2 log probability that is not worth going on for.
# The range of a step's reach. Beyond it, the tangent of a logarithm says little.
_LATENT_MOVES, _LEAST_DAMPING = (0.05, 1.5), 0.01
_SHORTEST_STEP = 2.0**-8
_SETBACK = 1.5  # The most that a change of curves may multiply the cost by.


@dataclass(frozen=True)
class Solution:
    problem: Problem
    trajectory: Trajectory
    noise: Noise
    shortfall: float = np.inf  # What the last linearisation promised to take off the cost.

    @property
    def cost(self) -> float:
        return self.problem.cost(self.trajectory, self.noise)

    def tangent(self) -> Tangent:
        return Tangent(self.problem, self.trajectory, self.noise)

    def deviance(self) -> float:
        tangent = self.tangent()
        return tangent.deviance(tangent.slopes(), self.noise)

    def posterior(self) -> Posterior:
        tangent = self.tangent()
        slopes = tangent.slopes()
        return Posterior.of(tangent.reduced(slopes, self.noise).root)


def train(
    solution: Solution,
    prior_of: Callable[[Solution], tuple[Solution, NoisePrior]],
    tick: Callable[[], object],
) -> Solution:
    """`prior_of` measures anew what depends on the trajectory, like an unsampled state's spread."""
    for _ in range(_MOST_ROUNDS):
        solution, prior = prior_of(descend(solution, _STEPS_EACH_ROUND))
        tangent = solution.tangent()
        curves, curves_gain = _better_curves(tangent, solution.noise)
        slopes = tangent.slopes()
        noise, noise_gain = prior.tuned(solution.noise, partial(tangent.deviance, slopes))
        solution = replace(solution, noise=noise)
        if changed := _with_curves(solution, tangent, curves):
            solution = changed
        tick()
        if noise_gain < _SETTLED and (curves_gain < _SETTLED or not changed):
            break
    tangent = solution.tangent()
    noise = prior.cautious(solution.noise, partial(tangent.deviance, tangent.slopes()))
    return descend(replace(solution, noise=noise), _LAST_STEPS)


def descend(solution: Solution, iterations: int) -> Solution:
    """Each trial is a simulation, steered by the feedback of the linear problem. So it always
    obeys the physics, even that of an unstable plant."""
    share, reach = 1.0, _LATENT_MOVES[1]
    for _ in range(iterations):
        weights, cost, tangent = solution.trajectory.weights, solution.cost, solution.tangent()
        reduced = tangent.reduced(tangent.slopes(), solution.noise, True)
        best = _best_within(reach, Posterior.of(reduced.root), tangent)
        share = min(1.0, 4 * share)
        shortest = share * _SHORTEST_STEP
        while share >= shortest:
            trial = weights.with_values(weights.values + share * (best - weights.values))
            found = _steered(solution, reduced, trial, share * np.r_[best, 1.0])
            if found and found.cost < cost:
                break
            share /= 2
        else:
            return replace(solution, shortfall=0.0)
        assert found is not None
        solution = replace(found, shortfall=(cost - found.cost) / share)
        if solution.shortfall < _CONVERGED:
            break
        reach = float(np.clip(reach * (2.0 if share == 1 else 0.5), *_LATENT_MOVES))
    return solution


def _best_within(reach: float, posterior: Posterior, tangent: Tangent) -> Array:
    """The weights of Levenberg and Marquardt, damped until no latent moves further than `reach`.
    Then what the data hardly shows cannot hold back the rest."""
    weights = tangent.trajectory.weights
    designs = [
        curve.design(visited) * (curve.level_std != UNBOUNDED_LEVEL_STD)
        for curve, visited in zip(weights.curves, tangent.visited)
    ]
    metric = block_diag(*(design.T @ design / len(design) for design in designs))
    curvature, change = posterior.root.T @ posterior.root, posterior.mean - weights.values
    damped, damping = change, _LEAST_DAMPING
    while any(np.abs(d @ damped[own]).max() > reach for d, own in zip(designs, weights.places)):
        damped = np.linalg.solve(curvature + damping * metric, curvature @ change)
        damping *= 2
    return np.asarray(weights.values + damped)


def _steered(
    solution: Solution, reduced: Reduced, weights: Weights, target: Array
) -> Solution | None:
    """`target` is [θ; 1] of the linear problem, times the share of the way to go there."""
    problem, old, noise = solution.problem, solution.trajectory, solution.noise
    size, expected_before = old.states.shape[1], problem.expected(old, noise)
    gains = -np.linalg.solve(reduced.policy[:, :, :size], reduced.policy[:, :, size:])
    gains *= problem.noise_std(noise)[:, :, None]
    feedback = np.eye(size) + gains[:, :, :size]
    planned = old.states + gains[:, :, size:] @ target

    def steer(rows: np.ndarray, expected: Array) -> Array:
        deviation = expected - expected_before[rows]
        return planned[rows] + (feedback[rows] @ deviation[:, :, None])[:, :, 0]

    found = problem.simulate(weights, noise, steer)
    return replace(solution, trajectory=found) if isinstance(found, Trajectory) else None


def _better_curves(tangent: Tangent, noise: Noise) -> tuple[list[Curve], float]:
    """Laid over where the trajectory now is. Each argument's shape may move to a neighbour."""
    curves = [
        curve.laid_over(visited, curve.shapes)
        for curve, visited in zip(tangent.trajectory.weights.curves, tangent.visited)
    ]

    def with_best_amplitude(j: int, curve: Curve) -> tuple[float, list[Curve]]:
        tried = [*curves[:j], curve, *curves[j + 1 :]]
        root = tangent.reduced(tangent.slopes(tried), noise).root
        is_scaled = np.concatenate([*(c.is_kernel & (c is curve) for c in tried), [False]])
        deviances = {
            amplitude: unusualness(amplitude, USUAL_AMPLITUDE)
            + Posterior.of(root * np.where(is_scaled, amplitude / curve.amplitude, 1.0)).deviance
            for amplitude in AMPLITUDES
        }
        tried[j] = replace(curve, amplitude=min(deviances, key=deviances.__getitem__))
        return deviances[tried[j].amplitude], tried

    gain = 0.0
    for j in tangent.problem.rates.tolist():
        present, curves = with_best_amplitude(j, curves[j])
        for a in range(len(curves[j].shapes)):
            curve, shapes = curves[j], curves[j].shapes
            for shape in shapes[a].neighbours():
                other = curve.laid_over(tangent.visited[j], (*shapes[:a], shape, *shapes[a + 1 :]))
                deviance, tried = with_best_amplitude(j, other)
                if deviance < present - _SETTLED:
                    gain, present, curves = gain + present - deviance, deviance, tried
    return curves, gain


def _with_curves(solution: Solution, tangent: Tangent, curves: list[Curve]) -> Solution | None:
    """As near to the same trajectory as the new curves can come. None if that is much worse."""
    if not len(solution.problem.rates):
        return solution
    whitened = [
        curve.nearest_weights(tangent.visited[j], tangent.latent(j))
        for j, curve in enumerate(curves)
    ]
    weights = Weights(curves, whitened)
    reduced = tangent.reduced(tangent.slopes(), solution.noise, True)
    found = _steered(solution, reduced, weights, np.zeros(len(reduced.root)))
    if found and found.cost > _SETBACK * solution.cost:
        found = descend(found, _STEPS_EACH_ROUND)
    return found if found and found.cost <= _SETBACK * solution.cost else None
