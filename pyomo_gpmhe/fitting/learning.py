"""Learns a dynamic model of one given structure."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._compiled import Array
from .._parallel import Workers
from ..gp.kernels import Kernel
from ..gp.process import GaussianProcess, affine, condition, fit_linear
from ..gp.training import MAX_POINTS, fit_kernel
from ..model.checks import as_covariance, as_vector
from ..model.model import Model, own_sensor
from ..model.region import Region
from .campaign import Campaign, complete
from .given import Given
from .linear import fit_over_steps, fit_ridge
from .noise import VARIANCE_FLOOR, process_covariance, rounding_variance, sensor_variance
from .pairs import Pairs, Structure, make_pairs, regressors

Kernels = dict[int, tuple[Kernel, float]]  # By target: the kernel and its noise variance.
FEWEST_STARTS = 3  # Runs, for their starts to make the prior.
_NOISE_ROWS, _NOISE_PIECE_ROWS = 20_000, 1000
_ROUNDING = 1e-20  # Of a target's mean square. A trend that leaves no more is exact.
_LEAST_SIGNAL = 0.005  # Of the noise variance. A kernel with less variance has found nothing.
_LAGGED_NOISE = 1e-3  # Of a state's own. Its lagged copy is exact, but needs some noise.
_PRIOR_WIDENING = 0.01  # On each variance, so that states which moved together may differ.
_LEAST_VARIANCE = 1e-150  # No variance may be zero, even that of a signal which is.


class _Noise(NamedTuple):
    process: Array  # (states, states)
    sensors: Array  # (targets,) Variances.


def fit_kernels(
    campaign: Campaign, structure: Structure, given: Given, workers: Workers
) -> Kernels:
    """Leaves out the targets in which a GP finds nothing beyond the trend."""
    if structure.kind not in ("gp", "paper"):
        return {}
    is_paper = structure.kind == "paper"
    restarts = 2 if is_paper else 1
    pairs = make_pairs(campaign, structure, given.physics).smoothed(structure.smoothing)

    tasks = {}
    for i in _learned_targets(campaign, structure, given):
        d, y = pairs.of(i)
        trend = _trend(campaign, i, structure, given, d, y)
        left = y - trend.intercept - d @ trend.slope
        if is_paper or np.mean(left**2) > _ROUNDING * np.mean(y**2):
            tasks[i] = workers.defer(fit_kernel, d, left, given.kernel, restarts, given.seed)

    kernels = {}
    for i, task in tasks.items():
        kernel, noise = task.result()
        if is_paper or kernel.variances.sum() > _LEAST_SIGNAL * noise:
            kernels[i] = kernel, noise
    return kernels


def learn(campaign: Campaign, structure: Structure, given: Given, kernels: Kernels) -> Model:
    pairs = make_pairs(campaign, structure, given.physics)
    gps = _target_gps(campaign, structure, given, kernels, pairs)
    region = Region.around(pairs.d[complete(pairs.d)])
    transition = _transition(campaign, structure, given, pairs, gps)

    noise = _noise(campaign, structure, given, pairs, gps)
    process = as_covariance("process_cov", given.process_cov, campaign.states, noise.process)
    if structure.state_lag:
        share = 1 / structure.state_lag
        process = block_diag(process, _LAGGED_NOISE * share**2 * np.diag(process.diagonal()))
    sensors = [noise.sensors[campaign.targets.index(name)] for name in campaign.measured]

    output = {}
    # `own_sensor` looks for a state among the regressors, so the others need no names.
    columns = list(transition) + [""] * (pairs.d.shape[1] - len(transition))
    for name, gp in zip(campaign.measured, gps[len(campaign.states) :]):
        output[name] = own_sensor(name, columns) if name in campaign.states else gp

    prior, prior_cov = _prior(campaign, structure, given, pairs, len(transition))
    return Model(
        states=campaign.states,
        inputs=campaign.inputs,
        transition=transition,
        output=output,
        process_cov=process,
        measurement_cov=np.diag(sensors),
        prior=prior,
        prior_cov=prior_cov,
        region=region,
        sample_time=campaign.sample_time,
        bounds=given.bounds,
        units=campaign.units,
        input_terms=list(structure.input_terms),
        physics=given.physics,
        physics_gains=pairs.gains,
    )


def _learned_targets(campaign: Campaign, structure: Structure, given: Given) -> list[int]:
    """The positions of the targets that get a learned part. A state's own sensor needs none."""
    if structure.kind == "physics":
        return []
    learned = []
    for i, name in enumerate(campaign.targets):
        is_own_sensor = i >= len(campaign.states) and name in campaign.states
        if name in given.learn and not is_own_sensor:
            learned.append(i)
    return learned


def _trend(
    campaign: Campaign, target: int, structure: Structure, given: Given, d: Array, y: Array
) -> GaussianProcess:
    # Physics is already a prior mean, and the GP should fall back on it away from the data.
    corrects = structure.kind == "gp" and given.has_physics_for([campaign.targets[target]])
    if corrects or structure.kind == "paper":
        return affine(np.zeros(d.shape[1]))
    # Noise on the states already shrinks a signal's slopes, and its errors do not add up.
    return fit_ridge(d, y) if target < len(campaign.states) else fit_linear(d, y)


