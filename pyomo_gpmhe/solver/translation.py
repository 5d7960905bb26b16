"""Walks Pyomo expressions into CasADi's SX graph."""

import operator
from contextlib import suppress
from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as pe
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from .._compiled import Array
from .._types import Expression, PyomoObject
from ..errors import InputError
from .opaque import Batch, batch_of

_VALUE = operator.attrgetter("_value")
_UNARY = {"abs": "fabs"}
_OPERATIONS: list[tuple[type, Expression]] = [
    (pe.SumExpression, lambda *terms: sum(terms[1:], terms[0]) if terms else 0.0),
    (pe.ProductExpression, operator.mul),
    (pe.DivisionExpression, operator.truediv),
    (pe.PowExpression, operator.pow),
    (pe.NegationExpression, operator.neg),
    (pe.Expr_ifExpression, lambda test, yes, no: ca.if_else(ca.SX(test), yes, no)),
    (pe.EqualityExpression, operator.eq),
    (MaxExpression, lambda *terms: ca.mmax(ca.vertcat(*terms))),
    (MinExpression, lambda *terms: ca.mmin(ca.vertcat(*terms))),
]


@dataclass
class Call:
    """A batch at some arguments. Each output used stands in as c₀ + cᵀ(arguments − anchor)."""

    arguments: ca.SX
    anchor: ca.SX
    coefficients: dict[int, ca.SX] = field(default_factory=dict)  # output -> value and gradient
    nodes: dict[int, ca.SX] = field(default_factory=dict)


class Translator(StreamBasedExpressionVisitor):
    """Free variables become symbols; so do fixed variables and mutable parameters, listed apart."""

    def __init__(self) -> None:
        super().__init__()
        self.variables: list[PyomoObject] = []
        self.parameters: list[PyomoObject] = []
        self.named: list[PyomoObject] = []
        self.batches: dict[int, tuple[Batch, dict[tuple, Call]]] = {}
        self._seen: dict[
            int, tuple[PyomoObject, PyomoObject]
        ] = {}  # Holds the node, so that its id stays its own.

    def translate(self, expression: Expression) -> ca.SX:
        return ca.SX(self.walk_expression(expression))

    def define(self, variable: PyomoObject, expression: Expression) -> None:
        """From now on the expression stands for that variable."""
        self._seen[id(variable)] = variable, self.translate(expression)

    def symbols(self, components: list[PyomoObject]) -> ca.SX:
        return column([self.translate(each) for each in components])

    def with_parameter_values(self, expression: ca.SX, keep: PyomoObject = ()) -> ca.SX:
        """With today's values in place of the parameters and fixed variables, but for `keep`."""
        kept = {id(each) for each in keep}
        constants = [each for each in self.parameters if id(each) not in kept]
        return ca.substitute(expression, self.symbols(constants), ca.SX(values_of(constants)))

    def initializeWalker(self, expression: Expression) -> tuple[bool, PyomoObject]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(
        self, node: PyomoObject, child: Expression, index: int
    ) -> tuple[bool, PyomoObject]:
        if type(child) in native_numeric_types or type(child) is bool:
            return False, float(child)
        if id(child) in self._seen:  # Without this, a recursion over named expressions explodes.
            return False, self._seen[id(child)][1]
        if not hasattr(child, "is_expression_type"):
            return False, child
        if child.is_expression_type():
            return True, None
        if child.is_variable_type():
            (self.parameters if child.fixed else self.variables).append(child)
        elif child.is_parameter_type() and not child.is_constant():
            self.parameters.append(child)
        else:  # A constant or a unit.
            return False, child()
        self._seen[id(child)] = child, ca.SX.sym("s")
        return False, self._seen[id(child)][1]

    def exitNode(self, node: PyomoObject, values: list[Expression]) -> Expression:
        result = self._apply(node, values)
        self._seen[id(node)] = node, result
        return result

    def _apply(self, node: PyomoObject, values: list[Expression]) -> Expression:
        for kind, operation in _OPERATIONS:
            if isinstance(node, kind):
                return operation(*values)
        if node.is_named_expression_type():
            self.named.append(node)
            return values[0]
        if isinstance(node, pe.UnaryFunctionExpression):
            return getattr(ca, _UNARY.get(node.getname(), node.getname()))(values[0])
        if isinstance(node, pe.InequalityExpression):
            return _ordered(values[0], values[1], node.strict)
        if isinstance(node, pe.RangedExpression):
            low, body, high = values
            return _ordered(low, body, node.strict[0]) * _ordered(body, high, node.strict[1])
        if isinstance(node, pe.ExternalFunctionExpression):
            return self._opaque(node, values[:-1])  # The last argument is Pyomo's callback id.
        raise InputError(
            f"gpmhe.ipopt cannot differentiate {type(node).__name__} in {str(node)[:80]}; "
            "rewrite it with arithmetic and Pyomo's intrinsic functions."
        )

    def _opaque(self, node: PyomoObject, arguments: list[Expression]) -> ca.SX:
        owner, batch, output = batch_of(node._fcn, len(arguments))
        batch, calls = self.batches.setdefault(id(owner), (batch, {}))
        key = tuple(each if isinstance(each, float) else (id(each),) for each in arguments)
        self._seen[id(arguments)] = arguments, None
        if key not in calls:
            calls[key] = Call(column(arguments), ca.SX.sym("anchor", batch.free))
        call = calls[key]
        if output not in call.nodes:
            c = call.coefficients[output] = ca.SX.sym("c", 1 + batch.free)
            call.nodes[output] = c[0] + ca.dot(c[1:], call.arguments[: batch.free] - call.anchor)
        return call.nodes[output]


def values_of(parameters: list[PyomoObject]) -> Array:
    """Of mutable parameters and variables."""
    with suppress(AttributeError, TypeError):  # Pyomo's `value` takes five times as long.
        values = np.fromiter(map(_VALUE, parameters), float, len(parameters))
        if not np.isnan(values).any():
            return values
    if unset := [each for each in parameters if each.value is None]:
        raise InputError(f"{unset[0].name} has no value; give it one.")
    return np.array([each.value for each in parameters], float)


def _ordered(low: Expression, high: Expression, strict: bool) -> Expression:
    return low < high if strict else low <= high


def column(entries: list[Expression]) -> ca.SX:
    return ca.SX(ca.vertcat(*entries)) if entries else ca.SX(0, 1)
