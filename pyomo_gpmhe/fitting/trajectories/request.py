"""What the user asks to have learned inside the physics, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._compiled import Array
from ..._types import Argument
from ...errors import InputError, name_list, quoted, require_known, warn
from ...model.checks import Bounds, checked_bounds
from ...physics.physics import Physics, own_bounds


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

    def arguments_in(self, states: Array, inputs: Array) -> list[Array]:
        """Of each learned parameter in every row, as (rows, arguments)."""
        names, table = self.states + self.inputs, np.hstack([states, inputs])
        return [table[:, [names.index(a) for a in each]] for each in self.arguments.values()]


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
    given = learn if isinstance(learn, Mapping) else dict.fromkeys(names)
    return {name: list(dict.fromkeys(name_list(given[name]))) for name in names}


def requested(
    physics: Argument,
    learn: Argument,
    bounds: Bounds | None,
    roles: tuple[Sequence[str], Sequence[str], Sequence[str]],
) -> Request | None:
    """None unless `learn` names parameters. `roles` are the states, measured signals and inputs,
    and the physics fills in what they lack."""
    if (arguments := _learned_parameters(learn, physics)) is None:
        return None
    states, measured, inputs = map(list, roles)
    if absent := [name for name in states if name not in physics.states]:
        raise InputError(f"The physics has no balance for {quoted(absent)}; add one, or drop it.")
    states += [name for name in physics.states if name not in states]
    measured = measured or list(physics.outputs)
    if absent := [name for name in measured if name not in physics.outputs + states]:
        raise InputError(
            f"The physics has no output for {quoted(absent)}; add one. If its relation to the "
            "states is not known, let the output be a parameter, and learn that."
        )
    used = [*physics.inputs, *(name for names in arguments.values() for name in names)]
    if wrong := [name for name in used if name in [*physics.parameters, *physics.outputs]]:
        raise InputError(f"A rate cannot depend on {quoted(wrong)}; choose states or inputs.")
    if idle := [name for name in inputs if name not in used]:
        warn(f"Neither the physics nor a learned rate uses {quoted(idle)}, so it is left out.")
    inputs = [name for name in dict.fromkeys(inputs + used) if name in used and name not in states]
    if not (measured or inputs):
        raise InputError("A model needs a measured signal or an input; give the physics one.")
    limits = checked_bounds(bounds, [*states, *arguments], "state or learned parameter")
    own = {
        name: pair for name, pair in own_bounds(physics).items() if name in [*states, *arguments]
    }
    return Request(physics, arguments, own | limits, states, measured, inputs)
