"""A model's suffixes, as the ipopt executable reads and writes them.

Their duals are unscaled, and are ∂objective/∂bound. IPOPT's multipliers have the opposite sign.
"""

from collections.abc import Iterable
from itertools import compress

import numpy as np
from pyomo.core import Suffix
from pyomo.core.base.suffix import SuffixFinder

from .._compiled import Array
from .._types import PyomoObject
from .nlp import Nlp
from .parts import Pairs
from .protocol import Solution, Start

_SCALING = "scaling_factor"


def import_suffixes(model: PyomoObject) -> dict[str, Suffix]:
    """Those that a solver is to fill, by name."""
    suffixes = model.component_objects(Suffix, active=True, descend_into=False)
    return {each.local_name: each for each in suffixes if each.import_enabled()}


def duals_by_suffix(nlp: Nlp, solution: Solution) -> dict[str, Pairs]:
    duals = np.zeros(len(nlp.is_kept))
    duals[nlp.is_kept] = -solution.multipliers * nlp.g_scale / nlp.f_scale
    unscaling = -nlp.x_scale / nlp.f_scale

    def of_variables(multipliers: Array) -> Pairs:
        return list(zip(nlp.graph.variables, (multipliers * unscaling).tolist()))

    return {
        "dual": list(zip(nlp.graph.constraints, duals.tolist())),
        "ipopt_zL_out": of_variables(np.minimum(solution.bound_multipliers, 0)),
        "ipopt_zU_out": of_variables(np.maximum(solution.bound_multipliers, 0)),
        "rc": of_variables(solution.bound_multipliers),
    }


def warm_start(model: PyomoObject, nlp: Nlp, x: Array) -> Start:
    """At the scaled point `x`, with the multipliers that the model's suffixes hold."""
    duals = _exported(model, "dual", nlp.graph.constraints)[nlp.is_kept]
    at_lower = _exported(model, "ipopt_zL_in", nlp.graph.variables)
    at_upper = _exported(model, "ipopt_zU_in", nlp.graph.variables)
    return Start(
        x,
        multipliers=-duals * nlp.f_scale / nlp.g_scale,
        bound_multipliers=-(at_lower + at_upper) * nlp.f_scale / nlp.x_scale,
    )


def _exported(model: PyomoObject, name: str, components: list[PyomoObject]) -> Array:
    """The suffix's value for each component, or zero."""
    suffix = model.component(name)
    if not (isinstance(suffix, Suffix) and suffix.export_enabled()):
        return np.zeros(len(components))
    return np.array([suffix.get(each) or 0.0 for each in components], float)


def scaling_entries(model: PyomoObject) -> list[list]:
    """All that its scaling suffixes hold, in a form that is quick to compare."""
    suffixes = model.component_objects(Suffix, active=True)
    return [list(each._dict.items()) for each in suffixes if each.local_name == _SCALING]


def scale_by_suffixes(nlp: Nlp, model: PyomoObject) -> None:
    """A factor's sign is ignored, and zero counts as one."""
    finder = SuffixFinder(_SCALING, 1.0, model)

    def factors_of(components: Iterable[PyomoObject]) -> Array:
        return np.array([abs(finder.find(each)) or 1.0 for each in components], dtype=float)

    graph = nlp.graph
    objective = 1.0 if graph.objective is None else factors_of([graph.objective])[0]
    kept_constraints = compress(graph.constraints, nlp.is_kept)
    nlp.scale(factors_of(graph.variables), factors_of(kept_constraints), objective)
