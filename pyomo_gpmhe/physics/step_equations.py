"""Translates a discretised flowsheet into the equations of one sample's step."""

from itertools import chain, compress

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.dae import DerivativeVar

from .._types import PyomoObject
from ..errors import InputError, quoted, warn
from ..solver.symbols import column, variables_used
from ..solver.translation import Translator
from .matching import MOST_NAMED, square_system
from .roles import Roles
from .time_points import over_time, time_of_constraint


class StepEquations:
    """The expressions of a `Flowsheet`, for the step from the first time point to the last.

    Attributes:
        residual: Zero for the right `z`. It is in the symbols `arguments`, `z` and `share`.
        result: [states at the end; outputs at the start], in `arguments` and `z`.
        path: The states, with a column for each time point. Its first column is symbols of its own.
        unknowns: The model's variables that `z` stands for.
        is_divisible: Whether two half steps are the same plant as one step.
    """

    def __init__(self, model: PyomoObject, time: PyomoObject, roles: Roles) -> None:
        """The roles are lists of members."""
        self._time = time
        self._roles = roles
        self._translator = Translator()
        self._replaced = list(chain.from_iterable(roles.arguments))  # By `arguments`, in the end.
        self._replaced_ids = {id(each) for each in self._replaced}
        self.arguments = ca.SX.sym("arguments", len(roles.arguments), len(time))
        self.share = ca.SX.sym("share")

        self._translate(model)
        self._keep_what_is_needed()

        constants = self._constants()
        self.is_divisible = _is_alike_throughout(constants, time)
        _warn_of_restarts(constants, self.unknowns, time)

        self._put_in_constants()
        self._put_in_share()
        self._put_in_arguments()

    def _translate(self, model: PyomoObject) -> None:
        translator = self._translator
        self._equalities = _equalities(model)
        differences = [translator.translate(each.body - each.upper) for each in self._equalities]
        self.residual = column(differences)

        rows = [translator.symbols(members).T for members in self._roles.states.values()]
        self.path = ca.vertcat(*rows)
        outputs = translator.symbols([members[0] for members in self._roles.outputs.values()])
        self.result = ca.vertcat(self.path[:, -1], outputs)

        if translator.batches:
            raise InputError(
                "The flowsheet calls an external function; write it as Pyomo expressions."
            )
        self._replaced_symbols = translator.symbols(self._replaced)
        are_distinct = len(self._replaced_ids) == len(self._replaced)
        if not (self._replaced_symbols.is_valid_input() and are_distinct):
            raise InputError(
                "Each state, input and parameter must be its own Var or mutable Param."
            )

    def _keep_what_is_needed(self) -> None:
        """Only the equations and the unknowns that the result and the path depend on."""
        candidates = self._not_replaced(self._translator.variables)
        symbols = self._translator.symbols(candidates)
        wanted = ca.vertcat(self.result, ca.vec(self.path))
        needed = square_system(
            ca.jacobian_sparsity(self.residual, symbols),
            variables_used(wanted, symbols),
            equalities=self._equalities,
            unknowns=candidates,
        )
        self._equalities = [self._equalities[i] for i in needed.equations]
        self.residual = self.residual[needed.equations]
        self.unknowns = [candidates[j] for j in needed.unknowns]
        self.z = self._translator.symbols(self.unknowns)

    def _constants(self) -> list[PyomoObject]:
        """The fixed variables and mutable parameters in the residual that have no role."""
        candidates = self._not_replaced(self._translator.parameters)
        is_used = variables_used(self.residual, self._translator.symbols(candidates))
        return list(compress(candidates, is_used))

    def _not_replaced(self, members: list[PyomoObject]) -> list[PyomoObject]:
        return [each for each in members if id(each) not in self._replaced_ids]

    def _put_in_constants(self) -> None:
        with_values = self._translator.with_parameter_values
        self.residual = with_values(self.residual, keep=self._replaced)
        self.result = with_values(self.result, keep=self._replaced)
        self.path = with_values(self.path, keep=self._replaced)

    def _put_in_share(self) -> None:
        """The same mesh over a share of the sample. There a difference quotient is that share of
        the rate, or for a higher derivative a power of that share."""
        rates = [each for each in self.unknowns if _is_derivative(each)]
        orders = [_order_in_time(each, self._time) for each in rates]
        symbols = self._translator.symbols(rates)
        scaled = symbols * self.share ** ca.DM(orders)

        rows = [i for i, each in enumerate(self._equalities) if _is_difference_quotient(each)]
        self.residual[rows] = ca.substitute(self.residual[rows], symbols, scaled)

    def _put_in_arguments(self) -> None:
        """Each equation takes the arguments of its own time point, and the result of the first."""
        times = list(self._time)
        own_times = [time_of_constraint(each, self._time) for each in self._equalities]
        points = np.array([times.index(t) for t in own_times])
        for point in np.unique(points).tolist():
            rows = np.flatnonzero(points == point).tolist()
            self.residual[rows] = self._with_arguments(self.residual[rows], point)
        self.result = self._with_arguments(self.result, 0)

    def _with_arguments(self, expression: ca.SX, point: int) -> ca.SX:
        """For an expression that belongs to that time point."""
        replacements = []
        for i, members in enumerate(self._roles.arguments):
            if i < len(self._roles.states):
                replacements.append(self.arguments[i, 0])
            elif len(members) == 1:  # It has no time of its own.
                replacements.append(self.arguments[i, point])
            else:
                replacements += [self.arguments[i, k] for k in range(len(members))]
        return ca.substitute(expression, self._replaced_symbols, column(replacements))


def _equalities(model: PyomoObject) -> list[PyomoObject]:
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    others = [each.parent_component().name for each in constraints if not each.equality]
    if others:
        names = quoted(dict.fromkeys(others), MOST_NAMED)
        warn(
            f"Only a flowsheet's equalities and bounds count, so {names} will not hold; write "
            "such limits as bounds of variables, or deactivate them."
        )
    return [each for each in constraints if each.equality]


def _is_derivative(variable: PyomoObject) -> bool:
    return isinstance(variable.parent_component(), DerivativeVar)


def _order_in_time(derivative: PyomoObject, time: PyomoObject) -> int:
    return sum(each is time for each in derivative.parent_component().get_continuousset_list())


def _is_difference_quotient(constraint: PyomoObject) -> bool:
    """By the name that Pyomo.DAE gives the equations which it adds."""
    return bool(constraint.parent_component().name.endswith("_disc_eq"))


def _is_alike_throughout(constants: list[PyomoObject], time: PyomoObject) -> bool:
    """Whether nothing that is fixed changes over the sample, or restarts at its beginning."""
    for by_time in over_time(constants, time):
        values = {member.value for member in by_time.values()}
        if list(by_time) == [time.first()] or len(values) > 1:
            return False
    return True


def _warn_of_restarts(
    constants: list[PyomoObject], unknowns: list[PyomoObject], time: PyomoObject
) -> None:
    derivatives = [each.parent_component() for each in unknowns if _is_derivative(each)]
    moving = {id(each.get_state_var()) for each in derivatives}
    start = time.first()
    fixed_at_start = [each[start] for each in over_time(constants, time) if list(each) == [start]]
    restarting = [each.name for each in fixed_at_start if id(each.parent_component()) in moving]
    if restarting:
        warn(
            f"{quoted(restarting, MOST_NAMED)} is fixed at the first time point and moves from "
            "there, so it starts afresh in every sample; list it among the states."
        )
