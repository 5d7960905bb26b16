"""Turns the Python functions in which a user writes equations into one CasADi function."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

import casadi as ca
import pyomo.environ as pyo

from .._types import Expression
from ..errors import InputError, quoted, require_known
from ..solver.symbols import column
from ..solver.translation import Translator

Expressions = Mapping[str, Expression]
Rule = Callable[[Expressions], Expressions]


class Translated(NamedTuple):
    function: ca.Function  # [states; others] -> [each state's change; outputs]
    outputs: list[str]


def translate_rules(
    change: Rule, output: Rule | None, *, states: list[str], others: list[str], what: str
) -> Translated:
    """`others` are the inputs and parameters, and `what` is the user's name for `change`."""
    names = states + others
    check_unique(names)
    holder = pyo.ConcreteModel()
    holder.v = pyo.Var(names)
    variables = dict(holder.v.items())
    translator = Translator()
    arguments = translator.symbols(list(variables.values()))

    changes, outputs = _call(change, output, variables)
    require_known("state", changes, states)
    absent = [name for name in states if name not in changes]
    if absent:
        raise InputError(f"{what} gives nothing for {quoted(absent)}; add it, or drop the state.")

    expressions = [changes[name] for name in states] + list(outputs.values())
    results = column([translator.translate(each) for each in expressions])
    if translator.batches or len(translator.variables) > len(names):
        raise InputError(
            "The equations use an external function or another model's free variable; write "
            "them in the variables that they are given."
        )
    function = ca.Function(what, [arguments], [translator.with_parameter_values(results)])
    return Translated(function, list(outputs))


def check_unique(names: list[str]) -> None:
    twice = [name for name, count in Counter(names).items() if count > 1]
    if twice:
        raise InputError(
            f"{quoted(twice)} is used twice among the states, inputs and parameters; give each "
            "name one role."
        )


def _call(
    change: Rule, output: Rule | None, variables: Expressions
) -> tuple[Expressions, Expressions]:
    """What the two rules return. The usual mistakes in them become an InputError."""
    try:
        changes = change(variables)
        outputs = output(variables) if output else {}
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
    return changes, outputs
