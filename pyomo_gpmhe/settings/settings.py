"""The choices that define an estimator, checked and filled in with the model's defaults."""

import copy
from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from .._compiled import Array, Indices, Matrix, Struct, Vector, compiled
from ..errors import InputError, name_list, positive, quoted, require_known, warn, whole_number
from ..logs.tidy.starts import Start
from ..model.calibration import start_std
from ..model.checks import (
    MAX_STATES,
    Numbers,
    as_covariance,
    as_vector,
    bound_arrays,
    checked_bounds,
)
from ..model.hybrid import gp_variance, learned_rates, slow_errors
from ..model.latent import NUMPY
from ..model.model import Model
from ..model.system import System
from .options import Options, Sizes
from .schemes import SCHEMES

MAX_HORIZON = 1000
_USUAL_HORIZON = 15  # The paper's.
_MAX_LAB_MEMORY = 100_000
PAPER_DISCOUNT = 0.91
_HUBER = 3.0  # standard deviations
# A random walk's variance for each sample, as a share of its variance at the start.
_PARAMETER_DRIFT, _SLOW_DRIFT = 1e-7, 1e-3
# The least standard deviations: of a quantity's size, a state's movement, and its process noise.
_ROUNDING, _STIFFEST, _TIGHTEST_PRIOR = 1e-8, 1e-5, 1e-3
_UNCAPPED = 1e100
# The symbolic weights grow with horizon·states³, and so does the time to compile them.
_MAX_VARYING_SIZE = 30_000


