"""A copy of a Pyomo model that can be discretised.

`clone` copies components but shares their rules. A rule that says `m.x[t]`, with `m` from its
surroundings, would then write the copy's new time points in the original's variables.
"""

import contextlib
from types import CellType, FunctionType

import pyomo.environ as pyo
from pyomo.core.base.initializer import InitializerBase
from pyomo.core.expr.visitor import identify_variables

from .._types import Argument, PyomoObject
from ..errors import InputError

_Copies = dict[int, Argument]  # By the id of the original.


def copy_with_rules(model: PyomoObject) -> PyomoObject:
    copies: _Copies = {}
    copy = model.clone(memo=copies)
    for each in list(copies.values()):
        if isinstance(each, InitializerBase) and hasattr(each, "_fcn"):  # Pyomo has no other way.
            each._fcn = _counterpart(each._fcn, copies)
    return copy


def check_separate(copy: PyomoObject, original: PyomoObject) -> None:
    """After discretising. A rule may reach the original in ways that were not followed."""
    for constraint in copy.component_data_objects(pyo.Constraint, active=True):
        if any(each.model() is original for each in identify_variables(constraint.body)):
            raise InputError(
                f"The rule of {constraint.parent_component().name} reaches the model by another "
                "way than its first argument, so it cannot be copied; discretise the model "
                "yourself."
            )


def _counterpart(value: Argument, copies: _Copies) -> Argument:
    """What stands for the value in the copy. It looks one level into lists, tuples and dicts."""
    if id(value) in copies:
        return copies[id(value)]
    if type(value) in (list, tuple):
        return type(value)(copies.get(id(each), each) for each in value)
    if type(value) is dict:
        return {key: copies.get(id(each), each) for key, each in value.items()}
    if isinstance(value, FunctionType) and not (value.__module__ or "").startswith("pyomo."):
        return _rebound(value, copies)
    return value


def _rebound(function: FunctionType, copies: _Copies) -> FunctionType:
    """The same code, among the copies of what it refers to."""
    old_cells = function.__closure__ or ()
    cells = tuple(CellType() for _ in old_cells)
    global_names = dict(function.__globals__)
    new = FunctionType(function.__code__, global_names, closure=cells)
    copies[id(function)] = new  # Before it is filled in, since it may refer to itself.

    for cell, old in zip(cells, old_cells):
        with contextlib.suppress(ValueError):  # It has no value yet.
            cell.cell_contents = _counterpart(old.cell_contents, copies)
    for name, value in function.__globals__.items():
        is_helper = isinstance(value, FunctionType) and value.__globals__ is function.__globals__
        if id(value) in copies or is_helper or name in function.__code__.co_names:
            global_names[name] = _counterpart(value, copies)
    new.__defaults__ = _counterpart(function.__defaults__, copies)
    new.__kwdefaults__ = _counterpart(function.__kwdefaults__, copies)
    return new
