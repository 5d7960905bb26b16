"""A reading that comes late, and so changes a stage of the window or of its past."""

import numpy as np

from .kalman import Belief
from .window import Window


class LateStage:
    """Stage k. Those of the past are negative."""

    def __init__(self, window: Window, k: int) -> None:
        assert window.past is not None
        self._window, self._past, self._k = window, window.past, k

    @classmethod
    def at(cls, window: Window, time: float) -> "LateStage | None":
        """The nearest to `time`, if that is remembered."""
        assert window.past is not None
        times = np.r_[window.past.times(), window.time]
        known = times[np.isfinite(times)]
        oldest_step = known[1] - known[0] if len(known) > 1 else 0
        if time < known[0] - oldest_step / 2:
            return None
        return cls(window, int(np.abs(times - time).argmin()) - len(window.past.time))

    def belief(self) -> Belief:
        """From the readings up to and with this stage's."""
        window, past, k = self._window, self._past, self._k
        belief = Belief(window.settings.system.n, window.settings.system.p)
        if k < 0:
            past.recall(k, belief)
            window.kalman.condition(belief, past, past.noise, past.slot(k))
        else:
            window.filter_up_to(k, belief)
            window.kalman.condition(belief, window, window.kalman_noise, k)
        return belief

    def allow_jump(self, state: int, variance: float) -> None:
        """Of one state, just before this stage. It counts from the next `insert` on."""
        window, k = self._window, self._k
        if k > window.first:
            window.added[k - 1, state, state] += variance / window.length[k - 1]
            return
        cov = self._past.covs[self._past.slot(k)] if k < 0 else window.arrival.cov
        cov[state, state] += variance
        before = min(k, 0) - 1
        if len(window.record) >= -before:
            window.record[before]["added"][state, state] += variance

    def insert(self, signal: int, value: float, variance: float) -> None:
        window, past, k = self._window, self._past, self._k
        row = window.settings.system.n + signal
        beyond_usual = variance - window.settings.measurement_cov[signal, signal]
        if k >= 0:
            window.y[k, signal], window.added[k, row, row] = value, beyond_usual
        else:
            past.y[past.slot(k), signal] = value
            past.noise.measurement[past.slot(k), signal, signal] = variance**-0.5
            past.recall(k, window.arrival)
            past.carry_forward(k, window.arrival, window.kalman)
            if window.record:
                recorded = window.record[k]
                recorded["y"][signal], recorded["added"][row, row] = value, beyond_usual
        window.recompute_latest()
