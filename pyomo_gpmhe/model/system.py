"""A model as numbers: f and h with their derivatives, at many points at once."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._compiled import Array, Indices, Matrix, Struct, Vector, compiled, copy_into, dot
from .._types import Expression, Maths
from ..gp.derivatives import Expander
from ..gp.expansions import NOT_WANTED, VALUE, expansion_width, slices_for
from ..gp.kernels import LINEAR
from ..gp.posterior import CHUNK, Posterior
from ..gp.process import GaussianProcess, posterior_of
from .checks import bound_arrays
from .hybrid import error_of, gp_variance, learned_rates, parameter_values, slow_errors
from .linearisation import SLOPES, VALUES, VARIANCES, Linearisation
from .model import Model

if TYPE_CHECKING:
    from ..physics.stepping import Stepper
    from ..solver.rows import RowFunction

# Of the physics' step, as shares of the process noise. See `Accuracy`.
_NEGLIGIBLE_ERROR, _STIFF_ERROR = 0.1, 0.003


def lab_signal(state: str) -> str:
    return f"{state}_lab"


def _regression_signal(state: str) -> str:
    return f"{state} from history"


class System(Struct):
    """[f; h](d) = offset + matrix·d + nonlinear(d), where d is the n states, then the m inputs.

    The states are the model's, then whatever else is estimated, each a random walk, then the
    slow errors of `hybrid`, and last the offsets between the model and the lab.

    The p signals are the measured ones, then the regressions on the signals' history, then a
    reading of each state that has lab samples.

    A regression reads its state less the offset. A dynamic model's state must follow its
    equations, so there the lab reads the state plus the offset, and that sum is the estimate.
    """

    core: int  # How many of the states are the model's own,
    named: int  # and how many are those or were asked for by the user.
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
        self.model = model
        self._name_states(parameters, biases, disturbances, labs)
        self._name_signals(labs)
        n, m, p = self.n, self.m, self.p
        self.regressors = np.r_[: self.core, n : n + m]  # The columns of d that the GPs take.
        self.offset = np.zeros(n + p)
        self.matrix = np.zeros((n + p, n + m))
        self.readout = np.eye(n)

        gps = dict(enumerate(model.transition.values())) | dict(enumerate(model.output.values(), n))
        self._take_gps(gps)
        self._connect_walks(biases, disturbances)
        self._connect_labs(labs)
        self._take_physics()
        has_curved_kernel = any((gp.kernel.kinds < LINEAR).any() for gp in gps.values())
        self.is_linear = not (self.has_physics or has_curved_kernel)
        self._variance_expansions: dict[int, RowFunction] = {}

    def _name_states(
        self,
        parameters: Sequence[str],
        biases: Sequence[str],
        disturbances: Sequence[str],
        labs: Sequence[str],
    ) -> None:
        model = self.model
        self.core = len(model.transition)
        self.names = [*model.transition, *parameters]
        self.names += [f"{name}_bias" for name in biases]
        self.names += [f"{name}_disturbance" for name in disturbances]
        self.named = len(self.names)

        # From a learned parameter or a signal to the row of its error, and back for the rates.
        self.errors = {name: self._add_state(error_of(name)) for name in slow_errors(model)}
        self.rates = {self.errors[name]: name for name in learned_rates(model)}
        # From a state to the row of its offset from the lab.
        drifting = [name for name, lab in model.labs.items() if lab.offset_variance]
        self.offsets = {
            name: self._add_state(f"{name} offset") for name in labs if name in drifting
        }
        self.n = len(self.names)

    def _add_state(self, name: str) -> int:
        self.names.append(name)
        return len(self.names) - 1

    def _name_signals(self, labs: Sequence[str]) -> None:
        model = self.model
        self.regressed = list(model.history.regressions) if model.history else []
        self.inputs = model.inputs + [term.name for term in model.input_terms]
        self.signals = model.measured + [_regression_signal(name) for name in self.regressed]
        self.signals += [lab_signal(name) for name in labs]
        self.m, self.p = len(self.inputs), len(self.signals)

    def _state_row(self, name: str) -> int:
        return self.names.index(name)

    def _signal_row(self, name: str) -> int:
        return self.n + self.signals.index(name)

    def _take_gps(self, by_row: dict[int, GaussianProcess]) -> None:
        """Their trends join the linear part. `gps` are those that have more than a trend."""
        for row, gp in by_row.items():
            self.offset[row] = gp.intercept
            self.matrix[row, self.regressors] = gp.slope
        self.gps = {row: gp for row, gp in by_row.items() if len(gp.points)}
        self._posteriors = tuple(posterior_of(gp, self.core) for gp in self.gps.values())
        self._posterior_rows = np.array(list(self.gps))
        self._regressor_values = np.zeros((CHUNK, len(self.regressors)))

    def _connect_walks(self, biases: Sequence[str], disturbances: Sequence[str]) -> None:
        """A walk stays where it is and a slow error fades. Some add to a signal or a state."""
        matrix = self.matrix
        for row in range(self.core, self.n):
            matrix[row, row] = 1.0
        for name, wander in slow_errors(self.model).items():
            matrix[self.errors[name], self.errors[name]] = wander.kept
        for name in biases:
            matrix[self._signal_row(name), self._state_row(f"{name}_bias")] = 1.0
        for name in disturbances:
            matrix[self._state_row(name), self._state_row(f"{name}_disturbance")] = 1.0
        for name in self.model.signal_wander:
            matrix[self._signal_row(name), self.errors[name]] = 1.0

    def _connect_labs(self, labs: Sequence[str]) -> None:
        """The lab and a regression each read a state, and differ by its offset."""
        matrix = self.matrix
        for name in labs:
            matrix[self._signal_row(lab_signal(name)), self._state_row(name)] = 1.0
        for name in self.regressed:
            matrix[self._signal_row(_regression_signal(name)), self._state_row(name)] = 1.0
        for name, offset in self.offsets.items():
            if name in self.regressed:
                matrix[self._signal_row(_regression_signal(name)), offset] = -1.0
            else:
                matrix[self._signal_row(lab_signal(name)), offset] = 1.0
                self.readout[self._state_row(name), offset] = 1.0

    def _take_physics(self) -> None:
        """Its results are its next states, and then its outputs. Not every output is measured."""
        model, physics = self.model, self.model.physics
        self.known: dict[int, int] = {}  # From a row of [f; h] to that of the physics' result.
        results = physics.states + physics.outputs if physics else []
        for i, name in enumerate(results):
            if physics and i < len(physics.states):
                self.known[self._state_row(name)] = i
            elif name in model.output:
                self.known[self._signal_row(name)] = i
        self.gains = np.array([model.physics_gains.get(name, 1.0) for name in results])
        self.has_physics = bool(self.known)

    @cached_property
    def stepper(self) -> "Stepper":
        """Of the physics. Its points are d."""
        import casadi as ca

        from ..physics.equations import Layout
        from ..physics.physics import own_bounds, stepper_for
        from ..physics.stepping import TOLERANCE, Accuracy

        model, physics = self.model, self.model.physics
        assert physics is not None
        d = ca.SX.sym("d", self.n + self.m)
        in_d = dict(zip(self.names + self.inputs, ca.vertsplit(d)))
        # A parameter is as the physics gives it, unless it was learned or is estimated.
        values = physics.parameters | parameter_values(model, in_d, ca) | in_d
        wanted = [*physics.states, *physics.inputs, *physics.parameters]
        arguments = ca.Function("arguments", [d], [ca.vertcat(*(values[name] for name in wanted))])
        positions = [self._state_row(name) for name in physics.states]
        bounds = bound_arrays(own_bounds(physics), self.names)
        layout = Layout(arguments, positions, self.n, bounds)

        spread = model.region.scale[positions]
        noise = np.sqrt(model.process_cov.diagonal()[positions])
        negligible = np.minimum(TOLERANCE * spread, _NEGLIGIBLE_ERROR * noise)
        return stepper_for(physics, layout, Accuracy(negligible, _STIFF_ERROR * noise))

    @cached_property
    def is_rough(self) -> bool:
        """Whether the physics' step jumps a little where it changes its mesh. An optimum may lie
        right on such a jump, so a solver must not insist on a zero gradient."""
        return self.has_physics and self.stepper.plain.in_halves is not None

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
        if self.has_physics:
            results = self.gains[:, None] * self.stepper.expand(points, mean_order)
            rows, of_results = list(self.known), list(self.known.values())
            mean[:, rows] += results[:, of_results]
        if self.rates and variance_order != NOT_WANTED:
            found = self._rate_variances(variance_order)(points)
            variance[:, list(self.rates)] = found.reshape(len(points), len(self.rates), -1)
        return mean, variance

    def rate_variance(self, row: int, d: Sequence[Expression], maths: Maths) -> Expression:
        """What a learned rate's GP adds to the noise of its error, in one sample."""
        rate = self.rates[row]
        in_the_long_run = gp_variance(
            self.model, rate, dict(zip(self.names + self.inputs, d)), maths
        )
        return slow_errors(self.model)[rate].renewed * in_the_long_run

    def _rate_variances(self, order: int) -> "RowFunction":
        if order not in self._variance_expansions:
            import casadi as ca

            from ..solver.rows import RowFunction, expansion

            d = ca.SX.sym("d", self.n + self.m)
            variances = [self.rate_variance(row, ca.vertsplit(d), ca) for row in self.rates]
            expanded = expansion(ca.vertcat(*variances), d[: self.n], order)
            self._variance_expansions[order] = RowFunction.of([d], expanded)
        return self._variance_expansions[order]

    def linearise(self, x: Array, u: Array, with_variance: bool = False) -> Linearisation:
        """At each row of `x` and `u`."""
        if x.shape[1] != self.n or u.shape != (len(x), self.m):  # Compiled code does not check.
            raise ValueError(f"x {x.shape} and u {u.shape} must be {self.n} and {self.m} wide.")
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
                at.value[t, row] = self.offset[row] + linear
                at.variance[t, row] = 0.0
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
        at.value[part] += mean[:, :, VALUE]
        if detail >= SLOPES:
            at.jacobian[part] += mean[:, :, slices_for(self.n).gradient]
        if detail == VARIANCES:
            at.variance[part] += variance[:, :, VALUE]

    def __deepcopy__(self, memo: dict) -> "System":
        return self  # Never changed.
