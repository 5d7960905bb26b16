"""The stage covariances along a given trajectory, and the weights that are their inverse roots.

A weight W is lower triangular, and the cost of a noise w is ‖W·w‖².
"""

import numpy as np

from .._compiled import Matrices, Matrix, Struct, compiled, copy_into
from ..settings.settings import Settings
from .matrices import Algebra
from .stages import Stages

_NO_CAP = np.zeros((0, 0))
_ROUNDING = 1e-12  # A covariance that is this little beyond its cap is within it.


class StageNoise(Struct):
    """What the Kalman recursion needs of each stage's noise."""

    process_cov: Matrices  # (stages, n, n)
    # (stages, p, p) Weights, zero in the rows and columns of missing signals.
    measurement: Matrices

    def __init__(self, stages: int, n: int, p: int) -> None:
        self.process_cov, self.measurement = np.zeros((stages, n, n)), np.zeros((stages, p, p))


class Weights(StageNoise):
    """The scheme's. Or, `for_kalman`, those of the noise and each stage's own GP variances."""

    process: Matrices  # (stages, n, n) Weights.
    capped: Matrix  # (stages, 2) 1 where Σx, and where Σy, was replaced by its cap.
    _settings: Settings
    _gp_share: float
    _propagates: bool
    _process_cap: Matrix
    _measurement_cap: Matrix
    _algebra: Algebra
    _transition: Matrix
    _measurement_cov: Matrix

    def __init__(self, settings: Settings, stages: int, for_kalman: bool = False) -> None:
        n, p = settings.system.n, settings.system.p
        super().__init__(stages, n, p)
        self.process = np.zeros((0 if for_kalman else stages, n, n))
        self.capped = np.zeros((stages, 2))
        kind = "held" if for_kalman else settings.scheme.weights
        self._settings, self._algebra = settings, Algebra(n)
        self._gp_share, self._propagates = kind != "constant", kind == "propagated"
        self._process_cap = _NO_CAP if for_kalman else settings.process_cov_max
        self._measurement_cap = _NO_CAP if for_kalman else settings.measurement_cov_max
        self._transition, self._measurement_cov = np.zeros((n, n)), np.zeros((p, p))

    @compiled
    def weigh(self, stages: Stages, added: Matrices, start: int, stop: int) -> None:
        """The paper's recursion, started from zero at the first stage that is in use:

        Σx(k) = min(Σw + diag σ²_f(k) + A Σx(k−1) Aᵀ, Σx_max)
        Σy(k) = min(Σv + diag σ²_h(k) + C Σx(k−1) Cᵀ, Σy_max)

        `added` (stages, n + p, n + p) joins the noise. An empty cap is none.
        """
        settings, algebra, sigma_y = self._settings, self._algebra, self._measurement_cov
        n, p = settings.system.n, settings.system.p
        for k in range(start, stop):
            sigma_x = self.process_cov[k]
            length = stages.length[k] if stages.length[k] > 0 else 1.0  # An unused one has none.
            for i in range(n):
                for j in range(n):
                    sigma_x[i, j] = length * (settings.process_cov[i, j] + added[k, i, j])
                sigma_x[i, i] += length * self._gp_share * stages.variance[k, i]
            for i in range(p):
                for j in range(p):
                    sigma_y[i, j] = settings.measurement_cov[i, j] + added[k, n + i, n + j]
                sigma_y[i, i] += self._gp_share * stages.variance[k, n + i]
            if self._propagates and k > 0 and stages.length[k - 1] > 0:
                stages.transition(k, self._transition)
                algebra.add_sandwich(self._transition, self.process_cov[k - 1], sigma_x)
                algebra.add_sandwich(stages.jacobian[k][n:], self.process_cov[k - 1], sigma_y)
            if len(self._process_cap):
                self.capped[k, 0] = self._apply_cap(sigma_x, self._process_cap, self.process[k])
            if len(self._measurement_cap):
                cap = self._measurement_cap
                self.capped[k, 1] = self._apply_cap(sigma_y, cap, self.measurement[k])
            for i in range(p):
                if np.isnan(stages.y[k, i]):
                    sigma_y[i, i] = np.inf
            algebra.whiten(sigma_y, self.measurement[k])
            if len(self.process):
                algebra.whiten(sigma_x, self.process[k])

    @compiled
    def _apply_cap(self, cov: Matrix, cap: Matrix, room: Matrix) -> bool:
        """The paper's min: `cov` stays if cov ⪯ cap, and otherwise becomes `cap`."""
        for i in range(len(cap)):
            for j in range(i + 1):
                room[i, j] = cap[i, j] * (1 + _ROUNDING) - cov[i, j]
        self._algebra.whiten(room, room)
        is_within = np.isfinite(room[-1, -1])
        if not is_within:
            copy_into(cov, cap)
        return not is_within
