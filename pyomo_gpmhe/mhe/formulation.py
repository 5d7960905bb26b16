"""The MHE problem as Pyomo components: the one place where it is written down."""

import numpy as np
import pyomo.environ as pyo

from .._types import Expression, PyomoObject
from ..gp.components import fill
from ..settings.settings import Settings
from .forms import FORMS, Form
from .varying import VaryingWeights


def _data(*sets: PyomoObject) -> PyomoObject:
    return pyo.Param(*sets, mutable=True, initialize=0.0, within=pyo.Any)


def _pairs(names: list[str]) -> PyomoObject:
    return pyo.Set(
        dimen=2, initialize=[(a, b) for i, a in enumerate(names) for b in names[: i + 1]]
    )


def formulate(block: PyomoObject, settings: Settings, form_name: str) -> None:
    _add_sets_and_data(block, settings)
    _add_variables(block, settings)
    form = FORMS[form_name](block, settings)
    _add_equations(block, settings, form)
    if settings.scheme.weights_vary:
        block._added = _data(block.intervals, block.states)
        block._capped = _data(block.intervals, ["process", "measurement"])
        VaryingWeights(block, settings, form)
    else:
        block.process_weight = _data(block.intervals, block.state_pairs)
        block.measurement_weight = _data(block.observed, block.measured_pairs)
    _add_cost(block, settings)
    _add_scaling(block, settings)


def _add_sets_and_data(b: PyomoObject, settings: Settings) -> None:
    now, system, names = settings.horizon, settings.system, settings.system.names
    b.stages = pyo.RangeSet(0, now)
    b.intervals = pyo.RangeSet(0, now - 1)
    b.observed = pyo.RangeSet(0, now if settings.scheme.uses_newest else now - 1)
    b.states = pyo.Set(initialize=names)
    b.inputs = pyo.Set(initialize=system.inputs, dimen=1)
    b.measured = pyo.Set(initialize=system.signals)
    b.state_pairs, b.measured_pairs = _pairs(names), _pairs(system.signals)

    b.input = _data(b.stages, b.inputs)
    b.measurement = _data(b.observed, b.measured)
    b.present = _data(b.observed, b.measured)
    b.length = _data(b.intervals)
    b.in_use = _data(b.intervals)
    b.prior = _data(b.states)
    b.prior_weight = _data(b.state_pairs)
    b.prior_age = _data()
    b._terms = pyo.Expression(pyo.NonNegativeIntegers)
    b.discount = pyo.Param(mutable=True, initialize=settings.discount, within=pyo.PositiveReals)


def _add_variables(b: PyomoObject, settings: Settings) -> None:
    limits = dict(zip(settings.system.names, zip(settings.lower.tolist(), settings.upper.tolist())))
    b.state = pyo.Var(b.stages, b.states)
    b.process_noise = pyo.Var(b.intervals, b.states)
    b.measurement_noise = pyo.Var(b.observed, b.measured)
    for variables, bounds in (
        (b.state, limits),
        (b.process_noise, settings.process_noise_bounds),
        (b.measurement_noise, settings.measurement_noise_bounds),
    ):
        for (_, name), variable in variables.items():
            variable.bounds = bounds.get(name, (None, None))


def _add_equations(b: PyomoObject, settings: Settings, form: Form) -> None:
    names, measured = settings.system.names, settings.system.signals

    def dynamics(k: int, name: str) -> Expression:
        x, f = b.state[k, name], form.mean(k, names.index(name))
        return (
            b.state[k + 1, name]
            == x + b.length[k] * (f - x) + b.in_use[k] * b.process_noise[k, name]
        )

    def output(k: int, name: str) -> Expression:
        h = form.mean(k, len(names) + measured.index(name))
        return b.measurement_noise[k, name] == b.present[k, name] * (b.measurement[k, name] - h)

    b.dynamics = pyo.Constraint(b.intervals, b.states)
    fill(b.dynamics, dynamics)
    b.output = pyo.Constraint(b.observed, b.measured)
    fill(b.output, output)


def _add_cost(b: PyomoObject, settings: Settings) -> None:
    names, measured = settings.system.names, settings.system.signals

    def whitened(
        weight: PyomoObject, stage: tuple, signals: list[str], values: list[Expression]
    ) -> list[Expression]:
        return [
            sum(weight[(*stage, name, signals[j])] * values[j] for j in range(i + 1))
            for i, name in enumerate(signals)
        ]

    def process_cost(k: int) -> Expression:
        noise = [b.process_noise[k, name] for name in names]
        return sum(each**2 for each in whitened(b.process_weight, (k,), names, noise))

    def measurement_cost(k: int) -> Expression:
        noise = [b.measurement_noise[k, name] for name in measured]
        squares = [each**2 for each in whitened(b.measurement_weight, (k,), measured, noise)]
        if np.isinf(settings.huber):
            return sum(squares)
        knee = settings.huber**2  # The pseudo-Huber loss: a square near zero, linear far out.
        return sum(2 * knee * (pyo.sqrt(1 + square / knee) - 1) for square in squares)

    offsets = [b.state[0, name] - b.prior[name] for name in names]
    b.prior_cost = pyo.Expression(
        expr=sum(e**2 for e in whitened(b.prior_weight, (), names, offsets))
    )
    b.process_cost = pyo.Expression(b.intervals)
    fill(b.process_cost, process_cost)
    b.measurement_cost = pyo.Expression(b.observed)
    fill(b.measurement_cost, measurement_cost)
    # The paper's J, with its factor 2. The newest term of each kind is not discounted.
    discounted = [b.discount**b.prior_age * b.prior_cost]
    for costs in (b.process_cost, b.measurement_cost):
        discounted += [b.discount ** (len(costs) - 1 - k) * cost for k, cost in costs.items()]
    b.cost = pyo.Expression(expr=2 * sum(discounted))


def _add_scaling(b: PyomoObject, settings: Settings) -> None:
    """In standard deviations of the noise, so that tolerances mean the same on every plant."""
    b.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for cov, names, components in (
        (settings.process_cov, b.states, (b.state, b.process_noise, b.dynamics)),
        (settings.measurement_cov, b.measured, (b.measurement_noise, b.output)),
    ):
        factors = dict(zip(names, (1 / np.sqrt(cov.diagonal())).tolist()))
        for component in components:
            for (_, name), member in component.items():
                b.scaling_factor[member] = factors[name]
