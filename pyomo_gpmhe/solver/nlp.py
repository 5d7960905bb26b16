"""A Pyomo model compiled to an NLP with exact first and second derivatives."""

import time
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._compiled import Array, Indices
from ..errors import InputError
from .buffered import Buffered, Input
from .graph import Graph
from .nodes import Nodes
from .symbols import column, rows_that_depend, variables_used


class ConstraintValues(NamedTuple):
    """lower ≤ body ≤ upper"""

    body: Array
    lower: Array
    upper: Array


class Structure(NamedTuple):
    """Where the entries of a sparse matrix are."""

    rows: Indices
    columns: Indices

    @classmethod
    def of(cls, sparsity: ca.Sparsity) -> "Structure":
        rows, columns = np.array(sparsity.get_triplet(), dtype=int)
        return cls(rows, columns)


class Nlp:
    """Minimise f(x) with bounds on g(x). IPOPT's callbacks take the scaled point z = x·x_scale.

    Opaque nodes are linear stand-ins whose coefficients are refreshed at each new point, which
    makes values and first derivatives exact. Their curvature joins the Hessian by the chain rule.
    So the graph does not grow with whatever the nodes hide.
    """

    def __init__(self, graph: Graph, constants: Array | None = None) -> None:
        """With `constants` for the parameters, it holds only for those values. But then terms
        vanish as in an NL file, so that 0·√x and x⁰ have a slope at zero."""
        self.graph = graph
        self.constants = constants
        self.deadline = np.inf  # On perf_counter's clock. Past it, evaluations raise TimeoutError.
        self.x = np.zeros(graph.x.numel())  # Unscaled, where it was last evaluated.
        self.p = np.zeros(graph.p.numel())
        self._evaluated_at: bytes | None = None  # That z, until something else changes.

        f, body = graph.f, graph.body
        if constants is not None and len(constants):
            f, body = ca.substitute([f, body], [graph.p], [ca.SX(constants)])
        # Constraints without free variables would cost IPOPT degrees of freedom, so g has none.
        self.is_kept = rows_that_depend(body, graph.x)
        self.is_used = variables_used(ca.vertcat(f, body), graph.x)
        g = body[np.flatnonzero(self.is_kept).tolist(), 0] if self.is_kept.any() else ca.SX(0, 1)

        self._nodes = [Nodes(each) for each in graph.batches]
        self._refuse_nested_nodes()
        inputs = [Input(graph.x, self.x), Input(graph.p, self.p)]
        self._points = Buffered(inputs, [nodes.points for nodes in self._nodes])

        inputs = inputs + [nodes.coefficients for nodes in self._nodes]
        self._compile_first_order(inputs, f, g)
        self._compile_second_order(inputs, f, g)
        sides = [ca.densify(body), graph.lower, graph.upper]
        self._all_constraints = Buffered(inputs, self._anchored(sides))
        self.clear_scaling()

    def _refuse_nested_nodes(self) -> None:
        points = column([nodes.points for nodes in self._nodes])
        coefficients = column([nodes.coefficients.symbols for nodes in self._nodes])
        if self._nodes and ca.depends_on(points, coefficients):
            raise InputError(
                "One external function is an argument of another; put a variable and a "
                "constraint between them."
            )

    def _compile_first_order(self, inputs: list[Input], f: ca.SX, g: ca.SX) -> None:
        gradient = ca.densify(ca.gradient(f, self.graph.x))
        jacobian = ca.jacobian(g, self.graph.x)
        f, gradient, g, jacobian = self._anchored([f, gradient, ca.densify(g), jacobian])

        self._first_order = Buffered(inputs, [f, gradient, g, jacobian])
        self._f, self._gradient, self._g, self._jacobian = self._first_order.outputs
        self.jacobian_sparsity = jacobian.sparsity()
        self._jacobian_structure = Structure.of(self.jacobian_sparsity)

    def _compile_second_order(self, inputs: list[Input], f: ca.SX, g: ca.SX) -> None:
        self._factor = Input.of(ca.SX.sym("sigma"))
        self._multipliers = Input.of(ca.SX.sym("lambda", g.numel()))
        inputs = [*inputs, self._factor, self._multipliers]
        lagrangian = self._factor.symbols * f + ca.dot(self._multipliers.symbols, g)

        slopes = [ca.densify(ca.gradient(lagrangian, nodes.values)) for nodes in self._nodes]
        self._slopes_in_nodes = Buffered(inputs, self._anchored(slopes))

        hessian, _ = ca.hessian(lagrangian, self.graph.x)
        for nodes in self._nodes:
            inner = ca.jacobian(nodes.free_arguments, self.graph.x)
            hessian = hessian + inner.T @ nodes.curvatures.symbols @ inner
        (upper_triangle,) = self._anchored([ca.triu(hessian)])

        curvatures = [nodes.curvatures for nodes in self._nodes]
        self._second_order = Buffered(inputs + curvatures, [upper_triangle])
        (self._hessian,) = self._second_order.outputs
        self.hessian_sparsity = upper_triangle.sparsity()
        # CasADi takes the upper triangle, and cyipopt the same entries as the lower one.
        upper = Structure.of(self.hessian_sparsity)
        self._hessian_structure = Structure(rows=upper.columns, columns=upper.rows)

    def _anchored(self, expressions: list[ca.SX]) -> list[ca.SX]:
        """With each stand-in's anchor at its own arguments. Take any derivatives before this."""
        if not self._nodes:
            return expressions
        anchors = [nodes.anchors for nodes in self._nodes]
        arguments = [nodes.free_arguments for nodes in self._nodes]
        return ca.substitute(expressions, anchors, arguments)

    def scale(self, variables: Array, constraints: Array, objective: float) -> None:
        """IPOPT sees each quantity multiplied by its factor."""
        self.x_scale = variables
        self.g_scale = constraints
        self.f_scale = objective * self.graph.sense
        rows, columns = self._jacobian_structure
        self._jacobian_scale = constraints[rows] / variables[columns]
        rows, columns = self._hessian_structure
        self._hessian_scale = 1 / (variables[rows] * variables[columns])
        self._evaluated_at = None

    def clear_scaling(self) -> None:
        self.scale(np.ones(len(self.x)), np.ones(len(self._g)), 1.0)

    def set_parameters(self, values: Array) -> None:
        self.p[:] = values
        self._evaluated_at = None

    def start_at(self, values: Array) -> Array:
        """Returns them scaled. At that z, x is these very values, without the rounding of
        unscaling. So a node can recognise a point that it has computed before."""
        self.x[:] = values
        self._evaluated_at = None
        return values * self.x_scale

    def constraint_values(self, z: Array) -> ConstraintValues:
        """Of every constraint, kept or not, and unscaled."""
        self._move(z)
        self._all_constraints.evaluate()
        return ConstraintValues(*self._all_constraints.outputs)

    def _move(self, z: Array) -> None:
        """Evaluates the values and the first derivatives, unless it has them already."""
        if z.tobytes() == self._evaluated_at:
            return
        if time.perf_counter() > self.deadline:
            raise TimeoutError

        has_moved = z != self.x * self.x_scale
        np.divide(z, self.x_scale, out=self.x, where=has_moved)
        self._points.evaluate()
        for nodes, points in zip(self._nodes, self._points.outputs):
            nodes.move(points)
        self._first_order.evaluate()
        self._evaluated_at = z.tobytes()

    # The callbacks, by cyipopt's names.

    def objective(self, z: Array) -> float:
        self._move(z)
        return self.f_scale * float(self._f[0])

    def gradient(self, z: Array) -> Array:
        self._move(z)
        return self.f_scale * self._gradient / self.x_scale

    def constraints(self, z: Array) -> Array:
        self._move(z)
        return self._g * self.g_scale

    def jacobian(self, z: Array) -> Array:
        self._move(z)
        return self._jacobian * self._jacobian_scale

    def hessian(self, z: Array, multipliers: Array, factor: float) -> Array:
        """Of the Lagrangian factor·f + multipliersᵀ·g."""
        self._move(z)
        self._factor.numbers[0] = factor * self.f_scale
        np.multiply(multipliers, self.g_scale, out=self._multipliers.numbers)

        self._slopes_in_nodes.evaluate()
        for nodes, slopes in zip(self._nodes, self._slopes_in_nodes.outputs):
            nodes.weigh(slopes)
        self._second_order.evaluate()
        return self._hessian * self._hessian_scale

    def jacobianstructure(self) -> Structure:
        return self._jacobian_structure

    def hessianstructure(self) -> Structure:
        return self._hessian_structure
