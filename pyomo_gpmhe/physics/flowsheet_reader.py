"""Finds the equations of one sample's step in a Pyomo.DAE or IDAES model."""

from collections.abc import Mapping
from typing import NamedTuple

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.visitor import identify_variables
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from .._compiled import Array
from .._types import PyomoObject
from ..errors import InputError, positive, quoted, warn
from ..solver.newton import Unknowns
from ..solver.translation import Translator, column, values_of
from .collocation import discretise
from .copying import check_separate, copy_with_rules
from .flowsheet import Flowsheet
from .time_points import over_time, time_index


class Roles(NamedTuple):
    """Each maps names to components, or to lists of their members over time."""

    states: Mapping[str, PyomoObject]
    inputs: Mapping[str, PyomoObject]
    parameters: Mapping[str, PyomoObject]
    outputs: Mapping[str, PyomoObject]

    def members(self, time: PyomoObject) -> "Roles":
        return Roles(*({name: _members(name, c, time) for name, c in r.items()} for r in self))

    @property
    def arguments(self) -> list[list[PyomoObject]]:
        """The members that each argument of the step stands for."""
        starts = [members[:1] for members in self.states.values()]
        return [*starts, *self.inputs.values(), *self.parameters.values()]


class Reading(NamedTuple):
    equations: Flowsheet
    values: dict[str, float]  # Of the states, inputs and parameters, as the model has them.
    bounds: dict[str, tuple[float, float]]  # Of the states and parameters that have any.


def seconds_of(model: PyomoObject, time: PyomoObject, seconds_per_unit: float | None) -> float:
    """The length of the time set. An IDAES flowsheet declares its unit."""
    if not isinstance(time, ContinuousSet):
        raise InputError(
            "time must be the model's ContinuousSet; an IDAES flowsheet must be dynamic."
        )
    unit = None if seconds_per_unit is None else positive("seconds_per_unit", seconds_per_unit)
    for block in model.model().block_data_objects():
        if (
            hasattr(type(block), "time_units")
            and block.time is time
            and block.time_units is not None
        ):
            declared = pyo.units.convert_value(1.0, block.time_units, pyo.units.s)
            if unit is not None and not np.isclose(unit, declared):
                raise InputError(
                    f"seconds_per_unit is {unit:g}, but {block.name} counts its time in "
                    f"{block.time_units}; leave it out, or correct the flowsheet's time_units."
                )
            unit = declared
    return float((time.last() - time.first()) * (unit or 1.0))


