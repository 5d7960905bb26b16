"""`fit`: from logs in which every state was measured to a model."""

from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from ..errors import name_list, require_known
from ..gp.process import GaussianProcess
from ..gp.training import check_kernel
from ..logs.table import Logs
from ..model.checks import Bounds, checked_bounds
from ..model.model import Model, own_sensor
from ..model.region import Region
from .campaign import gather


def fit(
    logs: Logs,
    *,
    states: Sequence[str],
    measured: Sequence[str],
    inputs: Sequence[str] = (),
    run: str | None = None,
    bounds: Bounds | None = None,
    recipe: str = "auto",
    kernel: str = "squared-exponential",
    inducing_points: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Model:
    """Learns the plant's dynamics. Each log, and each value of the column `run`, is one run."""
    require_known("recipe", [recipe], ["auto", "paper"])
    check_kernel(kernel)
    states, measured, inputs = name_list(states), name_list(measured), name_list(inputs)
    limits = checked_bounds(bounds, states)
    runs = (campaign := gather(logs, states, measured, inputs, run)).runs
    d = np.vstack([np.hstack([r.x, r.u])[:-1][r.paired()] for r in runs])
    following = np.vstack([r.x[1:][r.paired()] for r in runs])
    y = np.vstack([r.y[:-1][r.paired()] for r in runs])
    targets = [*following.T, *(y[:, i] for i, name in enumerate(measured) if name not in states)]
    gps = [
        GaussianProcess.fit(
            d[np.isfinite(target)],
            target[np.isfinite(target)],
            kernel=kernel,
            mean="zero" if recipe == "paper" else "linear",
            inducing_points=inducing_points,
            seed=seed,
        )
        for target in tqdm(targets, desc="fitting", disable=not progress)
    ]
    transition, learned = dict(zip(states, gps)), iter(gps[len(states) :])
    output = {
        name: own_sensor(name, states + inputs, transition[name].noise_variance)
        if name in states
        else next(learned)
        for name in measured
    }
    region = Region.around(d)
    return Model(
        states=states,
        inputs=inputs,
        transition=transition,
        output=output,
        process_cov=np.diag([gp.noise_variance for gp in transition.values()]),
        measurement_cov=np.diag([gp.noise_variance for gp in output.values()]),
        prior=region.mean[: len(states)],
        prior_cov=np.diag(region.scale[: len(states)] ** 2),
        region=region,
        sample_time=campaign.sample_time,
        bounds=limits,
    )
