"""A plant's learned state-space model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._compiled import Array
from .._files import PathLike
from ..errors import InputError, name_list, positive, quoted
from ..gp.process import GaussianProcess, affine
from .checks import check_names
from .region import Region


@dataclass(eq=False, repr=False, kw_only=True)
class Model:
    """x(t+1) = f(x(t), u(t)) + w(t) and y(t) = h(x(t), u(t)) + v(t), with a GP for each row.

    Make one with `fit`, `load` or `Model.from_sklearn`.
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

        Their regressors are the states, then the inputs. In `output`, None in place of a
        regressor marks a state that has its own sensor.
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
            return gp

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
