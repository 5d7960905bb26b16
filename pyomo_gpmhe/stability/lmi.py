"""Searches for a quadratic δ-IOSS Lyapunov function, by a linear matrix inequality.

With additive noise and an affine output the condition is, at each Jacobian A of f,

    [[AᵀPA − ηP − CᵀRC, AᵀP], [PA, P − Q]] ⪯ 0.

Q and R are free, so by Finsler's lemma it can be met exactly when Nᵀ(AᵀPA − ηP)N ≺ 0, with N
spanning the null space of C. That smaller LMI gives P; Q and R follow, and are checked in NumPy.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from .._compiled import Array
from ..errors import optional_module

_CONDITION = 1e6  # Of P, with each state scaled by the width of the box.
LARGEST_DISCOUNT = 1 - 1e-6
# The smallest discount is found to within this, and to within a twentieth of its distance from 1,
# since that distance sets the horizon.
_PRECISION, _PARTS_OF_DISTANCE = 1e-3, 20
_OUTPUT_GAINS = 2.0 ** np.arange(-6, 34)  # That are tried for R = r·I.
_ROUNDING = 1e-14  # Times r. An eigenvalue that is no larger does not count as positive.
_MARGIN = 1.01  # On Q, so that the inequality holds in spite of rounding.


@dataclass(frozen=True, eq=False)
class Lyapunov:
    """W = ‖x − x′‖²_P, with W⁺ ≤ discount·W + ‖w − w′‖²_Q + ‖h − h′‖²_R."""

    discount: float
    P: Array
    Q: Array
    R: Array


class Search:
    """For the Jacobians `a` (points, n, n) and the output matrix `c`.

    The solver is given few of the points. The one at which its answer fails worst joins them.
    """

    def __init__(self, a: Array, c: Array) -> None:
        self._a, self._c = a, c
        self._a_transposed = a.transpose(0, 2, 1)
        self._blind = null_space(c)  # N
        self._given_points = sorted({0, len(a) - 1})

    def with_smallest_discount(self) -> Lyapunov | None:
        """By bisection."""
        too_small, best = 0.0, self.at(LARGEST_DISCOUNT)
        if best is None:
            return None
        while best.discount - too_small > min(_PRECISION, (1 - too_small) / _PARTS_OF_DISTANCE):
            middle = (too_small + best.discount) / 2
            found = self.at(middle)
            if found is None:
                too_small = middle
            else:
                best = found
        return best

    def at(self, discount: float) -> Lyapunov | None:
        sees_all = not self._blind.size
        p = np.eye(self._c.shape[1]) if sees_all else self._p_for_all_points(discount)
        return None if p is None else self._with_q_and_r(p, discount)

    def _p_for_all_points(self, discount: float) -> Array | None:
        while True:
            p = self._p_for_given_points(discount)
            if p is None:
                return None
            change = self._a_transposed @ p @ self._a - discount * p
            growth = np.linalg.eigvalsh(self._blind.T @ change @ self._blind)[:, -1]
            worst = int(growth.argmax())
            if growth[worst] < 0:
                return p
            if worst in self._given_points:
                return None
            self._given_points.append(worst)

    def _p_for_given_points(self, discount: float) -> Array | None:
        """The one that meets the smaller LMI by the widest margin, or misses it least."""
        cp = optional_module("cvxpy", "stability")
        n, blind = self._c.shape[1], self._blind
        p, margin = cp.Variable((n, n), symmetric=True), cp.Variable()
        constraints = [p << np.eye(n), p >> np.eye(n) / _CONDITION]
        for moved in self._a[self._given_points] @ blind:
            room = discount * blind.T @ p @ blind - moved.T @ p @ moved
            constraints.append((room + room.T) / 2 >> margin * np.eye(blind.shape[1]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An inaccurate answer is checked like any other.
            try:
                cp.Problem(cp.Maximize(margin), constraints).solve(solver=cp.CLARABEL)
            except cp.SolverError:
                return None
        is_definite = p.value is not None and np.linalg.eigvalsh(p.value)[0] > 0
        return p.value if is_definite else None

    def _with_q_and_r(self, p: Array, discount: float) -> Lyapunov | None:
        """Q = q·I and R = r·I, with the larger of q and r as small as may be.

        By Schur's complement, the LMI holds if S = ηP + CᵀRC − AᵀPA ≻ 0 and Q ⪰ P + PA·S⁻¹·AᵀP.
        """
        pa = p @ self._a
        candidates = []
        for r in _OUTPUT_GAINS:
            s = discount * p + r * self._c.T @ self._c - self._a_transposed @ pa
            if np.linalg.eigvalsh(s)[:, 0].min() > _ROUNDING * r:
                least_q = p + pa @ np.linalg.solve(s, pa.transpose(0, 2, 1))
                q = _MARGIN * np.linalg.eigvalsh(least_q).max()
                candidates.append((max(q, r), q, r))
        if not candidates:
            return None
        _, q, r = min(candidates)
        return Lyapunov(discount, P=p, Q=q * np.eye(len(p)), R=r * np.eye(len(self._c)))
