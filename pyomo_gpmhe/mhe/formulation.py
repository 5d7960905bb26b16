"""The MHE problem as Pyomo components: the one place where it is written down.

It is that of Wolff, Lopez and Müller, "Gaussian Process-Based Nonlinear Moving Horizon Estimation".
Over the stages k = 0 … M of a window, with d(k) = (x(k), u(k)):

    minimise    J = 2 η^M ‖x(0) − prior‖² + 2 Σₖ η^(M−1−k) (‖w(k)‖² + ‖v(k)‖²)      cost
    subject to  x(k+1) = f(d(k)) + w(k)                                             dynamics
                y(k) = h(d(k)) + v(k)                                               output
                x(k) within its bounds

    x state   w process_noise   v measurement_noise   u input   y measurement   η discount

f and h are the GPs' posterior means. Each norm is weighted by the inverse of a covariance. It is
written ‖W·w‖², where the weight W is the inverse of that covariance's Cholesky factor.

Three more parameters let one block serve every window of a real log, without being built anew:

    length   an interval's, in samples. A step goes that share of the way from x to f(d).
    in_use   0 for the intervals before a run began, which hold the state still.
    present  0 for a reading that is missing, whose noise is then zero.
"""

import numpy as np
import pyomo.environ as pyo

from .._compiled import Array
from .._types import Expression, PyomoObject
from ..gp.components import fill
from ..settings.settings import Settings
from .forms import FORMS, Form
from .varying import add_varying_weights


def formulate(block: PyomoObject, settings: Settings, form_name: str) -> Form:
    _add_sets(block, settings)
    _add_data(block, settings)
    _add_variables(block, settings)
    form = FORMS[form_name](block, settings)
    _add_dynamics(block, settings, form)
    _add_output(block, settings, form)
    _add_weights(block, settings, form)
    _add_cost(block, settings)
    _add_scaling(block, settings)
    return form


def _add_sets(block: PyomoObject, settings: Settings) -> None:
    now, system = settings.horizon, settings.system
    block.stages = pyo.RangeSet(0, now)
    block.intervals = pyo.RangeSet(0, now - 1)
    # The paper stops at y(t − 1). The scheme `filtering` also takes y(t).
    block.observed = pyo.RangeSet(0, now if settings.scheme.uses_newest else now - 1)
    block.states = pyo.Set(initialize=system.names)
    block.inputs = pyo.Set(initialize=system.inputs, dimen=1)
    block.measured = pyo.Set(initialize=system.signals)
    block.state_pairs = _lower_triangle(system.names)
    block.measured_pairs = _lower_triangle(system.signals)


def _add_data(block: PyomoObject, settings: Settings) -> None:
    block.input = _parameter(block.stages, block.inputs)
    block.measurement = _parameter(block.observed, block.measured)
    block.present = _parameter(block.observed, block.measured)
    block.length = _parameter(block.intervals)
    block.in_use = _parameter(block.intervals)
    block.prior = _parameter(block.states)
    block.prior_weight = _parameter(block.state_pairs)
    block.prior_age = _parameter()  # M, or less while the window fills: the paper's Mₜ.
    block._terms = pyo.Expression(pyo.NonNegativeIntegers)  # See `Form.named`.
    block.discount = pyo.Param(mutable=True, initialize=settings.discount, within=pyo.PositiveReals)


def _add_variables(block: PyomoObject, settings: Settings) -> None:
    block.state = pyo.Var(block.stages, block.states)
    block.process_noise = pyo.Var(block.intervals, block.states)
    block.measurement_noise = pyo.Var(block.observed, block.measured)

    state_bounds = zip(settings.lower.tolist(), settings.upper.tolist())
    _set_bounds(block.state, dict(zip(settings.system.names, state_bounds)))
    _set_bounds(block.process_noise, settings.process_noise_bounds)
    _set_bounds(block.measurement_noise, settings.measurement_noise_bounds)


def _add_dynamics(block: PyomoObject, settings: Settings, form: Form) -> None:
    def dynamics(k: int, name: str) -> Expression:
        x, w = block.state[k, name], block.process_noise[k, name]
        f = form.mean(k, row=settings.system.names.index(name))
        return block.state[k + 1, name] == x + block.length[k] * (f - x) + block.in_use[k] * w

    block.dynamics = pyo.Constraint(block.intervals, block.states)
    fill(block.dynamics, dynamics)