def _target_gps(
    campaign: Campaign, structure: Structure, given: Given, kernels: Kernels, pairs: Pairs
) -> list[GaussianProcess]:
    """One for each target. It is zero where nothing is learned."""
    smoothed = pairs.smoothed(structure.smoothing)
    gps = [affine(np.zeros(pairs.d.shape[1]))] * len(campaign.targets)
    for i in _learned_targets(campaign, structure, given):
        d, y = smoothed.of(i)
        gp = _trend(campaign, i, structure, given, d, y)
        is_hidden_state = campaign.targets[i] not in campaign.measured
        if structure.steps > 1 and is_hidden_state:
            gp = fit_over_steps(pairs.d, pairs.targets[:, i], i, structure.steps) or gp

        if i in kernels:
            kernel, noise = kernels[i]
            points = given.inducing_points
            if not points and structure.kind == "paper" and len(d) <= MAX_POINTS:
                points = max(len(d), 2)  # The exact GP.
            # Overlapping averages repeat their information.
            gp = condition(gp, kernel, noise * structure.smoothing, d, y, points)
        gps[i] = gp
    return gps


def _transition(
    campaign: Campaign, structure: Structure, given: Given, pairs: Pairs, gps: list[GaussianProcess]
) -> dict[str, GaussianProcess]:
    """For each state and then each lagged copy: its next value, less what the physics gives."""
    unit = np.eye(pairs.d.shape[1])
    transition = {}
    for i, (name, gp) in enumerate(zip(campaign.states, gps)):
        has_physics = given.physics and name in given.physics.states
        if name in pairs.gains:  # x + gain·(physics − x)
            gp = replace(gp, slope=gp.slope + (1 - pairs.gains[name]) * unit[i])
        elif structure.kind != "paper" and not has_physics:  # The target was the change.
            gp = replace(gp, slope=gp.slope + unit[i])
        transition[name] = gp

    if structure.state_lag:
        share = 1 / structure.state_lag
        for i, name in enumerate(campaign.states):
            lagged = len(campaign.states) + i
            transition[f"{name} lagged"] = affine(share * unit[i] + (1 - share) * unit[lagged])
    return transition


def _noise(
    campaign: Campaign, structure: Structure, given: Given, pairs: Pairs, gps: list[GaussianProcess]
) -> _Noise:
    logged = np.vstack([np.hstack([run.x, run.y]) for run in campaign.runs])
    if structure.kind == "paper":
        sensors = np.array([gp.noise_variance for gp in gps])
        process = np.diag(sensors[: len(campaign.states)])
        _put_in_given_noise(sensors, campaign, given)
    else:
        if len(pairs.d) > _NOISE_ROWS:
            thinned = campaign.thinned(_NOISE_ROWS, _NOISE_PIECE_ROWS)
            pairs = make_pairs(thinned, structure, given.physics)
        process, sensors = _noise_in_residuals(campaign, structure, given, pairs, gps, logged)

    of_spread = VARIANCE_FLOOR * np.nanvar(logged, axis=0)
    of_size = 1e-24 * np.nanmean(logged**2, axis=0)
    floor = np.maximum(of_spread, of_size) + _LEAST_VARIANCE
    return _Noise(process + np.diag(floor[: len(process)]), sensors + floor)


def _noise_in_residuals(
    campaign: Campaign,
    structure: Structure,
    given: Given,
    pairs: Pairs,
    gps: list[GaussianProcess],
    logged: Array,
) -> _Noise:
    """`logged` has the targets' values as they were logged, and x⁺ = A·x is the states' trend."""
    n = len(campaign.states)
    known = complete(pairs.d)
    residuals = pairs.targets.copy()
    residuals[known] -= np.array([gp.predict(pairs.d[known])[0] for gp in gps]).T
    smoothed = pairs.smoothed(structure.smoothing)
    a = np.eye(n) + np.array([fit_linear(*smoothed.of(i)).slope[:n] for i in range(n)])

    sensors = np.nanmean(residuals**2, axis=0)
    sensors[:n] = [sensor_variance(residuals[:, i], min(a[i, i], 1.0)) for i in range(n)]
    sensors = np.maximum(sensors, [rounding_variance(column) for column in logged.T])
    _put_in_given_noise(sensors, campaign, given)
    return _Noise(process_covariance(residuals[:, :n], a, sensors[:n]), sensors)


def _put_in_given_noise(sensors: Array, campaign: Campaign, given: Given) -> None:
    for i, name in enumerate(campaign.targets):
        if name in given.noise_std:
            sensors[i] = given.noise_std[name] ** 2


def _prior(
    campaign: Campaign, structure: Structure, given: Given, pairs: Pairs, size: int
) -> tuple[Array, Array]:
    """The mean and covariance of the first `size` regressors: where runs started, if there were
    several, and otherwise where the plant has been."""
    rows = pairs.d[complete(pairs.d), :size]
    first_rows = [run[:1] for run in campaign.runs if run.is_start]
    starts = np.array([regressors(campaign, each, structure)[0, :size] for each in first_rows])
    if len(starts):
        starts = starts[complete(starts)]
    has_starts = len(starts) >= FEWEST_STARTS

    mean = starts.mean(axis=0) if has_starts else rows.mean(axis=0)
    cov = (rows - mean).T @ (rows - mean) / len(rows)
    cov += np.diag(_PRIOR_WIDENING * cov.diagonal() + 1e-18 * mean**2 + _LEAST_VARIANCE)
    if has_starts:  # The whole campaign counts as one more start.
        cov = ((starts - mean).T @ (starts - mean) + cov) / len(starts)

    n = len(campaign.states)
    mean[:n] = as_vector("prior", given.prior, campaign.states, mean[:n])
    if given.prior_cov is not None:
        of_states = as_covariance("prior_cov", given.prior_cov, campaign.states, cov[:n, :n])
        cov = block_diag(of_states, cov[n:, n:])
    return mean, cov
