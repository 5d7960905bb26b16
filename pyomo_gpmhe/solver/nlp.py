"""A Pyomo model compiled to an NLP with exact first and second derivatives."""

import operator
import time
from typing import Any

import casadi as ca
import numpy as np
from pyomo.core import Constraint, Objective, SOSConstraint

from .._compiled import Array
from ..errors import InputError, quoted
from .translation import Translator, column, values_of


class Buffered:
    """A CasADi function that reads and writes NumPy arrays in place, without SWIG's conversions."""

    def __init__(self, symbols: list[ca.SX], results: list[ca.SX], inputs: list[Array]) -> None:
        self._function = ca.Function("f", symbols, results)
        self._buffer, self.evaluate = self._function.buffer()
        self.inputs, self.outputs = inputs, [np.zeros(each.nnz()) for each in results]
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, memoryview(array))  # type: ignore[arg-type]
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, memoryview(array))  # type: ignore[arg-type]


def active_parts(model: Any) -> list[Any]:
    """The constraints and objectives that a solver must honour."""
    components = model.component_objects((Constraint, Objective, SOSConstraint), active=True)
    return [part for each in components for part in _members(each) if part.active]


def _members(component: Any) -> Any:
    # In insertion order. `values()` sorts by the index set, which costs as much as a short solve.
    return component._data.values()


