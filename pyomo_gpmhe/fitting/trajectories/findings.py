"""What `fit` says about the parameters that it learned."""

from collections.abc import Collection

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._types import Json
from ...errors import quoted
from ...model.model import Model
from ..campaign import Campaign
from ..validation import HeldOut
from ..verdict import USELESS, held_out_errors, held_out_parts
from .held_out import is_by_run
from .riccati import Posterior
from .training import Solution

_VAGUE = 0.25  # A standard error of this share of the value.
_UNSEEN = 1.0  # A latent's standard deviation, at which the prior has had most of the say.
_INFLATION = 10.0  # Of a variance, by not knowing the other parameters.
_TIED = 0.3  # correlation
_NEAR_BOUND = 0.06  # Of the distance between the bound and the physics' own value.
_AT_BOUND, _PRESSED_SHARE = 3.0, 0.1  # Standard errors; and the share of a rate's rows.
_MISSED, _MISSED_SHARE = 2.0, 0.01  # A signal's lasting error, over its noise and over its spread.
_FAR_FROM_DONE = 5.0  # In −2 log probability.
_UNEXPLAINED = 0.15  # Of a state's spread, in the noise that its balance needs over a run.
_RUN_ROWS = 400  # Of a long run, that count for this.


def findings(
    model: Model, solution: Solution, posterior: Posterior, campaign: Campaign, found: HeldOut
) -> dict[str, Json]:
    """The content of `Model.validation`."""
    logged = {name: campaign.logged(name) for name in campaign.states}
    counts = {name: int(np.isfinite(values).sum()) for name, values in logged.items()}
    judged = [name for name, e in zip(model.states, found.error.T) if np.isfinite(e).any()]
    rmse = {
        name: error for name, error in held_out_errors(campaign, found).items() if name in judged
    }
    spread = dict(zip(model.states, solution.problem.spreads.states.tolist()))
    notes = list(campaign.notes)
    if unsampled := [name for name, count in counts.items() if not count]:
        notes.append(f"No value of {quoted(unsampled)} was given, so its estimate is not checked.")
    if set(model.states) & set(model.measured):
        notes.append(
            "For a state with its own sensor, the error is that of predicting the next reading."
        )
    pressed = _pressed_bounds(model, solution)
    warnings = [
        *campaign.doubts,
        *(
            f"{name!r} ended at its bound of {bound:g}; check the bound, and the equations."
            for name, bound in pressed.items()
        ),
        *_undetermined(model, solution, posterior, pressed),
        *_missed_signals(model, solution),
        *_misfits(model, solution),
    ]
    warnings += [
        f"The held-out error of {name!r} is {error / spread[name]:.0%} of its own variation. Check "
        "its balance, or give each run's start (--starts), a sensor that depends on it, or more "
        "runs."
        for name, error in rmse.items()
        if error > USELESS * spread[name] and name not in model.measured
    ]
    learned = [
        f"{name!r} as a GP of {quoted(each.arguments)}"
        if each.arguments
        else f"{name!r} as a constant"
        for name, each in model.learned.items()
    ]
    return {
        "chosen": "the physics" + (f", with {', and '.join(learned)}" if learned else ""),
        "held_out": held_out_parts(is_by_run(campaign)),
        "rmse": rmse,
        "spread": {name: spread[name] for name in rmse},
        "values": {name: counts[name] for name in rmse},
        "candidates": {},
        "notes": notes,
        "warnings": warnings,
    }


def _undetermined(
    model: Model, solution: Solution, posterior: Posterior, pressed: Collection[str]
) -> list[str]:
    """A rate counts by its level: the mean of its latent over where the plant has been."""
    if not model.learned:
        return []
    weights, names = solution.trajectory.weights, np.array(list(model.learned))
    levels = np.zeros((len(names), len(weights.values)))
    for j, visited in enumerate(solution.problem.arguments(solution.trajectory.states)):
        levels[j, weights.places[j]] = weights.curves[j].design(visited).mean(axis=0)
    cov = levels @ posterior.cov @ levels.T
    std = np.sqrt(cov.diagonal())
    correlation = cov / np.outer(std, std)
    is_vague = std > _UNSEEN
    for j, each in enumerate(model.learned.values()):
        is_vague[j] |= std[j] > _VAGUE if each.arguments else each.std > _VAGUE * abs(each.value)
    is_inflated = np.linalg.pinv(correlation, 1e-14, True).diagonal() > _INFLATION
    is_tied = is_vague & is_inflated
    _, group = connected_components(np.outer(is_tied, is_tied) & (np.abs(correlation) > _TIED))
    sentences = []
    for members in (group == each for each in np.unique(group)):
        if members.sum() > 1:
            sentences.append(
                f"The data cannot tell {quoted(names[members])} apart: other values of them fit as "
                "well. Leave one at a known value, or sample a state that only one of them moves."
            )
        elif std[members][0] > _UNSEEN and names[members][0] not in pressed:
            sentences.append(
                f"The data says little about {quoted(names[members])}. Leave it at a known value, "
                "or add runs in which it matters."
            )
    return sentences


def _pressed_bounds(model: Model, solution: Solution) -> dict[str, float]:
    """The bound that each parameter lies against, if any. There its latent runs off, since that
    changes the value no more. A rate may well fade to a bound of zero."""
    found, visited = {}, solution.problem.arguments(solution.trajectory.states)
    for (name, each), arguments in zip(model.learned.items(), visited):
        table = each.predict(dict(zip(each.arguments, arguments.T)))
        for bound in filter(np.isfinite, (each.link.lower, each.link.upper)):
            distance = (table["value"] - bound).abs()
            is_near = distance < _NEAR_BOUND * abs(each.link.nominal - bound)
            is_pressed = is_near & (distance < _AT_BOUND * table["std"])
            if is_pressed.mean() > _PRESSED_SHARE and not (each.arguments and bound == 0):
                found[name] = bound
    return found


def _missed_signals(model: Model, solution: Solution) -> list[str]:
    problem, sentences = solution.problem, []
    errors = solution.trajectory.results[:, problem.n :] - problem.steps.signals
    for name, error, spread in zip(model.measured, errors.T, problem.spreads.signals):
        known = error[np.isfinite(error)]
        size, noise = (np.median(np.abs(each)) for each in (known, np.diff(known) / np.sqrt(2)))
        if size > max(_MISSED * noise, _MISSED_SHARE * spread):
            sentences.append(
                f"The model misses {name!r} by {size / spread:.0%} of its variation, for longer "
                "than noise would. Unless that sensor drifts, look for a missing term, or learn a "
                "parameter that was taken as known."
            )
    return sentences


def _misfits(model: Model, solution: Solution) -> list[str]:
    sentences = []
    problem, trajectory = solution.problem, solution.trajectory
    noise = (trajectory.states - problem.expected(trajectory, solution.noise))[:, : problem.n]
    noise[problem.steps.first] = 0.0
    runs = np.split(noise, problem.steps.first[1:])
    drift = np.median([np.abs(run[:_RUN_ROWS].cumsum(axis=0)).max(axis=0) for run in runs], axis=0)
    for name, share in zip(model.states, drift / problem.spreads.states):
        if share > _UNEXPLAINED:
            sentences.append(
                f"The balance of {name!r} does not close: to follow the data, it had to be moved "
                f"by {share:.0%} of its variation. Look for a missing term or a wrong unit, or "
                "learn another of its parameters."
            )
    if solution.shortfall > _FAR_FROM_DONE:
        sentences.append(
            "Training stopped before it had settled. Give the physics values nearer the truth, or "
            "learn fewer parameters."
        )
    return sentences
