"""Whether what a file held fits together."""

from typing import TYPE_CHECKING

import numpy as np

from ...gp.kernels import Kernel
from ...gp.process import GaussianProcess
from ..checks import checked_bounds, is_positive_definite
from ..history import History
from ..inputs import MAX_DELAY
from ..parts import ModelParts

if TYPE_CHECKING:
    pass


def check_consistency(part: object, kind: type) -> None:
    """Compiled loops do not check their indices, so every shape is checked here."""
    if not isinstance(part, kind):
        raise ValueError("it holds something else")
    shapes: list[tuple[np.ndarray, tuple]] = []
    if isinstance(part, GaussianProcess):
        size, d = len(part.points), part.n_inputs
        shapes += [(part.points, (size, d)), (part.weights, (size,)), (part.root, (size, size))]
        shapes += _kernel_shapes(part.kernel, d)
        shapes += [(np.array(part.intercept + part.noise_variance), ())]
    elif isinstance(part, ModelParts):
        n, p, region = len(part.transition), len(part.output), part.region
        d = n + len(part.inputs) + len(part.input_terms)
        for gp in (*part.transition.values(), *part.output.values()):
            check_consistency(gp, GaussianProcess)
            shapes.append((gp.slope, (d,)))
        covariances = [
            (part.process_cov, (n, n)),
            (part.prior_cov, (n, n)),
            (part.measurement_cov, (p, p)),
        ]
        shapes += [*covariances, (part.prior, (n,)), (region.points, (len(region.points), d))]
        shapes += [(region.mean, (d,)), (region.scale, (d,))]
        if found := part.calibration:
            shapes += [(each, (len(part.states),)) for each in (found.white, found.persistent)]
            shapes += [(found.surprise, (p,)), (found.gate, (p,))]
        if found and (local := found.locality):
            by_state = local.level_floor, local.level_power, local.usual_variance
            shapes += [(each, found.white.shape) for each in by_state]
            shapes += [(local.log_factors, (len(region.points), len(part.states)))]
        if region.relevance is not None:
            shapes += [(region.relevance, (d,))]
        if ties := part.ties:
            signals = len(part.inputs) + p
            shapes += [(ties.centre, (signals,)), (ties.scale, (signals,))]
            shapes += [(ties.directions, (len(ties.directions), signals))]
        if part.history:
            shapes += _history_shapes(part, part.history)
        shapes += _learned_shapes(part)
        for lab in part.labs.values():
            if not (lab.noise_variance > 0 and lab.offset_variance >= 0 and lab.drift >= 0):
                raise ValueError("the noise of its lab values is out of range")
        if not all(t.input in part.inputs and 0 <= t.delay <= MAX_DELAY for t in part.input_terms):
            raise ValueError("an input term is out of range")
        part.sensor_limits = part.sensor_limits.updated(part.measured + part.inputs)
        part.bounds = checked_bounds(part.bounds, part.states)
        if not len(region.points):
            raise ValueError("it has no training points")
        if list(part.transition)[: len(part.states)] != part.states:
            raise ValueError("its states and its GPs differ")
        if not all(is_positive_definite(matrix) for matrix, _ in covariances):
            raise ValueError("a covariance is not positive definite")
    if any(array.shape != shape for array, shape in shapes):
        raise ValueError("its arrays do not fit together")


def _kernel_shapes(kernel: Kernel, inputs: int) -> list[tuple[np.ndarray, tuple]]:
    terms = len(kernel.kinds)
    by_term = [(each, (terms,)) for each in (kernel.kinds, kernel.variances, kernel.shapes)]
    return [*by_term, (kernel.precisions, (terms, inputs)), (kernel.origin, (inputs,))]


def _learned_shapes(model: ModelParts) -> list[tuple[np.ndarray, tuple]]:
    constants = sum(not each.arguments for each in model.learned.values())
    shapes: list[tuple[np.ndarray, tuple]] = []
    for each in model.learned.values():
        size, axes = len(each.features), len(each.arguments)
        if not (
            model.physics
            and set(each.arguments) <= {*model.states, *model.inputs}
            and {len(each.features.axes), *map(len, each.features.points)} == {axes}
        ):
            raise ValueError("a learned parameter is not of its own physics, states and inputs")
        shapes += [(each.weights, (size,)), (each.cov, (size, size))]
        shapes += [(each.coupling, (size, constants))]
    return shapes


def _history_shapes(model: ModelParts, history: History) -> list[tuple[np.ndarray, tuple]]:
    filters, signals = history.filters, len(history.signals)
    size = filters.size(signals)
    if not (
        set(history.signals) <= {*model.inputs, *model.measured}
        and set(history.regressions) <= set(model.states) & set(model.labs)
        and 0 <= filters.delays <= MAX_DELAY
        and (filters.memories >= 1).all()
    ):
        raise ValueError("its regressions are not of its own signals and states")
    shapes: list[tuple[np.ndarray, tuple]] = [
        (history.noise, (len(history.regressions),)),
        (history.spike_limits, (signals,)),
        (history.spreads, (signals,)),
        *((each, (len(each),)) for each in (filters.memories, filters.age_knots)),
    ]
    for each in history.regressions.values():
        basis = each.basis
        columns, weights = len(basis.centre[basis.kernel_columns]), 1 + size + len(basis.points)
        shapes += [(basis.centre, (size,)), (basis.points, (len(basis.points), columns))]
        shapes += _kernel_shapes(basis.kernel, columns)
        shapes += [(each.weights, (weights,)), (each.rivals, (len(each.rivals), weights))]
        shapes += [(each.effects, (signals,))]
    return shapes
