"""Small aids for writing Pyomo components."""

from collections.abc import Callable, Iterable

import pyomo.environ as pyo

from .._types import Expression, PyomoObject


def weighted_sum(coefficients: Iterable[float], terms: Iterable[Expression]) -> Expression:
    return sum(float(c) * term for c, term in zip(coefficients, terms) if c != 0)


def fill(component: PyomoObject, rule: Callable[..., Expression]) -> None:
    """Gives each index its member. Pyomo would keep the rule, and a local one does not pickle."""
    for index in component.index_set():
        component[index] = rule(*index) if isinstance(index, tuple) else rule(index)


def units_of(value: Expression) -> PyomoObject:
    """None if it has none."""
    if not hasattr(value, "is_expression_type"):
        return None
    if not value.is_expression_type() and hasattr(value, "get_units"):
        return value.get_units()  # This way needs no pint, which is slow to load.
    found = pyo.units.get_units(value)
    return None if str(found) == "dimensionless" else found


def without_units(value: Expression) -> Expression:
    units = units_of(value)
    return value if units is None else value / units
