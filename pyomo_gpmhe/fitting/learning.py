"""Learns a model of one given structure."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from .._compiled import Array
from .._parallel import Workers
from ..gp.kernels import Kernel
from ..gp.process import GaussianProcess, affine, condition, fit_linear
from ..gp.training import MAX_POINTS, fit_kernel
from ..model.checks import Numbers, as_covariance, as_vector
from ..model.model import Model, own_sensor
from ..model.region import Region
from .campaign import Campaign, complete
from .linear import fit_over_steps, fit_ridge
from .noise import process_covariance, rounding_variance, sensor_variance
from .pairs import Pairs, Structure, make_pairs, regressors

if TYPE_CHECKING:
    from ..physics.physics import Physics

Kernels = dict[int, tuple[Kernel, float]]  # By target: the kernel and its noise variance.
_NOISE_ROWS = 20_000
_ROUNDING = 1e-20  # Of a target's mean square. A trend that leaves no more is exact.
_LEAST_SIGNAL = 0.005  # Of the noise variance. A kernel with less variance has found nothing.
_LAGGED_NOISE = 1e-3  # Of a state's own. Its lagged copy is exact, but needs some noise.
_LEAST_STARTS = 3  # Runs, for their starts to make the prior.
_PRIOR_WIDENING = 0.01  # On each variance, so that states which moved together may differ.


@dataclass(frozen=True)
class Given:
    """What the user has settled, whatever the structure."""

    kernel: str
    inducing_points: int | None
    seed: int
    bounds: dict[str, tuple[float, float]]
    physics: "Physics | None"
    learn: list[str]  # The states and signals that get a learned part.
    noise_std: dict[str, float]
    process_cov: Numbers = None
    prior: Numbers = None
    prior_cov: Numbers = None


def _learned_targets(campaign: Campaign, structure: Structure, given: Given) -> list[int]:
    n = len(campaign.states)
    return [
        i
        for i, name in enumerate(campaign.states + campaign.measured)
        if name in given.learn
        and (i < n or name not in campaign.states)
        and structure.kind != "physics"
    ]


def _trend(
    campaign: Campaign, target: int, structure: Structure, given: Given, d: Array, y: Array
) -> GaussianProcess:
    # Physics is already a prior mean, and the GP should fall back on it away from the data.
    physics, name = given.physics, (campaign.states + campaign.measured)[target]
    corrects = structure.kind == "gp" and physics and name in physics.states + physics.outputs
    if corrects or structure.kind == "paper":
        return affine(np.zeros(d.shape[1]))
    # Noise on the states already shrinks a signal's slopes, and its errors do not add up.
    return fit_ridge(d, y) if target < len(campaign.states) else fit_linear(d, y)


def fit_kernels(
    campaign: Campaign, structure: Structure, given: Given, workers: Workers
) -> Kernels:
    """Leaves out the targets in which a GP finds nothing beyond the trend."""
    if structure.kind not in ("gp", "paper"):
        return {}
    pairs = make_pairs(campaign, structure, given.physics).smoothed(structure.smoothing)
    is_paper, tasks = structure.kind == "paper", {}
    for i in _learned_targets(campaign, structure, given):
        d, y = pairs.of(i)
        trend = _trend(campaign, i, structure, given, d, y)
        left = y - trend.intercept - d @ trend.slope
        if is_paper or np.mean(left**2) > _ROUNDING * np.mean(y**2):
            restarts = 2 if is_paper else 1
            tasks[i] = workers.defer(fit_kernel, d, left, given.kernel, restarts, given.seed)
    fitted = {i: task.result() for i, task in tasks.items()}
    return {
        i: (kernel, noise)
        for i, (kernel, noise) in fitted.items()
        if is_paper or kernel.variances.sum() > _LEAST_SIGNAL * noise
    }


def learn(campaign: Campaign, structure: Structure, given: Given, kernels: Kernels) -> Model:
    raw, n = make_pairs(campaign, structure, given.physics), len(campaign.states)
    pairs, size = raw.smoothed(structure.smoothing), raw.d.shape[1]
    names = campaign.states + campaign.measured
    gps = [affine(np.zeros(size))] * len(names)
    for i in _learned_targets(campaign, structure, given):
        d, y = pairs.of(i)
        gps[i] = _trend(campaign, i, structure, given, d, y)
        if structure.steps > 1 and i < n and names[i] not in campaign.measured:
            gps[i] = fit_over_steps(raw.d, raw.targets[:, i], i, structure.steps) or gps[i]
        if i in kernels:
            kernel, noise = kernels[i]
            exact = max(len(d), 2) if structure.kind == "paper" and len(d) <= MAX_POINTS else None
            # Overlapping averages repeat their information.
            gps[i] = condition(
                gps[i], kernel, noise * structure.smoothing, d, y, given.inducing_points or exact
            )
    region = Region.around(raw.d[complete(raw.d)])
    transition, unit = dict(zip(campaign.states, gps)), np.eye(size)
    for i, name in enumerate(campaign.states):  # The targets were changes, not next states.
        if structure.kind != "paper" and not (given.physics and name in given.physics.states):
            transition[name] = replace(gps[i], slope=gps[i].slope + unit[i])
    for name, gain in raw.gains.items():  # x + gain·(physics − x)
        i = campaign.states.index(name)
        transition[name] = replace(gps[i], slope=gps[i].slope + (1 - gain) * unit[i])
    process, sensors = _noise(campaign, structure, given, raw, gps)
    process = as_covariance("process_cov", given.process_cov, campaign.states, process)
    if structure.state_lag:
        share = 1 / structure.state_lag
        for i, name in enumerate(campaign.states):
            transition[f"{name} lagged"] = affine(share * unit[i] + (1 - share) * unit[n + i])
        process = block_diag(process, _LAGGED_NOISE * share**2 * np.diag(process.diagonal()))
    columns = [*transition, *[""] * (size - len(transition))]
    prior, prior_cov = _prior(campaign, structure, given, raw, len(transition))
    return Model(
        states=campaign.states,
        inputs=campaign.inputs,
        transition=transition,
        output={
            name: own_sensor(name, columns) if name in campaign.states else gp
            for name, gp in zip(campaign.measured, gps[n:])
        },
        process_cov=process,
        measurement_cov=np.diag(sensors[[names.index(name) for name in campaign.measured]]),
        prior=prior,
        prior_cov=prior_cov,
        region=region,
        sample_time=campaign.sample_time,
        bounds=given.bounds,
        units=campaign.units,
        input_terms=list(structure.input_terms),
        physics=given.physics,
        physics_gains=raw.gains,
    )


def _noise(
    campaign: Campaign, structure: Structure, given: Given, pairs: Pairs, gps: list[GaussianProcess]
) -> tuple[Array, Array]:
    """The process covariance, and the sensor variance of each state and measured signal."""
    n, names = len(campaign.states), campaign.states + campaign.measured
    logged = np.vstack([np.hstack([run.x, run.y]) for run in campaign.runs])
    rounding = np.maximum(1e-14 * np.nanvar(logged, axis=0), 1e-24 * np.nanmean(logged**2, axis=0))
    floor = rounding + 1e-150  # No variance may be zero, even that of a signal which is.
    if structure.kind == "paper":
        sensors = np.array([gp.noise_variance for gp in gps])
        process = np.diag(sensors[:n])
    else:
        if len(pairs.d) > _NOISE_ROWS:
            pairs = make_pairs(campaign.thinned(_NOISE_ROWS, 1000), structure, given.physics)
        residuals, known = pairs.targets.copy(), complete(pairs.d)
        residuals[known] -= np.array([gp.predict(pairs.d[known])[0] for gp in gps]).T
        smoothed = pairs.smoothed(structure.smoothing)
        a = np.eye(n) + np.array([fit_linear(*smoothed.of(i)).slope[:n] for i in range(n)])
        sensors = np.nanmean(residuals**2, axis=0)
        sensors[:n] = [sensor_variance(residuals[:, i], min(a[i, i], 1.0)) for i in range(n)]
        sensors = np.maximum(sensors, [rounding_variance(column) for column in logged.T])
    for i, name in enumerate(names):
        sensors[i] = given.noise_std[name] ** 2 if name in given.noise_std else sensors[i]
    if structure.kind != "paper":
        process = process_covariance(residuals[:, :n], a, sensors[:n])
    return process + np.diag(floor[:n]), sensors + floor


def _prior(
    campaign: Campaign, structure: Structure, given: Given, pairs: Pairs, size: int
) -> tuple[Array, Array]:
    """Where runs started, if there were several, and otherwise where the plant has been."""
    rows = pairs.d[complete(pairs.d), :size]
    first_rows = [run[:1] for run in campaign.runs if run.is_start]
    starts = np.array([regressors(campaign, each, structure)[0, :size] for each in first_rows])
    starts = starts[complete(starts)] if len(starts) >= _LEAST_STARTS else rows[:0]
    has_starts = len(starts) >= _LEAST_STARTS
    mean = starts.mean(axis=0) if has_starts else rows.mean(axis=0)
    cov = (rows - mean).T @ (rows - mean) / len(rows)
    cov += np.diag(_PRIOR_WIDENING * cov.diagonal() + 1e-18 * mean**2 + 1e-150)
    if has_starts:  # The whole campaign counts as one more start.
        cov = ((starts - mean).T @ (starts - mean) + cov) / len(starts)
    n = len(campaign.states)
    mean[:n] = as_vector("prior", given.prior, campaign.states, mean[:n])
    if given.prior_cov is not None:
        cov = block_diag(
            as_covariance("prior_cov", given.prior_cov, campaign.states, cov[:n, :n]), cov[n:, n:]
        )
    return mean, cov
