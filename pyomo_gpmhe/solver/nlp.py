"""A Pyomo model compiled to an NLP with exact first and second derivatives."""

import time
from collections.abc import Iterable

import casadi as ca
import numpy as np

from .._compiled import Array
from ..errors import InputError
from .graph import Graph
from .opaque import Batch
from .translation import Call, column


class Buffered:
    """A CasADi function that reads and writes NumPy arrays in place, without SWIG's conversions."""

    def __init__(self, arguments: list[tuple[ca.SX, Array]], results: list[ca.SX]) -> None:
        """`arguments` are symbols, each with the array that holds its numbers."""
        symbols, inputs = map(list, zip(*arguments))
        self._function = ca.Function("f", symbols, results)
        self._buffer, self.evaluate = self._function.buffer()
        self.inputs, self.outputs = inputs, [np.zeros(each.nnz()) for each in results]
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, memoryview(array))  # type: ignore[arg-type]
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, memoryview(array))  # type: ignore[arg-type]


class _Nodes:
    """The calls of one batch: the symbols that stand for its numbers, and those numbers."""

    def __init__(self, batch: Batch, calls: Iterable[Call]) -> None:
        calls, free = list(calls), batch.free
        self.batch, self._calls = batch, len(calls)
        self.points = column([call.arguments for call in calls])
        self.arguments = column([call.arguments[:free] for call in calls])
        self.anchors = column([call.anchor for call in calls])
        by_node = [each for call in calls for each in call.coefficients.values()]
        self.coefficients, self.values = column(by_node), column([each[0] for each in by_node])
        self.curvatures = ca.diagcat(*(ca.SX.sym("h", free, free) for _ in calls))
        used = [(i, output) for i, call in enumerate(calls) for output in call.coefficients]
        self._used = tuple(np.array(used).T)
        self.coefficient_numbers = np.zeros(self.coefficients.nnz())
        self.curvature_numbers = np.zeros(self.curvatures.nnz())

    def move(self, points: Array) -> None:
        self._local = self.batch.at(points.reshape(self._calls, -1))
        self.coefficient_numbers[:] = self._local.expansion[self._used].ravel()

    def weigh(self, slopes: Array) -> None:
        """`slopes` are the Lagrangian's, by the nodes' values."""
        if not slopes.any():  # As at a start without multipliers.
            self.curvature_numbers[:] = 0.0
            return
        weights = np.zeros(self._local.expansion.shape[:2])
        weights[self._used] = slopes
        self.curvature_numbers[:] = self._local.curvature(weights).ravel()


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

        self._nodes = nodes = [_Nodes(batch, calls.values()) for batch, calls in self.graph.batches]
        points, coefficients = [n.points for n in nodes], [n.coefficients for n in nodes]
        if nodes and ca.depends_on(column(points), column(coefficients)):
            raise InputError(
                "One external function is an argument of another; put a variable and a "
                "constraint between them."
            )
        for each in nodes:
            inner = ca.jacobian(each.arguments, x)
            hessian = hessian + inner.T @ each.curvatures @ inner

        results = [f, ca.densify(ca.gradient(f, x)), ca.densify(g), jacobian, ca.triu(hessian)]
        results += [ca.densify(body), *limits]
        results += [ca.densify(ca.gradient(lagrangian, each.values)) for each in nodes]
        if nodes:
            results = ca.substitute(
                results, [each.anchors for each in nodes], [each.arguments for each in nodes]
            )
        self._factor, self._multipliers = np.ones(1), np.zeros(g.numel())
        primal = [(x, self.x), (p, self.p)]
        primal += [(each.coefficients, each.coefficient_numbers) for each in nodes]
        dual = [(factor, self._factor), (multipliers, self._multipliers)]
        curvatures = [(each.curvatures, each.curvature_numbers) for each in nodes]
        self._points = Buffered(primal[:2], points)
        self._first = Buffered(primal, results[:4])
        self._second = Buffered(primal + dual + curvatures, results[4:5])
        self._limits = Buffered(primal, results[5:8])
        self._weights = Buffered(primal + dual, results[8:])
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

    def start_at(self, values: Array) -> Array:
        """Returns them scaled. Nodes get them back exactly, so they can tell what they know."""
        self.x[:], self._at = values, None
        return values * self.x_scale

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
        np.divide(z, self.x_scale, out=self.x, where=z != self.x * self.x_scale)
        self._points.evaluate()
        for nodes, points in zip(self._nodes, self._points.outputs):
            nodes.move(points)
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
        self._weights.evaluate()
        for nodes, slopes in zip(self._nodes, self._weights.outputs):
            nodes.weigh(slopes)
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
