"""The problem, linearised along a trajectory: for a Gauss-Newton step, and for the evidence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._compiled import Array
from ...physics.physics import is_discrete
from .curves import Curve
from .noise import Noise
from .problem import Problem, Trajectory
from .riccati import LinearProblem, Posterior, Reduced, reduce

_SIMPSON = {0.0: 1 / 6, 0.5: 4 / 6, 1.0: 1 / 6}  # The share of a step -> its weight.


class Slopes(NamedTuple):
    """In [states; weights; 1], for one choice of curves. `reduced` writes in how the wanders
    decay, which is all that depends on the noise."""

    moves: Array  # (rows, states, columns) See `LinearProblem`.
    readings: Array  # (readings, columns) Not yet whitened.


class Tangent:
    def __init__(self, problem: Problem, trajectory: Trajectory, noise: Noise) -> None:
        self.problem, self.trajectory = problem, trajectory
        self._slopes = problem.slopes(trajectory.weights, trajectory.states)
        misses = problem.misses(trajectory, noise)
        self._observed = np.nonzero(np.isfinite(misses.residual))  # Rows and columns.
        self._residual, self._trust = misses.residual[self._observed], misses.trust[self._observed]
        self._first_reading = np.searchsorted(self._observed[0], np.arange(len(problem.steps) + 1))
        self.visited = problem.arguments(trajectory.states)
        self._reached = problem.arguments(trajectory.results)

    def latent(self, parameter: int) -> Array:
        """In each row, without its wander."""
        curves, whitened = self.trajectory.weights
        return curves[parameter].design(self.visited[parameter]) @ whitened[parameter]

    def _by_weights(self, parameter: int, curve: Curve | None) -> tuple[Array, Array]:
        """The results' slopes in a parameter's whitened weights, and what its present curve adds
        to them. Another `curve` is tried without linearising again: it is taken to act evenly over
        a step, by its average there."""
        weights = self.trajectory.weights
        present, whitened = weights.curves[parameter], weights.whitened[parameter]
        level = self.problem.simulator.levels[parameter]
        if curve is None or not curve.shapes:
            slopes = self._slopes[:, :, level : level + len(present)] @ present.mixing
            return slopes, slopes @ whitened
        by_latent = self._slopes[:, :, level, None]
        added = by_latent * self._designs(parameter, present) @ whitened
        return by_latent * self._designs(parameter, curve), added

    def _designs(self, parameter: int, curve: Curve) -> Array:
        """For each result: over the step for a state, and at the row for a signal."""
        begin, end, n = self.visited[parameter], self._reached[parameter], self.problem.n
        designs = np.repeat(curve.design(begin)[:, None], self._slopes.shape[1], axis=1)
        if not is_discrete(self.problem.request.physics):
            parts = [
                w * curve.design(begin + share * (end - begin)) for share, w in _SIMPSON.items()
            ]
            designs[:, :n] = np.sum(parts, axis=0)[:, None]
        return designs

    def slopes(self, curves: Sequence[Curve] | None = None) -> Slopes:
        """Exact for the trajectory's own curves, and rough for others."""
        problem, n, rates = self.problem, self.problem.n, self.problem.rates
        rows, size = self.trajectory.states.shape
        p = size - n - len(rates)
        tried = [None] * len(self.visited) if curves is None else curves
        parts = [self._by_weights(j, curve) for j, curve in enumerate(tried)]
        columns = [
            self._slopes[:, :, np.r_[:n, problem.simulator.levels[rates]]],
            np.broadcast_to(np.eye(n + p, p, -n), (rows, n + p, p)),
            *(slopes for slopes, _ in parts),
            -sum((added for _, added in parts), np.zeros((rows, n + p)))[:, :, None],
        ]
        results = np.concatenate(columns, axis=2)

        length, identity = problem.steps.length[:-1, None, None], np.eye(n, results.shape[2])
        moves = np.zeros((rows, size, results.shape[2]))
        moves[1:, :n] = (length > 0) * identity + length * (results[:-1, :n] - identity)
        row, kind = self._observed
        readings = identity[(kind - p) % n]  # A lab value or a bound.
        readings[kind < p] = results[row[kind < p], n + kind[kind < p]]
        readings[:, -1] += self._residual
        return Slopes(moves, readings)

    def reduced(self, slopes: Slopes, noise: Noise, with_policy: bool = False) -> Reduced:
        """Its `log_determinant` has the readings' variances too."""
        problem, trajectory = self.problem, self.trajectory
        length = problem.steps.length[:-1, None]
        wanders = np.arange(problem.n, slopes.moves.shape[1])
        slopes.moves[1:, wanders, wanders] = (length > 0) + length * (noise.kept - 1)
        std = problem.noise_std(noise)
        whitened = (trajectory.states - problem.expected(trajectory, noise)) / std
        reading_std = problem.misses(trajectory, noise).std[self._observed] / self._trust
        readings = slopes.readings / reading_std[:, None]
        linear = LinearProblem(slopes.moves, std, whitened, readings, self._first_reading)
        found = reduce(linear, with_policy)
        return found._replace(log_determinant=found.log_determinant + 2 * np.log(reading_std).sum())

    def deviance(self, slopes: Slopes, noise: Noise) -> float:
        """−2 log evidence, by Laplace's approximation."""
        reduced = self.reduced(slopes, noise)
        return reduced.log_determinant + Posterior.of(reduced.root).deviance