def read_flowsheet(model: PyomoObject, time: PyomoObject, named: Roles) -> Reading:
    """The step is from the first time point to the last."""
    is_ours = not time.get_discretization_info()
    if is_ours:
        model, time, named = _discretised_copy(model, time, named)
    roles, translator = named.members(time), Translator()
    equalities = _equalities(model)
    residual = column([translator.translate(each.body - each.upper) for each in equalities])
    path = ca.vertcat(*(translator.symbols(members).T for members in roles.states.values()))
    result = ca.vertcat(path[:, -1], translator.symbols([m[0] for m in roles.outputs.values()]))
    replaced = [member for members in roles.arguments for member in members]
    if translator.batches:
        raise InputError("The flowsheet calls an external function; write it as Pyomo expressions.")
    taken = set(map(id, replaced))
    if not translator.symbols(replaced).is_valid_input() or len(taken) < len(replaced):
        raise InputError("Each state, input and parameter must be its own Var or mutable Param.")

    unknowns = [each for each in translator.variables if id(each) not in taken]
    wanted = ca.vertcat(result, ca.vec(path))
    rows, columns = _needed(residual, wanted, translator.symbols(unknowns), equalities, unknowns)
    unknowns, equalities = [unknowns[j] for j in columns], [equalities[i] for i in rows]
    residual, z = residual[rows], translator.symbols(unknowns)
    constants = [each for each in translator.parameters if id(each) not in taken]
    is_used = (
        ca.which_depends(residual, translator.symbols(constants), 1, False) if constants else []
    )
    constants = [each for each, used in zip(constants, is_used) if used]
    is_divisible = _is_alike_throughout(constants, time)
    _warn_of_restarts(constants, unknowns, time)
    residual, result, path = (
        translator.with_parameter_values(each, replaced) for each in (residual, result, path)
    )
    share = ca.SX.sym("share")
    residual = _over_a_share(residual, share, equalities, unknowns, translator, time)

    # Each equation takes the arguments of its own time point.
    arguments, times = ca.SX.sym("arguments", len(roles.arguments), len(time)), list(time)

    def with_arguments(expression: ca.SX, point: int) -> ca.SX:
        states = len(roles.states)
        by = [
            arguments[i, 0 if i < states else k if len(members) > 1 else point]
            for i, members in enumerate(roles.arguments)
            for k in range(len(members))
        ]
        return ca.substitute(expression, translator.symbols(replaced), column(by))

    points = np.array([times.index(_time_of(each, time)) for each in equalities])
    for point in np.unique(points).tolist():
        own = np.flatnonzero(points == point).tolist()
        residual[own] = with_arguments(residual[own], point)
    result, x = with_arguments(result, 0), path[:, 0]

    values = values_of([members[0] for members in roles.arguments])
    nominal = np.tile(values[:, None], len(time))
    equations = ca.Function("residual", [arguments, z, share], [residual])
    limits = np.array([_bounds(each) for each in unknowns])
    z0 = _solve(equations(nominal, z, 1), z, unknowns, limits)
    size = np.maximum(np.abs(z0), 1.0)
    slopes = ca.Function("slopes", [z], [ca.jacobian(equations(nominal, z, 1), z)])(z0).sparse()
    row_size = abs(slopes.multiply(size)).max(axis=1).toarray().ravel()
    state_of = {id(m): i for i, members in enumerate(roles.states.values()) for m in members}
    start = [x[state_of[id(v)]] if id(v) in state_of else z0[j] for j, v in enumerate(unknowns)]
    flowsheet = Flowsheet(
        ca.Function(
            "residual", [arguments, z, share], [residual / np.where(row_size, row_size, 1)]
        ),
        ca.Function("result", [arguments, z], [result]),
        ca.Function("path", [x, z], [path]),
        ca.Function("start", [x], [column(start)]),
        Unknowns(
            size, limits[:, 0], limits[:, 1], np.array([id(each) in state_of for each in unknowns])
        ),
        is_divisible,
        is_ours,
    )
    bounds = {
        name: _bounds(m[-1]) for name, m in (*roles.states.items(), *roles.parameters.items())
    }
    return Reading(
        flowsheet,
        dict(zip([*roles.states, *roles.inputs, *roles.parameters], values.tolist())),
        {
            name: pair
            for name, pair in bounds.items()
            if np.isfinite(pair).any() and pair[0] < pair[1]
        },
    )


def _discretised_copy(
    model: PyomoObject, time: PyomoObject, roles: Roles
) -> tuple[PyomoObject, PyomoObject, Roles]:
    copy = copy_with_rules(model.model())

    def find(component: PyomoObject) -> PyomoObject:
        is_reference = (
            not isinstance(component, IndexedComponent_slice) and component.is_reference()
        )
        return copy.find_component(
            pyo.ComponentUID(component.referent if is_reference else component)
        )

    roles.members(time)  # Its error says more than those below would.
    time, roles = find(time), Roles(*({name: find(c) for name, c in r.items()} for r in roles))
    listed = roles.members(time)
    replaced = [*listed.states.values(), *listed.inputs.values(), *listed.parameters.values()]
    discretise(copy, time, {id(member) for members in replaced for member in members})
    check_separate(copy, model.model())
    return copy, time, roles


def _members(name: str, component: PyomoObject, time: PyomoObject) -> list[PyomoObject]:
    if isinstance(component, IndexedComponent_slice):
        component = pyo.Reference(component)
    try:
        return [component[t] for t in time] if component.is_indexed() else [component]
    except (AttributeError, KeyError):
        raise InputError(
            f"{name!r} must be a component that is indexed by time alone, or a slice like "
            "m.conc[:, 'A']."
        ) from None


