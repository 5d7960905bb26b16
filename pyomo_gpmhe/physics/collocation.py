"""Discretises a copy of a flowsheet, keeping between its time points what the user set at them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import is_potentially_variable
from pyomo.dae.set_utils import is_explicitly_indexed_by

from .._types import Argument, PyomoObject
from ..errors import InputError
from .time_points import over_time, position_of

_COLLOCATION_POINTS = 3


class _Series(NamedTuple):
    """Members that differ in nothing but their time."""

    old: list[PyomoObject]  # At the user's time points.
    new: list[PyomoObject]  # At those that discretising added.
    is_replaced: bool


def discretise(model: PyomoObject, time: PyomoObject, replaced: set[int]) -> None:
    """`replaced` has the ids of the states, inputs and parameters, whose values do not count."""
    given_times = list(time)
    for param in model.component_objects(pyo.Param):
        if is_explicitly_indexed_by(param, time) and not param.is_reference():
            _extend_by_default(param, time, replaced)
    collocation = pyo.TransformationFactory("dae.collocation")
    collocation.apply_to(model, wrt=time, nfe=1, ncp=_COLLOCATION_POINTS)

    def series_of(members: Iterable[PyomoObject]) -> Iterator[_Series]:
        for by_time in over_time(members, time):
            old = [member for t, member in by_time.items() if t in given_times]
            new = [member for t, member in by_time.items() if t not in given_times]
            if old:
                yield _Series(old, new, is_replaced=any(id(each) in replaced for each in old))

    for series in series_of(model.component_data_objects(pyo.Var)):
        _hold_bounds(series)
        if not series.is_replaced:
            _hold_fixing(series)

    # Blocks that there are for each time point, as IDAES's properties, were built anew.
    params = model.component_objects(pyo.Param)
    scalar_params = [param for param in params if not param.is_indexed() and param.mutable]
    for members, hold in (
        (scalar_params, _hold_parameter),
        (model.component_data_objects(pyo.Expression), _hold_expression),
        (model.component_data_objects(pyo.Constraint), _hold_activity),
    ):
        for series in series_of(members):
            if not series.is_replaced:
                hold(series)


def _common_value(name: str, values: list[Argument]) -> Argument:
    if len(set(values)) > 1:
        raise InputError(
            f"{name} has different values over the sample ({', '.join(map(str, values))}), so it "
            "is unclear what holds in between; give it one, list it as an input, or discretise "
            "the model yourself."
        )
    return values[0]


def _extend_by_default(param: PyomoObject, time: PyomoObject, replaced: set[int]) -> None:
    """Pyomo writes the new points' constraints at once, and gives a Param only its default."""
    has_default_rule = callable(param.default()) and param.default() is not pyo.Param.NoValue
    if has_default_rule:
        return
    position = position_of(time, param)

    def without_time(index: PyomoObject) -> tuple:
        index = index if isinstance(index, tuple) else (index,)
        return index[:position] + index[position + 1 :]

    by_other_indices: dict[tuple, list[PyomoObject]] = {}
    for index, member in param.items():
        by_other_indices.setdefault(without_time(index), []).append(member)

    defaults = {}
    for other_indices, members in by_other_indices.items():
        if id(members[0]) in replaced:  # Its values may differ, and any will do.
            members = members[:1]
        values = [pyo.value(member, exception=False) for member in members]
        defaults[other_indices] = _common_value(param.name, values)
    param.set_default(lambda _, *index: defaults.get(without_time(index)))


def _hold_bounds(series: _Series) -> None:
    """And the value, as a place to start from."""
    last = series.old[-1]
    for variable in series.new:
        variable.domain = last.domain
        variable.bounds = last.bounds
        variable.set_value(last.value, skip_validation=True)


def _hold_fixing(series: _Series) -> None:
    """What is fixed at every old point is fixed throughout. What is free at the last one is free
    at the new points."""
    if all(variable.fixed for variable in series.old):
        _common_value(series.old[0].name, [variable.value for variable in series.old])
        for variable in series.new:
            variable.fixed = True
    elif not series.old[-1].fixed:
        for variable in series.new:
            variable.fixed = False


def _hold_parameter(series: _Series) -> None:
    value = _common_value(series.old[0].name, [param.value for param in series.old])
    for param in series.new:
        param.set_value(value)


def _hold_expression(series: _Series) -> None:
    """Only if it is one and the same number at every old point."""
    constants = [each for each in series.old if not is_potentially_variable(each.expr)]
    numbers = {pyo.value(each, exception=False) for each in constants}
    if len(constants) == len(series.old) and len(numbers) == 1:
        for expression in series.new:
            expression.set_value(series.old[-1].expr)


def _hold_activity(series: _Series) -> None:
    if not any(constraint.active for constraint in series.old):
        for constraint in series.new:
            constraint.deactivate()
