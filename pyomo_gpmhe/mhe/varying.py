"""Weights that are functions of the decision variables, as Pyomo expressions.

This is `Weights.weigh` in symbols. For `propagated`, each Σx(k) is lifted: its Cholesky
factor is a variable tied to the recursion by a constraint. The problem is the same, but a stage
then touches only its neighbours, so the exact Hessian is banded and time grows linearly with M.
"""

import numpy as np
import pyomo.environ as pyo

from .._compiled import Array
from .._types import Expression, PyomoObject
from ..settings.settings import Settings
from .forms import Form

Matrix = list[list[Expression]]  # Lower triangles: row i has i + 1 entries.


class VaryingWeights:
    """Adds `process_weight` and `measurement_weight` to a block, and what they are made of."""

    def __init__(self, block: PyomoObject, settings: Settings, form: Form) -> None:
        self.block, self.form, self.settings = block, form, settings
        self.lifted = settings.scheme.weights == "propagated"
        block.process_cov = pyo.Expression(block.intervals, block.state_pairs)
        block.process_weight = pyo.Expression(block.intervals, block.state_pairs)
        block.measurement_cov = pyo.Expression(block.observed, block.measured_pairs)
        block.measurement_weight = pyo.Expression(block.observed, block.measured_pairs)
        if self.lifted:
            block._factor = pyo.Var(block.intervals, block.state_pairs, initialize=0.0)
            block._recursion = pyo.Constraint(block.intervals, block.state_pairs)
        previous: Matrix = []
        for k in block.intervals:
            self._measurement(k, previous)
            factor = self._process(k, previous)
            previous = factor if self.lifted else []

    def _process(self, k: int, previous: Matrix) -> Matrix:
        block, form, names = self.block, self.form, self.settings.system.names
        length, rows = block.length[k], range(len(names))
        share = length + 1 - block.in_use[k]
        jacobian = [
            [
                length * form.slope(k, i, j) + (1 - length) * int(i == j)
                for j in range(len(previous))
            ]
            for i in rows
        ]
        own = self._one_step(k, self.settings.process_cov, first_row=0)
        for row, name in zip(own, names):
            row[-1] = row[-1] + block._added[k, name]
        cov = self._add_carried(
            k, [[share * each for each in row] for row in own], jacobian, previous
        )
        cov = self._capped(k, "process", cov, self.settings.process_cov_max)
        cov = self._store(block.process_cov, k, names, cov)
        factor = self._cholesky(cov)
        if self.lifted:
            factor = self._lift(k, factor)
        self._store(block.process_weight, k, names, self._inverse(factor))
        return factor

    def _measurement(self, k: int, previous: Matrix) -> None:
        block, n, names = self.block, self.settings.system.n, self.settings.system.signals
        rows = range(len(names))
        jacobian = [[self.form.slope(k, n + i, j) for j in range(len(previous))] for i in rows]
        own = self._one_step(k, self.settings.measurement_cov, first_row=n)
        cov = self._add_carried(k, own, jacobian, previous)
        cov = self._capped(k, "measurement", cov, self.settings.measurement_cov_max)
        cov = self._store(block.measurement_cov, k, names, cov)
        # A missing signal has zero noise; cutting its correlations leaves the others' marginal.
        present = [block.present[k, name] for name in names]
        cov = [
            [cov[i][j] * (present[i] * present[j] if i > j else 1) for j in range(i + 1)]
            for i in rows
        ]
        self._store(block.measurement_weight, k, names, self._inverse(self._cholesky(cov)))

    def _one_step(self, k: int, noise: Array, first_row: int) -> Matrix:
        return [
            [*noise[i, :i].tolist(), float(noise[i, i]) + self.form.variance(k, first_row + i)]
            for i in range(len(noise))
        ]

    def _add_carried(self, k: int, own: Matrix, jacobian: Matrix, factor: Matrix) -> Matrix:
        """own + (J·L)(J·L)ᵀ, where L·Lᵀ = Σx(k − 1)."""
        if not factor:
            return own
        n = len(factor)
        jacobian = [[self.form.named(entry) for entry in row] for row in jacobian]
        half = [
            [self.form.named(sum(row[a] * factor[a][b] for a in range(b, n))) for b in range(n)]
            for row in jacobian
        ]
        carried = self.block.in_use[k - 1]
        return [
            [
                entry + carried * sum(a * b for a, b in zip(half[i], half[j]))
                for j, entry in enumerate(row)
            ]
            for i, row in enumerate(own)
        ]

    def _lift(self, k: int, factor: Matrix) -> Matrix:
        """Variables hold log Lᵢᵢ and Lᵢⱼ/Lᵢᵢ: free of units, and positive definite at any value."""
        names, lifted = self.settings.system.names, []
        for i, row in enumerate(factor):
            variables = [self.block._factor[k, names[i], name] for name in names[: i + 1]]
            targets = [entry / row[i] for entry in row[:i]] + [pyo.log(row[i])]
            for variable, target in zip(variables, targets):
                self.block._recursion[variable.index()] = variable == target
            diagonal = self.form.named(pyo.exp(variables[i]))
            lifted.append([variable * diagonal for variable in variables[:i]] + [diagonal])
        return lifted

    def _cholesky(self, cov: Matrix) -> Matrix:
        lower: Matrix = []
        for i, row in enumerate(cov):
            lower.append([])
            for j, entry in enumerate(row):
                rest = entry - sum(lower[i][a] * lower[j][a] for a in range(j))
                lower[i].append(self.form.named(pyo.sqrt(rest) if i == j else rest / lower[j][j]))
        return lower

    def _inverse(self, lower: Matrix) -> Matrix:
        inverse: Matrix = []
        for i, row in enumerate(lower):
            sums = [sum(row[a] * inverse[a][j] for a in range(j, i)) for j in range(i)]
            inverse.append([self.form.named(-total / row[i]) for total in sums] + [1 / row[i]])
        return inverse

    def _capped(self, k: int, kind: str, cov: Matrix, cap: Array) -> Matrix:
        if not cap.size:
            return cov
        on = self.block._capped[k, kind]
        return [
            [(1 - on) * entry + on * float(cap[i, j]) for j, entry in enumerate(row)]
            for i, row in enumerate(cov)
        ]

    @staticmethod
    def _store(component: PyomoObject, k: int, names: list[str], matrix: Matrix) -> Matrix:
        for i, row in enumerate(matrix):
            for j, entry in enumerate(row):
                component[k, names[i], names[j]] = entry
        return [[component[k, a, b] for b in names[: i + 1]] for i, a in enumerate(names)]


def lifted_values(process_cov: Array) -> Array:
    """What the lifted variables hold for these covariances, as (stages, n, n)."""
    factor = np.linalg.cholesky(process_cov)
    diagonal = np.diagonal(factor, axis1=1, axis2=2)
    values, each = factor / diagonal[:, :, None], np.arange(factor.shape[1])
    values[:, each, each] = np.log(diagonal)
    return values
