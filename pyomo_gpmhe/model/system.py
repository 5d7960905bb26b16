"""A model as numbers: f and h with their derivatives, at many points at once."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._compiled import Array, Indices, Matrix, Struct, Vector, compiled, copy_into, dot
from .._types import Expression, Maths
from ..gp.derivatives import NOT_WANTED, Expander, expansion_width
from ..gp.kernels import LINEAR
from ..gp.posterior import CHUNK, Posterior
from ..gp.process import posterior_of
from .checks import bound_arrays
from .hybrid import error_of, gp_variance, learned_rates, parameter_values, slow_errors
from .linearisation import SLOPES, VALUES, VARIANCES, Linearisation
from .model import Model

if TYPE_CHECKING:
    from ..physics.stepping import Stepper
    from ..solver.rows import RowFunction

# Of the physics' step, as shares of the process noise. See `Accuracy`.
_NEGLIGIBLE_ERROR, _STIFF_ERROR = 0.1, 0.003


class System(Struct):
    """[f; h](d) = offset + matrix·d + nonlinear(d), where d is the n states, then the m inputs.

    The states are the model's, then whatever else is estimated, each a random walk, then the
    slow errors of `hybrid`, and last the offsets between the model and the lab.

    The p signals are the measured ones, then the regressions on the signals' history, then a
    reading of each state that has lab samples.

    A regression reads its state less the offset. A dynamic model's state must follow its
    equations, so there the lab reads the state plus the offset, and that sum is the estimate.
    """

    core: int  # How many of the states are the model's own.
    n: int
    m: int
    p: int
    offset: Vector  # (n + p,)
    matrix: Matrix  # (n + p, n + m)
    readout: Matrix  # (n, n) From the states to their estimates.
    is_linear: bool
    has_physics: bool
    _posteriors: tuple[Posterior, ...]
    _posterior_rows: Indices
    _regressor_values: Matrix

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
        self.errors = {name: len(self.names) + i for i, name in enumerate(slow_errors(model))}
        self.names += map(error_of, self.errors)
        # Row -> the learned rate whose error it is.
        self.rates = {self.errors[name]: name for name in learned_rates(model)}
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
        self._posteriors = tuple(posterior_of(gp, self.core) for gp in self.gps.values())
        self._posterior_rows = np.array(list(self.gps))
        self._regressor_values = np.zeros((CHUNK, len(self.regressors)))
        self.offset, self.matrix = np.zeros(n + p), np.zeros((n + p, n + m))
        for row, gp in gps.items():
            self.offset[row], self.matrix[row, self.regressors] = gp.intercept, gp.slope
        state, signal = self.names.index, lambda name: n + self.signals.index(name)
        ones = [(i, i) for i in range(self.core, n)]
        ones += [(signal(name), state(f"{name}_bias")) for name in biases]
        ones += [(state(name), state(f"{name}_disturbance")) for name in disturbances]
        ones += [(signal(f"{name}_lab"), state(name)) for name in labs]
        ones += [(signal(f"{name} from history"), state(name)) for name in self.regressed]
        ones += [(signal(name), self.errors[name]) for name in model.signal_wander]
        for entry in ones:
            self.matrix[entry] = 1.0
        for name, wander in slow_errors(model).items():
            self.matrix[self.errors[name], self.errors[name]] = wander.kept
        self.readout = np.eye(n)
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
        results = physics.states + physics.outputs if physics else []
        self.gains = np.array([model.physics_gains.get(name, 1.0) for name in results])
        self._variance_expansions: dict[int, RowFunction] = {}
        self.has_physics = bool(self.known)
        self.is_linear = not self.known and all(
            (gp.kernel.kinds >= LINEAR).all() for gp in gps.values()
        )

    @cached_property
    def stepper(self) -> "Stepper":
        """Of the physics. Its points are d."""
        import casadi as ca

        from ..physics.physics import own_bounds, stepper_for
        from ..physics.stepping import TOLERANCE, Accuracy, Layout

        model, physics = self.model, self.model.physics
        assert physics is not None
        d = ca.SX.sym("d", self.n + self.m)
        known = dict(zip(self.names + self.inputs, ca.vertsplit(d)))
        values = physics.parameters | parameter_values(model, known, ca) | known
        arguments = [
            values[name] for name in (*physics.states, *physics.inputs, *physics.parameters)
        ]
        positions = [self.names.index(name) for name in physics.states]
        function = ca.Function("arguments", [d], [ca.vertcat(*arguments)])
        layout = Layout(function, positions, self.n, bound_arrays(own_bounds(physics), self.names))
        spread = model.region.scale[positions]
        noise = np.sqrt(model.process_cov.diagonal()[positions])
        negligible = np.minimum(TOLERANCE * spread, _NEGLIGIBLE_ERROR * noise)
        return stepper_for(physics, layout, Accuracy(negligible, _STIFF_ERROR * noise))

    @cached_property
    def is_rough(self) -> bool:
        """Whether the physics' step jumps a little where it changes its mesh. An optimum may lie
        right on such a jump, so a solver must not insist on a zero gradient."""
        return bool(self.known) and self.stepper.plain.in_halves is not None

    @cached_property
    def _expanders(self) -> list[Expander]:
        return [Expander(posterior, self.n) for posterior in self._posteriors]

    def nonlinear(self, points: Array, mean_order: int, variance_order: int) -> tuple[Array, Array]:
        """Expansions in the states, (T, n + p, width), of the nonlinear part and its variance."""
        mean, variance = self._expand_physics(points, mean_order, variance_order)
        regressors = points[:, self.regressors]
        for row, expander in zip(self.gps, self._expanders):
            gp_mean, gp_variance = expander.expand(regressors, mean_order, variance_order)
            mean[:, row] += gp_mean
            variance[:, row] += gp_variance
        return mean, variance

    def _expand_physics(
        self, points: Array, mean_order: int, variance_order: int
    ) -> tuple[Array, Array]:
        shape = len(points), self.n + self.p
        mean = np.zeros((*shape, expansion_width(self.n, mean_order)))
        variance = np.zeros((*shape, expansion_width(self.n, variance_order)))
        if self.known:
            results = self.gains[:, None] * self.stepper.expand(points, mean_order)
            mean[:, list(self.known)] += results[:, list(self.known.values())]
        if self.rates and variance_order >= 0:
            found = self._rate_variances(variance_order)(points)
            variance[:, list(self.rates)] = found.reshape(len(points), len(self.rates), -1)
        return mean, variance

    def rate_variance(self, row: int, d: Sequence[Expression], maths: Maths) -> Expression:
        """What a learned rate's GP adds to the noise of its error, in one sample."""
        name, known = self.rates[row], dict(zip(self.names + self.inputs, d))
        return slow_errors(self.model)[name].renewed * gp_variance(self.model, name, known, maths)

    def _rate_variances(self, order: int) -> "RowFunction":
        if order not in self._variance_expansions:
            import casadi as ca

            from ..solver.rows import RowFunction, expansion

            d = ca.SX.sym("d", self.n + self.m)
            values = ca.vertcat(
                *(self.rate_variance(row, ca.vertsplit(d), ca) for row in self.rates)
            )
            function = RowFunction.of([d], expansion(values, d[: self.n], order))
            self._variance_expansions[order] = function
        return self._variance_expansions[order]

    def linearise(self, x: Array, u: Array, with_variance: bool = False) -> Linearisation:
        """At each row of `x` and `u`."""
        found = Linearisation(x, u, self.p)
        self.linearise_at(found, 0, len(x), VARIANCES if with_variance else SLOPES)
        return found

    @compiled
    def linearise_at(self, at: Linearisation, start: int, stop: int, detail: int) -> None:
        """Fills in the points from `start` up to `stop`, whose `x` and `u` are set."""
        for t in range(start, stop):
            for row in range(self.n + self.p):
                slopes = self.matrix[row]
                linear = dot(at.x[t], slopes) + dot(at.u[t], slopes[self.n :])
                at.value[t, row], at.variance[t, row] = self.offset[row] + linear, 0.0
                copy_into(at.jacobian[t, row], slopes)
        for first in range(start, stop, CHUNK):
            self._add_gps(at, first, min(stop - first, CHUNK), detail)
        if self.has_physics:
            self._add_physics(at, start, stop, detail)

    @compiled
    def _add_gps(self, at: Linearisation, first: int, count: int, detail: int) -> None:
        regressors = self._regressor_values[:count]
        for t in range(count):
            copy_into(regressors[t], at.x[first + t])
            copy_into(regressors[t][self.core :], at.u[first + t])
        for i in range(len(self._posteriors)):
            posterior, row = self._posteriors[i], self._posterior_rows[i]
            posterior.evaluate(regressors, detail >= SLOPES, detail == VARIANCES)
            for t in range(count):
                at.value[first + t, row] += posterior.means[t]
                if detail >= SLOPES:
                    for a in range(self.core):
                        at.jacobian[first + t, row, a] += posterior.gradients[t, a]
                if detail == VARIANCES:
                    at.variance[first + t, row] = posterior.variances[t]

    def _add_physics(self, at: Linearisation, start: int, stop: int, detail: int) -> None:
        part = np.s_[start:stop]
        points = np.concatenate((at.x[part], at.u[part]), axis=1)
        mean_order = 0 if detail == VALUES else 1
        variance_order = 0 if detail == VARIANCES else NOT_WANTED
        with np.errstate(all="ignore"):  # Callers look for what is not finite.
            mean, variance = self._expand_physics(points, mean_order, variance_order)
        at.value[part] += mean[:, :, 0]
        if detail >= SLOPES:
            at.jacobian[part] += mean[:, :, 1:]
        if detail == VARIANCES:
            at.variance[part] += variance[:, :, 0]

    def __deepcopy__(self, memo: dict) -> "System":
        return self  # Never changed.
