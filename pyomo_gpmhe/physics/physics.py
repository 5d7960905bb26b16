"""The part of a plant that is known, from Pyomo equations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from .._compiled import Array
from .._types import Expression, PyomoObject
from ..errors import InputError, name_list, positive, quoted, require_known, warn, whole_number
from ..solver.translation import Translator, column
from .explicit import Discrete, Ode, amounts_in
from .stepping import Accuracy, Equations, Layout, Stepper, Unchecked

Rule = Callable[[Mapping[str, Expression]], Mapping[str, Expression]]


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
        if shared := set(self.outputs) & {*self.states, *self.inputs, *self.parameters}:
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
        states, inputs, values = name_list(states), name_list(inputs), _values(parameters)
        function, outputs = _translate(step, output, states, [*inputs, *values], "step")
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
        states, inputs, values = name_list(states), name_list(inputs), _values(parameters)
        seconds = positive("sample_time", sample_time)
        whole_number("substeps", substeps, 1, 1000)
        function, outputs = _translate(rates, output, states, [*inputs, *values], "rates")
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
        from .flowsheet_reader import Roles, read_flowsheet, seconds_of

        roles = Roles(states, inputs or {}, parameters or {}, outputs or {})
        _check_unique([*roles.states, *roles.inputs, *roles.parameters])
        seconds = seconds_of(model, time, seconds_per_unit)
        found = read_flowsheet(model, time, roles)
        return cls(
            list(roles.states),
            list(roles.inputs),
            {name: found.values[name] for name in roles.parameters},
            list(roles.outputs),
            seconds,
            found.equations,
            found.bounds,
            {name: found.values[name] for name in roles.states},
        )

    def evaluate(self, values: Mapping[str, float]) -> dict[str, float]:
        """Returns the next states and the present outputs, by name.

        Args:
            values: The states and inputs by name, and any parameters that are to differ from their
                own values.
        """
        require_known("value for", self.states + self.inputs, values.keys())
        if shared := set(self.outputs) & set(self.states):
            raise InputError(f"{shared.pop()!r} is both a next state and an output; rename that.")
        names = [*self.states, *self.inputs, *self.parameters]
        if unused := [name for name in dict(values) if name not in names + self.outputs]:
            warn(f"The physics has no use for {quoted(unused)}; it takes {quoted(names)}.")
        given = self.parameters | dict(values)
        point = {name: float(given[name]) for name in names}
        results = self._stepper.expand(np.array([list(point.values())]), 0)[0, :, 0]
        if np.isnan(results[: len(self.states)]).any() and not isinstance(
            self._equations, Discrete
        ):
            raise no_step(self, point)
        return dict(zip(self.states + self.outputs, results.tolist()))

    @cached_property
    def _stepper(self) -> Stepper:
        n = len(self.states)
        d = ca.SX.sym("d", n + len(self.inputs) + len(self.parameters))
        return Stepper(self._equations, Layout(ca.Function("same", [d], [d]), list(range(n)), n))

    def __deepcopy__(self, memo: dict) -> "Physics":
        return self

    def __repr__(self) -> str:
        return f"<Physics states={self.states} inputs={self.inputs} parameters={self.parameters}>"


def results_at(physics: Physics, points: Array) -> Array:
    """[next states; outputs] for each row of [states, inputs], at the nominal parameters."""
    nominal = np.tile(list(physics.parameters.values()), (len(points), 1))
    return physics._stepper.expand(np.hstack([points, nominal]), 0)[:, :, 0]


def stepper_for(physics: Physics, layout: Layout, accuracy: Accuracy) -> Stepper:
    return Stepper(physics._equations, layout, accuracy)


def no_step(physics: Physics, point: Mapping[str, float]) -> InputError:
    where = ", ".join(f"{name} = {value:.6g}" for name, value in point.items())
    return InputError(f"The physics has no solution at {where}: {physics._equations.failure()}.")


def own_bounds(physics: Physics) -> dict[str, tuple[float, float]]:
    """Those that a flowsheet sets on its states and parameters."""
    return physics._bounds


def typical_states(physics: Physics) -> dict[str, float]:
    """Those that a flowsheet holds."""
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


def _check_unique(names: list[str]) -> None:
    if twice := {name: None for name in names if names.count(name) > 1}:
        raise InputError(
            f"{quoted(twice)} is used twice among the states, inputs and parameters; give each "
            "name one role."
        )


def _values(parameters: Mapping[str, float] | None) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in (parameters or {}).items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"parameters is {parameters!r}; map each name to a number.") from None


def _translate(
    change: Rule, output: Rule | None, states: list[str], others: list[str], what: str
) -> tuple[ca.Function, list[str]]:
    """The function from [states; others] to [each state's change; outputs], and their names."""
    names = states + others
    _check_unique(names)
    holder, translator = pyo.ConcreteModel(), Translator()
    holder.v = pyo.Var(names)
    variables = dict(holder.v.items())
    d = translator.symbols(list(variables.values()))
    try:
        changes, outputs = change(variables), output(variables) if output else {}
    except KeyError as error:
        raise InputError(
            f"The equations use {error}; list it among the states, inputs or parameters."
        ) from error
    except TypeError as error:
        raise InputError(
            f"The equations are not Pyomo expressions ({str(error).splitlines()[0]}); use pyo.exp "
            "and the like in place of math's, and pyo.Expr_if in place of if."
        ) from error
    if not isinstance(changes, Mapping) or not isinstance(outputs, Mapping):
        raise InputError("The equations must return a dict from names to expressions.")
    require_known("state", changes, states)
    if absent := [name for name in states if name not in changes]:
        raise InputError(f"{what} gives nothing for {quoted(absent)}; add it, or drop the state.")
    found = column(
        [translator.translate(e) for e in (*map(changes.get, states), *outputs.values())]
    )
    if translator.batches or len(translator.variables) > len(names):
        raise InputError(
            "The equations use an external function or another model's free variable; write "
            "them in the variables that they are given."
        )
    return ca.Function(what, [d], [translator.with_parameter_values(found)]), list(outputs)
