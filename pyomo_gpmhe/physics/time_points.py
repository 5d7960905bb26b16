"""A Pyomo model's time: how long it is, and where in it the model's members are."""

from collections.abc import Iterable
from itertools import takewhile

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.dae import ContinuousSet
from pyomo.dae.set_utils import is_explicitly_indexed_by
from pyomo.util.slices import slice_component_along_sets

from .._types import PyomoObject
from ..errors import InputError, positive


def seconds_of(model: PyomoObject, time: PyomoObject, seconds_per_unit: float | None) -> float:
    """The length of the time set. An IDAES flowsheet declares its unit."""
    if not isinstance(time, ContinuousSet):
        raise InputError(
            "time must be the model's ContinuousSet; an IDAES flowsheet must be dynamic."
        )
    unit = None if seconds_per_unit is None else positive("seconds_per_unit", seconds_per_unit)

    for block in model.model().block_data_objects():
        if not _declares_unit(block, time):
            continue
        declared = pyo.units.convert_value(1.0, block.time_units, pyo.units.s)
        if unit is not None and not np.isclose(unit, declared):
            raise InputError(
                f"seconds_per_unit is {unit:g}, but {block.name} counts its time in "
                f"{block.time_units}; leave it out, or correct the flowsheet's time_units."
            )
        unit = declared
    return float((time.last() - time.first()) * (unit or 1.0))


def _declares_unit(block: PyomoObject, time: PyomoObject) -> bool:
    is_idaes_flowsheet = hasattr(type(block), "time_units")
    return is_idaes_flowsheet and block.time is time and block.time_units is not None


def position_of(time: PyomoObject, component: PyomoObject) -> int:
    """Where the time stands in each index of a component that has it among its sets."""
    before = takewhile(lambda each: each is not time, component.index_set().subsets())
    return sum(each.dimen for each in before)


def time_index(member: PyomoObject, time: PyomoObject) -> float | None:
    """The time by which it is indexed, or else that of a block around it, or None."""
    while member is not None:
        component = member.parent_component()
        if is_explicitly_indexed_by(component, time):
            index = member.index()
            return index[position_of(time, component)] if isinstance(index, tuple) else index
        member = member.parent_block()
    return None


def time_of_constraint(constraint: PyomoObject, time: PyomoObject) -> float:
    """Its own, or else the latest of its variables', or else the first time point."""
    own = time_index(constraint, time)
    if own is not None:
        return own
    times = (time_index(each, time) for each in identify_variables(constraint.body))
    return max((each for each in times if each is not None), default=time.first())


def over_time(members: Iterable[PyomoObject], time: PyomoObject) -> list[dict[float, PyomoObject]]:
    """Groups the members that differ in nothing but their time, and keys each group by that time.
    Members without a time are left out."""
    by_name: dict[str, dict[float, PyomoObject]] = {}
    for member in members:
        t = time_index(member, time)
        if t is not None:
            name = str(pyo.ComponentUID(slice_component_along_sets(member, (time,))))
            by_name.setdefault(name, {})[t] = member
    return list(by_name.values())
