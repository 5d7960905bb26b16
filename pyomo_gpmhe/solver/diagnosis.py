"""Why a solve failed, in the names of the model's own components."""

import numpy as np

from .._compiled import Array
from ..errors import quoted
from .backends import INVALID_NUMBER, Solution
from .nlp import Nlp

_MOST_NAMED = 5
_NOTABLE_VIOLATION = 1e-6


def diagnosis(nlp: Nlp, solution: Solution, low: Array, high: Array) -> str:
    """`low` and `high` are the variables' bounds."""
    graph, nlp.deadline = nlp.graph, np.inf
    if crossed := [graph.variables[i].name for i in np.flatnonzero(low > high)]:
        return f"The lower bound of {quoted(crossed, _MOST_NAMED)} is above the upper."
    # IPOPT does not hand back the point at which it met an invalid number.
    point = nlp.x * nlp.x_scale if solution.status == INVALID_NUMBER else solution.x
    with np.errstate(invalid="ignore"):
        return _not_finite(nlp, point, solution.status == INVALID_NUMBER) or _violated(nlp, point)


def _not_finite(nlp: Nlp, point: Array, or_curvature: bool) -> str:
    graph, kept = nlp.graph, np.flatnonzero(nlp.kept)
    rows, columns = nlp.jacobianstructure()
    is_bad = ~np.isfinite(nlp.constraint_values(point)[0])
    is_bad[kept[rows[~np.isfinite(nlp.jacobian(point))]]] = True
    names = [graph.constraints[i].name for i in np.flatnonzero(is_bad)]
    if not np.isfinite([nlp.objective(point), *nlp.gradient(point)]).all():
        names.insert(0, graph.goal.name)
    fix = "give their variables start values and bounds that keep clear of that"
    if names:
        return f"The value or slope of {quoted(names, _MOST_NAMED)} is NaN or infinite; {fix}."
    curvature = nlp.hessian(point, np.ones(len(kept)), 1.0) if or_curvature else np.zeros(0)
    if np.isfinite(curvature).all():
        return ""
    bent = np.unique(nlp.hessianstructure()[0][~np.isfinite(curvature)])
    names = [graph.constraints[i].name for i in kept[np.unique(rows[np.isin(columns, bent)])]]
    return (
        f"A second derivative in {quoted((graph.variables[i].name for i in bent), _MOST_NAMED)} is "
        f"NaN or infinite, in {quoted(names, _MOST_NAMED) or 'the objective'}; {fix}."
    )


def _violated(nlp: Nlp, point: Array) -> str:
    body, lower, upper = nlp.constraint_values(point)
    violation = np.maximum(lower - body, body - upper)
    worst = [i for i in np.argsort(-violation)[:_MOST_NAMED] if violation[i] > _NOTABLE_VIOLATION]
    listed = ", ".join(f"{nlp.graph.constraints[i].name!r} by {violation[i]:.3g}" for i in worst)
    return f"Most violated: {listed}." if worst else ""
