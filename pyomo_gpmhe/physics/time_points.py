"""Where in time the members of a Pyomo model are."""

from collections.abc import Iterable
from itertools import takewhile

import pyomo.environ as pyo
from pyomo.dae.set_utils import is_explicitly_indexed_by
from pyomo.util.slices import slice_component_along_sets

from .._types import PyomoObject


def position_of(time: PyomoObject, component: PyomoObject) -> int:
    """In the indices of a component that has the time among them."""
    before = takewhile(lambda each: each is not time, component.index_set().subsets())
    return sum(each.dimen for each in before)


def time_index(member: PyomoObject, time: PyomoObject) -> float | None:
    """Its own, or that of a block around it."""
    while member is not None:
        component = member.parent_component()
        if is_explicitly_indexed_by(component, time):
            index = member.index()
            return index[position_of(time, component)] if isinstance(index, tuple) else index
        member = member.parent_block()
    return None


def over_time(members: Iterable[PyomoObject], time: PyomoObject) -> list[dict[float, PyomoObject]]:
    """Those that differ in nothing but their time, by that time. Those without one are left out."""
    by_name: dict[str, dict[float, PyomoObject]] = {}
    for member in members:
        if (t := time_index(member, time)) is not None:
            name = str(pyo.ComponentUID(slice_component_along_sets(member, (time,))))
            by_name.setdefault(name, {})[t] = member
    return list(by_name.values())