def longest_varying_horizon(states: int) -> int:
    return min(MAX_HORIZON, _MAX_VARYING_SIZE // states**3)


class Settings(Struct):
    """Arrays are over `system.names` and `system.signals`."""

    system: System
    horizon: int
    uses_newest: bool  # The scheme's.
    robust: bool
    huber: float
    prior: Vector
    prior_cov: Matrix
    process_cov: Matrix
    measurement_cov: Matrix
    lower: Vector
    upper: Vector
    spread: Vector  # How far each state ranges.
    shown: Indices  # The states but for lagged copies, slow errors and offsets.
    is_charged: bool  # Whether a run's own start gives each state that has no sensor.

    def __init__(self, model: Model, options: Options, expects_labs: bool = True) -> None:
        """Unless it `expects_labs`, only the states in `lab_std` are ready for lab results."""
        if not isinstance(model, Model):
            raise InputError(f"Got a {type(model).__name__}; give a Model, from fit or load.")
        self.model, self.is_charged = model, False
        self._set_scheme(options)
        self.sensor_limits = model.sensor_limits.updated(
            model.measured + model.inputs,
            options.valid_range,
            options.max_rate,
            options.frozen_after,
        )
        self._set_labs(options, expects_labs)
        self._add_random_walks(options.parameters, options.bias, options.disturbance)
        self._set_prior(options.prior, options.prior_cov)
        self._given_prior_cov = options.prior_cov
        self._set_noise(options)
        self._set_bounds(options)
        if self.scheme.weights_vary and self.horizon > longest_varying_horizon(self.system.n):
            raise InputError(
                f"For {self.scheme_name!r}, horizon × states³ may be at most "
                f"{_MAX_VARYING_SIZE:,}; shorten the horizon, or use 'filtering'."
            )

    def _set_scheme(self, options: Options) -> None:
        name = options.scheme
        require_known("scheme", [name], SCHEMES)
        if self.model.history and not SCHEMES[name].uses_newest:
            warn(
                f"The scheme {name!r} does not see the newest row, which this model's regression "
                "needs, so 'filtering' is used. A model fitted with the recipe 'gp' can use it."
            )
            name = "filtering"
        self.scheme_name, self.scheme = name, SCHEMES[name]
        self.uses_newest = self.scheme.uses_newest

        horizon = _USUAL_HORIZON if options.horizon is None else options.horizon
        horizon = whole_number("The horizon", horizon, 1, MAX_HORIZON)
        self.horizon = 1 if self.scheme.is_filter else horizon

        discount = options.discount
        if discount is None:
            discount = 1.0 if self.uses_newest else PAPER_DISCOUNT
        self.discount = positive("The discount", discount)
        if self.discount > 1:
            raise InputError(f"The discount is {discount}; give a number above 0 and at most 1.")

        is_robust_by_default = self.model.calibration is not None and self.uses_newest
        self.robust = is_robust_by_default if options.robust is None else options.robust
        self.huber = _HUBER if self.robust and not self.scheme.is_filter else np.inf

    def _set_labs(self, options: Options, expects_labs: bool) -> None:
        """`labs` are standard deviations, by state."""
        model = self.model
        learned = {name: lab.noise_variance**0.5 for name, lab in model.labs.items()}
        self._given_labs = _sizes("state", options.lab_std, dict.fromkeys(model.states) | learned)
        # Each comes with an offset, and those must leave room for what else is estimated.
        has_room = len(model.prior) <= MAX_STATES // 3
        takes_learned = model.history or (expects_labs and self.uses_newest and has_room)
        self.labs = (learned if takes_learned else {}) | self._given_labs
        self.lab_memory = 0
        if self.labs:
            self.lab_memory = whole_number("lab_memory", options.lab_memory, 1, _MAX_LAB_MEMORY)
        if self.labs and not self.uses_newest:
            raise InputError(
                f"The scheme {self.scheme_name!r} cannot take lab samples; use 'filtering'."
            )

    def _add_random_walks(self, parameters: Sizes, bias: Sizes, disturbance: Sizes) -> None:
        model, region = self.model, self.model.region
        nominal = _nominal_parameters(model, parameters)
        known = _sizes("parameter", parameters, {k: abs(v) / 2 or None for k, v in nominal.items()})
        spreads = _signal_spreads(model) / 10 if bias else np.ones(len(model.output))
        biases = _sizes("measured signal", bias, dict(zip(model.measured, spreads.tolist())))
        steps = np.maximum(
            3 * np.sqrt(model.process_cov.diagonal()), region.scale[: len(model.prior)] / 100
        )
        pushes = _sizes("state", disturbance, dict(zip(model.states, steps.tolist())))
        self.system = system = System(
            model, list(known), list(biases), list(pushes), list(self.labs)
        )
        names, hidden = system.names + system.inputs, len(system.errors) + len(system.offsets)
        if len(set(names)) < len(names) or system.n - hidden > MAX_STATES:
            raise InputError(
                f"Cannot estimate {quoted(system.names)}; they must be at most {MAX_STATES}, and "
                "differ from each other and from the inputs."
            )
        walks = np.array([*known.values(), *biases.values(), *pushes.values()])
        offsets = [model.labs[name] for name in system.offsets]
        errors = slow_errors(model).values()
        walks = np.r_[walks, [each.variance**0.5 for each in errors]]
        walks = np.r_[walks, [lab.offset_variance**0.5 for lab in offsets]]
        self._walk_start = [nominal[name] for name in known] + [0.0] * (len(walks) - len(known))
        shares = [_PARAMETER_DRIFT] * len(known) + [_SLOW_DRIFT] * (len(biases) + len(pushes))
        shares += [each.renewed for each in errors]
        self._walk_drift = np.r_[walks[: len(shares)] ** 2 * shares, [lab.drift for lab in offsets]]
        self.spread = np.r_[region.scale[: system.core], walks]
        self.shown = np.r_[: len(model.states), system.core : system.n - hidden]
        self.shown_names = [system.names[i] for i in self.shown]

    def _set_prior(
        self, prior: Numbers, prior_cov: Numbers, shown_cov: Array | None = None
    ) -> None:
        model, system, shown = self.model, self.system, np.ix_(self.shown, self.shown)
        mean = np.r_[model.prior, self._walk_start]
        cov = block_diag(model.prior_cov, np.diag(self.spread[system.core :] ** 2))
        # Lagged copies keep the distribution that they had given the states.
        gain = np.linalg.solve(cov[shown], cov[self.shown]).T
        gain[self.shown] = np.eye(len(self.shown))
        rest = cov - gain @ cov[self.shown]
        rest[self.shown] = rest[:, self.shown] = 0
        given = mean[self.shown]
        names = self.shown_names if hasattr(prior, "keys") else model.states
        given[: len(names)] = as_vector("prior", prior, names, given[: len(names)])
        self.prior = mean + gain @ (given - mean[self.shown])
        self.prior[self.shown] = given
        if shown_cov is None:
            shown_cov = self._covariance("prior_cov", prior_cov, cov[shown])
        self.prior_cov = rest + gain @ shown_cov @ gain.T
        at_start = np.r_[self.prior, model.region.mean[system.core :]].tolist()
        for row, name in system.rates.items():
            known = dict(zip(system.names + system.inputs, at_start))
            self.prior_cov[row, row] += gp_variance(model, name, known, NUMPY)

    def _covariance(self, what: str, value: object, default: Array) -> Array:
        """Over the shown names. A matrix or a number speaks of the model's states alone."""
        names = self.shown_names if isinstance(value, Mapping) else self.model.states
        matrix, part = default.copy(), np.s_[: len(names), : len(names)]
        matrix[part] = as_covariance(what, value, names, default[part])
        return matrix

    def _set_noise(self, options: Options) -> None:
        process, measurement = options.process_cov, options.measurement_cov
        model, shown = self.model, np.ix_(self.shown, self.shown)
        self.process_cov = block_diag(model.process_cov, np.diag(self._walk_drift))
        self.process_cov[shown] = self._covariance("process_cov", process, self.process_cov[shown])
        self.measurement_cov = block_diag(
            as_covariance("measurement_cov", measurement, model.measured, model.measurement_cov),
            np.diag(model.history.noise if model.history else []),
            np.diag(np.square(list(self.labs.values()))),
        )
        self._keep_above_rounding()
        names, signals = self.system.names, self.system.signals
        named_states = names[: len(names) - len(self.system.errors) - len(self.system.offsets)]
        named_signals = model.measured + [f"{name}_lab" for name in self._given_labs]
        self.process_cov_max = _cap("process_cov_max", options.process_cov_max, named_states, names)
        self.measurement_cov_max = _cap(
            "measurement_cov_max", options.measurement_cov_max, named_signals, signals
        )

    def _keep_above_rounding(self) -> None:
        """Zero noise is refused, so users give next to none. Its weight would blow up rounding
        errors beyond any solver's tolerance."""
        system, magnitude = self.system, np.abs(self.prior)
        # A prior that is far wider than the state is large says nothing of how it moves.
        movement = np.where(magnitude > 0, np.minimum(self.spread, 10 * magnitude), self.spread)
        h = np.c_[system.offset, system.matrix[:, : system.n]][system.n :]
        if system.known:
            u = self.model.region.mean[None, system.core :]
            h = system.linearise(self.prior[None], u).expansion[0, system.n :]
        signals = np.nan_to_num(np.abs(h) @ np.r_[1, magnitude + movement], posinf=0.0)
        _raise_diagonal(self.measurement_cov, _ROUNDING * signals)
        _raise_diagonal(self.process_cov, _ROUNDING * magnitude + _STIFFEST * movement)
        _raise_diagonal(self.prior_cov, _TIGHTEST_PRIOR * np.sqrt(self.process_cov.diagonal()))

    def _set_bounds(self, options: Options) -> None:
        bounds = self.model.bounds | checked_bounds(options.bounds, self.shown_names)
        self.process_noise_bounds = checked_bounds(options.process_noise_bounds, self.shown_names)
        self.measurement_noise_bounds = checked_bounds(
            options.measurement_noise_bounds, self.model.measured, "measured signal"
        )
        noise = [*self.process_noise_bounds.items(), *self.measurement_noise_bounds.items()]
        for name, (low, high) in noise:
            if not low <= 0 <= high:
                raise InputError(f"The noise bounds of {name!r} leave out zero; widen them.")
        if self.scheme.is_filter and (bounds or noise):
            warn(f"The scheme {self.scheme_name!r} cannot keep to bounds; 'filtering' can.")
            bounds = {}
        if self.model.physics and not self.scheme.is_filter:
            from ..physics.physics import own_bounds

            links = {name: each.link for name, each in self.model.learned.items()}
            learned = {name: (link.lower, link.upper) for name, link in links.items()}
            bounds = own_bounds(self.model.physics) | learned | bounds
        self.lower, self.upper = bound_arrays(bounds, self.system.names)

    def lab_variance(self, state: str, value: float) -> float:
        """Of one result. The measurement covariance has the part that is the same for all."""
        signal = self.system.signals.index(f"{state}_lab")
        more = 0.0 if state in self._given_labs else self.model.labs[state].beyond_usual(value)
        return float(self.measurement_cov[signal, signal] + more)

    def starting_from(self, start: Start | None) -> "Settings":
        """For one run. A state's start is as sure as it says, or as `prior_cov` says, or else
        about as sure as a weighed charge is."""
        if start is None:
            return self
        names, prior_cov = self.shown_names, self._given_prior_cov
        values = dict(zip(names, self.prior[self.shown].tolist())) | start.values
        cov = self.prior_cov[np.ix_(self.shown, self.shown)]
        is_set = prior_cov if isinstance(prior_cov, Mapping) else [] if prior_cov is None else names
        stds = {
            name: start_std(value, self.spread[names.index(name)], self.model.start_noise.get(name))
            for name, value in start.values.items()
            if name not in is_set
        }
        variances = {name: std**2 for name, std in (stds | start.stds).items()}
        own = copy.copy(self)
        own.is_charged = set(self.model.states) <= {*start.values, *self.model.measured}
        own._set_prior(values, None, as_covariance("The start's covariance", variances, names, cov))
        return own

    def likely_points(self) -> Array:
        """Rows of the system's d, over where the plant has been."""
        states, inputs = np.hsplit(self.model.region.points, [self.system.core])
        others = np.tile(self.prior[self.system.core :], (len(states), 1))
        return np.hstack([self.clip(np.hstack([states, others])), inputs])

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    @compiled
    def keep_in_bounds(self, x: Vector) -> None:
        """`clip`, in place."""
        for i in range(len(x)):
            if x[i] < self.lower[i]:
                x[i] = self.lower[i]
            elif x[i] > self.upper[i]:
                x[i] = self.upper[i]

    def __deepcopy__(self, memo: dict) -> "Settings":
        return self  # Never changed, so cloned blocks share it.


def _nominal_parameters(model: Model, estimated: Sizes) -> dict[str, float]:
    rates = learned_rates(model)
    if both := [name for name in name_list(estimated) if name in rates]:
        raise InputError(
            f"{both[0]!r} was learned as a GP, whose error the estimator follows already; leave it "
            "out of the parameters."
        )
    constants = {name: each.value for name, each in model.learned.items() if name not in rates}
    return (model.physics.parameters if model.physics else {}) | constants


def _raise_diagonal(cov: Array, least_std: Array) -> None:
    np.fill_diagonal(cov, np.maximum(cov.diagonal(), least_std**2))


def _cap(what: str, value: object, named: list[str], names: list[str]) -> Array:
    """Over `names`, from one over those that the user has `named`. Empty if there is none."""
    if value is None:
        return np.zeros((0, 0))
    cap, rows = _UNCAPPED * np.eye(len(names)), [names.index(name) for name in named]
    cap[np.ix_(rows, rows)] = as_covariance(what, value, named, np.zeros((len(named), len(named))))
    return cap


def _sizes(kind: str, given: Sizes, defaults: Mapping[str, float | None]) -> dict[str, float]:
    """From names, or from a mapping of names to standard deviations."""
    sizes = dict(given) if isinstance(given, Mapping) else dict.fromkeys(name_list(given))
    require_known(kind, sizes, defaults)
    return {
        name: positive(
            f"The standard deviation for {name!r}", defaults[name] if size is None else size
        )
        for name, size in sizes.items()
    }


def _signal_spreads(model: Model) -> Array:
    system = System(model)
    x, u = np.hsplit(model.region.points, [system.n])
    signals = system.linearise(x, u).h
    return np.sqrt(np.nanvar(signals, axis=0) + model.measurement_cov.diagonal())
