"""Discretises a copy of a flowsheet, keeping between its time points what the user set at them."""

import pyomo.environ as pyo
from pyomo.core.expr import is_potentially_variable
from pyomo.dae.set_utils import is_explicitly_indexed_by

from .._types import PyomoObject
from ..errors import InputError
from .time_points import over_time, position_of

_POINTS = 3


def discretise(model: PyomoObject, time: PyomoObject, replaced: set[int]) -> None:
    """`replaced` has the ids of the states, inputs and parameters, whose values do not count."""
    given = list(time)
    for param in model.component_objects(pyo.Param):
        if is_explicitly_indexed_by(param, time) and not param.is_reference():
            _extend_by_default(param, time, replaced)
    pyo.TransformationFactory("dae.collocation").apply_to(model, wrt=time, nfe=1, ncp=_POINTS)
    # Blocks that there are for each time point, as IDAES's properties, were built anew.
    scalar_params = (p for p in model.component_objects(pyo.Param) if not p.is_indexed())
    for members, hold in (
        (model.component_data_objects(pyo.Var), _hold_variable),
        ((param for param in scalar_params if param.mutable), _hold_parameter),
        (model.component_data_objects(pyo.Expression), _hold_expression),
        (model.component_data_objects(pyo.Constraint), _hold_activity),
    ):
        for by_time in over_time(members, time):
            old = [member for t, member in by_time.items() if t in given]
            new = [member for t, member in by_time.items() if t not in given]
            if old and not replaced & set(map(id, old)):
                hold(old, new)
            elif hold is _hold_variable:
                _hold_bounds(old, new)


def _common(name: str, values: list[PyomoObject]) -> PyomoObject:
    if len(set(values)) > 1:
        raise InputError(
            f"{name} has different values over the sample ({', '.join(map(str, values))}), so it "
            "is unclear what holds in between; give it one, list it as an input, or discretise "
            "the model yourself."
        )
    return values[0]


def _extend_by_default(param: PyomoObject, time: PyomoObject, replaced: set[int]) -> None:
    """Pyomo writes the new points' constraints at once, and gives a Param only its default."""
    if callable(param.default()) and param.default() is not pyo.Param.NoValue:
        return
    position = position_of(time, param)
    by_rest: dict[tuple, list[PyomoObject]] = {}

    def without_time(index: PyomoObject) -> tuple:
        index = index if isinstance(index, tuple) else (index,)
        return index[:position] + index[position + 1 :]

    for index, member in param.items():
        by_rest.setdefault(without_time(index), []).append(member)
    values = {
        rest: _common(
            param.name,
            [
                pyo.value(m, exception=False)
                for m in members[: 1 if id(members[0]) in replaced else None]
            ],
        )
        for rest, members in by_rest.items()
    }
    param.set_default(lambda _, *index: values.get(without_time(index)))


def _hold_bounds(old: list[PyomoObject], new: list[PyomoObject]) -> None:
    """And the value, as a place to start from."""
    for variable in new if old else ():
        variable.domain, variable.bounds = old[-1].domain, old[-1].bounds
        variable.set_value(old[-1].value, skip_validation=True)


def _hold_variable(old: list[PyomoObject], new: list[PyomoObject]) -> None:
    _hold_bounds(old, new)
    is_fixed = all(variable.fixed for variable in old)
    if is_fixed:
        _common(old[0].name, [variable.value for variable in old])
    for variable in new:
        variable.fixed = is_fixed or old[-1].fixed and variable.fixed


def _hold_parameter(old: list[PyomoObject], new: list[PyomoObject]) -> None:
    value = _common(old[0].name, [each.value for each in old])
    for param in new:
        param.set_value(value)


def _hold_expression(old: list[PyomoObject], new: list[PyomoObject]) -> None:
    numbers = {pyo.value(e, exception=False) for e in old if not is_potentially_variable(e.expr)}
    if len(numbers) == 1 and not any(is_potentially_variable(each.expr) for each in old):
        for expression in new:
            expression.set_value(old[-1].expr)


def _hold_activity(old: list[PyomoObject], new: list[PyomoObject]) -> None:
    if not any(constraint.active for constraint in old):
        for constraint in new:
            constraint.deactivate()
