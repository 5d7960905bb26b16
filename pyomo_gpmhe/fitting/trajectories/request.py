"""What the user asks to have learned inside the physics, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..._compiled import Array
from ..._types import Argument
from ...errors import InputError, name_list, quoted, require_known, warn
from ...model.checks import Bounds, checked_bounds
from ...physics.physics import Physics, own_bounds
from ..campaign import Roles


@dataclass(frozen=True)
class Request:
    physics: Physics
    arguments: dict[str, list[str]]  # By learned parameter. A constant has none.
    bounds: dict[str, tuple[float, float]]  # Of states and of learned parameters.
    states: list[str]
    measured: list[str]
    inputs: list[str]

    @property
    def rates(self) -> list[str]:
        return [name for name, arguments in self.arguments.items() if arguments]

    @property
    def all_arguments(self) -> set[str]:
        """The states and inputs that some rate depends on."""
        return set(chain.from_iterable(self.arguments.values()))

    def arguments_in(self, states: Array, inputs: Array) -> list[Array]:
        """Of each learned parameter in every row, as (rows, arguments)."""
        names = self.states + self.inputs
        table = np.hstack([states, inputs])
        found = []
        for arguments in self.arguments.values():
            found.append(table[:, [names.index(name) for name in arguments]])
        return found


def _learned_parameters(learn: Argument, physics: object) -> dict[str, list[str]] | None:
    """Each one's arguments, or None if `learn` names states to correct."""
    if not isinstance(physics, Physics) or learn is None:
        return None
    names = name_list(learn)
    parameters = [name for name in names if name in physics.parameters]
    if not isinstance(learn, Mapping) and not parameters:
        return None
    if others := [name for name in names if name in physics.states + physics.outputs]:
        raise InputError(
            f"learn has {quoted(others)}, which is no parameter. Learn either parameters of the "
            "physics, or corrections to its states, given as a list. For a term that is missing "
            "from a balance, add a parameter to it."
        )
    require_known("parameter", names, physics.parameters)
    if not isinstance(learn, Mapping):
        return {name: [] for name in names}
    return {name: list(dict.fromkeys(name_list(learn[name]))) for name in names}


def requested(
    physics: Physics, learn: Argument, bounds: Bounds | None, roles: Roles
) -> Request | None:
    """None unless `learn` names parameters. The physics fills in what the `roles` lack."""
    arguments = _learned_parameters(learn, physics)
    if arguments is None:
        return None

    if absent := [name for name in roles.states if name not in physics.states]:
        raise InputError(f"The physics has no balance for {quoted(absent)}; add one, or drop it.")
    states = roles.states + [name for name in physics.states if name not in roles.states]

    measured = list(roles.measured or physics.outputs)
    if absent := [name for name in measured if name not in physics.outputs + states]:
        raise InputError(
            f"The physics has no output for {quoted(absent)}; add one. If its relation to the "
            "states is not known, let the output be a parameter, and learn that."
        )

    inputs = _inputs(physics, arguments, states, roles.inputs)
    if not (measured or inputs):
        raise InputError("A model needs a measured signal or an input; give the physics one.")

    may_have_bounds = [*states, *arguments]
    given = checked_bounds(bounds, may_have_bounds, "state or learned parameter")
    own = {name: pair for name, pair in own_bounds(physics).items() if name in may_have_bounds}
    return Request(physics, arguments, own | given, states, measured, inputs)


def _inputs(
    physics: Physics, arguments: dict[str, list[str]], states: list[str], named: list[str]
) -> list[str]:
    """Those that the physics or a rate uses, with the ones that the user `named` first."""
    used = [*physics.inputs, *chain.from_iterable(arguments.values())]
    if wrong := [name for name in used if name in physics.parameters or name in physics.outputs]:
        raise InputError(f"A rate cannot depend on {quoted(wrong)}; choose states or inputs.")
    if idle := [name for name in named if name not in used]:
        warn(f"Neither the physics nor a learned rate uses {quoted(idle)}, so it is left out.")
    return [name for name in dict.fromkeys(named + used) if name in used and name not in states]
