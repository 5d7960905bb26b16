"""The physics with its learned parameters, at any weights and features."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, fields

import casadi as ca
import numpy as np

from ..._compiled import Array
from ...model.checks import bound_arrays
from ...model.latent import Axis, Features, Link, weighted
from ...physics.equations import Layout
from ...physics.physics import own_bounds, stepper_for
from ...physics.stepping import Accuracy
from .curves import Curve, Weights
from .request import Request

_AXIS_NUMBERS = len(fields(Axis))
_POINTS_AT_ONCE = 500  # A step in parts needs weights² numbers for each.


class Simulator:
    """A point is [states; the features' weights; inputs; the features' own numbers]. With those
    among its arguments, the step is compiled only once."""

    def __init__(
        self, request: Request, links: Sequence[Link], curves: Sequence[Curve], negligible: Array
    ) -> None:
        physics, states = request.physics, request.states
        sizes = [len(curve) for curve in curves]
        self._n = len(states)
        # Where each parameter's first weight is. Its feature is 1, so it shifts the latent.
        self.levels = self._n + np.cumsum([0, *sizes])[:-1]

        positions = [states.index(name) for name in physics.states]
        free = states + [""] * sum(sizes)  # The weights have no names, and so no bounds.
        limits = bound_arrays(own_bounds(physics), free)
        layout = Layout(_physics_arguments(request, links, curves), positions, len(free), limits)
        self._stepper = stepper_for(physics, layout, Accuracy(negligible[positions]))

        # Picks [next states; signals] from the physics' results and then the states as they are.
        results = physics.states + physics.outputs
        self._order = [results.index(name) for name in states]
        for name in request.measured:
            if name in states:
                self._order.append(len(results) + states.index(name))
            else:
                self._order.append(results.index(name))

    def points(self, weights: Weights, inputs: Array) -> Array:
        """For each row of the inputs, with its states at zero."""
        mixed = [curve.mixing @ whitened for curve, whitened in zip(*weights)]
        before = np.concatenate([np.zeros(self._n), *mixed])
        after = _numbers_of(weights.curves)
        each_row = len(inputs), 1
        return np.hstack([np.tile(before, each_row), inputs, np.tile(after, each_row)])

    def expand(self, points: Array, order: int) -> Array:
        """As (points, [next states; signals], columns). The first column is the value, and if
        `order` is 1 the slopes in the states and the weights follow."""
        n = self._n
        parts = [points[i : i + _POINTS_AT_ONCE] for i in range(0, len(points), _POINTS_AT_ONCE)]
        results = np.concatenate([self._stepper.expand(part, order) for part in parts])

        states = np.zeros((len(points), n, results.shape[2]))
        states[:, :, 0] = points[:, :n]
        if order:
            states[:, :, 1 : 1 + n] = np.eye(n)
        return np.concatenate([results, states], axis=1)[:, self._order]


def _physics_arguments(
    request: Request, links: Sequence[Link], curves: Sequence[Curve]
) -> ca.Function:
    """From a point to the physics' [states; inputs; parameters]."""
    physics = request.physics
    size = len(request.states) + sum(map(len, curves)) + len(request.inputs)
    point = ca.SX.sym("d", size + len(_numbers_of(curves)))
    symbols = iter(ca.vertsplit(point))
    known = {name: next(symbols) for name in request.states}
    weights = [_take(symbols, len(curve)) for curve in curves]
    known |= {name: next(symbols) for name in request.inputs}

    values = physics.parameters | known
    for j, (name, arguments) in enumerate(request.arguments.items()):
        features = _symbolic(curves[j].features, symbols)
        latent = weighted(weights[j], features.at([known[each] for each in arguments], ca))
        values[name] = links[j].value(latent, ca)

    names = [*physics.states, *physics.inputs, *physics.parameters]
    return ca.Function("arguments", [point], [ca.vertcat(*(values[name] for name in names))])


def _numbers_of(curves: Sequence[Curve]) -> list[float]:
    """In the order in which `_symbolic` takes them."""
    numbers: list[float] = []
    for curve in curves:
        for axis in curve.features.axes:
            numbers += astuple(axis)
        for point in curve.features.points:
            numbers += point
    return numbers


def _take(symbols: Iterator[ca.SX], count: int) -> list[ca.SX]:
    return [next(symbols) for _ in range(count)]


def _symbolic(features: Features, symbols: Iterator[ca.SX]) -> Features:
    axes = [Axis(*_take(symbols, _AXIS_NUMBERS)) for _ in features.axes]
    return Features(axes, [_take(symbols, len(axes)) for _ in features.points])
