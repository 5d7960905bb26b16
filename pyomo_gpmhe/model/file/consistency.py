"""Whether what a file held fits together."""

import numpy as np

from ...gp.kernels import Kernel
from ...gp.process import GaussianProcess
from ..checks import checked_bounds, is_positive_definite
from ..history import History
from ..inputs import MAX_DELAY
from ..parts import ModelParts

Shapes = list[tuple[np.ndarray, tuple[int, ...]]]  # Arrays, each with the shape that it must have.


def check_consistency(part: object, kind: type) -> None:
    """Raises a ValueError that says what is wrong.

    Compiled loops do not check their indices, so every shape is checked here.
    """
    if not isinstance(part, kind):
        raise ValueError("it holds something else")
    if isinstance(part, GaussianProcess):
        _check_shapes(_gp_shapes(part))
    elif isinstance(part, ModelParts):
        _check_model(part)


def _check_shapes(shapes: Shapes) -> None:
    if any(array.shape != shape for array, shape in shapes):
        raise ValueError("its arrays do not fit together")


def _check_model(model: ModelParts) -> None:
    for gp in (*model.transition.values(), *model.output.values()):
        check_consistency(gp, GaussianProcess)
    shapes = _state_space_shapes(model) + _calibration_shapes(model)
    if model.history:
        shapes += _history_shapes(model, model.history)
    shapes += _learned_shapes(model)

    for lab in model.labs.values():
        if not (lab.noise_variance > 0 and lab.offset_variance >= 0 and lab.drift >= 0):
            raise ValueError("the noise of its lab values is out of range")
    for term in model.input_terms:
        if not (term.input in model.inputs and 0 <= term.delay <= MAX_DELAY):
            raise ValueError("an input term is out of range")
    # These also turn the pairs back into tuples, which the file holds as lists.
    model.sensor_limits = model.sensor_limits.updated(model.measured + model.inputs)
    model.bounds = checked_bounds(model.bounds, model.states)
    if not len(model.region.points):
        raise ValueError("it has no training points")
    if list(model.transition)[: len(model.states)] != model.states:
        raise ValueError("its states and its GPs differ")
    for cov in (model.process_cov, model.prior_cov, model.measurement_cov):
        if not is_positive_definite(cov):
            raise ValueError("a covariance is not positive definite")
    _check_shapes(shapes)


def _gp_shapes(gp: GaussianProcess) -> Shapes:
    points = len(gp.points)
    return [
        (gp.points, (points, gp.n_inputs)),
        (gp.weights, (points,)),
        (gp.root, (points, points)),
        *_kernel_shapes(gp.kernel, gp.n_inputs),
        (np.array(gp.intercept + gp.noise_variance), ()),  # Both are numbers.
    ]


def _kernel_shapes(kernel: Kernel, inputs: int) -> Shapes:
    terms = len(kernel.kinds)
    return [
        (kernel.kinds, (terms,)),
        (kernel.variances, (terms,)),
        (kernel.shapes, (terms,)),
        (kernel.precisions, (terms, inputs)),
        (kernel.origin, (inputs,)),
    ]


def _state_space_shapes(model: ModelParts) -> Shapes:
    n, p, region = len(model.transition), len(model.output), model.region
    regressors = n + len(model.inputs) + len(model.input_terms)
    shapes: Shapes = [
        (model.process_cov, (n, n)),
        (model.prior_cov, (n, n)),
        (model.measurement_cov, (p, p)),
        (model.prior, (n,)),
        (region.points, (len(region.points), regressors)),
        (region.mean, (regressors,)),
        (region.scale, (regressors,)),
    ]
    if region.relevance is not None:
        shapes.append((region.relevance, (regressors,)))
    for gp in (*model.transition.values(), *model.output.values()):
        shapes.append((gp.slope, (regressors,)))
    return shapes


def _calibration_shapes(model: ModelParts) -> Shapes:
    states, measured = len(model.states), len(model.output)
    calibration, ties = model.calibration, model.ties
    shapes: Shapes = []
    if calibration:
        shapes += [
            (calibration.white, (states,)),
            (calibration.persistent, (states,)),
            (calibration.surprise, (measured,)),
            (calibration.gate, (measured,)),
        ]
    if calibration and calibration.locality:
        locality = calibration.locality
        shapes += [
            (locality.log_factors, (len(model.region.points), states)),
            (locality.level_floor, (states,)),
            (locality.level_power, (states,)),
            (locality.usual_variance, (states,)),
        ]
    if ties:
        signals = len(model.inputs) + measured
        shapes += [
            (ties.centre, (signals,)),
            (ties.scale, (signals,)),
            (ties.directions, (len(ties.directions), signals)),
        ]
    return shapes


def _learned_shapes(model: ModelParts) -> Shapes:
    constants = sum(not each.arguments for each in model.learned.values())
    shapes: Shapes = []
    for learned in model.learned.values():
        features, size = learned.features, len(learned.features)
        takes_own_names = set(learned.arguments) <= {*model.states, *model.inputs}
        widths = {len(learned.arguments), len(features.axes), *map(len, features.points)}
        if not (model.physics and takes_own_names and len(widths) == 1):
            raise ValueError("a learned parameter is not of its own physics, states and inputs")
        shapes += [
            (learned.weights, (size,)),
            (learned.cov, (size, size)),
            (learned.coupling, (size, constants)),
        ]
    return shapes


def _history_shapes(model: ModelParts, history: History) -> Shapes:
    filters, signals = history.filters, len(history.signals)
    features = filters.size(signals)
    if not (
        set(history.signals) <= {*model.inputs, *model.measured}
        and set(history.regressions) <= set(model.states) & set(model.labs)
        and 0 <= filters.delays <= MAX_DELAY
        and (filters.memories >= 1).all()
    ):
        raise ValueError("its regressions are not of its own signals and states")
    shapes: Shapes = [
        (history.noise, (len(history.regressions),)),
        (history.spike_limits, (signals,)),
        (history.spreads, (signals,)),
        (filters.memories, (len(filters.memories),)),
        (filters.age_knots, (len(filters.age_knots),)),
    ]
    for regression in history.regressions.values():
        basis = regression.basis
        kernel_inputs = len(basis.centre[basis.kernel_columns])  # Fails if one is out of range.
        weights = 1 + features + len(basis.points)
        shapes += [
            (basis.centre, (features,)),
            (basis.points, (len(basis.points), kernel_inputs)),
            *_kernel_shapes(basis.kernel, kernel_inputs),
            (regression.weights, (weights,)),
            (regression.rivals, (len(regression.rivals), weights)),
            (regression.effects, (signals,)),
        ]
    return shapes
