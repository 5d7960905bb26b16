"""One sample's step of a Pyomo.DAE or IDAES model, as a function of its states and inputs."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.dae import ContinuousSet
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from .._compiled import Array
from ..errors import InputError, quoted
from ..solver.implicit import Implicit
from ..solver.translation import Translator, column, values_of

Named = Mapping[str, Any]


def step_of(
    model: Any, time: Any, states: Named, inputs: Named, parameters: Named, outputs: Named
) -> tuple[Implicit, dict[str, float]]:
    """The equations from the first time point to the last, and the parameters' values."""
    if not isinstance(time, ContinuousSet):
        raise InputError(
            "time must be the model's ContinuousSet; an IDAES flowsheet must be dynamic."
        )
    roles = [dict(each) for each in (states, inputs, parameters, outputs)]
    if not time.get_discretization_info():
        model, time, roles = _discretised(model.model(), time, roles)
    x, u, theta, y = (
        {name: _members(name, each, time) for name, each in role.items()} for role in roles
    )
    arguments = [members[:1] for members in x.values()] + [*u.values(), *theta.values()]
    translator = Translator()
    equalities = [
        each for each in model.component_data_objects(pyo.Constraint, active=True) if each.equality
    ]
    residual = column([translator.translate(each.body - each.upper) for each in equalities])
    result = translator.symbols(
        [members[-1] for members in x.values()] + [members[0] for members in y.values()]
    )
    replaced = [member for members in arguments for member in members]
    symbols, d = translator.symbols(replaced), ca.SX.sym("d", len(arguments))
    if translator.batches:
        raise InputError("The flowsheet calls an external function; write it as Pyomo expressions.")
    if not symbols.is_valid_input() or len(set(map(id, replaced))) < len(replaced):
        raise InputError("Each state, input and parameter must be its own Var or mutable Param.")
    by = column([d[i] for i, members in enumerate(arguments) for _ in members])
    residual, result = (
        ca.substitute(translator.with_parameter_values(each, replaced), symbols, by)
        for each in (residual, result)
    )
    taken = set(map(id, replaced))
    unknowns = [each for each in translator.variables if id(each) not in taken]
    rows, columns = _needed(residual, result, translator.symbols(unknowns), equalities, unknowns)
    unknowns, residual = [unknowns[j] for j in columns], residual[rows]
    z, d0 = (
        translator.symbols(unknowns),
        np.array(values_of([members[0] for members in arguments]), dtype=float),
    )
    equations = Implicit.by_newton(d, z, residual, result, d0, _solve(d, z, residual, d0, unknowns))
    return equations, dict(zip(theta, d0[len(x) + len(u) :].tolist()))


def _discretised(model: Any, time: Any, roles: list[dict]) -> tuple[Any, Any, list[dict]]:
    copy = model.clone()

    def find(component: Any) -> Any:
        is_reference = (
            not isinstance(component, IndexedComponent_slice) and component.is_reference()
        )
        return copy.find_component(
            pyo.ComponentUID(component.referent if is_reference else component)
        )

    pyo.TransformationFactory("dae.collocation").apply_to(copy, wrt=find(time), nfe=1, ncp=3)
    return copy, find(time), [{name: find(each) for name, each in role.items()} for role in roles]


def _members(name: str, component: Any, time: Any) -> list[Any]:
    if isinstance(component, IndexedComponent_slice):
        component = pyo.Reference(component)
    try:
        return [component[t] for t in time] if component.is_indexed() else [component]
    except (AttributeError, KeyError):
        raise InputError(
            f"{name!r} must be a component that is indexed by time alone, or a slice like "
            "m.conc[:, 'A']."
        ) from None


def _needed(
    residual: ca.SX, result: ca.SX, z: ca.SX, equalities: list, unknowns: list
) -> tuple[list[int], list[int]]:
    """The square system that the results depend on, as its equations and its unknowns."""
    entries = ca.jacobian_sparsity(residual, z).get_triplet()
    uses = csr_array((np.ones(len(entries[0])), entries), shape=(len(equalities), len(unknowns)))
    equation_of = maximum_bipartite_matching(uses, perm_type="row")
    needed: set[int] = set()
    waiting = set(np.flatnonzero(ca.which_depends(result, z, 1, False)).tolist())
    while waiting:
        needed.add(j := waiting.pop())
        if equation_of[j] < 0:
            raise InputError(
                f"The flowsheet does not determine {unknowns[j].name}; fix what is constant at "
                "every time point, and list every state and input."
            )
        waiting |= set(uses[[equation_of[j]]].indices.tolist()) - needed
    matched = set(equation_of.tolist())
    spare = [
        each.name
        for i, each in enumerate(equalities)
        if i not in matched and needed & set(uses[[i]].indices.tolist())
    ]
    if spare or not needed:
        raise InputError(
            f"The flowsheet has too many equations ({quoted(spare, 3) or 'the states are fixed'}); "
            "unfix all initial conditions but the states, and list no algebraic variable as a "
            "state."
        )
    return equation_of[sorted(needed)].tolist(), sorted(needed)


def _solve(d: ca.SX, z: ca.SX, residual: ca.SX, d0: Array, unknowns: list[Any]) -> Array:
    options = {
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {"print_level": 0, "sb": "yes"},
    }
    solver = ca.nlpsol("start", "ipopt", {"x": z, "p": d, "f": 0, "g": residual}, options)
    start = [1.0 if each.value is None else each.value for each in unknowns]
    found = solver(x0=start, p=d0, lbg=0, ubg=0)["x"].full().ravel()
    if not solver.stats()["success"]:
        raise InputError(
            "The flowsheet does not solve from its present values; initialise it first."
        )
    return found
