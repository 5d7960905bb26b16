"""The paper's weights, which are functions of the decision variables, as Pyomo expressions:

    Σx(k) = min(Σw + diag σ²_f(k) + A(k) Σx(k−1) A(k)ᵀ, Σx_max)       process_cov
    Σy(k) = min(Σv + diag σ²_h(k) + C(k) Σx(k−1) C(k)ᵀ, Σy_max)       measurement_cov

σ² are the GPs' variances, and A and C the Jacobians of f and h. The scheme `one-step` leaves out
the terms that carry Σx(k−1). `Weights.weigh` is the same in numbers.

For `propagated`, each Σx(k) is lifted: its Cholesky factor is a variable, which a constraint ties
to the recursion. The problem is the same, but a stage then touches only its neighbours, so the
exact Hessian is banded and time grows linearly with the horizon.
"""

import numpy as np
import pyomo.environ as pyo

from .._compiled import Array
from .._types import Expression, PyomoObject
from ..settings.settings import Settings
from .forms import Form
from .triangles import Triangle, cholesky, inverse, times, triangle

Jacobian = list[list[Expression]]


def add_varying_weights(block: PyomoObject, settings: Settings, form: Form) -> None:
    """Adds `process_weight` and `measurement_weight` to a block, and what they are made of."""
    is_propagated = settings.scheme.weights == "propagated"
    block.process_cov = pyo.Expression(block.intervals, block.state_pairs)
    block.process_weight = pyo.Expression(block.intervals, block.state_pairs)
    block.measurement_cov = pyo.Expression(block.observed, block.measured_pairs)
    block.measurement_weight = pyo.Expression(block.observed, block.measured_pairs)
    if is_propagated:
        block._factor = pyo.Var(block.intervals, block.state_pairs, initialize=0.0)
        block._recursion = pyo.Constraint(block.intervals, block.state_pairs)

    carried = None
    for k in block.intervals:
        stage = _Stage(form, k, carried)
        stage.add_measurement_weight()
        factor = cholesky(stage.add_process_cov(), form.named)
        if is_propagated:
            factor = carried = stage.lift(factor)
        stage.store(block.process_weight, settings.system.names, inverse(factor, form.named))


class _Stage:
    """Writes stage k's covariances. `carried` is the Cholesky factor of Σx(k−1), if that counts."""

    def __init__(self, form: Form, k: int, carried: Triangle | None) -> None:
        self._form, self._k, self._carried = form, k, carried
        self._block, self._settings, self._system = form.block, form.settings, form.system

    def add_process_cov(self) -> Triangle:
        block, k, names = self._block, self._k, self._system.names
        transition = self._transition() if self._carried else []
        per_sample = self._one_step(self._settings.process_cov, first_row=0)
        for i, name in enumerate(names):
            per_sample[i][i] = per_sample[i][i] + block._added[k, name]
        # An interval that is not in use has no length. It counts as one, to keep Σx invertible.
        samples = block.length[k] + 1 - block.in_use[k]
        cov = triangle(len(names), lambda i, j: samples * per_sample[i][j])
        cov = self._plus_carried(cov, transition)
        cov = self._capped("process", cov, self._settings.process_cov_max)
        return self.store(block.process_cov, names, cov)

    def add_measurement_weight(self) -> None:
        block, signals, named = self._block, self._system.signals, self._form.named
        observation = self._observation() if self._carried else []
        cov = self._one_step(self._settings.measurement_cov, first_row=self._system.n)
        cov = self._plus_carried(cov, observation)
        cov = self._capped("measurement", cov, self._settings.measurement_cov_max)
        cov = self.store(block.measurement_cov, signals, cov)
        factor = cholesky(self._apart_from_missing(cov), named)
        self.store(block.measurement_weight, signals, inverse(factor, named))

    def _transition(self) -> Jacobian:
        """A, of the step x + length·(f − x)."""
        length, states = self._block.length[self._k], range(self._system.n)

        def entry(i: int, j: int) -> Expression:
            return length * self._form.slope(self._k, i, j) + (1 - length) * int(i == j)

        return [[entry(i, j) for j in states] for i in states]

    def _observation(self) -> Jacobian:
        """C"""
        n, p = self._system.n, self._system.p
        return [[self._form.slope(self._k, n + i, j) for j in range(n)] for i in range(p)]

    def _one_step(self, noise: Array, first_row: int) -> Triangle:
        """noise + diag σ², for the rows of [f; h] from `first_row` on."""
        cov = triangle(len(noise), lambda i, j: float(noise[i, j]))
        for i in range(len(noise)):
            cov[i][i] = cov[i][i] + self._form.variance(self._k, first_row + i)
        return cov

    def _plus_carried(self, own: Triangle, jacobian: Jacobian) -> Triangle:
        """own + J·Σx(k−1)·Jᵀ, written as (J·L)(J·L)ᵀ."""
        if not self._carried:
            return own
        jacobian = [self._all_named(row) for row in jacobian]
        half = [self._all_named(times(row, self._carried)) for row in jacobian]
        was_in_use = self._block.in_use[self._k - 1]

        def entry(i: int, j: int) -> Expression:
            return own[i][j] + was_in_use * sum(a * b for a, b in zip(half[i], half[j]))

        return triangle(len(own), entry)

    def _capped(self, kind: str, cov: Triangle, cap: Array) -> Triangle:
        """The paper's min jumps, so it is a switch here. `BlockSolver` sets that between solves."""
        if not cap.size:
            return cov
        on = self._block._capped[self._k, kind]
        return triangle(len(cov), lambda i, j: (1 - on) * cov[i][j] + on * float(cap[i, j]))

    def _apart_from_missing(self, cov: Triangle) -> Triangle:
        """A missing signal has zero noise. Cutting its correlations leaves the others' marginal."""
        present = [self._block.present[self._k, name] for name in self._system.signals]

        def entry(i: int, j: int) -> Expression:
            return cov[i][j] if i == j else cov[i][j] * (present[i] * present[j])

        return triangle(len(cov), entry)

    def lift(self, factor: Triangle) -> Triangle:
        """Variables hold log Lᵢᵢ and Lᵢⱼ/Lᵢᵢ: free of units, and positive definite at any value."""
        block, names, lifted = self._block, self._system.names, []
        for i, row in enumerate(factor):
            variables = [block._factor[self._k, names[i], column] for column in names[: i + 1]]
            *ratios, log_diagonal = variables
            for ratio, entry in zip(ratios, row):
                block._recursion[ratio.index()] = ratio == entry / row[i]
            block._recursion[log_diagonal.index()] = log_diagonal == pyo.log(row[i])
            diagonal = self._form.named(pyo.exp(log_diagonal))
            lifted.append([ratio * diagonal for ratio in ratios] + [diagonal])
        return lifted

    def store(self, component: PyomoObject, names: list[str], matrix: Triangle) -> Triangle:
        """Puts a matrix into an indexed expression, and returns that one's members in its place."""
        for i, row in enumerate(matrix):
            for j, entry in enumerate(row):
                component[self._k, names[i], names[j]] = entry
        return triangle(len(names), lambda i, j: component[self._k, names[i], names[j]])

    def _all_named(self, row: list[Expression]) -> list[Expression]:
        return [self._form.named(entry) for entry in row]


def lifted_values(process_cov: Array) -> Array:
    """What the lifted variables hold for these covariances, as (stages, n, n)."""
    factor = np.linalg.cholesky(process_cov)
    diagonal = np.diagonal(factor, axis1=1, axis2=2)
    values = factor / diagonal[:, :, None]
    states = np.arange(factor.shape[1])
    values[:, states, states] = np.log(diagonal)
    return values