def _add_output(block: PyomoObject, settings: Settings, form: Form) -> None:
    def output(k: int, name: str) -> Expression:
        y, v = block.measurement[k, name], block.measurement_noise[k, name]
        h = form.mean(k, row=settings.system.n + settings.system.signals.index(name))
        return v == block.present[k, name] * (y - h)

    block.output = pyo.Constraint(block.observed, block.measured)
    fill(block.output, output)


def _add_weights(block: PyomoObject, settings: Settings, form: Form) -> None:
    """The paper's are functions of the states. Those of the other schemes are numbers."""
    if settings.scheme.weights_vary:
        block._added = _parameter(block.intervals, block.states)  # See `Window.added`.
        block._capped = _parameter(block.intervals, ["process", "measurement"])
        add_varying_weights(block, settings, form)
    else:
        block.process_weight = _parameter(block.intervals, block.state_pairs)
        block.measurement_weight = _parameter(block.observed, block.measured_pairs)


def _add_cost(block: PyomoObject, settings: Settings) -> None:
    states, signals = settings.system.names, settings.system.signals

    def process_cost(k: int) -> Expression:
        w = {name: block.process_noise[k, name] for name in states}
        return sum(_weighted_squares(block.process_weight, w, stage=(k,)))

    def measurement_cost(k: int) -> Expression:
        v = {name: block.measurement_noise[k, name] for name in signals}
        squares = _weighted_squares(block.measurement_weight, v, stage=(k,))
        if np.isinf(settings.huber):
            return sum(squares)
        return sum(_pseudo_huber(square, settings.huber) for square in squares)

    from_prior = {name: block.state[0, name] - block.prior[name] for name in states}
    block.prior_cost = pyo.Expression(expr=sum(_weighted_squares(block.prior_weight, from_prior)))
    block.process_cost = pyo.Expression(block.intervals)
    fill(block.process_cost, process_cost)
    block.measurement_cost = pyo.Expression(block.observed)
    fill(block.measurement_cost, measurement_cost)

    discounted = [block.discount**block.prior_age * block.prior_cost]
    for costs in (block.process_cost, block.measurement_cost):
        newest = len(costs) - 1  # That one is not discounted.
        discounted += [block.discount ** (newest - k) * cost for k, cost in costs.items()]
    block.cost = pyo.Expression(expr=2 * sum(discounted))


def _weighted_squares(
    weight: PyomoObject, vector: dict[str, Expression], stage: tuple[int, ...] = ()
) -> list[Expression]:
    """The terms of ‖W·vector‖², where W is the lower-triangular `weight` of a `stage`."""
    names, squares = list(vector), []
    for i, row in enumerate(names):
        entry = sum(weight[(*stage, row, column)] * vector[column] for column in names[: i + 1])
        squares.append(entry**2)
    return squares


def _pseudo_huber(square: Expression, knee: float) -> Expression:
    """In place of a square, so that an outlier counts less: beyond the `knee` it grows linearly."""
    return 2 * knee**2 * (pyo.sqrt(1 + square / knee**2) - 1)


def _add_scaling(block: PyomoObject, settings: Settings) -> None:
    """In standard deviations of the noise, so that tolerances mean the same on every plant."""

    def scale(components: list[PyomoObject], names: list[str], cov: Array) -> None:
        factors = dict(zip(names, (1 / np.sqrt(cov.diagonal())).tolist()))
        for component in components:
            for (_, name), member in component.items():
                block.scaling_factor[member] = factors[name]

    system = settings.system
    block.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    scale([block.state, block.process_noise, block.dynamics], system.names, settings.process_cov)
    scale([block.measurement_noise, block.output], system.signals, settings.measurement_cov)


def _parameter(*sets: PyomoObject) -> PyomoObject:
    """One that `Transfer` sets for each window."""
    return pyo.Param(*sets, mutable=True, initialize=0.0, within=pyo.Any)


def _lower_triangle(names: list[str]) -> PyomoObject:
    pairs = [(row, column) for i, row in enumerate(names) for column in names[: i + 1]]
    return pyo.Set(dimen=2, initialize=pairs)


def _set_bounds(variables: PyomoObject, bounds: dict[str, tuple[float, float]]) -> None:
    for (_, name), variable in variables.items():
        variable.bounds = bounds.get(name, (None, None))