class Nlp:
    """The problem in scaled variables, with the callbacks that IPOPT asks for.

    Opaque nodes are linear stand-ins whose coefficients are refreshed at each new point, which
    makes values and first derivatives exact. Their curvature joins the Hessian by the chain rule.
    So the graph does not grow with whatever the nodes hide.
    """

    def __init__(self, parts: list[Any]) -> None:
        objectives = [part for part in parts if part.ctype is Objective]
        _check_parts(parts, objectives)
        self.goal = objectives[0] if objectives else None
        translator = Translator()
        f = translator.translate(objectives[0].expr if objectives else 0.0)
        self.sense = int(self.goal.sense) if self.goal is not None else 1
        self.all_constraints = [part for part in parts if part.ctype is Constraint]
        rows = [_translate_constraint(translator, each) for each in self.all_constraints]
        lower, body, upper = (column([row[i] for row in rows]) for i in range(3))
        self.variables, self.parameters = translator.variables, translator.parameters
        self.deadline = np.inf  # On perf_counter's clock. Past it, evaluations raise TimeoutError.
        self._parts = parts
        self._fixed = [each for each in self.parameters if each.is_variable_type()]
        self._named = translator.named + objectives
        self._definitions = self._current_definitions()

        x, p = translator.symbols(self.variables), translator.symbols(self.parameters)
        # Constraints without free variables would cost IPOPT degrees of freedom.
        self.kept = np.array(ca.which_depends(body, x, 1, True) if rows else [], dtype=bool)
        self.x, self.p = np.zeros(x.numel()), np.zeros(p.numel())
        self._compile(translator, x, p, f, body, lower, upper)
        self._jacobian_structure = tuple(np.array(self.jacobian_sparsity.get_triplet(), dtype=int))
        # Transposed, as the lower triangle.
        self._hessian_structure = tuple(
            np.array(self.hessian_sparsity.get_triplet(), dtype=int)[::-1]
        )
        self.scale(np.ones(len(self.x)), np.ones(int(self.kept.sum())), 1.0)

    def _compile(
        self, translator: Translator, x: ca.SX, p: ca.SX, f: ca.SX, body: ca.SX, *limits: ca.SX
    ) -> None:
        g = body[np.flatnonzero(self.kept).tolist(), 0] if self.kept.any() else ca.SX(0, 1)
        factor, multipliers = ca.SX.sym("sigma"), ca.SX.sym("lambda", g.numel())
        lagrangian = factor * f + ca.dot(multipliers, g)
        hessian, jacobian = ca.hessian(lagrangian, x)[0], ca.jacobian(g, x)

        self._batches, self._gathers = [], []
        points, coefficients, arguments = [], [], []
        anchors: list[ca.SX] = []
        values, curvatures = [], []  # For each node: its c₀; its call and Hessian.
        for batch, by_key in translator.batches.values():
            calls, free = list(by_key.values()), batch.free
            self._batches.append((batch, len(calls)))
            points.append(column([call.arguments for call in calls]))
            used = [(i, output) for i, call in enumerate(calls) for output in call.coefficients]
            self._gathers.append(tuple(np.array(used).T))
            for call in calls:
                for c in call.coefficients.values():
                    second = ca.SX.sym("h", free, free)
                    coefficients += [c, ca.vec(second)]
                    values.append(c[0])
                    curvatures.append((len(anchors), second))
                anchors.append(call.anchor)
                arguments.append(call.arguments[:free])
        c = column(coefficients)
        if values:
            if ca.depends_on(column(points), c):
                raise InputError(
                    "One external function is an argument of another; put a variable and a "
                    "constraint between them."
                )
            blocks = [ca.SX(each.numel(), each.numel()) for each in anchors]
            weights = ca.vertsplit(ca.gradient(lagrangian, column(values)))
            for weight, (position, second) in zip(weights, curvatures):
                blocks[position] += weight * second
            inner = ca.jacobian(column(arguments), x)
            hessian = hessian + inner.T @ ca.diagcat(*blocks) @ inner

        results = [f, ca.densify(ca.gradient(f, x)), ca.densify(g), jacobian, ca.triu(hessian)]
        results += [ca.densify(body), *limits]
        if values:
            results = ca.substitute(results, [column(anchors)], [column(arguments)])
        self._c, self._factor, self._multipliers = (
            np.zeros(c.numel()),
            np.ones(1),
            np.zeros(g.numel()),
        )
        symbols, arrays = [x, p, c], [self.x, self.p, self._c]
        self._points = Buffered([x, p], points, arrays[:2]) if values else None
        self._first = Buffered(symbols, results[:4], arrays)
        self._second = Buffered(
            [*symbols, factor, multipliers],
            [results[4]],
            [*arrays, self._factor, self._multipliers],
        )
        self._limits = Buffered(symbols, results[5:], arrays)
        self.jacobian_sparsity, self.hessian_sparsity = results[3].sparsity(), results[4].sparsity()

    def _current_definitions(self) -> list[Any]:
        return [each.expr for each in self.all_constraints] + [each.args[0] for each in self._named]

    def describes(self, parts: list[Any]) -> bool:
        """Whether only numbers have changed since compiling."""
        return (
            len(parts) == len(self._parts)
            and all(map(operator.is_, parts, self._parts))
            and all(map(operator.is_, self._current_definitions(), self._definitions))
            and all(variable.fixed for variable in self._fixed)
            and not any(variable.fixed for variable in self.variables)
            and (self.goal is None or int(self.goal.sense) == self.sense)
        )

    def scale(self, variables: Array, constraints: Array, objective: float) -> None:
        """IPOPT sees each quantity multiplied by its factor."""
        self.x_scale, self.g_scale, self.f_scale = variables, constraints, objective * self.sense
        rows, columns = self.jacobianstructure()
        self._jacobian_scale = constraints[rows] / variables[columns]
        rows, columns = self.hessianstructure()
        self._hessian_scale = 1 / (variables[rows] * variables[columns])
        self._at = b""

    def read_parameters(self) -> None:
        self.p[:] = values_of(self.parameters)
        self._at = b""

    def constraint_values(self, z: Array) -> list[Array]:
        """The body, lower and upper bound of every constraint, unscaled."""
        self._move(z)
        self._limits.evaluate()
        return self._limits.outputs

    def _move(self, z: Array) -> None:
        if z.tobytes() == self._at:
            return
        if time.perf_counter() > self.deadline:
            raise TimeoutError
        np.divide(z, self.x_scale, out=self.x)
        if self._points:
            self._points.evaluate()
            start = 0
            for (batch, calls), points, gather in zip(
                self._batches, self._points.outputs, self._gathers
            ):
                found = batch.expand(points.reshape(calls, -1))[gather].ravel()
                self._c[start : start + len(found)] = found
                start += len(found)
        self._first.evaluate()
        self._at = z.tobytes()

    def objective(self, z: Array) -> float:
        self._move(z)
        return self.f_scale * float(self._first.outputs[0][0])

    def gradient(self, z: Array) -> Array:
        self._move(z)
        return self.f_scale * self._first.outputs[1] / self.x_scale

    def constraints(self, z: Array) -> Array:
        self._move(z)
        return self._first.outputs[2] * self.g_scale

    def jacobian(self, z: Array) -> Array:
        self._move(z)
        return self._first.outputs[3] * self._jacobian_scale

    def hessian(self, z: Array, multipliers: Array, factor: float) -> Array:
        self._move(z)
        self._factor[0] = factor * self.f_scale
        np.multiply(multipliers, self.g_scale, out=self._multipliers)
        self._second.evaluate()
        return self._second.outputs[0] * self._hessian_scale

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        return self._jacobian_structure

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return self._hessian_structure


def _check_parts(parts: list[Any], objectives: list[Any]) -> None:
    if len(objectives) > 1:
        raise InputError(
            f"The model has several active objectives, {quoted(each.name for each in objectives)}; "
            "deactivate all but one, or add them up."
        )
    for part in parts:
        if part.ctype is SOSConstraint:
            raise InputError(f"IPOPT cannot handle the SOS constraint {part.name!r}; remove it.")


def _translate_constraint(translator: Translator, constraint: Any) -> list[ca.SX]:
    lower, body, upper = constraint.to_bounded_expression()
    sides = -np.inf if lower is None else lower, body, np.inf if upper is None else upper
    return [translator.translate(side) for side in sides]
