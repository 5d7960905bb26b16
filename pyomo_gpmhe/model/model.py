"""A plant's learned state-space model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._compiled import Array
from .._files import PathLike
from ..errors import InputError, name_list, positive, quoted, require_known
from ..gp.process import GaussianProcess, affine, on_inputs
from .calibration import Cadence, Calibration, LabModel, SensorLimits
from .checks import Bounds, as_covariance, as_vector, bound_arrays, check_names, checked_bounds
from .history import History
from .inputs import InputTerm
from .learned import LearnedParameter, Wander
from .region import Region
from .summary import describe
from .ties import Ties

if TYPE_CHECKING:
    from ..physics.physics import Physics


@dataclass(eq=False, repr=False, kw_only=True)
class Model:
    """x(t+1) = f(x(t), u(t)) + w(t) and y(t) = h(x(t), u(t)) + v(t), with a GP for each row.

    Make one with `fit`, `load`, `Model.from_sklearn` or `Model.from_physics`. With `physics`,
    the GPs are what is added to it, and `learned` holds those of its parameters that were
    learned. `transition` may hold lagged copies after the `states`.
    With `history`, a regression on the signals' past is one more reading of some states.
    """

    states: list[str]
    inputs: list[str]
    transition: dict[str, GaussianProcess]
    output: dict[str, GaussianProcess]
    process_cov: Array
    measurement_cov: Array
    prior: Array
    prior_cov: Array
    region: Region
    sample_time: float | None = None  # seconds
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    input_terms: list[InputTerm] = field(default_factory=list)
    physics: "Physics | None" = None
    physics_gains: dict[str, float] = field(default_factory=dict)  # On its next states.
    learned: dict[str, LearnedParameter] = field(default_factory=dict)  # The physics' parameters.
    signal_wander: dict[str, Wander] = field(default_factory=dict)  # About the physics' outputs.
    start_noise: dict[str, float] = field(default_factory=dict)  # See `start_std`; by state.
    history: History | None = None
    labs: dict[str, LabModel] = field(default_factory=dict)  # By state.
    cadence: Cadence = field(default_factory=Cadence)
    ties: Ties | None = None
    calibration: Calibration | None = None
    sensor_limits: SensorLimits = field(default_factory=SensorLimits)
    choices: dict[str, Any] = field(default_factory=dict)  # What `fit` chose, by its keywords.
    validation: dict[str, Any] = field(default_factory=dict)  # What it measured on held-out data.

    @property
    def measured(self) -> list[str]:
        return list(self.output)

    @classmethod
    def from_sklearn(
        cls,
        transition: Mapping[str, Any],
        output: Mapping[str, Any],
        inputs: Sequence[str] = (),
        *,
        sample_time: float | None = None,
    ) -> "Model":
        """From a fitted `GaussianProcessRegressor` for each next state and each measured signal.

        Their regressors are the states, then the inputs, unless they were fitted on columns with
        those names. In `output`, None in place of a regressor marks a state that has its own
        sensor.
        """
        states, inputs = list(transition), name_list(inputs)
        check_names(states, list(output), inputs)
        regressors = states + inputs

        def convert(name: str, regressor: Any) -> GaussianProcess:
            known = isinstance(regressor, GaussianProcess)
            gp = regressor if known else GaussianProcess.from_sklearn(regressor)
            if gp.n_inputs != len(regressors):
                raise InputError(
                    f"The GP for {name!r} has {gp.n_inputs} regressors; fit it on the states and "
                    f"then the inputs: {quoted(regressors)}."
                )
            return on_inputs(gp, regressors)

        f = {name: convert(name, regressor) for name, regressor in transition.items()}
        h = {
            name: own_sensor(name, regressors, f[name].noise_variance)
            if regressor is None and name in states
            else convert(name, regressor)
            for name, regressor in output.items()
        }
        region = Region.around(np.vstack([gp.points for gp in f.values()]))
        spread = region.scale[: len(states)]
        process, measurement = ([gp.noise_variance for gp in gps.values()] for gps in (f, h))
        return cls(
            states=states,
            inputs=inputs,
            transition=f,
            output=h,
            process_cov=np.diag(np.maximum(process, 1e-10 * spread**2)),
            measurement_cov=np.diag(np.maximum(measurement, 1e-20)),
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
        prior: Any,
        prior_cov: Any,
        process_cov: Any,
        measurement_cov: Any,
        measured: Sequence[str] | None = None,
        bounds: Bounds | None = None,
    ) -> "Model":
        """Known equations alone. `measured` are outputs or states, by default all the outputs."""
        states, inputs = physics.states, physics.inputs
        measured = physics.outputs if measured is None else name_list(measured)
        require_known("output or state", measured, physics.outputs + states)
        check_names(states, measured, inputs)
        nothing, n = affine(np.zeros(len(states + inputs))), len(states)
        mean = as_vector("prior", prior, states, np.full(n, np.nan))
        cov, process, measurement = (
            as_covariance(what, value, names, np.zeros((len(names), len(names))))
            for what, value, names in (
                ("prior_cov", prior_cov, states),
                ("process_cov", process_cov, states),
                ("measurement_cov", measurement_cov, measured),
            )
        )
        limits = checked_bounds(bounds, states)
        lower, upper = bound_arrays(limits, states)
        reach = 2 * np.sqrt(cov.diagonal())
        return cls(
            states=list(states),
            inputs=list(inputs),
            transition=dict.fromkeys(states, nothing),
            output={
                name: nothing if name in physics.outputs else own_sensor(name, states + inputs)
                for name in measured
            },
            process_cov=process,
            measurement_cov=measurement,
            prior=mean,
            prior_cov=cov,
            region=Region.everywhere(
                np.r_[np.clip(mean - reach, lower, upper), np.zeros(len(inputs))],
                np.r_[np.clip(mean + reach, lower, upper), np.ones(len(inputs))],
            ),
            sample_time=physics.sample_time,
            bounds=limits,
            physics=physics,
        )

    def summary(self) -> str:
        """What `fit` chose, and how well it did on held-out data."""
        return describe(self)

    def save(self, path: PathLike) -> None:
        """Writes the model file, whole or not at all."""
        from .file import save

        save(self, path)

    def __repr__(self) -> str:
        return f"<Model states={self.states} measured={self.measured} inputs={self.inputs}>"


def own_sensor(
    state: str, regressors: Sequence[str], noise_variance: float = 0.0
) -> GaussianProcess:
    """The known output map y = state."""
    return affine([float(name == state) for name in regressors], 0.0, noise_variance)
