"""The numbers of one MHE problem, and how they move along from one sample to the next."""

import numpy as np

from .._compiled import Array
from .kalman import Belief, sweep
from .settings import Settings
from .weights import Weights, stage_weights


class Window:
    """Stages 0..M, the newest last. Until M + 1 samples have come, the oldest are unused: their
    `length` is zero and their `y` is missing.

    For each sample: `advance`, `observe`, `weigh`, then a solver's states go to `accept`.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, system = settings, settings.system
        self.now = settings.horizon
        stages, n, p = self.now + 1, system.n, system.p
        self.filled = -1  # Intervals in use; −1 before the first sample.
        self.x = np.tile(settings.clip(settings.prior), (stages, 1))
        self.u = np.tile(settings.model.region.mean[n:], (stages, 1))
        self.y = np.full((stages, p), np.nan)
        self.length = np.zeros(stages)  # From each stage to the next, in samples.
        self.expansion = np.zeros((stages, n + p, 1 + n))  # [f; h] and its Jacobian at x
        self.variance = np.zeros((stages, n + p))
        # What the paper's schemes centre their prior on, from when each stage was the newest.
        self.estimate = np.tile(settings.prior, (stages, 1))
        self.estimate_cov = np.tile(settings.prior_cov, (stages, 1, 1))
        self.arrival = Belief(settings.prior, settings.prior_cov).copy()  # Before y at stage 0.
        self.latest = self.arrival.copy()  # At the newest stage.
        self.weights = Weights.empty(stages, n, p)
        self._kalman_weights = Weights.empty(stages, n, p)

    _BY_STAGE = ("x", "u", "y", "length", "expansion", "variance", "estimate", "estimate_cov")

    @property
    def first(self) -> int:
        """The oldest stage in use."""
        return self.now - max(self.filled, 0)

    def advance(self, u: Array, length: float = 1.0) -> None:
        """Opens a new stage, `length` samples on, at the predicted state and with input `u`."""
        now, n = self.now, self.settings.system.n
        if self.filled < 0:
            self.filled, self.u[:] = 0, u
            self.linearise()
            return
        self.length[now] = length
        weights = self._weigh(self._kalman_weights, 1.0, False)
        self._sweep(self.arrival, 0, 2, weights)
        seen = self.settings.scheme.uses_newest
        self._sweep(self.latest, 2 * now + seen, 2 * now + 2, weights)
        predicted = self.x[now] + length * (self.expansion[now, :n, 0] - self.x[now])
        for name in self._BY_STAGE:
            array = getattr(self, name)
            array[:-1] = array[1:]
        self.filled = min(self.filled + 1, now)
        self.x[now], self.u[now] = self.settings.clip(predicted), u
        self.y[now], self.length[now] = np.nan, 0.0
        self.estimate[now], self.estimate_cov[now] = self.x[now], self.latest.cov
        self.linearise(now)

    def observe(self, y: Array) -> None:
        self.y[self.now] = y

    def linearise(self, start: int = 0) -> None:
        found = self.settings.system.linearise(self.x[start:], self.u[start:])
        self.expansion[start:], self.variance[start:] = found

    def move_to(self, x: Array) -> None:
        self.x[:] = x
        self.linearise()

    def weigh(self) -> None:
        """Takes the scheme's weights on the present states."""
        kind = self.settings.scheme.weights
        self._weigh(self.weights, float(kind != "constant"), kind == "propagated")

    def prior(self) -> tuple[Array, Array]:
        """The mean and covariance of the arrival cost."""
        if self.settings.scheme.arrival == "kalman":
            return self.arrival.mean, self.arrival.cov
        return self.estimate[self.first], self.estimate_cov[self.first]

    def accept(self) -> None:
        """Takes the present states as this sample's solution."""
        now, scheme = self.now, self.settings.scheme
        self.latest = self.arrival.copy()
        weights = self._weigh(self._kalman_weights, 1.0, False)
        self._sweep(self.latest, 2 * self.first, 2 * now + scheme.uses_newest, weights)
        if self.filled == 0 or scheme.arrival == "kalman":
            return
        self.estimate[now] = self.x[now]
        if scheme.arrival == "last-weight":
            self.weigh()
            self.estimate_cov[now] = self.weights.process_cov[now - 1]

    def simulate(self, starts: Array) -> Array:
        """Trajectories (len(starts), M + 1, n) without noise, within the bounds."""
        system = self.settings.system
        x = np.repeat(self.settings.clip(starts)[:, None], self.now + 1, axis=1)
        for k in range(self.first, self.now):
            f = system.linearise(x[:, k], self.u[[k] * len(x)], False)[0][:, : system.n, 0]
            x[:, k + 1] = self.settings.clip(x[:, k] + self.length[k] * (f - x[:, k]))
        return x

    def _weigh(self, weights: Weights, gp_share: float, propagate: bool) -> Weights:
        noise = self.settings.process_cov, self.settings.measurement_cov
        stage_weights(
            self.expansion,
            self.variance,
            self.y,
            self.length,
            *noise,
            gp_share,
            propagate,
            *weights,
        )
        return weights

    def _sweep(self, belief: Belief, start: int, stop: int, weights: Weights) -> None:
        discount = self.settings.discount if self.settings.scheme.arrival == "kalman" else 1.0
        stages = self.x, self.expansion, self.y, self.length
        sweep(start, stop, *stages, weights.process_cov, weights.measurement, discount, *belief)
