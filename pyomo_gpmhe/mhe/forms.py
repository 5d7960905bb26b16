"""The two forms in which the model's f and h enter a block."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from .._compiled import Array
from .._types import Expression, PyomoObject
from ..errors import InputError, quoted, warn
from ..gp.block import GPBlock, mean_slope
from ..gp.components import weighted_sum
from ..gp.derivatives import expansion_width
from ..model.hybrid import parameter_values
from ..settings.settings import Settings
from ..solver.local import Local
from ..solver.opaque import BatchOutput
from ..solver.untranslation import to_pyomo
from ..window.window import Window


class Form:
    """Expressions for row r of [f; h] at stage k. Subclasses supply the nonlinear part."""

    def __init__(self, block: PyomoObject, settings: Settings) -> None:
        self.block, self.settings = block, settings
        self.system, self.scheme = settings.system, settings.scheme
        self.points = [
            [block.state[k, name] for name in self.system.names]
            + [block.input[k, name] for name in self.system.inputs]
            for k in block.stages
        ]

    def mean(self, k: int, row: int) -> Expression:
        linear = weighted_sum(self.system.matrix[row], self.points[k])
        return float(self.system.offset[row]) + linear + self._nonlinear(k, row, None)

    def slope(self, k: int, row: int, state: int) -> Expression:
        return float(self.system.matrix[row, state]) + self._nonlinear(k, row, state)

    def named(self, expression: Expression) -> Expression:
        """Writers expand an unnamed expression anew at each use."""
        return self.block._terms.add(len(self.block._terms), expression)

    def variance(self, k: int, row: int) -> Expression:
        raise NotImplementedError

    def _nonlinear(self, k: int, row: int, by_state: int | None) -> Expression:
        raise NotImplementedError


class Algebraic(Form):
    """Plain Pyomo expressions over the training kernel, for any solver."""

    def __init__(self, block: PyomoObject, settings: Settings) -> None:
        super().__init__(block, settings)
        self.gps = {row: gp.without_trend() for row, gp in self.system.gps.items()}
        self.regressors = [[d[i] for i in self.system.regressors] for d in self.points]
        block._gp = GPBlock(block.stages, list(self.gps))
        self.known = self._write_physics() if self.system.known else []
        if settings.model.learned:
            self._write_learned()

    def _write_learned(self) -> None:
        model, names = self.settings.model, self.system.names + self.system.inputs
        self.block.learned = pyo.Expression(self.block.stages, list(model.learned))
        for k, point in enumerate(self.points):
            known = dict(zip(names, point))
            for name, value in parameter_values(model, known, pyo).items():
                self.block.learned[k, name] = known.get(name, value)

    def _write_physics(self) -> list[list[list[Expression]]]:
        """For each stage, the physics' results and their slopes."""
        block, system = self.block, self.system
        likely = self.settings.likely_points()
        block._formula = formula = system.stepper.formula(likely)
        needs_slopes = self.scheme.weights == "propagated"
        if needs_slopes and not formula.is_explicit:
            raise InputError(
                "'propagated' has no algebraic form for a flowsheet; use form='vectorized' or "
                "another scheme."
            )
        unknowns = range(len(formula.unknowns.size))
        d, z = ca.SX.sym("d", system.n + system.m), ca.SX.sym("z", len(unknowns))
        arguments = ca.vertcat(d, 1), z
        result = ca.DM(system.gains) * formula.result(*arguments)
        slopes = ca.jacobian(result, d).T[: system.n, :] if needs_slopes else ca.SX(0, 1)
        parts = [ca.densify(each) for each in (result, slopes, formula.residual(*arguments))]
        function = ca.Function("stage", [d, z], parts)
        if unknowns:
            limits = list(zip(formula.unknowns.lower.tolist(), formula.unknowns.upper.tolist()))
            block._algebraic = pyo.Var(block.stages, unknowns)
            for (_, i), variable in block._algebraic.items():
                variable.bounds = limits[i]
            block._flowsheet = pyo.ConstraintList()
        stages = [
            to_pyomo(function, [point, [block._algebraic[k, i] for i in unknowns]], self.named)
            for k, point in enumerate(self.points)
        ]
        for *_, residuals in stages:
            for residual in residuals:
                block._flowsheet.add(residual == 0)
        return stages

    def _gp(self, k: int, row: int) -> PyomoObject:
        gp = self.block._gp[k, row]
        if gp.component("mean") is None:
            gp.build(self.gps[row], self.regressors[k], variance=self.scheme.weights_vary)
        return gp

    def variance(self, k: int, row: int) -> Expression:
        if row in self.system.rates:
            return self.named(self.system.rate_variance(row, self.points[k], pyo))
        return self._gp(k, row).variance if row in self.gps else 0.0

    def _nonlinear(self, k: int, row: int, by_state: int | None) -> Expression:
        total = 0.0
        if row in self.system.known:
            (values, slopes, _), i = self.known[k], self.system.known[row]
            total = values[i] if by_state is None else slopes[i * self.system.n + by_state]
        if row not in self.gps or (by_state or 0) >= self.system.core:
            return total
        if by_state is None:
            return total + self._gp(k, row).mean
        return total + mean_slope(self._gp(k, row), self.gps[row], self.regressors[k], by_state)


