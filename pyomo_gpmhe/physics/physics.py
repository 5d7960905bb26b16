"""The part of a plant that is known, from Pyomo equations."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from .._compiled import Array
from ..errors import InputError, name_list, positive, quoted, require_known, whole_number
from ..solver.implicit import Implicit
from ..solver.translation import Translator, column

Equations = Callable[[Mapping[str, Any]], Mapping[str, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Physics:
    """One sample's step of the states, and the outputs. Make one with `discrete`, `ode` or
    `flowsheet`."""

    states: list[str]
    inputs: list[str]
    parameters: dict[str, float]
    outputs: list[str]
    sample_time: float | None
    _equations: Implicit  # [states; inputs; parameters] -> [next states; outputs]

    @classmethod
    def discrete(
        cls,
        step: Equations,
        *,
        states: Sequence[str],
        inputs: Sequence[str] = (),
        parameters: Mapping[str, float] | None = None,
        output: Equations | None = None,
        sample_time: float | None = None,
    ) -> "Physics":
        """`step(v)` gives each next state, and `output(v)` each measured signal, as a Pyomo
        expression. `v` maps the names of the states, inputs and parameters to variables."""
        states, inputs, values = name_list(states), name_list(inputs), _values(parameters)
        d, following, outputs = _translate(step, output, states, [*inputs, *values], "step")
        equations = Implicit.explicit(d, column([*following, *outputs.values()]))
        seconds = None if sample_time is None else positive("sample_time", sample_time)
        return cls(states, inputs, values, list(outputs), seconds, equations)

    @classmethod
    def ode(
        cls,
        rates: Equations,
        *,
        states: Sequence[str],
        sample_time: float,
        inputs: Sequence[str] = (),
        parameters: Mapping[str, float] | None = None,
        output: Equations | None = None,
        substeps: int = 2,
    ) -> "Physics":
        """As `discrete`, with `rates(v)` per second, integrated by Runge-Kutta in `substeps`."""
        states, inputs, values = name_list(states), name_list(inputs), _values(parameters)
        h = positive("sample_time", sample_time) / whole_number("substeps", substeps, 1, 1000)
        d, slopes, outputs = _translate(rates, output, states, [*inputs, *values], "rates")
        x, rest = ca.vertsplit(d, [0, len(states), d.numel()])
        rate = ca.Function("rate", [x, rest], [column(slopes)])
        for _ in range(substeps):
            k1 = rate(x, rest)
            k2 = rate(x + h / 2 * k1, rest)
            k3 = rate(x + h / 2 * k2, rest)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + h * k3, rest))
        equations = Implicit.explicit(d, column([x, *outputs.values()]))
        return cls(states, inputs, values, list(outputs), float(sample_time), equations)

    @classmethod
    def flowsheet(
        cls,
        model: Any,
        *,
        time: Any,
        states: Mapping[str, Any],
        inputs: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        outputs: Mapping[str, Any] | None = None,
        seconds_per_unit: float = 1.0,
    ) -> "Physics":
        """From a Pyomo.DAE or dynamic IDAES model whose `time` spans one sample.

        The mappings go from names to the model's components, or to slices over time. The model
        is left as it is; if it is not discretised, a copy gets three-point collocation.
        """
        from .flowsheet import step_of

        inputs, outputs = inputs or {}, outputs or {}
        equations, values = step_of(model, time, states, inputs, parameters or {}, outputs)
        seconds = (time.last() - time.first()) * positive("seconds_per_unit", seconds_per_unit)
        return cls(list(states), list(inputs), values, list(outputs), seconds, equations)

    def evaluate(self, values: Mapping[str, float]) -> dict[str, float]:
        """The next states and the present outputs, from the states and inputs by name."""
        names = self.states + self.inputs
        require_known("value for", names, values.keys())
        results = self._evaluate(np.array([[values[name] for name in names]], dtype=float))
        return dict(zip(self.states + self.outputs, results[0].tolist()))

    def _evaluate(self, points: Array) -> Array:
        """[next states; outputs] for each row of [states, inputs], at the nominal parameters."""
        nominal = np.tile(list(self.parameters.values()), (len(points), 1))
        return self._equations.function(np.hstack([points, nominal]).T).full().T

    def __deepcopy__(self, memo: dict) -> "Physics":
        return self

    def __repr__(self) -> str:
        return f"<Physics states={self.states} inputs={self.inputs} parameters={self.parameters}>"


def _values(parameters: Mapping[str, float] | None) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in (parameters or {}).items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"parameters is {parameters!r}; map each name to a number.") from None


def _translate(
    change: Equations, output: Equations | None, states: list[str], others: list[str], what: str
) -> tuple[ca.SX, list[ca.SX], dict[str, ca.SX]]:
    """The symbols, then each state's expression and each output's."""
    names = states + others
    if len(set(names)) < len(names):
        raise InputError(f"A name is used twice among {quoted(names)}; give each one role.")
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
    rows = ca.vertsplit(translator.with_parameter_values(found))
    return d, rows[: len(states)], dict(zip(outputs, rows[len(states) :]))
