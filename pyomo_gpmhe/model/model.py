"""A plant's learned state-space model."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._compiled import Array
from .._files import PathLike
from .._types import SklearnObject
from ..errors import InputError, name_list, positive, quoted, require_known
from ..gp.process import GaussianProcess, affine, on_inputs
from .checks import (
    Bounds,
    Numbers,
    as_covariance,
    as_vector,
    bound_arrays,
    check_names,
    checked_bounds,
)
from .file.writing import save
from .parts import ModelParts
from .region import Region
from .summary import describe

if TYPE_CHECKING:
    from ..physics.physics import Physics

# A covariance must be positive definite, though a regressor may have been given no noise.
_LEAST_PROCESS_SHARE = 1e-10  # Of the state's variance.
_LEAST_MEASUREMENT_VARIANCE = 1e-20
_LIKELY_REACH = 2  # Without data, the plant is taken to be within so many of the prior's stds.


class Model(ModelParts):
    """A plant's learned model, which an `Estimator` runs:

        x(t+1) = f(x(t), u(t)) + noise,    y(t) = h(x(t), u(t)) + noise

    Make one with `fit`, `load`, `Model.from_sklearn` or `Model.from_physics`.

    Attributes:
        states, inputs, measured: The names of x, u and y.
        sample_time: Seconds from one sample to the next, or None if the log had no times.
        units: By name, where the log gave them.
        transition, output: A `GaussianProcess` for each row of f and of h, by name.
        learned: For a hybrid model, each parameter of the physics that was learned.
        choices: What `fit` chose. `fit(log, ..., **model.choices)` refits the same structure.
        validation: What `fit` measured on held-out data. `summary` puts it in words.
    """

    @classmethod
    def from_sklearn(
        cls,
        transition: Mapping[str, SklearnObject],
        output: Mapping[str, SklearnObject],
        inputs: Sequence[str] = (),
        *,
        sample_time: float | None = None,
    ) -> "Model":
        """Returns a model made of your own fitted `GaussianProcessRegressor`s.

        Their regressors are the states, then the inputs, unless they were fitted on columns with
        those names.

        Args:
            transition: For each state, the regressor of its next value.
            output: For each measured signal, its regressor. None marks a state that has its own
                sensor.
            inputs: The names of the inputs.
            sample_time: Seconds from one sample to the next.
        """
        states, inputs = list(transition), name_list(inputs)
        check_names(states, list(output), inputs)
        regressors = states + inputs

        f = {name: _as_gp(name, regressor, regressors) for name, regressor in transition.items()}
        h = {}
        for name, regressor in output.items():
            if regressor is None and name in states:
                h[name] = own_sensor(name, regressors, f[name].noise_variance)
            else:
                h[name] = _as_gp(name, regressor, regressors)

        region = Region.around(np.vstack([gp.points for gp in f.values()]))
        spread = region.scale[: len(states)]
        process = [gp.noise_variance for gp in f.values()]
        measurement = [gp.noise_variance for gp in h.values()]
        return cls(
            states=states,
            inputs=inputs,
            transition=f,
            output=h,
            process_cov=np.diag(np.maximum(process, _LEAST_PROCESS_SHARE * spread**2)),
            measurement_cov=np.diag(np.maximum(measurement, _LEAST_MEASUREMENT_VARIANCE)),
            prior=region.mean[: len(states)].copy(),
            prior_cov=np.diag(spread**2),
            region=region,
            sample_time=None if sample_time is None else positive("sample_time", sample_time),
        )

    @classmethod
    def from_physics(
        cls,
        physics: "Physics",
        *,
        prior: Numbers,
        prior_cov: Numbers,
        process_cov: Numbers,
        measurement_cov: Numbers,
        measured: Sequence[str] | None = None,
        bounds: Bounds | None = None,
    ) -> "Model":
        """Returns a model of known equations alone, which needs no data.

        A vector or a covariance is an array in the states' order, or a mapping by name. A
        covariance may also be one variance.

        Args:
            physics: The equations.
            prior, prior_cov: Where a run starts, and how unsure that is.
            process_cov: The error of the equations over one sample.
            measurement_cov: The noise of the sensors.
            measured: The outputs and states that have a sensor. By default all the outputs.
            bounds: Physical limits of the states, like {"level": (0, None)}.
        """
        states, inputs = physics.states, physics.inputs
        measured = physics.outputs if measured is None else name_list(measured)
        require_known("output or state", measured, physics.outputs + states)
        check_names(states, measured, inputs)
        mean = as_vector("prior", prior, states, np.full(len(states), np.nan))
        cov = _whole_covariance("prior_cov", prior_cov, states)
        process = _whole_covariance("process_cov", process_cov, states)
        measurement = _whole_covariance("measurement_cov", measurement_cov, measured)
        limits = checked_bounds(bounds, states)

        reach = _LIKELY_REACH * np.sqrt(cov.diagonal())
        lowest, highest = np.clip([mean - reach, mean + reach], *bound_arrays(limits, states))
        # Nothing is known of the inputs, so they range from 0 to 1.
        region = Region.everywhere(
            np.r_[lowest, np.zeros(len(inputs))], np.r_[highest, np.ones(len(inputs))]
        )
        nothing_added = affine(np.zeros(len(states + inputs)))
        output = {
            name: nothing_added if name in physics.outputs else own_sensor(name, states + inputs)
            for name in measured
        }
        return cls(
            states=list(states),
            inputs=list(inputs),
            transition=dict.fromkeys(states, nothing_added),
            output=output,
            process_cov=process,
            measurement_cov=measurement,
            prior=mean,
            prior_cov=cov,
            region=region,
            sample_time=physics.sample_time,
            bounds=limits,
            physics=physics,
        )

    def summary(self) -> str:
        """Returns a text on what `fit` chose, and on how well it did on held-out data."""
        return describe(self)

    def save(self, path: PathLike) -> None:
        """Writes the model file to `path`, whole or not at all. `load` reads it."""
        save(self, path)

    def __repr__(self) -> str:
        return f"<Model states={self.states} measured={self.measured} inputs={self.inputs}>"


def own_sensor(
    state: str, regressors: Sequence[str], noise_variance: float = 0.0
) -> GaussianProcess:
    """The known output map y = state."""
    return affine([float(name == state) for name in regressors], 0.0, noise_variance)


def _as_gp(name: str, regressor: SklearnObject, inputs: list[str]) -> GaussianProcess:
    """With its inputs in this order."""
    gp = regressor
    if not isinstance(regressor, GaussianProcess):
        gp = GaussianProcess.from_sklearn(regressor)
    if gp.n_inputs != len(inputs):
        raise InputError(
            f"The GP for {name!r} has {gp.n_inputs} regressors; fit it on the states and "
            f"then the inputs: {quoted(inputs)}."
        )
    return on_inputs(gp, inputs)


def _whole_covariance(what: str, value: Numbers, names: list[str]) -> Array:
    """There is no default for a name that is left out."""
    return as_covariance(what, value, names, np.zeros((len(names), len(names))))
