"""Other places to start from, for when a window may have several local minima."""

import numpy as np

from .._compiled import Indices, Matrices, Matrix, Struct, Vector, compiled, copy_into, fill
from ..model.linearisation import VALUES, Linearisation
from ..settings.settings import Settings
from ..window.window import Window

_CANDIDATES = 24  # The region's first points, which are spread over all of the training data.
_FIRST_SAMPLES = 15  # Of a run, in which other starts are tried: the paper's horizon.
# So few samples rank the candidates poorly, and so many are taken then, beside the central one.
_FEW_SAMPLES, _TAKEN_AT_FIRST = 3, 4
_PLAUSIBLE = np.linspace(-2.25, 2.25, 10)  # Standard deviations of the arrival cost.
_UNLIKELY = 2.0  # Standard deviations of the cost, which is χ² in the number of readings.
_MOST_VARYING_STATES = 4  # Beyond, each cold solve with the paper's weights takes many seconds.


class OtherStarts(Struct):
    """Trajectories without noise, from several first states. The central one comes first."""

    trajectories: Matrices  # (candidates, stages, n)
    chosen: Indices
    _training_states: Matrix
    _stage: Linearisation  # One stage of every candidate.
    _misfits: Vector
    _is_affordable: bool
    _has_balances: bool

    def __init__(self, settings: Settings) -> None:
        model, system = settings.model, settings.system
        self._has_balances = bool(model.learned)
        self._is_affordable = not settings.scheme.weights_vary or system.n <= _MOST_VARYING_STATES
        self._training_states = model.region.points[:_CANDIDATES, : system.core]
        count = 1 + len(_PLAUSIBLE) * system.core if model.learned else len(self._training_states)
        self.trajectories = np.zeros((count, settings.horizon + 1, system.n))
        self.chosen = np.zeros(1 + _TAKEN_AT_FIRST, np.int64)
        self._misfits = np.zeros(count)
        x, u = np.zeros((count, system.n)), np.zeros((count, system.m))
        self._stage = Linearisation(x, u, system.p)

    @compiled
    def are_wanted(self, window: Window) -> bool:
        """From a bad prior, the first windows have several. A run's own start is a good one."""
        is_early = 0 < window.filled < min(window.now, _FIRST_SAMPLES)
        return is_early and self._is_affordable and not window.settings.is_charged

    @compiled
    def may_fit_better(self, window: Window, cost: float) -> bool:
        """A substrate that runs out sooner than expected is another minimum, and no slope leads
        there. Balances would carry that mistake to the end of the run."""
        if not (self._has_balances and np.isfinite(cost)):
            return False
        readings = 0
        for k in range(len(window.y)):
            for signal in range(window.y.shape[1]):
                readings += np.isfinite(window.y[k, signal])
        return readings > 0 and cost > readings + _UNLIKELY * np.sqrt(2.0 * readings)

    @compiled
    def choose(self, window: Window) -> int:
        """How many it has `chosen`: the central one, and those that follow the readings best."""
        misfits, count = self._misfits, 0
        if self._has_balances:
            self._start_about_the_arrival(window)
        else:
            self._start_at_training_states(window)
        self._simulate(window)
        others = _TAKEN_AT_FIRST if window.filled <= _FEW_SAMPLES else 1
        best = 0
        for _ in range(1 + others):
            if np.isfinite(misfits[best]):  # One that has blown up is dropped.
                self.chosen[count] = best
                count += 1
            misfits[best] = np.inf
            for candidate in range(len(misfits)):
                if misfits[candidate] < misfits[best]:
                    best = candidate
        return count

    @compiled
    def _start_at_training_states(self, window: Window) -> None:
        for candidate in range(len(self.trajectories)):
            for k in range(window.first + 1):
                state = self.trajectories[candidate, k]
                copy_into(state, window.x[0])  # For what is estimated beside the model's states.
                copy_into(state, self._training_states[candidate])
                window.settings.keep_in_bounds(state)

    def _start_about_the_arrival(self, window: Window) -> None:
        """Each state moves, and takes along what is correlated with it. Balances leave no way back
        from a start that cannot be."""
        window.weigh()
        mean, cov, core = window.prior, window.prior_cov, window.settings.system.core
        directions = cov[:core] / np.sqrt(cov.diagonal()[:core, None])
        states = np.vstack([mean, *(mean + size * directions for size in _PLAUSIBLE)])
        self.trajectories[:] = window.settings.clip(states)[:, None]

    @compiled
    def _simulate(self, window: Window) -> None:
        """Runs each candidate c through the window, and sums its squared misses of the readings."""
        settings, stage = window.settings, self._stage
        x, misfits = self.trajectories, self._misfits
        n = settings.system.n
        fill(misfits, 0.0)
        for k in range(window.first, window.now + 1):
            for c in range(len(x)):
                copy_into(stage.x[c], x[c, k])
                copy_into(stage.u[c], window.u[k])
            settings.system.linearise_at(stage, 0, len(x), VALUES)
            for c in range(len(x)):
                for signal in range(settings.system.p):
                    if not np.isnan(window.y[k, signal]):
                        miss = stage.value[c, n + signal] - window.y[k, signal]
                        misfits[c] += miss * miss / settings.measurement_cov[signal, signal]
                for i in range(n):
                    if not np.isfinite(x[c, k, i]):
                        misfits[c] = np.inf
                if k < window.now:
                    for i in range(n):
                        change = window.length[k] * (stage.value[c, i] - x[c, k, i])
                        x[c, k + 1, i] = x[c, k, i] + change
                    settings.keep_in_bounds(x[c, k + 1])
