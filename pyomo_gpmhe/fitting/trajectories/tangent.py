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

        # A reading is an entry of the misses that has a value.
        misses = problem.misses(trajectory, noise)
        self._observed = np.nonzero(np.isfinite(misses.residual))
        self._residual = misses.residual[self._observed]
        self._trust = misses.trust[self._observed]
        rows, _ = self._observed
        self._first_reading = np.searchsorted(rows, np.arange(len(problem.steps) + 1))

        # Each parameter's arguments, where a step begins and where it ends.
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
        if curve is None or curve.is_constant:
            slopes = self._slopes[:, :, level : level + len(present)] @ present.mixing
            return slopes, slopes @ whitened

        by_latent = self._slopes[:, :, level, None]
        added = by_latent * self._designs(parameter, present) @ whitened
        return by_latent * self._designs(parameter, curve), added

    def _designs(self, parameter: int, curve: Curve) -> Array:
        """The curve's design for each result: over the step for a state, and at the row for a
        signal."""
        begin, end = self.visited[parameter], self._reached[parameter]
        designs = np.repeat(curve.design(begin)[:, None], self._slopes.shape[1], axis=1)
        if not is_discrete(self.problem.request.physics):
            parts = [
                weight * curve.design(begin + share * (end - begin))
                for share, weight in _SIMPSON.items()
            ]
            designs[:, : self.problem.n] = np.sum(parts, axis=0)[:, None]
        return designs

    def slopes(self, curves: Sequence[Curve] | None = None) -> Slopes:
        """Exact for the trajectory's own curves, and rough for others."""
        results = self._result_slopes(curves)
        n, signals = self.problem.n, len(self.problem.request.measured)
        rows, size = self.trajectory.states.shape
        columns = results.shape[2]
        identity = np.eye(n, columns)

        # Nothing carries over a step of length 0, which ends a run.
        length = self.problem.steps.length[:-1, None, None]
        moves = np.zeros((rows, size, columns))
        moves[1:, :n] = (length > 0) * identity + length * (results[:-1, :n] - identity)

        row, kind = self._observed  # The kind is the column among the misses.
        is_signal = kind < signals
        readings = identity[(kind - signals) % n]  # A lab value or a bound is of its state.
        readings[is_signal] = results[row[is_signal], n + kind[is_signal]]
        readings[:, -1] += self._residual
        return Slopes(moves, readings)

    def _result_slopes(self, curves: Sequence[Curve] | None) -> Array:
        """Of [next states; signals] in [states; weights; 1], in each row."""
        problem = self.problem
        rows, results, _ = self._slopes.shape
        signals = results - problem.n
        # A rate's wander acts as its level does, and a signal's adds to that signal.
        states_and_levels = np.r_[: problem.n, problem.simulator.levels[problem.rates]]
        by_signal_wander = np.eye(results, signals, -problem.n)
        columns = [
            self._slopes[:, :, states_and_levels],
            np.broadcast_to(by_signal_wander, (rows, results, signals)),
        ]

        # The unknowns are the weights and not their changes, so what they add now is taken off.
        added_now = np.zeros((rows, results))
        for j in range(len(self.visited)):
            slopes, added = self._by_weights(j, None if curves is None else curves[j])
            columns.append(slopes)
            added_now = added_now + added
        columns.append(-added_now[:, :, None])
        return np.concatenate(columns, axis=2)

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
