"""Makes a `Flowsheet` of a Pyomo.DAE or IDAES model."""

from itertools import chain
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._compiled import Array
from .._types import PyomoObject
from ..errors import InputError
from ..solver.newton import Unknowns
from ..solver.symbols import column
from ..solver.translation import values_of
from .collocation import discretise
from .copying import check_separate, copy_with_rules
from .flowsheet import Flowsheet
from .roles import Roles, find_in_copy
from .step_equations import StepEquations

_SILENT = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt": {"print_level": 0, "sb": "yes"},
}


class Reading(NamedTuple):
    equations: Flowsheet
    values: dict[str, float]  # Of the states, inputs and parameters, as the model has them.
    bounds: dict[str, tuple[float, float]]  # Of the states and parameters that have any.


def read_flowsheet(model: PyomoObject, time: PyomoObject, roles: Roles) -> Reading:
    is_left_to_us = not time.get_discretization_info()
    if is_left_to_us:
        model, time, roles = _discretised_copy(model, time, roles)
    roles = roles.members(time)

    step = StepEquations(model, time, roles)
    values = values_of([members[0] for members in roles.arguments])
    return Reading(
        equations=_flowsheet(step, roles, values, checks_error=is_left_to_us),
        values=dict(zip(roles.argument_names, values.tolist())),
        bounds=_own_bounds(roles),
    )


def _discretised_copy(
    model: PyomoObject, time: PyomoObject, roles: Roles
) -> tuple[PyomoObject, PyomoObject, Roles]:
    """The copy, with its own time and roles."""
    original = model.model()
    copy = copy_with_rules(original)
    roles.members(time)  # Its error says more than those below would.
    time = find_in_copy(copy, time)
    roles = roles.in_copy(copy)

    listed = roles.members(time)
    replaced = chain(*listed.states.values(), *listed.inputs.values(), *listed.parameters.values())
    discretise(copy, time, {id(member) for member in replaced})
    check_separate(copy, original)
    return copy, time, roles


def _flowsheet(step: StepEquations, roles: Roles, values: Array, checks_error: bool) -> Flowsheet:
    """It is solved once, with the arguments at these values. That gives the sizes of the unknowns
    and of the equations, and a place to start from."""
    arguments, z, share = step.arguments, step.z, step.share
    held_arguments = np.tile(values[:, None], arguments.size2())
    unscaled = ca.Function("residual", [arguments, z, share], [step.residual])
    nominal_residual = unscaled(held_arguments, z, 1)

    lower, upper = np.array([_bounds(each) for each in step.unknowns]).T
    nominal_z = _solve(nominal_residual, step, lower=lower, upper=upper)
    size = np.maximum(np.abs(nominal_z), 1.0)
    slopes = ca.Function("slopes", [z], [ca.jacobian(nominal_residual, z)])(nominal_z)
    residual = step.residual / _equation_sizes(slopes, size)

    x = step.path[:, 0]
    states = _state_of_each(step.unknowns, roles)
    start = [value if state is None else x[state] for state, value in zip(states, nominal_z)]
    is_amount = np.array([state is not None for state in states])
    return Flowsheet(
        residual=ca.Function("residual", [arguments, z, share], [residual]),
        result=ca.Function("result", [arguments, z], [step.result]),
        path=ca.Function("path", [x, z], [step.path]),
        start=ca.Function("start", [x], [column(start)]),
        unknowns=Unknowns(size=size, lower=lower, upper=upper, is_amount=is_amount),
        is_divisible=step.is_divisible,
        checks_error=checks_error,
    )


def _solve(residual: ca.SX, step: StepEquations, *, lower: Array, upper: Array) -> Array:
    """For z, within its bounds if that can be done. A solution beyond them is as good for sizes."""
    solver = ca.nlpsol("start", "ipopt", {"x": step.z, "f": 0, "g": residual}, _SILENT)
    start = [1.0 if each.value is None else each.value for each in step.unknowns]
    for bounds in ({"lbx": lower, "ubx": upper}, {}):
        solution = solver(x0=start, lbg=0, ubg=0, **bounds)
        if solver.stats()["success"]:
            return solution["x"].full().ravel()
    raise InputError("The flowsheet does not solve from its present values; initialise it first.")


def _equation_sizes(slopes: ca.DM, sizes: Array) -> Array:
    """The most that each equation changes when one unknown moves by its size, or else one."""
    changes = abs(slopes.sparse().multiply(sizes))
    largest = changes.max(axis=1).toarray().ravel()
    return np.where(largest != 0, largest, 1.0)


def _state_of_each(unknowns: list[PyomoObject], roles: Roles) -> list[int | None]:
    """The number of the state that each unknown is at some time point, or None."""
    by_id = {}
    for state, members in enumerate(roles.states.values()):
        for member in members:
            by_id[id(member)] = state
    return [by_id.get(id(each)) for each in unknowns]


def _own_bounds(roles: Roles) -> dict[str, tuple[float, float]]:
    """Those at the last time point."""
    found = {}
    for name, members in chain(roles.states.items(), roles.parameters.items()):
        lower, upper = _bounds(members[-1])
        if np.isfinite([lower, upper]).any() and lower < upper:
            found[name] = lower, upper
    return found


def _bounds(member: PyomoObject) -> tuple[float, float]:
    if not member.is_variable_type():
        return -np.inf, np.inf
    lower, upper = member.bounds
    return (
        -np.inf if lower is None else float(lower),
        np.inf if upper is None else float(upper),
    )
