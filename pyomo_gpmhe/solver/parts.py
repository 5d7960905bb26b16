"""Which of a model's components make up the problem, and which a solver must refuse."""

from collections.abc import Iterable

from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from .._types import PyomoObject
from ..errors import InputError, quoted

Pairs = list[tuple[PyomoObject, float]]  # Variables or constraints, each with a number.

_UNDERSTOOD = (Block, Constraint, Objective, Suffix)
_TRANSFORMATIONS = {
    "Arc": "network.expand_arcs",
    "Complementarity": "mpec.simple_nonlinear",
    "DerivativeVar": "dae.collocation",
    "Integral": "dae.collocation",
}


def active_parts(model: PyomoObject) -> list[PyomoObject]:
    """The constraints and objectives that a solver must honour, each once."""
    parts: dict[int, PyomoObject] = {}  # A Reference lists another component's members again.
    for block in _active_blocks(model):
        for component in block.component_objects(active=True, descend_into=False):
            if component.ctype in (Constraint, Objective):
                parts |= {id(part): part for part in _members(component) if part.active}
            elif component.ctype not in _UNDERSTOOD:
                _refuse_if_it_matters(component)
    return list(parts.values())


def _active_blocks(model: PyomoObject) -> Iterable[BlockData]:
    if not isinstance(model, (Block, BlockData)):
        raise InputError(
            f"Got a {type(model).__name__}; give a ConcreteModel or one of its blocks."
        )
    if not model.parent_component().is_constructed():
        raise InputError("The model is abstract; solve what its create_instance returns.")
    return model.block_data_objects(active=True)


def _members(component: PyomoObject) -> Iterable[PyomoObject]:
    if not component.is_indexed() and not len(component):
        return []
    # In insertion order. `values()` sorts by the index set, which costs as much as a short solve.
    return component._data.values()


def _refuse_if_it_matters(component: PyomoObject) -> None:
    kind = component.ctype.__name__
    if isinstance(component, ActiveComponent):
        members = component.values() if hasattr(component, "values") else [component]
        matters = any(member.active for member in members)
    else:
        # Most of what cannot be deactivated, like a Var or a Port, only serves other components.
        matters = kind in _TRANSFORMATIONS
    if not matters:
        return

    fix = "reformulate or deactivate it"
    if kind in _TRANSFORMATIONS:
        fix = f"first apply a transformation such as {_TRANSFORMATIONS[kind]!r}"
    raise InputError(f"IPOPT cannot handle the {kind} {component.name!r}; {fix}.")


def the_objective(parts: list[PyomoObject]) -> PyomoObject:
    """The only one among the parts, or None."""
    objectives = [part for part in parts if part.ctype is Objective]
    if len(objectives) > 1:
        raise InputError(
            f"The model has several active objectives, {quoted(each.name for each in objectives)}; "
            "deactivate all but one, or add them up."
        )
    return objectives[0] if objectives else None
