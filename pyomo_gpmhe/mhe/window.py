"""The numbers of one MHE problem, and how they move along from one sample to the next."""

import numpy as np

from .._compiled import Array
from .gauss_newton import gauss_newton_step
from .kalman import Belief, sweep
from .past import Past
from .settings import Settings
from .singular import nearest_regular
from .weights import Weights, stage_weights

_RECORDED = ("time", "x", "u", "y", "length", "added")
_NO_CAP = np.zeros((0, 0))


class Window:
    """Stages 0..M, the newest last. Until M + 1 samples have come, the oldest are unused: their
    `length` is zero and their `y` is missing.

    For each sample: `advance`, set `y`, `weigh`, `move_to` a solver's states, and `accept`.
    """

    _BY_STAGE = (
        "time",
        "x",
        "u",
        "y",
        "length",
        "expansion",
        "variance",
        "added",
        "estimate",
        "estimate_cov",
    )
    STATE = (*_BY_STAGE, "filled", "arrival", "latest", "past")

    def __init__(self, settings: Settings, horizon: int | None = None) -> None:
        self.settings, system, model = settings, settings.system, settings.model
        self.now, self.discount = horizon or settings.horizon, settings.discount
        self.record: list[dict[str, Array]] | None = (
            None  # If a list, of the stages that have left.
        )
        stages, n, p = self.now + 1, system.n, system.p
        self.nudge = np.zeros(n)  # How far the newest stage was moved off a singular point.
        self.filled = -1  # Intervals in use; −1 before the first sample.
        self.time = np.full(stages, -np.inf)
        self.x = np.tile(settings.clip(settings.prior), (stages, 1))
        self.u = np.tile(model.region.mean[system.core :], (stages, 1))
        self.y = np.full((stages, p), np.nan)
        self.length = np.zeros(stages)  # From each stage to the next, in samples.
        self.expansion = np.zeros((stages, n + p, 1 + n))  # [f; h] and its Jacobian at x
        self.variance = np.zeros((stages, n + p))
        self.added = np.zeros((stages, n + p, n + p))  # Covariance beyond the noise and the GPs'.
        # What the paper's schemes centre their prior on, from when each stage was the newest.
        self.estimate = np.tile(settings.prior, (stages, 1))
        self.estimate_cov = np.tile(settings.prior_cov, (stages, 1, 1))
        self.arrival = Belief.starting(settings.prior, settings.prior_cov, p)  # Before y(0).
        self.latest = self.arrival.copy()  # At the newest stage.
        self.weights = Weights.empty(stages, n, p)
        self._kalman = Weights.empty(stages, n, p)
        self.past = Past(settings.lab_memory, self._stages(), self.arrival)

        learned = [
            *range(system.core),
            *(n + i for i, y in enumerate(model.measured) if y not in model.states),
        ]
        self._persistence: tuple[np.ndarray, float] = np.zeros(0), 0.0
        if model.calibration:
            self._persistence = (
                1.0 * np.isin(np.arange(n + p), learned),
                model.calibration.correlation,
            )

    @property
    def first(self) -> int:
        """The oldest stage in use."""
        return self.now - max(self.filled, 0)

    def advance(self, time: float, u: Array, length: float) -> None:
        """Opens a new stage, `length` samples on, at the predicted state and with input `u`."""
        now, settings = self.now, self.settings
        if self.filled < 0:
            self.filled, self.u[:], self.time[now] = 0, u, time
            self.linearise()
            return
        self.length[now] = length
        self._weigh_for_kalman()
        if settings.lab_memory:
            self.past.remember(self.time, self._stages(), self.arrival)
        if self.record is not None and self.filled == now:
            self.record.append(self._stage(0))
        self.sweep(self.arrival, 0, 2)
        self.sweep(self.latest, 2 * now + settings.scheme.uses_newest, 2 * now + 2)
        predicted = self.expansion[now, : settings.system.n, 0]
        if length != 1:
            predicted = self.x[now] + length * (predicted - self.x[now])
        predicted = settings.clip(predicted)
        for name in self._BY_STAGE:
            array = getattr(self, name)
            array[:-1] = array[1:]
        self.filled, self.nudge = min(self.filled + 1, now), np.zeros(len(predicted))
        self.time[now], self.x[now], self.u[now] = time, predicted, u
        self.y[now], self.length[now], self.added[now] = np.nan, 0.0, 0.0
        self.estimate[now], self.estimate_cov[now] = predicted, self.latest.cov
        self.linearise(now)

    def widen(self, cov: Array) -> None:
        """Allows for a jump of the states just before the newest stage."""
        self.added[self.now - 1, : len(cov), : len(cov)] += cov / self.length[self.now - 1]
        self.latest.cov[:] += cov

    def forget(self) -> None:
        """Lets go of what the samples before the window said."""
        self.arrival.cov[:] += np.diag(self.settings.spread**2)
        self.past.clear()

    def stage_at(self, time: float) -> int | None:
        """The stage nearest to `time`, if it is remembered. Those of the `past` are negative."""
        times = np.r_[self.past.times(), self.time]
        known = times[np.isfinite(times)]
        if time < known[0] - (known[1] - known[0] if len(known) > 1 else 0) / 2:
            return None
        return int(np.abs(times - time).argmin()) - len(self.past.time)

    def belief_at(self, k: int) -> Belief:
        """From the readings up to and with stage k's."""
        if k < 0:
            belief, slot = self.past.belief(k).copy(), self.past.slot(k)
            self.sweep(belief, 2 * slot, 2 * slot + 1, self.past.stages)
        else:
            belief = self.arrival.copy()
            self._weigh_for_kalman()
            self.sweep(belief, 2 * self.first, 2 * k + 1)
        return belief

    def allow_jump(self, k: int, state: int, variance: float) -> None:
        """Of one state, just before stage k. It counts from the next `insert` on."""
        if k > self.first:
            self.added[k - 1, state, state] += variance / self.length[k - 1]
            return
        (self.past.belief(k) if k < 0 else self.arrival).cov[state, state] += variance
        if self.record and len(self.record) > -min(k, 0):
            self.record[min(k, 0) - 1]["added"][state, state] += variance

    def insert(self, k: int, signal: int, value: float, variance: float) -> None:
        """Places a late reading at stage k."""
        row = self.settings.system.n + signal
        beyond_usual = variance - self.settings.measurement_cov[signal, signal]
        if k >= 0:
            self.y[k, signal], self.added[k, row, row] = value, beyond_usual
        else:
            self.arrival = self.past.revise(k, signal, value, variance**-0.5, self.sweep)
            if self.record:
                self.record[k]["y"][signal], self.record[k]["added"][row, row] = value, beyond_usual
        self.recompute_latest()

    def _stage(self, k: int) -> dict[str, Array]:
        return {name: getattr(self, name)[k].copy() for name in _RECORDED}

    def whole_run(self) -> "Window":
        """One window over the `record` and these stages, without discount."""
        stages = (self.record or []) + [self._stage(k) for k in range(self.first, self.now + 1)]
        whole = Window(self.settings, max(len(stages) - 1, 1))
        for name in _RECORDED:
            getattr(whole, name)[-len(stages) :] = [stage[name] for stage in stages]
        whole.filled, whole.discount = len(stages) - 1, 1.0
        whole.linearise()
        return whole

    def covariances(self) -> tuple[Array, Array]:
        """The Kalman recursion's, after each stage's readings and after its step to the next."""
        self._weigh_for_kalman()
        belief, found = self.arrival.copy(), []
        for half in range(2 * self.now + 2):
            self.sweep(belief, half, half + 1)
            found.append(belief.cov.copy())
        return np.array(found[::2]), np.array(found[1::2])

    def linearise(self, start: int = 0) -> None:
        at = self.settings.system.linearise(self.x[start:], self.u[start:], True)
        found = at.expansion, at.variance
        self.expansion[start:], self.variance[start:] = found
        if self.settings.system.known and not np.isfinite(found[0].sum()):
            for k in start + np.flatnonzero(~np.isfinite(found[0]).all(axis=(1, 2))):
                if regular := nearest_regular(self.settings, self.x[k], self.u[k]):
                    if k == self.now:
                        self.nudge = np.maximum(self.nudge, np.abs(regular[0] - self.x[k]))
                    self.x[k], self.expansion[k], self.variance[k] = regular

    def move_to(self, x: Array) -> None:
        self.x[:] = x
        self.linearise()

    def weigh(self) -> None:
        """Takes the scheme's weights on the present states."""
        settings, kind = self.settings, self.settings.scheme.weights
        caps = settings.process_cov_max, settings.measurement_cov_max
        self._weigh(self.weights, *caps, float(kind != "constant"), kind == "propagated")

    def prior(self) -> tuple[Array, Array]:
        """The mean and covariance of the arrival cost."""
        arrival = self.settings.scheme.arrival
        if arrival == "kalman":
            return self.arrival.mean, self.arrival.cov
        cov = self.settings.prior_cov if arrival == "initial" else self.estimate_cov[self.first]
        return self.estimate[self.first], cov

    def gauss_newton(self, tolerance: float, target: Array) -> tuple[float, float]:
        """See `gauss_newton_step`. It needs `weigh` first."""
        settings, weights = self.settings, self.weights
        return gauss_newton_step(
            *(self.first, self.x, self.expansion, self.y, self.length),
            *(weights.process, weights.measurement, *self.prior(), self.discount),
            *(settings.huber, settings.lower, settings.upper, tolerance, target),
        )

    def recompute_latest(self) -> None:
        self.latest = self.arrival.copy()
        self._weigh_for_kalman()
        self.sweep(self.latest, 2 * self.first, 2 * self.now + self.settings.scheme.uses_newest)

    def accept(self) -> None:
        """Takes the present states as this sample's solution."""
        now, arrival = self.now, self.settings.scheme.arrival
        self.recompute_latest()
        if self.filled == 0 or arrival == "kalman":
            return
        self.estimate[now], self.estimate_cov[now] = self.x[now], self.latest.cov
        if arrival == "last-weight":
            self.weigh()
            self.estimate_cov[now] = self.weights.process_cov[now - 1]

    def simulate(self, starts: Array) -> Array:
        """Trajectories (len(starts), M + 1, n) without noise, within the bounds."""
        system = self.settings.system
        x = np.repeat(self.settings.clip(starts)[:, None], self.now + 1, axis=1)
        for k in range(self.first, self.now):
            f = system.linearise(x[:, k], self.u[[k] * len(x)]).f
            x[:, k + 1] = self.settings.clip(x[:, k] + self.length[k] * (f - x[:, k]))
        return x

    def sweep(self, belief: Belief, start: int, stop: int, stages: tuple | None = None) -> None:
        discount = self.discount if self.settings.scheme.uses_newest else 1.0
        constants = discount, self.settings.huber, *self._persistence
        sweep(start, stop, *(stages or self._stages()), *constants, *belief)

    def _stages(self) -> tuple[Array, ...]:
        kalman = self._kalman
        return self.x, self.expansion, self.y, self.length, kalman.process_cov, kalman.measurement

    def _weigh_for_kalman(self) -> None:
        self._weigh(self._kalman, _NO_CAP, _NO_CAP, 1.0, False)

    def _weigh(
        self, weights: Weights, cap_w: Array, cap_v: Array, gp_share: float, propagate: bool
    ) -> None:
        stages = self.expansion, self.variance, self.added, self.y, self.length
        noise = self.settings.process_cov, self.settings.measurement_cov
        stage_weights(*stages, *noise, cap_w, cap_v, gp_share, propagate, *weights)
