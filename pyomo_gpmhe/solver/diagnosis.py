"""Why a solve failed, in the names of the model's own components."""

import numpy as np

from .._compiled import Array, Indices
from .._types import PyomoObject
from ..errors import quoted
from . import statuses
from .nlp import Nlp
from .protocol import Solution
from .variable_bounds import VariableBounds

_MOST_NAMED = 5
_NOTABLE_VIOLATION = 1e-6
_FIX_FOR_NAN = "give their variables start values and bounds that keep clear of that"


def diagnosis(nlp: Nlp, solution: Solution, bounds: VariableBounds) -> str:
    """A sentence on the first cause that is found, or else an empty string."""
    nlp.deadline = np.inf
    crossed = _names(nlp.graph.variables, np.flatnonzero(bounds.low > bounds.high))
    if crossed:
        return f"The lower bound of {quoted(crossed, _MOST_NAMED)} is above the upper."

    met_invalid_number = solution.status == statuses.INVALID_NUMBER
    # IPOPT does not hand back the point at which it met an invalid number.
    point = nlp.x * nlp.x_scale if met_invalid_number else solution.x
    with np.errstate(invalid="ignore"):
        cause = _undefined_values(nlp, point)
        if not cause and met_invalid_number:
            cause = _undefined_curvature(nlp, point)
        return cause or _violations(nlp, point)


def _undefined_values(nlp: Nlp, point: Array) -> str:
    is_undefined = ~np.isfinite(nlp.constraint_values(point).body)
    has_no_slope = ~np.isfinite(nlp.jacobian(point))
    is_undefined[_constraint_of_entries(nlp)[has_no_slope]] = True
    names = _names(nlp.graph.constraints, np.flatnonzero(is_undefined))

    if not (np.isfinite(nlp.objective(point)) and np.isfinite(nlp.gradient(point)).all()):
        names.insert(0, nlp.graph.objective.name)
    if not names:
        return ""
    return f"The value or slope of {quoted(names, _MOST_NAMED)} is NaN or infinite; {_FIX_FOR_NAN}."


def _undefined_curvature(nlp: Nlp, point: Array) -> str:
    curvature = nlp.hessian(point, multipliers=np.ones(len(nlp.g_scale)), factor=1.0)
    is_undefined = ~np.isfinite(curvature)
    if not is_undefined.any():
        return ""

    variables = np.unique(nlp.hessianstructure().rows[is_undefined])
    is_in_those = np.isin(nlp.jacobianstructure().columns, variables)
    constraints = np.unique(_constraint_of_entries(nlp)[is_in_those])
    which = quoted(_names(nlp.graph.variables, variables), _MOST_NAMED)
    where = quoted(_names(nlp.graph.constraints, constraints), _MOST_NAMED) or "the objective"
    return f"A second derivative in {which} is NaN or infinite, in {where}; {_FIX_FOR_NAN}."


def _violations(nlp: Nlp, point: Array) -> str:
    body, lower, upper = nlp.constraint_values(point)
    violation = np.maximum(lower - body, body - upper)
    worst = np.argsort(-violation)[:_MOST_NAMED]
    listed = [
        f"{nlp.graph.constraints[i].name!r} by {violation[i]:.3g}"
        for i in worst
        if violation[i] > _NOTABLE_VIOLATION
    ]
    if not listed:
        return ""
    return f"Most violated: {', '.join(listed)}."


def _constraint_of_entries(nlp: Nlp) -> Indices:
    """For each entry of the Jacobian, the place of its constraint among all of the graph's."""
    return np.flatnonzero(nlp.is_kept)[nlp.jacobianstructure().rows]


def _names(components: list[PyomoObject], places: Indices) -> list[str]:
    return [components[i].name for i in places]
