"""The choices that define an estimator, checked and filled in with the model's defaults."""

import copy
from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from .._compiled import Array, Indices, Matrix, Struct, Vector, compiled
from ..errors import InputError, positive, quoted, require_known, warn, whole_number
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
from ..model.model import Model
from ..model.system import System, lab_signal
from .noise import Covariances, as_cap, keep_above_rounding
from .options import Options
from .prior import Prior
from .schemes import SCHEMES
from .walks import Extras, Walks, sizes

MAX_HORIZON = 1000
_PAPER_HORIZON = 15
PAPER_DISCOUNT = 0.91
_MAX_LAB_MEMORY = 100_000
_HUBER = 3.0  # Standard deviations. Beyond them, the robust loss grows only linearly.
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
        self.model = model
        self.is_charged = False
        self._set_scheme(options)
        self.sensor_limits = model.sensor_limits.updated(
            model.measured + model.inputs,
            options.valid_range,
            options.max_rate,
            options.frozen_after,
        )
        self._set_labs(options, expects_labs)
        self._set_system(options)
        self._given_prior_cov = options.prior_cov
        self._set_prior(self._shown_prior(options.prior, options.prior_cov))
        self._set_noise(options)
        self._set_caps(options)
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

        horizon = _PAPER_HORIZON if options.horizon is None else options.horizon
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
        self._given_labs = sizes("state", options.lab_std, dict.fromkeys(model.states) | learned)
        # Each comes with an offset, and those must leave room for what else is estimated.
        has_room = len(model.prior) <= MAX_STATES // 3
        takes_learned = model.history or (expects_labs and self.uses_newest and has_room)
        self.labs = learned | self._given_labs if takes_learned else self._given_labs
        self.lab_memory = 0
        if not self.labs:
            return
        self.lab_memory = whole_number("lab_memory", options.lab_memory, 1, _MAX_LAB_MEMORY)
        if not self.uses_newest:
            raise InputError(
                f"The scheme {self.scheme_name!r} cannot take lab samples; use 'filtering'."
            )

    def _set_system(self, options: Options) -> None:
        model = self.model
        extras = Extras.asked_for(model, options)
        self.system = system = System(
            model,
            parameters=list(extras.parameters),
            biases=list(extras.biases),
            disturbances=list(extras.disturbances),
            labs=list(self.labs),
        )
        names = system.names + system.inputs
        if len(set(names)) < len(names) or system.named > MAX_STATES:
            raise InputError(
                f"Cannot estimate {quoted(system.names)}; they must be at most {MAX_STATES}, and "
                "differ from each other and from the inputs."
            )
        self._walks = Walks.of(system, extras)
        self.spread = np.r_[model.region.scale[: system.core], self._walks.std]
        self.shown = np.r_[: len(model.states), system.core : system.named]
        self.shown_names = [system.names[i] for i in self.shown]

    def _shown_prior(self, mean: Numbers, cov: Numbers) -> Prior:
        """From what the user gave. A vector speaks of the model's states alone."""
        usual = Prior.usual(self.system, self._walks).part(self.shown)
        names = self.shown_names if hasattr(mean, "keys") else self.model.states
        given = as_vector("prior", mean, names, usual.mean[: len(names)])
        shown_mean = np.r_[given, usual.mean[len(names) :]]
        return Prior(shown_mean, self._shown_covariance("prior_cov", cov, usual.cov))

    def _shown_covariance(self, what: str, value: Numbers, default: Array) -> Array:
        """From what the user gave. A matrix or a number speaks of the model's states alone."""
        names = self.shown_names if isinstance(value, Mapping) else self.model.states
        part = np.s_[: len(names), : len(names)]
        matrix = default.copy()
        matrix[part] = as_covariance(what, value, names, default[part])
        return matrix

    def _set_prior(self, of_shown: Prior) -> None:
        whole = Prior.usual(self.system, self._walks).with_part(self.shown, of_shown)
        self.prior, self.prior_cov = whole.with_rate_doubt(self.system)

    def _set_noise(self, options: Options) -> None:
        model, shown = self.model, np.ix_(self.shown, self.shown)
        process = block_diag(model.process_cov, np.diag(self._walks.drift))
        process[shown] = self._shown_covariance("process_cov", options.process_cov, process[shown])
        self.process_cov = process

        of_sensors = as_covariance(
            "measurement_cov", options.measurement_cov, model.measured, model.measurement_cov
        )
        of_regressions = np.diag(model.history.noise if model.history else [])
        of_labs = np.diag(np.square(list(self.labs.values())))
        self.measurement_cov = block_diag(of_sensors, of_regressions, of_labs)

        covs = Covariances(self.prior_cov, self.process_cov, self.measurement_cov)
        keep_above_rounding(covs, self.system, self.prior, self.spread)

    def _set_caps(self, options: Options) -> None:
        system = self.system
        named_states = system.names[: system.named]
        named_signals = self.model.measured + [lab_signal(name) for name in self._given_labs]
        self.process_cov_max = as_cap(
            "process_cov_max", options.process_cov_max, named_states, system.names
        )
        self.measurement_cov_max = as_cap(
            "measurement_cov_max", options.measurement_cov_max, named_signals, system.signals
        )

    def _set_bounds(self, options: Options) -> None:
        bounds = self.model.bounds | checked_bounds(options.bounds, self.shown_names)
        self.process_noise_bounds = checked_bounds(options.process_noise_bounds, self.shown_names)
        self.measurement_noise_bounds = checked_bounds(
            options.measurement_noise_bounds, self.model.measured, "measured signal"
        )
        on_noise = [*self.process_noise_bounds.items(), *self.measurement_noise_bounds.items()]
        for name, (low, high) in on_noise:
            if not low <= 0 <= high:
                raise InputError(f"The noise bounds of {name!r} leave out zero; widen them.")

        if self.scheme.is_filter:
            if bounds or on_noise:
                warn(f"The scheme {self.scheme_name!r} cannot keep to bounds; 'filtering' can.")
            bounds = {}
        else:
            bounds = _bounds_of_physics(self.model) | bounds
        self.lower, self.upper = bound_arrays(bounds, self.system.names)

    def lab_variance(self, state: str, value: float) -> float:
        """Of one result. The measurement covariance has the part that is the same for all."""
        signal = self.system.signals.index(lab_signal(state))
        more = 0.0 if state in self._given_labs else self.model.labs[state].beyond_usual(value)
        return float(self.measurement_cov[signal, signal] + more)

    def starting_from(self, start: Start | None) -> "Settings":
        """For one run, whose `start` takes the place of the prior for the states that it names."""
        if start is None:
            return self
        names = self.shown_names
        usual = Prior(self.prior, self.prior_cov).part(self.shown)
        variances = {name: std**2 for name, std in self._start_stds(start).items()}
        cov = as_covariance("The start's covariance", variances, names, usual.cov)
        mean = as_vector("prior", start.values, names, usual.mean)

        own = copy.copy(self)
        own.is_charged = set(self.model.states) <= {*start.values, *self.model.measured}
        own._set_prior(Prior(mean, cov))
        return own

    def _start_stds(self, start: Start) -> dict[str, float]:
        """A state's start is as sure as it says, or as `prior_cov` says, or else about as sure as
        a weighed charge is."""
        stds = {}
        for name, value in start.values.items():
            if not self._has_given_prior_cov(name):
                spread = self.spread[self.shown_names.index(name)]
                stds[name] = start_std(value, spread, self.model.start_noise.get(name))
        return stds | start.stds

    def _has_given_prior_cov(self, name: str) -> bool:
        if isinstance(self._given_prior_cov, Mapping):
            return name in self._given_prior_cov
        return self._given_prior_cov is not None

    def likely_points(self) -> Array:
        """Rows of the system's d, over where the plant has been."""
        core = self.system.core
        own_states, inputs = np.hsplit(self.model.region.points, [core])
        walks = np.tile(self.prior[core:], (len(inputs), 1))
        states = self.clip(np.hstack([own_states, walks]))
        return np.hstack([states, inputs])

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


def _bounds_of_physics(model: Model) -> dict[str, tuple[float, float]]:
    """Those of its states, and of its learned parameters."""
    if not model.physics:
        return {}
    from ..physics.physics import own_bounds

    learned = {name: (each.link.lower, each.link.upper) for name, each in model.learned.items()}
    return own_bounds(model.physics) | learned
