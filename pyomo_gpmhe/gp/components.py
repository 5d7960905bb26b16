"""Small aids for writing Pyomo components."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo


def weighted_sum(coefficients: Any, terms: Any) -> Any:
    return sum(float(c) * term for c, term in zip(coefficients, terms) if c != 0)


def fill(component: Any, rule: Callable[..., Any]) -> None:
    """Gives each index its member. Pyomo would keep the rule, and a local one does not pickle."""
    for index in component.index_set():
        component[index] = rule(*index) if isinstance(index, tuple) else rule(index)


def units_of(value: Any) -> Any:
    """None if it has none."""
    if not hasattr(value, "is_expression_type"):
        return None
    if not value.is_expression_type() and hasattr(value, "get_units"):
        return value.get_units()  # This way needs no pint, which is slow to load.
    found = pyo.units.get_units(value)
    return None if str(found) == "dimensionless" else found


def without_units(value: Any) -> Any:
    units = units_of(value)
    return value if units is None else value / units