def check_formula(block: PyomoObject, window: Window) -> None:
    """The algebraic form has one formula for a sample, which fast kinetics may outrun."""
    if not hasattr(block, "_formula"):
        return
    settings, stepper = window.settings, window.settings.system.stepper
    points = np.hstack([window.x, window.u])[window.first : window.now]
    errors = stepper.errors_of(block._formula, points).max(axis=0, initial=0.0)
    noise = np.sqrt(settings.process_cov.diagonal())
    too_fast = [i for i, error in zip(stepper.layout.positions, errors) if error > noise[i]]
    if too_fast:
        warn(
            f"In the algebraic form, the physics' step of "
            f"{quoted(settings.system.names[i] for i in too_fast)} errs by more than the process "
            "noise. Use form='vectorized', more substeps, or a finer mesh in the flowsheet."
        )


class _SystemBatch:
    """For each row of [f; h]: its mean and, if the scheme needs them, variance and slopes."""

    def __init__(self, settings: Settings) -> None:
        self.system, scheme = settings.system, settings.scheme
        n = self.free = self.system.n
        propagated = scheme.weights == "propagated"
        self.orders = 3 if propagated else 2, 2 if scheme.weights_vary else -1
        second, width = expansion_width(n, 2), expansion_width(n, self.orders[0])
        layout = [np.arange(second)] + [width + np.arange(second)] * scheme.weights_vary
        for a in range(n * propagated):  # The expansion of ∂mean/∂xₐ lies within the mean's.
            gradient, hessian = 1 + n + a * n + np.arange(n), second + a * n * n + np.arange(n * n)
            layout.append(np.r_[1 + a, gradient, hessian])
        self.layout = np.array(layout)

    def at(self, points: Array) -> Local:
        expansions = np.concatenate(self.system.nonlinear(points, *self.orders), axis=2)
        by_output = expansions[:, :, self.layout].reshape(len(points), -1, self.layout.shape[1])
        return Local.of(by_output, self.free)

    def __deepcopy__(self, memo: dict) -> "_SystemBatch":
        return self


class _PhysicsBatch:
    """The physics' results, which need no Hessian of their own."""

    def __init__(self, settings: Settings) -> None:
        self.stepper, self.free = settings.system.stepper, settings.system.n

    def at(self, points: Array) -> Local:
        return self.stepper.local(points)

    def __deepcopy__(self, memo: dict) -> "_PhysicsBatch":
        return self


class Vectorized(Form):
    """Opaque function nodes, which `gpmhe.ipopt` evaluates for the whole horizon at once."""

    _MEAN, _VARIANCE, _SLOPES = 0, 1, 2

    def __init__(self, block: PyomoObject, settings: Settings) -> None:
        super().__init__(block, settings)
        system, weights = self.system, self.scheme.weights
        has_variances = system.rates and self.scheme.weights_vary
        is_physics_alone = system.known and not (
            system.gps or has_variances or weights == "propagated"
        )
        self.batch = _PhysicsBatch(settings) if is_physics_alone else _SystemBatch(settings)

    def _node(self, k: int, row: int, part: int) -> Expression:
        if isinstance(self.batch, _PhysicsBatch):
            result = self.system.known[row]
            return float(self.system.gains[result]) * self._call(k, result)
        return self._call(k, row * len(self.batch.layout) + part)

    def _call(self, k: int, output: int) -> Expression:
        name = f"_function_{output}"
        if self.block.component(name) is None:
            self.block.add_component(name, BatchOutput(self.batch, output).as_function())
        return self.block.component(name)(*self.points[k])

    def variance(self, k: int, row: int) -> Expression:
        varies = row in self.system.gps or row in self.system.rates
        return self._node(k, row, self._VARIANCE) if varies else 0.0

    def _nonlinear(self, k: int, row: int, by_state: int | None) -> Expression:
        if row not in self.system.gps and row not in self.system.known:
            return 0.0
        return self._node(k, row, self._MEAN if by_state is None else self._SLOPES + by_state)


FORMS = {"algebraic": Algebraic, "vectorized": Vectorized}
