"""A model as numbers: f and h with their derivatives, at many points at once."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .._compiled import Array, compiled
from ..gp.derivatives import add_posterior, expansion_width
from ..gp.kernels import LINEAR
from .model import Model


class System:
    """[f; h](d) = offset + matrix·d + nonlinear(d), where d is the n states, then the m inputs.

    The states are the model's, then whatever else is estimated, each a random walk, and last the
    offsets between the model and the lab. The p signals are the measured ones, then the
    regressions on the signals' history, then a reading of each state that has lab samples.

    A regression reads its state less the offset. A dynamic model's state must follow its
    equations, so there the lab reads the state plus the offset, and that sum is the estimate.
    """

    def __init__(
        self,
        model: Model,
        parameters: Sequence[str] = (),
        biases: Sequence[str] = (),
        disturbances: Sequence[str] = (),
        labs: Sequence[str] = (),
    ) -> None:
        self.model, self.core = model, len(model.transition)
        self.names = [*model.transition, *parameters]
        self.names += [f"{name}_bias" for name in biases]
        self.names += [f"{name}_disturbance" for name in disturbances]
        self.regressed = list(model.history.regressions) if model.history else []
        drifting = [
            name for name in labs if name in model.labs and model.labs[name].offset_variance
        ]
        self.offsets = {name: len(self.names) + i for i, name in enumerate(drifting)}
        self.names += [f"{name} offset" for name in drifting]
        self.inputs = model.inputs + [term.name for term in model.input_terms]
        self.signals = model.measured + [f"{name} from history" for name in self.regressed]
        self.signals += [f"{name}_lab" for name in labs]
        self.n, self.m, self.p = n, m, p = len(self.names), len(self.inputs), len(self.signals)
        self.regressors = np.r_[: self.core, n : n + m]  # The columns of d that the GPs take.

        gps = dict(enumerate(model.transition.values())) | dict(enumerate(model.output.values(), n))
        self.gps = {row: gp for row, gp in gps.items() if len(gp.points)}
        self.offset, self.matrix = np.zeros(n + p), np.zeros((n + p, n + m))
        for row, gp in gps.items():
            self.offset[row], self.matrix[row, self.regressors] = gp.intercept, gp.slope
        state, signal = self.names.index, lambda name: n + self.signals.index(name)
        ones = [(i, i) for i in range(self.core, n)]
        ones += [(signal(name), state(f"{name}_bias")) for name in biases]
        ones += [(state(name), state(f"{name}_disturbance")) for name in disturbances]
        ones += [(signal(f"{name}_lab"), state(name)) for name in labs]
        ones += [(signal(f"{name} from history"), state(name)) for name in self.regressed]
        for entry in ones:
            self.matrix[entry] = 1.0
        self.readout = np.eye(n)  # From the states to their estimates.
        for name, offset in self.offsets.items():
            if name in self.regressed:
                self.matrix[signal(f"{name} from history"), offset] = -1.0
            else:
                self.matrix[signal(f"{name}_lab"), offset] = self.readout[state(name), offset] = 1.0

        self.known: dict[int, int] = {}  # Row of [f; h] -> row of the physics' result.
        if physics := model.physics:
            self.known = {state(name): i for i, name in enumerate(physics.states)}
            outputs = enumerate(physics.outputs, len(physics.states))
            self.known |= {signal(name): i for i, name in outputs if name in model.output}
        self.gains = (
            [model.physics_gains.get(name, 1.0) for name in physics.states + physics.outputs]
            if physics
            else []
        )
        self._physics_expansions: dict[int, ca.Function] = {}
        self.is_linear = not self.known and all(
            (gp.kernel.kinds >= LINEAR).all() for gp in gps.values()
        )

    def physics_arguments(self, d: Sequence[Any]) -> list[Any]:
        """From the entries of d, which may be symbols."""
        physics = self.model.physics
        assert physics is not None
        values = physics.parameters | dict(zip(self.names + self.inputs, d))
        return [values[name] for name in (*physics.states, *physics.inputs, *physics.parameters)]

    def nonlinear(self, points: Array, mean_order: int, variance_order: int) -> tuple[Array, Array]:
        """Expansions in the states, (T, n + p, width), of the nonlinear part and its variance."""
        shape = len(points), self.n + self.p
        mean = np.zeros((*shape, expansion_width(self.n, mean_order)))
        variance = np.zeros((*shape, expansion_width(self.n, variance_order)))
        regressors = points if self.core == self.n else points.take(self.regressors, axis=1)
        for row, gp in self.gps.items():
            add_posterior(*gp.arrays, regressors, self.core, self.n, row, mean, variance)
        if self.known:
            found = self._physics(mean_order)(points.T).full().T
            mean[:, list(self.known)] += found.reshape(len(points), len(self.known), -1)
        return mean, variance

    def linearise(self, x: Array, u: Array, with_variance: bool = True) -> tuple[Array, Array]:
        """[f; h] and its Jacobian as (T, n + p, 1 + n), and the GPs' variances as (T, n + p)."""
        points = np.concatenate((x, u), axis=1)
        expansion, variance = self.nonlinear(points, 1, 0 if with_variance else -1)
        _add_affine(self.offset, self.matrix, points, expansion)
        return expansion, variance.reshape(len(points), -1)

    def _physics(self, order: int) -> ca.Function:
        if order not in self._physics_expansions:
            assert self.model.physics is not None
            equations, rows = self.model.physics._equations, list(self.known.values())
            d = ca.MX.sym("d", self.n + self.m)
            results = equations.function(ca.vertcat(*self.physics_arguments(ca.vertsplit(d))))
            part = (ca.DM(self.gains) * results)[rows]
            parts = [part.T]
            for _ in range(order):
                part = ca.vec(ca.jacobian(part, d)[:, : self.n].T)
                parts.append(ca.reshape(part, -1, len(rows)))
            function = ca.Function("expansion", [d], [ca.densify(ca.vec(ca.vertcat(*parts)))])
            self._physics_expansions[order] = function if equations.unknowns else function.expand()
        return self._physics_expansions[order]


@compiled
def _add_affine(offset: Array, matrix: Array, points: Array, expansion: Array) -> None:
    for t in range(len(points)):
        for row in range(len(offset)):
            total = offset[row]
            for a in range(points.shape[1]):
                total += matrix[row, a] * points[t, a]
            expansion[t, row, 0] += total
            for a in range(expansion.shape[2] - 1):
                expansion[t, row, 1 + a] += matrix[row, a]
