"""The physics with its learned parameters, at any weights and features."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple

import casadi as ca
import numpy as np

from ..._compiled import Array
from ...model.checks import bound_arrays
from ...model.latent import Axis, Features, Link, weighted
from ...physics.physics import own_bounds, stepper_for
from ...physics.stepping import Accuracy, Layout
from .curves import Curve, Weights
from .request import Request

_AXIS_NUMBERS = 4
_POINTS_AT_ONCE = 500  # A step in parts needs weights² numbers for each.


class Simulator:
    """A point is [states; the features' weights; inputs; the features' own numbers]. With those
    among its arguments, the step is compiled only once."""

    def __init__(
        self, request: Request, links: Sequence[Link], curves: Sequence[Curve], negligible: Array
    ) -> None:
        physics, states, sizes = request.physics, request.states, list(map(len, curves))
        self.n, self.free = len(states), len(states) + sum(sizes)
        # Where each parameter's first weight is. Its feature is 1, so it shifts the latent.
        self.levels = self.n + np.cumsum([0, *sizes])[:-1]
        d = ca.SX.sym("d", self.free + len(request.inputs) + len(_numbers_of(curves)))
        symbols = iter(ca.vertsplit(d))
        known = {name: next(symbols) for name in states}
        weights = [_take(symbols, size) for size in sizes]
        known |= {name: next(symbols) for name in request.inputs}
        values = physics.parameters | known
        for (name, arguments), link, curve, own in zip(
            request.arguments.items(), links, curves, weights
        ):
            features = _symbolic(curve.features, symbols).at([known[a] for a in arguments], ca)
            values[name] = link.value(weighted(own, features), ca)
        names = [*physics.states, *physics.inputs, *physics.parameters]
        function = ca.Function("arguments", [d], [ca.vertcat(*map(values.get, names))])
        positions = [states.index(name) for name in physics.states]
        limits = bound_arrays(own_bounds(physics), [*states, *[""] * sum(sizes)])
        layout = Layout(function, positions, self.free, limits)
        self._stepper = stepper_for(physics, layout, Accuracy(negligible[positions]))

        # The physics' results, then the states as they are, in the order [next states; signals].
        results = physics.states + physics.outputs
        self._order = [results.index(name) for name in states] + [
            len(results) + states.index(name) if name in states else results.index(name)
            for name in request.measured
        ]

    def points(self, weights: Weights, inputs: Array) -> Array:
        """For each row of the inputs, with its states at zero."""
        mixed = [curve.mixing @ whitened for curve, whitened in zip(*weights)]
        before, after = np.concatenate([np.zeros(self.n), *mixed]), _numbers_of(weights.curves)
        return np.hstack(
            [np.tile(before, (len(inputs), 1)), inputs, np.tile(after, (len(inputs), 1))]
        )

    def expand(self, points: Array, order: int) -> Array:
        """[next states; signals], with slopes in the states and the weights if `order` is 1."""
        parts = [points[i : i + _POINTS_AT_ONCE] for i in range(0, len(points), _POINTS_AT_ONCE)]
        found = np.concatenate([self._stepper.expand(part, order) for part in parts])
        own = np.zeros((len(points), self.n, found.shape[2]))
        own[:, :, 0] = points[:, : self.n]
        if order:
            own[:, :, 1 : 1 + self.n] = np.eye(self.n)
        return np.concatenate([found, own], axis=1)[:, self._order]


def _numbers_of(curves: Sequence[Curve]) -> list[float]:
    """In the order in which `_symbolic` takes them."""
    features = [curve.features for curve in curves]
    parts = (part for each in features for part in (*map(astuple, each.axes), *each.points))
    return [number for part in parts for number in part]


def _take(symbols: Iterator[ca.SX], count: int) -> list[ca.SX]:
    return [next(symbols) for _ in range(count)]


def _symbolic(features: Features, symbols: Iterator[ca.SX]) -> Features:
    axes = [Axis(*_take(symbols, _AXIS_NUMBERS)) for _ in features.axes]
    return Features(axes, [_take(symbols, len(axes)) for _ in features.points])