def _equalities(model: PyomoObject) -> list[PyomoObject]:
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    if others := {each.parent_component().name: None for each in constraints if not each.equality}:
        warn(
            f"Only a flowsheet's equalities and bounds count, so {quoted(others, 3)} will not "
            "hold; write such limits as bounds of variables, or deactivate them."
        )
    return [each for each in constraints if each.equality]


def _bounds(member: PyomoObject) -> tuple[float, float]:
    lower, upper = member.bounds if member.is_variable_type() else (None, None)
    return -np.inf if lower is None else float(lower), np.inf if upper is None else float(upper)


def _time_of(constraint: PyomoObject, time: PyomoObject) -> float:
    """Its own, or else the latest of its variables'."""
    if (own := time_index(constraint, time)) is not None:
        return own
    times = (time_index(each, time) for each in identify_variables(constraint.body))
    return max((each for each in times if each is not None), default=time.first())


def _is_alike_throughout(constants: list[PyomoObject], time: PyomoObject) -> bool:
    """Whether nothing that is fixed changes over the sample, or restarts at its beginning."""
    return not any(
        list(members) == [time.first()] or len({each.value for each in members.values()}) > 1
        for members in over_time(constants, time)
    )


def _warn_of_restarts(
    constants: list[PyomoObject], unknowns: list[PyomoObject], time: PyomoObject
) -> None:
    components = (each.parent_component() for each in unknowns)
    moving = {id(each.get_state_var()) for each in components if isinstance(each, DerivativeVar)}
    restarting = [
        members[time.first()].name
        for members in over_time(constants, time)
        if list(members) == [time.first()]
        and id(members[time.first()].parent_component()) in moving
    ]
    if restarting:
        warn(
            f"{quoted(restarting, 3)} is fixed at the first time point and moves from there, so it "
            "starts afresh in every sample; list it among the states."
        )


def _over_a_share(
    residual: ca.SX,
    share: ca.SX,
    equalities: list,
    unknowns: list,
    translator: Translator,
    time: PyomoObject,
) -> ca.SX:
    """The same mesh over a share of the sample: a difference quotient is that share of the rate."""
    rates = [each for each in unknowns if isinstance(each.parent_component(), DerivativeVar)]
    orders = [
        sum(wrt is time for wrt in each.parent_component().get_continuousset_list())
        for each in rates
    ]
    quotients = [
        i for i, each in enumerate(equalities) if each.parent_component().name.endswith("_disc_eq")
    ]
    symbols, found = translator.symbols(rates), ca.SX(residual)
    found[quotients] = ca.substitute(residual[quotients], symbols, symbols * share ** ca.DM(orders))
    return found


def _needed(
    residual: ca.SX, result: ca.SX, z: ca.SX, equalities: list, unknowns: list
) -> tuple[list[int], list[int]]:
    """The square system that the results depend on, as its equations and its unknowns."""
    # SciPy 1.11 matches only with indices of 32 bits.
    entries = tuple(np.array(ca.jacobian_sparsity(residual, z).get_triplet(), np.int32))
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


def _solve(residual: ca.SX, z: ca.SX, unknowns: list[PyomoObject], limits: Array) -> Array:
    """At the model's own values. That gives the unknowns' sizes and a place to start from, which a
    solution beyond the bounds does too."""
    options = {
        "print_time": False,
        "show_eval_warnings": False,
        "ipopt": {"print_level": 0, "sb": "yes"},
    }
    solver = ca.nlpsol("start", "ipopt", {"x": z, "f": 0, "g": residual}, options)
    start = [1.0 if each.value is None else each.value for each in unknowns]
    for bounds in ({"lbx": limits[:, 0], "ubx": limits[:, 1]}, {}):
        found = solver(x0=start, lbg=0, ubg=0, **bounds)["x"].full().ravel()
        if solver.stats()["success"]:
            return found
    raise InputError("The flowsheet does not solve from its present values; initialise it first.")
