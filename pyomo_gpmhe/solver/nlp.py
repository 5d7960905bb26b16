"""A Pyomo model compiled to an NLP with exact first and second derivatives."""

import time

import casadi as ca
import numpy as np

from .._compiled import Array
from ..errors import InputError
from .graph import Graph
from .translation import column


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


class Nlp:
    """The problem in scaled variables, with the callbacks that IPOPT asks for.

    Opaque nodes are linear stand-ins whose coefficients are refreshed at each new point, which
    makes values and first derivatives exact. Their curvature joins the Hessian by the chain rule.
    So the graph does not grow with whatever the nodes hide.
    """

    def __init__(self, graph: Graph, constants: Array | None = None) -> None:
        """With `constants` for the parameters, it holds only for those values. But then terms
        vanish as in an NL file, so that 0·√x and x⁰ have a slope at zero."""
        self.graph, self.constants = graph, constants
        self.deadline = np.inf  # On perf_counter's clock. Past it, evaluations raise TimeoutError.
        f, body = graph.f, graph.body
        if constants is not None and len(constants):
            f, body = ca.substitute([f, body], [graph.p], [ca.SX(constants)])
        # Constraints without free variables would cost IPOPT degrees of freedom.
        self.kept = _depends(body, graph.x, by_row=True)
        self.is_used = _depends(ca.vertcat(f, body), graph.x, by_row=False)
        self.x, self.p = np.zeros(graph.x.numel()), np.zeros(graph.p.numel())
        self._compile(f, body)
        self._jacobian_structure = tuple(np.array(self.jacobian_sparsity.get_triplet(), dtype=int))
        # Transposed, as the lower triangle.
        self._hessian_structure = tuple(
            np.array(self.hessian_sparsity.get_triplet(), dtype=int)[::-1]
        )
        self.scale(np.ones(len(self.x)), np.ones(int(self.kept.sum())), 1.0)

    def _compile(self, f: ca.SX, body: ca.SX) -> None:
        x, p, limits = self.graph.x, self.graph.p, (self.graph.lower, self.graph.upper)
        g = body[np.flatnonzero(self.kept).tolist(), 0] if self.kept.any() else ca.SX(0, 1)
        factor, multipliers = ca.SX.sym("sigma"), ca.SX.sym("lambda", g.numel())
        lagrangian = factor * f + ca.dot(multipliers, g)
        hessian, jacobian = ca.hessian(lagrangian, x)[0], ca.jacobian(g, x)

        self._batches, self._gathers = [], []
        points, coefficients, arguments = [], [], []
        anchors: list[ca.SX] = []
        values, curvatures = [], []  # For each node: its c₀; its call and Hessian.
        for batch, by_key in self.graph.batches:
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

    def scale(self, variables: Array, constraints: Array, objective: float) -> None:
        """IPOPT sees each quantity multiplied by its factor."""
        self.x_scale, self.g_scale = variables, constraints
        self.f_scale = objective * self.graph.sense
        rows, columns = self.jacobianstructure()
        self._jacobian_scale = constraints[rows] / variables[columns]
        rows, columns = self.hessianstructure()
        self._hessian_scale = 1 / (variables[rows] * variables[columns])
        self._at: bytes | None = None

    def set_parameters(self, values: Array) -> None:
        self.p[:] = values
        self._at = None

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


def _depends(values: ca.SX, x: ca.SX, by_row: bool) -> np.ndarray:
    """For each of the values whether it depends on any x, or for each x whether any does on it."""
    if not (values.numel() and x.numel()):
        return np.zeros((values if by_row else x).numel(), bool)
    return np.array(ca.which_depends(values, x, 1, by_row), dtype=bool)
