"""The part of a plant that is known, from Pyomo equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import casadi as ca
import numpy as np

from .._compiled import Array
from .._types import PyomoObject
from ..errors import InputError, name_list, positive, quoted, require_known, warn, whole_number
from ..gp.expansions import VALUE
from .equations import Equations, Layout, Unchecked
from .explicit import Discrete, Ode, amounts_in
from .rules import Rule, check_unique, translate_rules
from .stepping import Accuracy, Stepper

_MOST_SUBSTEPS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Physics:
    """Your own equations for a plant. Make one with `Physics.ode`, `discrete` or `flowsheet`, and
    give it to `fit` or to `Model.from_physics`.

    Attributes:
        states, inputs, outputs: Their names.
        parameters: Their values, by name.
        sample_time: The seconds that one step takes.
    """

    states: list[str]
    inputs: list[str]
    parameters: dict[str, float]
    outputs: list[str]
    sample_time: float | None
    _equations: Equations
    _bounds: dict[str, tuple[float, float]] = field(default_factory=dict)  # A flowsheet's own.
    _typical: dict[str, float] = field(default_factory=dict)  # Likewise, of its states.

    def __post_init__(self) -> None:
        shared = set(self.outputs) & set(self._arguments)
        if shared:
            warn(
                f"The output {shared.pop()!r} has the name of a state, input or parameter; rename "
                "it. A state with its own sensor needs no output: list it as measured."
            )

    @classmethod
    def discrete(
        cls,
        step: Rule,
        *,
        states: Sequence[str],
        inputs: Sequence[str] = (),
        parameters: Mapping[str, float] | None = None,
        output: Rule | None = None,
        sample_time: float | None = None,
    ) -> "Physics":
        """Returns the physics of equations for the next sample.

        Each function is given `v`, which maps the names of the states, inputs and parameters to
        variables, and returns Pyomo expressions.

        Args:
            step: Given `v`, returns each next state by name.
            states, inputs: Their names.
            parameters: Their values, by name. They may be learned or estimated later.
            output: Given `v`, returns each measured signal by name.
            sample_time: Seconds from one sample to the next.
        """
        states, inputs = name_list(states), name_list(inputs)
        values = _values(parameters)
        function, outputs = translate_rules(
            step, output, states=states, others=[*inputs, *values], what="step"
        )
        seconds = None if sample_time is None else positive("sample_time", sample_time)
        return cls(states, inputs, values, outputs, seconds, Discrete(function))

    @classmethod
    def ode(
        cls,
        rates: Rule,
        *,
        states: Sequence[str],
        sample_time: float,
        inputs: Sequence[str] = (),
        parameters: Mapping[str, float] | None = None,
        output: Rule | None = None,
        substeps: int = 2,
    ) -> "Physics":
        """Returns the physics of differential equations.

        Each function is given `v`, which maps the names of the states, inputs and parameters to
        variables, and returns Pyomo expressions.

        Args:
            rates: Given `v`, returns each state's change per second, by name.
            states, inputs: Their names.
            parameters: Their values, by name. They may be learned or estimated later.
            output: Given `v`, returns each measured signal by name.
            sample_time: Seconds from one sample to the next.
            substeps: Of Runge-Kutta, in a sample. Where that is not accurate, as with stiff
                kinetics, a stiff method takes the sample in as many parts as it needs.
        """
        states, inputs = name_list(states), name_list(inputs)
        values = _values(parameters)
        seconds = positive("sample_time", sample_time)
        whole_number("substeps", substeps, 1, _MOST_SUBSTEPS)

        function, outputs = translate_rules(
            rates, output, states=states, others=[*inputs, *values], what="rates"
        )
        amounts = amounts_in(function, len(states), np.array(list(values.values())))
        equations = Ode(function, seconds, int(substeps), amounts)
        return cls(states, inputs, values, outputs, seconds, equations)

    @classmethod
    def flowsheet(
        cls,
        model: PyomoObject,
        *,
        time: PyomoObject,
        states: Mapping[str, PyomoObject],
        inputs: Mapping[str, PyomoObject] | None = None,
        parameters: Mapping[str, PyomoObject] | None = None,
        outputs: Mapping[str, PyomoObject] | None = None,
        seconds_per_unit: float | None = None,
    ) -> "Physics":
        """Returns the physics of a Pyomo.DAE or dynamic IDAES model.

        Args:
            model: It is left as it is. If it is not discretised, a copy gets three-point
                collocation.
            time: Its time set, which spans one sample.
            states, inputs, parameters, outputs: Mappings from names to the model's components, or
                to slices over time.
            seconds_per_unit: Of `time`. By default it goes by an IDAES flowsheet's `time_units`, or
                else is 1.
        """
        from .flowsheet_reader import read_flowsheet
        from .roles import Roles
        from .time_points import seconds_of

        roles = Roles(states, inputs or {}, parameters or {}, outputs or {})
        check_unique(roles.argument_names)
        seconds = seconds_of(model, time, seconds_per_unit)
        found = read_flowsheet(model, time, roles)
        return cls(
            states=list(roles.states),
            inputs=list(roles.inputs),
            parameters={name: found.values[name] for name in roles.parameters},
            outputs=list(roles.outputs),
            sample_time=seconds,
            _equations=found.equations,
            _bounds=found.bounds,
            _typical={name: found.values[name] for name in roles.states},
        )

    def evaluate(self, values: Mapping[str, float]) -> dict[str, float]:
        """Returns the next states and the present outputs, by name.

        Args:
            values: The states and inputs by name, and any parameters that are to differ from their
                own values.
        """
        require_known("value for", self.states + self.inputs, values.keys())
        shared = set(self.outputs) & set(self.states)
        if shared:
            raise InputError(f"{shared.pop()!r} is both a next state and an output; rename that.")
        values = dict(values)  # It may be a row of a table.
        names = self._arguments
        unused = [name for name in values if name not in names + self.outputs]
        if unused:
            warn(f"The physics has no use for {quoted(unused)}; it takes {quoted(names)}.")

        given = self.parameters | values
        point = {name: float(given[name]) for name in names}
        (expansion,) = self._stepper.expand(np.array([list(point.values())]), 0)
        results = expansion[:, VALUE]
        next_states = results[: len(self.states)]
        if np.isnan(next_states).any() and not is_discrete(self):
            raise no_step(self, point)
        return dict(zip(self.states + self.outputs, results.tolist()))

    @property
    def _arguments(self) -> list[str]:
        return [*self.states, *self.inputs, *self.parameters]

    @cached_property
    def _stepper(self) -> Stepper:
        """Its d is just the arguments."""
        n = len(self.states)
        d = ca.SX.sym("d", len(self._arguments))
        layout = Layout(ca.Function("same", [d], [d]), positions=list(range(n)), free=n)
        return Stepper(self._equations, layout)

    def __deepcopy__(self, memo: dict) -> "Physics":
        return self  # Never changed.

    def __repr__(self) -> str:
        return f"<Physics states={self.states} inputs={self.inputs} parameters={self.parameters}>"


def results_at(physics: Physics, points: Array) -> Array:
    """[next states; outputs] for each row of [states, inputs], at the nominal parameters."""
    nominal = np.tile(list(physics.parameters.values()), (len(points), 1))
    return physics._stepper.expand(np.hstack([points, nominal]), 0)[:, :, VALUE]


def stepper_for(physics: Physics, layout: Layout, accuracy: Accuracy) -> Stepper:
    return Stepper(physics._equations, layout, accuracy)


def no_step(physics: Physics, point: Mapping[str, float]) -> InputError:
    """The error for a point from which the physics cannot step."""
    where = ", ".join(f"{name} = {value:.6g}" for name, value in point.items())
    return InputError(f"The physics has no solution at {where}: {physics._equations.failure()}.")


def own_bounds(physics: Physics) -> dict[str, tuple[float, float]]:
    """Those that a flowsheet sets on its states and parameters."""
    return physics._bounds


def typical_states(physics: Physics) -> dict[str, float]:
    """The values that a flowsheet's states had when it was read."""
    return physics._typical


def is_discrete(physics: Physics) -> bool:
    """Whether its parameters act only at the start of a sample."""
    return isinstance(physics._equations, Discrete)


def unchecked(physics: Physics) -> Physics:
    """With each sample taken in one plain step, whatever its error."""
    return replace(physics, _equations=Unchecked(physics._equations))


def is_checked(physics: Physics) -> bool:
    return not isinstance(physics._equations, Unchecked)


def has_roots(physics: Physics) -> bool:
    """Whether a step solves equations, and so may have several solutions."""
    return not physics._stepper.plain.step.is_explicit


def _values(parameters: Mapping[str, float] | None) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in (parameters or {}).items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"parameters is {parameters!r}; map each name to a number.") from None
