"""From a solution of the training problem to a model."""

import numpy as np

from ..._compiled import Array
from ...gp.process import affine
from ...model.calibration import LabModel
from ...model.checks import as_covariance, as_vector
from ...model.learned import LearnedParameter, Wander
from ...model.model import Model, own_sensor
from ...model.region import Region
from ..campaign import Campaign
from ..learning import Given
from .origins import known_states
from .riccati import Posterior
from .training import Solution

_UNUSED_RELEVANCE = 0.02  # Of a column that only the balances use, which hold anywhere.
_FEWEST_STARTS = 3
# A new run may start this far from those that were seen: times the mean start, and the spread.
_NEW_START_SHARE, _NEW_START_SPREAD = 0.25, 0.1


def model_of(
    solution: Solution, posterior: Posterior, campaign: Campaign, given: Given, rows: np.ndarray
) -> Model:
    """`rows` marks those of the steps that it was trained on."""
    problem, noise, request = solution.problem, solution.noise, solution.problem.request
    states, columns = request.states, request.states + request.inputs
    x = np.clip(solution.trajectory.states[:, : problem.n], *problem.bounds)
    used = {name for arguments in request.arguments.values() for name in arguments}
    relevance = np.array([1.0 if name in used else _UNUSED_RELEVANCE for name in columns])
    prior, prior_cov = _prior(solution, campaign, x, rows)
    wanders = [Wander(float(std**2), float(kept)) for std, kept in zip(noise.wander, noise.kept)]
    is_sampled = problem.steps.is_sampled
    nothing = affine(np.zeros(len(columns)))
    return Model(
        states=states,
        inputs=request.inputs,
        transition=dict.fromkeys(states, nothing),
        output={y: own_sensor(y, columns) if y in states else nothing for y in request.measured},
        process_cov=as_covariance(
            "process_cov", given.process_cov, states, np.diag(noise.process**2)
        ),
        measurement_cov=np.diag(noise.signal**2),
        prior=as_vector("prior", given.prior, states, prior),
        prior_cov=as_covariance("prior_cov", given.prior_cov, states, prior_cov),
        region=Region.around(np.hstack([x, problem.steps.inputs])[rows], relevance=relevance),
        sample_time=campaign.sample_time or request.physics.sample_time,
        bounds={name: pair for name, pair in given.bounds.items() if name in states},
        units=campaign.units,
        physics=request.physics,
        learned=_learned(solution, posterior, dict(zip(request.rates, wanders))),
        signal_wander=dict(zip(request.measured, wanders[len(request.rates) :])),
        start_noise=dict(zip(states, noise.start_share.tolist())),
        labs={
            name: LabModel(
                float(noise.lab[i] ** 2),
                relative_variance=float(noise.lab_share[i] ** 2),
                zero_variance=float((problem.detection_limits[i] / 2) ** 2),
            )
            for i, name in enumerate(states)
            if is_sampled[i] or name in given.noise_std or name in request.measured
        },
    )


def _learned(
    solution: Solution, posterior: Posterior, wanders: dict[str, Wander]
) -> dict[str, LearnedParameter]:
    problem, weights, cov = solution.problem, solution.trajectory.weights, posterior.cov
    places = weights.places
    constants = [own[0] for own, curve in zip(places, weights.curves) if not curve.shapes]
    # weights = mean + coupling·ε + what is left when the constants are known.
    root = np.linalg.cholesky(cov[np.ix_(constants, constants)])
    coupling = np.linalg.solve(root, cov[constants]).T
    left = cov - coupling @ coupling.T
    learned = {}
    for (name, arguments), link, curve, whitened, own in zip(
        problem.request.arguments.items(), problem.links, *weights, places
    ):
        explained = np.diag(curve.is_kernel.astype(float))
        learned[name] = LearnedParameter(
            name=name,
            arguments=arguments,
            link=link,
            features=curve.features,
            weights=curve.mixing @ whitened,
            coupling=curve.mixing @ coupling[own],
            cov=curve.mixing @ (left[np.ix_(own, own)] - explained) @ curve.mixing.T,
            prior_variance=curve.amplitude**2 if arguments else 0.0,
            wander=wanders.get(name),
        )
    return learned


def _prior(
    solution: Solution, campaign: Campaign, x: Array, rows: np.ndarray
) -> tuple[Array, Array]:
    """About where the runs started. With few of them, a run may start wherever the plant was."""
    problem, first = solution.problem, solution.problem.steps.first
    is_used = rows[first] & [run.is_start for run in campaign.runs]
    starts = x[first[is_used]] if is_used.any() else x[rows]
    mean, spread = starts.mean(axis=0), problem.spreads.states
    if is_used.sum() < _FEWEST_STARTS:
        variance = np.mean((x[rows] - mean) ** 2, axis=0)
    else:
        unseen = np.minimum(_NEW_START_SHARE * np.abs(mean), spread) + _NEW_START_SPREAD * spread
        variance = starts.var(axis=0, ddof=1) + unseen**2
    # The starts of a state without values are only as well known as they were given.
    has_values = np.isfinite(known_states(problem.request, problem.steps)).any(axis=0)
    given = problem.noise_std(solution.noise)[first, : problem.n]
    without_values = starts.var(axis=0) + np.mean(given**2, axis=0)
    is_batch = is_used.sum() >= _FEWEST_STARTS
    variance = np.where(has_values, variance, without_values + (0 if is_batch else variance))
    return mean, np.diag(variance + (1e-3 * spread) ** 2)
