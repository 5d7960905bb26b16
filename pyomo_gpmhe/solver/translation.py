"""Walks Pyomo expressions into CasADi's SX graph."""

import operator
from collections.abc import Callable, Iterable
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
from ..gp.expansions import VALUE, slices_for
from .opaque import Batch, source_of
from .symbols import column


def _sum(*terms: Expression) -> Expression:
    if not terms:
        return 0.0
    return sum(terms[1:], start=terms[0])


_STORED_VALUE = operator.attrgetter("_value")
_CASADI_NAMES = {"abs": "fabs"}  # Of Pyomo's functions, where they differ.
_OPERATIONS: list[tuple[type, Callable[..., Expression]]] = [
    (pe.SumExpression, _sum),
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
    # Both are by output.
    coefficients: dict[int, ca.SX] = field(default_factory=dict)  # The value and the gradient.
    stand_ins: dict[int, ca.SX] = field(default_factory=dict)

    def stand_in(self, output: int) -> ca.SX:
        if output not in self.stand_ins:
            free = self.anchor.numel()
            coefficients = ca.SX.sym("c", 1 + free)
            gradient = coefficients[slices_for(free).gradient]
            move = self.arguments[:free] - self.anchor
            self.coefficients[output] = coefficients
            self.stand_ins[output] = coefficients[VALUE] + ca.dot(gradient, move)
        return self.stand_ins[output]


@dataclass
class BatchCalls:
    batch: Batch
    calls: dict[tuple, Call] = field(default_factory=dict)  # By their arguments.

    def call_at(self, arguments: list[Expression]) -> Call:
        """Numbers are the same argument if they are equal, and symbols if they are one object."""
        key = tuple(each if isinstance(each, float) else (id(each),) for each in arguments)
        if key not in self.calls:
            self.calls[key] = Call(column(arguments), ca.SX.sym("anchor", self.batch.free))
        return self.calls[key]


class Translator(StreamBasedExpressionVisitor):
    """Free variables become symbols; so do fixed variables and mutable parameters, listed apart."""

    def __init__(self) -> None:
        super().__init__()
        self.variables: list[PyomoObject] = []
        self.parameters: list[PyomoObject] = []
        self.named: list[PyomoObject] = []  # The named expressions that were met.
        self.batches: dict[int, BatchCalls] = {}  # By the id of their owner.
        self._translations: dict[int, Expression] = {}  # By the id of Pyomo's node.
        self._held: list[object] = []  # What is known by its id, so that no other object gets it.

    def translate(self, expression: Expression) -> ca.SX:
        return ca.SX(self.walk_expression(expression))

    def define(self, variable: PyomoObject, expression: Expression) -> None:
        """From now on the expression stands for that variable."""
        self._remember(variable, self.translate(expression))

    def symbols(self, components: list[PyomoObject]) -> ca.SX:
        return column([self.translate(each) for each in components])

    def with_parameter_values(self, expression: ca.SX, keep: Iterable[PyomoObject] = ()) -> ca.SX:
        """Puts in the present values of the parameters and fixed variables, except `keep`."""
        kept = {id(each) for each in keep}
        constants = [each for each in self.parameters if id(each) not in kept]
        return ca.substitute(expression, self.symbols(constants), ca.SX(values_of(constants)))

    def initializeWalker(self, expression: Expression) -> tuple[bool, Expression]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(
        self, node: PyomoObject, child: Expression, index: int
    ) -> tuple[bool, Expression]:
        """Whether Pyomo's walker must descend into the child, and if not, its translation."""
        if type(child) in native_numeric_types or type(child) is bool:
            return False, float(child)
        # Without this, a recursion over named expressions explodes.
        if id(child) in self._translations:
            return False, self._translations[id(child)]
        if not hasattr(child, "is_expression_type"):
            return False, child
        if child.is_expression_type():
            return True, None
        return False, self._leaf(child)

    def exitNode(self, node: PyomoObject, values: list[Expression]) -> Expression:
        return self._remember(node, self._apply(node, values))

    def _remember(self, node: PyomoObject, translation: Expression) -> Expression:
        self._translations[id(node)] = translation
        self._held.append(node)
        return translation

    def _leaf(self, leaf: PyomoObject) -> Expression:
        if leaf.is_variable_type():
            if leaf.fixed:
                self.parameters.append(leaf)
            else:
                self.variables.append(leaf)
        elif leaf.is_parameter_type() and not leaf.is_constant():
            self.parameters.append(leaf)
        else:  # A constant or a unit.
            return leaf()
        return self._remember(leaf, ca.SX.sym("s"))

    def _apply(self, node: PyomoObject, values: list[Expression]) -> Expression:
        for kind, operation in _OPERATIONS:
            if isinstance(node, kind):
                return operation(*values)
        if node.is_named_expression_type():
            self.named.append(node)
            return values[0]
        if isinstance(node, pe.UnaryFunctionExpression):
            name = _CASADI_NAMES.get(node.getname(), node.getname())
            return getattr(ca, name)(values[0])
        if isinstance(node, pe.InequalityExpression):
            return _ordered(values[0], values[1], node.strict)
        if isinstance(node, pe.RangedExpression):
            low, body, high = values
            is_low_strict, is_high_strict = node.strict
            return _ordered(low, body, is_low_strict) * _ordered(body, high, is_high_strict)
        if isinstance(node, pe.ExternalFunctionExpression):
            return self._opaque(node, values[:-1])  # The last argument is Pyomo's callback id.
        raise InputError(
            f"gpmhe.ipopt cannot differentiate {type(node).__name__} in {str(node)[:80]}; "
            "rewrite it with arithmetic and Pyomo's intrinsic functions."
        )

    def _opaque(self, node: PyomoObject, arguments: list[Expression]) -> ca.SX:
        owner, batch, output = source_of(node._fcn, len(arguments))
        batch_calls = self.batches.setdefault(id(owner), BatchCalls(batch))
        self._held.append(arguments)
        return batch_calls.call_at(arguments).stand_in(output)


def values_of(parameters: list[PyomoObject]) -> Array:
    """Of mutable parameters and variables."""
    with suppress(AttributeError, TypeError):  # Pyomo's `value` takes five times as long.
        values = np.fromiter(map(_STORED_VALUE, parameters), float, len(parameters))
        if not np.isnan(values).any():
            return values

    unset = [each for each in parameters if each.value is None]
    if unset:
        raise InputError(f"{unset[0].name} has no value; give it one.")
    return np.array([each.value for each in parameters], float)


def _ordered(low: Expression, high: Expression, strict: bool) -> Expression:
    return low < high if strict else low <= high
