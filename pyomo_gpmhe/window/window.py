"""The numbers of one MHE problem, and how they move along from one sample to the next."""

import numpy as np

from .._compiled import Array, Matrices, Matrix, Vector, compiled, copy_into, fill, shift_up
from ..model.linearisation import VARIANCES
from ..settings.settings import Settings
from .kalman import Belief, Kalman
from .matrices import Algebra
from .past import Past
from .singular import nearest_regular
from .stages import Stages
from .weights import Weights

RECORDED = ("time", "x", "u", "y", "length", "added")


class Window(Stages):
    """Stages 0..M, the newest last. Until M + 1 samples have come, the oldest are unused: their
    `length` is zero and their `y` is missing.

    For each sample: `advance`, set `y`, `weigh`, `move_to` a solver's states, and `accept`.
    """

    settings: Settings
    now: int  # M
    first: int  # The oldest stage in use.
    filled: int  # Intervals in use; −1 before the first sample.
    discount: float
    added: Matrices  # (stages, n + p, n + p) Covariance beyond the noise and the GPs'.
    nudge: Vector  # How far the newest stage was moved off a singular point.
    is_recording: bool  # Whether the stages that leave go into `record`.

    weights: Weights
    prior: Vector  # The arrival cost's centre,
    prior_cov: Matrix  # its covariance,
    prior_weight: Matrix  # and its weight.
    # What the paper's schemes centre their prior on, from when each stage was the newest.
    estimate: Matrix
    estimate_cov: Matrices

    kalman: Kalman
    kalman_noise: Weights
    arrival: Belief  # Before y(0).
    latest: Belief  # At the newest stage.
    past: Past | None

    _keeps_initial_cov: bool
    _takes_last_weight: bool
    _algebra: Algebra

    def __init__(self, settings: Settings, horizon: int | None = None) -> None:
        system = settings.system
        self.settings, self.now = settings, horizon or settings.horizon
        stages, n, p = self.now + 1, system.n, system.p
        super().__init__(system, stages)
        self.added, self.nudge = np.zeros((stages, n + p, n + p)), np.zeros(n)
        self.weights, self._algebra = Weights(settings, stages), Algebra(n)
        self.prior = np.zeros(n)
        self.prior_cov, self.prior_weight = np.zeros((2, n, n))
        self.estimate, self.estimate_cov = np.zeros((stages, n)), np.zeros((stages, n, n))
        self.kalman = Kalman(settings)
        self.kalman_noise = Weights(settings, stages, for_kalman=True)
        self.arrival, self.latest = Belief(n, p), Belief(n, p)
        self.past = Past(system, settings.lab_memory) if settings.lab_memory else None
        self._keeps_initial_cov = settings.scheme.arrival == "initial"
        self._takes_last_weight = settings.scheme.arrival == "last-weight"
        self.clear()

    def clear(self) -> None:
        """As before the first sample."""
        settings = self.settings
        self.first, self.filled = self.now, -1
        self.set_discount(settings.discount)
        self.time[:], self.y[:] = -np.inf, np.nan
        self.length[:] = self.added[:] = self.nudge[:] = 0.0
        self.x[:] = settings.clip(settings.prior)
        self.u[:] = settings.model.region.mean[settings.system.core :]
        self.estimate[:], self.estimate_cov[:] = settings.prior, settings.prior_cov
        self.arrival.mean[:], self.arrival.cov[:] = settings.prior, settings.prior_cov
        self.arrival.persistent_cov[:] = self.arrival.link[:] = 0.0
        self.latest.become(self.arrival)
        self.is_recording = False
        self.record: list[dict[str, Array]] = []

    def set_discount(self, discount: float) -> None:
        """The paper's schemes discount their cost, but not the covariance that they carry."""
        self.discount = discount
        self.kalman.discount = discount if self.settings.uses_newest else 1.0

    def forget(self) -> None:
        """Lets go of what the samples before the window said."""
        self.arrival.cov[:] += np.diag(self.settings.spread**2)
        if self.past is not None:
            self.past.time[:] = -np.inf

    @compiled
    def advance(self, time: float, u: Vector, length: float) -> None:
        """Opens a new stage, `length` samples on, at the predicted state and with input `u`."""
        now = self.now
        if self.filled < 0:
            self.filled, self.time[now] = 0, time
            for k in range(now + 1):
                copy_into(self.u[k], u)
            self.linearise(0, VARIANCES)
            return
        self.length[now] = length
        self._let_oldest_go()
        self.kalman_noise.weigh(self, self.added, now, now + 1)
        if not self.settings.uses_newest:
            self.kalman.condition(self.latest, self, self.kalman_noise, now)
        self.kalman.predict(self.latest, self, self.kalman_noise, now)
        self._shift()
        self.time[now], self.length[now] = time, 0.0
        self.predict(now - 1, self.x[now])
        self.settings.keep_in_bounds(self.x[now])
        copy_into(self.u[now], u)
        copy_into(self.estimate[now], self.x[now])
        copy_into(self.estimate_cov[now], self.latest.cov)
        fill(self.y[now], np.nan)
        fill(self.added[now], 0.0)
        fill(self.nudge, 0.0)
        self.linearise(now, VARIANCES)

    @compiled
    def _let_oldest_go(self) -> None:
        """What it says passes into the arrival belief."""
        self.kalman_noise.weigh(self, self.added, 0, 1)
        if self.past is not None:
            self.past.remember(self, self.kalman_noise, self.arrival)
        if self.is_recording and self.first == 0:
            self.record_stage(0)
        self.kalman.condition(self.arrival, self, self.kalman_noise, 0)
        self.kalman.predict(self.arrival, self, self.kalman_noise, 0)

    @compiled
    def _shift(self) -> None:
        shift_up(self.time)
        shift_up(self.x)
        shift_up(self.u)
        shift_up(self.y)
        shift_up(self.length)
        shift_up(self.value)
        shift_up(self.jacobian)
        shift_up(self.variance)
        shift_up(self.added)
        shift_up(self.estimate)
        shift_up(self.estimate_cov)
        self.filled = min(self.filled + 1, self.now)
        self.first = self.now - self.filled

    def record_stage(self, k: int) -> None:
        self.record.append({name: getattr(self, name)[k].copy() for name in RECORDED})

    @compiled
    def widen(self, i: int, j: int, cov: float) -> None:
        """Allows for a jump just before the newest stage, with this between states i and j."""
        self.added[self.now - 1, i, j] += cov / self.length[self.now - 1]
        self.latest.cov[i, j] += cov

    @compiled
    def linearise(self, start: int, detail: int) -> None:
        """From stage `start` on."""
        self.settings.system.linearise_at(self, start, self.now + 1, detail)
        if self.settings.system.has_physics:
            self._leave_singular_points(start)

    def _leave_singular_points(self, start: int) -> None:
        for k in (start + np.flatnonzero(~self.is_finite[start:])).tolist():
            regular = nearest_regular(self.settings, self.x[k], self.u[k])
            if regular is None:
                continue
            if k == self.now:
                np.maximum(self.nudge, np.abs(regular - self.x[k]), out=self.nudge)
            self.x[k] = regular
            self.settings.system.linearise_at(self, k, k + 1, VARIANCES)

    @compiled
    def move_to(self, x: Matrix) -> None:
        copy_into(self.x, x)
        self.linearise(self.first, VARIANCES)

    @compiled
    def weigh(self) -> None:
        """Takes the scheme's weights on the present states, and its arrival cost."""
        self.weights.weigh(self, self.added, 0, self.now + 1)
        if self.settings.uses_newest:
            mean, cov = self.arrival.mean, self.arrival.cov
        elif self._keeps_initial_cov:
            mean, cov = self.estimate[self.first], self.settings.prior_cov
        else:
            mean, cov = self.estimate[self.first], self.estimate_cov[self.first]
        copy_into(self.prior, mean)
        copy_into(self.prior_cov, cov)
        self._algebra.whiten(cov, self.prior_weight)

    @compiled
    def filter_up_to(self, k: int, belief: Belief) -> None:
        """`belief` becomes that at stage k, before its readings."""
        self.kalman_noise.weigh(self, self.added, self.first, k + 1)
        belief.become(self.arrival)
        for stage in range(self.first, k):
            self.kalman.condition(belief, self, self.kalman_noise, stage)
            self.kalman.predict(belief, self, self.kalman_noise, stage)

    @compiled
    def recompute_latest(self) -> None:
        self.filter_up_to(self.now, self.latest)
        if self.settings.uses_newest:
            self.kalman.condition(self.latest, self, self.kalman_noise, self.now)

    @compiled
    def accept(self) -> None:
        """Takes the present states as this sample's solution."""
        now = self.now
        self.recompute_latest()
        if self.filled == 0 or self.settings.uses_newest:
            return
        copy_into(self.estimate[now], self.x[now])
        copy_into(self.estimate_cov[now], self.latest.cov)
        if self._takes_last_weight:
            self.weigh()
            copy_into(self.estimate_cov[now], self.weights.process_cov[now - 1])
