"""Which of a flowsheet's components are its states, inputs, parameters and outputs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from .._types import PyomoObject
from ..errors import InputError


class Roles(NamedTuple):
    """Each maps names to components or slices. After `members`, it maps them to lists: a member
    for each time point, or just one for a component that has no index."""

    states: Mapping[str, PyomoObject]
    inputs: Mapping[str, PyomoObject]
    parameters: Mapping[str, PyomoObject]
    outputs: Mapping[str, PyomoObject]

    @property
    def argument_names(self) -> list[str]:
        return [*self.states, *self.inputs, *self.parameters]

    @property
    def arguments(self) -> list[list[PyomoObject]]:
        """The members that each argument of the step stands for. Of a state, that is the first."""
        starts = [members[:1] for members in self.states.values()]
        return [*starts, *self.inputs.values(), *self.parameters.values()]

    def members(self, time: PyomoObject) -> "Roles":
        return self._mapped(lambda name, component: _members(name, component, time))

    def in_copy(self, copy: PyomoObject) -> "Roles":
        """The same components, in a copy of their model."""
        return self._mapped(lambda _, component: find_in_copy(copy, component))

    def _mapped(self, change: Callable[[str, PyomoObject], PyomoObject]) -> "Roles":
        changed = []
        for role in self:
            changed.append({name: change(name, component) for name, component in role.items()})
        return Roles(*changed)


def find_in_copy(copy: PyomoObject, component: PyomoObject) -> PyomoObject:
    if not isinstance(component, IndexedComponent_slice) and component.is_reference():
        component = component.referent
    return copy.find_component(pyo.ComponentUID(component))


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
