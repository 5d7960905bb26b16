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
from ..given import Given
from ..learning import FEWEST_STARTS
from .origins import known_states
from .riccati import Posterior
from .training import Solution

_UNUSED_RELEVANCE = 0.02  # Of a column that only the balances use, which hold anywhere.
# A new run may start this far from those that were seen: times the mean start, and the spread.
_NEW_START_SHARE, _NEW_START_SPREAD = 0.25, 0.1
_LEAST_PRIOR_STD = 1e-3  # Times a state's spread.


def model_of(
    solution: Solution, posterior: Posterior, campaign: Campaign, given: Given, rows: np.ndarray
) -> Model:
    """`rows` marks those of the steps that it was trained on."""
    problem, noise = solution.problem, solution.noise
    request = problem.request
    states = request.states
    x = problem.within_bounds(solution.trajectory.states[:, : problem.n])
    prior, prior_cov = _prior(solution, campaign, x, rows)

    columns = states + request.inputs
    relevance = [1.0 if name in request.all_arguments else _UNUSED_RELEVANCE for name in columns]
    visited = np.hstack([x, problem.steps.inputs])[rows]

    wanders = [Wander(float(std**2), float(kept)) for std, kept in zip(noise.wander, noise.kept)]
    rate_wander = dict(zip(request.rates, wanders))
    signal_wander = dict(zip(request.measured, wanders[len(request.rates) :]))

    nothing = affine(np.zeros(len(columns)))  # To add to the physics.
    output = {}
    for name in request.measured:
        output[name] = own_sensor(name, columns) if name in states else nothing

    process_cov = np.diag(noise.process**2)
    return Model(
        states=states,
        inputs=request.inputs,
        transition=dict.fromkeys(states, nothing),
        output=output,
        process_cov=as_covariance("process_cov", given.process_cov, states, process_cov),
        measurement_cov=np.diag(noise.signal**2),
        prior=as_vector("prior", given.prior, states, prior),
        prior_cov=as_covariance("prior_cov", given.prior_cov, states, prior_cov),
        region=Region.around(visited, relevance=np.array(relevance)),
        sample_time=campaign.sample_time or request.physics.sample_time,
        bounds={name: pair for name, pair in given.bounds.items() if name in states},
        units=campaign.units,
        physics=request.physics,
        learned=_learned(solution, posterior, rate_wander),
        signal_wander=signal_wander,
        start_noise=dict(zip(states, noise.start_share.tolist())),
        labs=_lab_models(solution, given),
    )


def _lab_models(solution: Solution, given: Given) -> dict[str, LabModel]:
    problem, noise = solution.problem, solution.noise
    is_sampled = problem.steps.is_sampled
    labs = {}
    for i, name in enumerate(problem.request.states):
        if is_sampled[i] or name in given.noise_std or name in problem.request.measured:
            labs[name] = LabModel(
                noise_variance=float(noise.lab[i] ** 2),
                relative_variance=float(noise.lab_share[i] ** 2),
                zero_variance=float((problem.detection_limits[i] / 2) ** 2),
            )
    return labs


def _learned(
    solution: Solution, posterior: Posterior, wanders: dict[str, Wander]
) -> dict[str, LearnedParameter]:
    problem, weights = solution.problem, solution.trajectory.weights
    places = weights.places
    constants = [own[0] for own, curve in zip(places, weights.curves) if curve.is_constant]

    # weights = mean + coupling·ε + what is left when the constants are known.
    cov = posterior.cov
    root = np.linalg.cholesky(cov[np.ix_(constants, constants)])
    coupling = np.linalg.solve(root, cov[constants]).T
    left = cov - coupling @ coupling.T

    learned = {}
    for j, (name, arguments) in enumerate(problem.request.arguments.items()):
        curve, own = weights.curves[j], places[j]
        explained = np.diag(curve.is_kernel.astype(float))
        learned[name] = LearnedParameter(
            name=name,
            arguments=arguments,
            link=problem.links[j],
            features=curve.features,
            weights=curve.mixing @ weights.whitened[j],
            coupling=curve.mixing @ coupling[own],
            cov=curve.mixing @ (left[np.ix_(own, own)] - explained) @ curve.mixing.T,
            prior_variance=curve.amplitude**2 if arguments else 0.0,
            wander=wanders.get(name),
        )
    return learned


def _prior(
    solution: Solution, campaign: Campaign, x: Array, rows: np.ndarray
) -> tuple[Array, Array]:
    """The mean and covariance of where the runs started. With few of them, a run may start
    wherever the plant was."""
    problem = solution.problem
    first, spread = problem.steps.first, problem.spreads.states
    is_used = rows[first] & [run.is_start for run in campaign.runs]
    starts = x[first[is_used]] if is_used.any() else x[rows]
    mean = starts.mean(axis=0)

    # The starts of a state without values are only as well known as they were given.
    given_std = problem.noise_std(solution.noise)[first, : problem.n]
    without_values = starts.var(axis=0) + np.mean(given_std**2, axis=0)
    if is_used.sum() >= FEWEST_STARTS:
        unseen = np.minimum(_NEW_START_SHARE * np.abs(mean), spread) + _NEW_START_SPREAD * spread
        with_values = starts.var(axis=0, ddof=1) + unseen**2
    else:
        with_values = np.mean((x[rows] - mean) ** 2, axis=0)
        without_values += with_values

    has_values = np.isfinite(known_states(problem.request, problem.steps)).any(axis=0)
    variance = np.where(has_values, with_values, without_values)
    return mean, np.diag(variance + (_LEAST_PRIOR_STD * spread) ** 2)
