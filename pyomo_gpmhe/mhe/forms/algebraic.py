"""The model as plain Pyomo expressions, for any solver."""

from typing import NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from ..._types import Expression, PyomoObject
from ...errors import InputError, quoted, warn
from ...gp.block import GPBlock, mean_slope
from ...model.hybrid import parameter_values
from ...settings.settings import Settings
from ...solver.implicit import Implicit
from ...solver.untranslation import to_pyomo
from ...window.window import Window
from .form import Form


class _PhysicsStage(NamedTuple):
    results: list[Expression]  # The next states, and then the outputs.
    slopes: list[Expression]  # Of each result in turn, by each state. Only for `propagated`.
    residuals: list[Expression]  # Of a flowsheet's equations, which must be zero.


class Algebraic(Form):
    """Each GP is a `GPBlock` at each stage, and the physics is one formula for a whole sample."""

    def __init__(self, block: PyomoObject, settings: Settings) -> None:
        super().__init__(block, settings)
        self._gps = {row: gp.without_trend() for row, gp in self.system.gps.items()}
        block._gp = GPBlock(block.stages, list(self._gps))
        if self.system.has_physics:
            self.formula = self.system.stepper.formula(settings.likely_points())
            self._physics = self._write_physics(self.formula)
        if settings.model.learned:
            self._write_learned()

    def variance(self, k: int, row: int) -> Expression:
        if row in self.system.rates:
            return self.named(self.system.rate_variance(row, self.points[k], pyo))
        if row in self._gps:
            return self._gp_block(k, row).variance
        return 0.0

    def _nonlinear_mean(self, k: int, row: int) -> Expression:
        total = 0.0
        if row in self.system.known:
            total = self._physics[k].results[self.system.known[row]]
        if row in self._gps:
            total = total + self._gp_block(k, row).mean
        return total

    def _nonlinear_slope(self, k: int, row: int, state: int) -> Expression:
        total = 0.0
        if row in self.system.known:
            total = self._physics[k].slopes[self.system.known[row] * self.system.n + state]
        is_regressor = state < self.system.core
        if row in self._gps and is_regressor:
            gp_block = self._gp_block(k, row)
            total = total + mean_slope(gp_block, self._gps[row], self._regressors(k), state)
        return total

    def _regressors(self, k: int) -> list[Expression]:
        return [self.points[k][i] for i in self.system.regressors]

    def _gp_block(self, k: int, row: int) -> PyomoObject:
        """Built when it is first needed, as the newest stage has no use for f."""
        gp_block = self.block._gp[k, row]
        if gp_block.component("mean") is None:
            gp_block.build(self._gps[row], self._regressors(k), variance=self.scheme.weights_vary)
        return gp_block

    def _write_physics(self, formula: Implicit) -> list[_PhysicsStage]:
        """A flowsheet's unknowns become variables of the block, and its equations constraints."""
        block = self.block
        function = self._stage_function(formula)
        unknowns = range(len(formula.unknowns.size))
        if unknowns:
            limits = list(zip(formula.unknowns.lower.tolist(), formula.unknowns.upper.tolist()))
            block._algebraic = pyo.Var(block.stages, unknowns)
            for (_, i), variable in block._algebraic.items():
                variable.bounds = limits[i]
            block._flowsheet = pyo.ConstraintList()

        stages = []
        for k, point in enumerate(self.points):
            own_unknowns = [block._algebraic[k, i] for i in unknowns]
            stages.append(_PhysicsStage(*to_pyomo(function, [point, own_unknowns], self.named)))
        for stage in stages:
            for residual in stage.residuals:
                block._flowsheet.add(residual == 0)
        return stages

    def _stage_function(self, formula: Implicit) -> ca.Function:
        """From a stage's point and its unknowns to the fields of `_PhysicsStage`."""
        system = self.system
        needs_slopes = self.scheme.weights == "propagated"
        if needs_slopes and not formula.is_explicit:
            raise InputError(
                "'propagated' has no algebraic form for a flowsheet; use form='vectorized' or "
                "another scheme."
            )
        point = ca.SX.sym("d", system.n + system.m)
        unknowns = ca.SX.sym("z", len(formula.unknowns.size))
        over_one_sample = ca.vertcat(point, 1)  # A formula's last argument is the step's length.
        results = ca.DM(system.gains) * formula.result(over_one_sample, unknowns)
        slopes = ca.jacobian(results, point).T[: system.n, :] if needs_slopes else ca.SX(0, 1)
        residuals = formula.residual(over_one_sample, unknowns)
        outputs = [ca.densify(each) for each in (results, slopes, residuals)]
        return ca.Function("stage", [point, unknowns], outputs)

    def _write_learned(self) -> None:
        model, names = self.settings.model, self.system.names + self.system.inputs
        self.block.learned = pyo.Expression(self.block.stages, list(model.learned))
        for k, point in enumerate(self.points):
            by_name = dict(zip(names, point))
            for name, value in parameter_values(model, by_name, pyo).items():
                # One that is also estimated on line is a state, and that counts.
                self.block.learned[k, name] = by_name.get(name, value)


def check_formula(formula: Implicit, window: Window) -> None:
    """Warns if fast kinetics outrun the one formula that this form has for a sample."""
    settings = window.settings
    stepper, names = settings.system.stepper, settings.system.names
    points = np.hstack([window.x, window.u])[window.first : window.now]
    errors = stepper.errors_of(formula, points).max(axis=0, initial=0.0)
    noise = np.sqrt(settings.process_cov.diagonal())
    too_fast = [names[i] for i, error in zip(stepper.layout.positions, errors) if error > noise[i]]
    if too_fast:
        warn(
            f"In the algebraic form, the physics' step of {quoted(too_fast)} errs by more than the "
            "process noise. Use form='vectorized', more substeps, or a finer mesh in the flowsheet."
        )
