"""Gauss-Newton steps on whole trajectories, in turn with choosing the curves and the noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from ..._compiled import Array
from .curves import AMPLITUDES, USUAL_AMPLITUDE, Curve, Weights
from .noise import Noise, NoisePrior, unusualness
from .problem import Problem, Trajectory
from .riccati import Posterior, Reduced
from .tangent import Tangent

_MOST_ROUNDS, _STEPS_EACH_ROUND, _LAST_STEPS = 14, 4, 15
# Gains in −2 log probability that are not worth going on for: of a round, and of a step.
_SETTLED, _CONVERGED = 1.0, 0.05
# How far a step may move a latent. Beyond that, the tangent of a logarithm says little.
_LEAST_REACH, _MOST_REACH = 0.05, 1.5
_LEAST_DAMPING = 0.01
_REGROWTH = 4  # A step is first tried at so many times the share that the last one took.
_SHORTEST_STEP = 2.0**-8  # Of the share that was first tried.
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
        return Posterior.of(tangent.reduced(tangent.slopes(), self.noise).root)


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
        noise, noise_gain = prior.tuned(solution.noise, partial(tangent.deviance, tangent.slopes()))
        solution = replace(solution, noise=noise)
        reshaped = _with_curves(solution, tangent, curves)
        if reshaped:
            solution = reshaped
        tick()
        if noise_gain < _SETTLED and (curves_gain < _SETTLED or not reshaped):
            break

    tangent = solution.tangent()
    noise = prior.cautious(solution.noise, partial(tangent.deviance, tangent.slopes()))
    return descend(replace(solution, noise=noise), _LAST_STEPS)


def descend(solution: Solution, iterations: int) -> Solution:
    """Each trial is a simulation, steered by the feedback of the linear problem. So it always
    obeys the physics, even that of an unstable plant."""
    share, reach = 1.0, _MOST_REACH
    for _ in range(iterations):
        step = _step(solution, reach, min(1.0, _REGROWTH * share))
        if step is None:
            return replace(solution, shortfall=0.0)
        solution, share = step
        if solution.shortfall < _CONVERGED:
            break
        growth = 2.0 if share == 1 else 0.5
        reach = float(np.clip(reach * growth, _LEAST_REACH, _MOST_REACH))
    return solution


def _step(solution: Solution, reach: float, share: float) -> tuple[Solution, float] | None:
    """Goes that `share` of the way to the linear problem's optimum, halving it until the cost
    falls. The solution there and the share that it took, or None if none does."""
    weights, cost = solution.trajectory.weights, solution.cost
    tangent = solution.tangent()
    reduced = tangent.reduced(tangent.slopes(), solution.noise, with_policy=True)
    best = _best_within(reach, Posterior.of(reduced.root), tangent)

    shortest = share * _SHORTEST_STEP
    while share >= shortest:
        trial = weights.with_values(weights.values + share * (best - weights.values))
        found = _steered(solution, reduced, trial, share * np.r_[best, 1.0])
        if found and found.cost < cost:
            return replace(found, shortfall=(cost - found.cost) / share), share
        share /= 2
    return None


def _best_within(reach: float, posterior: Posterior, tangent: Tangent) -> Array:
    """The weights of Levenberg and Marquardt, damped until no latent moves further than `reach`.
    Then what the data hardly shows cannot hold back the rest."""
    weights = tangent.trajectory.weights
    designs = []
    for curve, visited in zip(weights.curves, tangent.visited):
        design = curve.design(visited)
        # Without bounds the latent is no logarithm, and may move freely.
        designs.append(design if curve.is_bounded else np.zeros_like(design))

    def goes_too_far(change: Array) -> bool:
        moves = (design @ change[own] for design, own in zip(designs, weights.places))
        return any(np.abs(move).max() > reach for move in moves)

    metric = block_diag(*(design.T @ design / len(design) for design in designs))
    curvature = posterior.root.T @ posterior.root
    change = posterior.mean - weights.values
    damped, damping = change, _LEAST_DAMPING
    while goes_too_far(damped):
        damped = np.linalg.solve(curvature + damping * metric, curvature @ change)
        damping *= 2
    return np.asarray(weights.values + damped)


def _steered(
    solution: Solution, reduced: Reduced, weights: Weights, target: Array
) -> Solution | None:
    """`target` is [θ; 1] of the linear problem, times the share of the way to go there."""
    problem, old, noise = solution.problem, solution.trajectory, solution.noise
    size = old.states.shape[1]
    expected_before = problem.expected(old, noise)

    # By the policy, std∘Δv = gains·[e; θ; 1], where e is the change in what is expected.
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
    """Laid over where the trajectory now is, and the deviance that their new shapes take off. Each
    argument's shape may move to a neighbour."""
    curves = [
        curve.laid_over(visited, curve.shapes)
        for curve, visited in zip(tangent.trajectory.weights.curves, tangent.visited)
    ]
    gain = 0.0
    for j in tangent.problem.rates.tolist():
        curves[j], present = _with_best_amplitude(tangent, noise, curves, j, curves[j])
        for argument in range(len(curves[j].shapes)):
            start = curves[j]
            for neighbour in start.shapes[argument].neighbours():
                shapes = list(start.shapes)
                shapes[argument] = neighbour
                rival = start.laid_over(tangent.visited[j], tuple(shapes))
                rival, deviance = _with_best_amplitude(tangent, noise, curves, j, rival)
                if deviance < present - _SETTLED:
                    gain = gain + present - deviance
                    curves[j], present = rival, deviance
    return curves, gain


def _with_best_amplitude(
    tangent: Tangent, noise: Noise, curves: list[Curve], j: int, curve: Curve
) -> tuple[Curve, float]:
    """For the `curve` in place of curves[j], and its deviance. The amplitude only scales the
    columns of the kernel's weights, so one reduced problem serves for all."""
    tried = [*curves[:j], curve, *curves[j + 1 :]]
    root = tangent.reduced(tangent.slopes(tried), noise).root
    own = Weights.zero(tried).places[j]

    deviances = {}
    for amplitude in AMPLITUDES:
        factors = np.ones(len(root))
        factors[own[curve.is_kernel]] = amplitude / curve.amplitude
        deviance = Posterior.of(root * factors).deviance
        deviances[amplitude] = unusualness(amplitude, USUAL_AMPLITUDE) + deviance
    best = min(deviances, key=lambda amplitude: deviances[amplitude])
    return replace(curve, amplitude=best), deviances[best]


def _with_curves(solution: Solution, tangent: Tangent, curves: list[Curve]) -> Solution | None:
    """As near to the same trajectory as the new curves can come. None if that is much worse."""
    if not len(solution.problem.rates):
        return solution
    whitened = [
        curve.nearest_weights(tangent.visited[j], tangent.latent(j))
        for j, curve in enumerate(curves)
    ]
    weights = Weights(curves, whitened)
    reduced = tangent.reduced(tangent.slopes(), solution.noise, with_policy=True)
    found = _steered(solution, reduced, weights, target=np.zeros(len(reduced.root)))
    if found is None:
        return None

    limit = _SETBACK * solution.cost
    if found.cost > limit:
        found = descend(found, _STEPS_EACH_ROUND)
    return found if found.cost <= limit else None
