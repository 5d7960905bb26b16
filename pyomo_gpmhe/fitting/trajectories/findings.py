"""What `fit` says about the parameters that it learned."""

from collections.abc import Collection

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._compiled import Array
from ..._types import Json
from ...errors import quoted
from ...model.model import Model
from ..campaign import Campaign
from ..validation import HeldOut, holds_out_runs
from ..verdict import OWN_SENSOR_NOTE, USELESS, held_out_errors, held_out_parts
from .riccati import Posterior
from .training import Solution

_VAGUE = 0.25  # A standard error of this share of the value.
_UNSEEN = 1.0  # A latent's standard deviation, at which the prior has had most of the say.
_INFLATION = 10.0  # Of a variance, by not knowing the other parameters.
_TIED = 0.3  # The correlation that puts two such parameters in one group.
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
    errors = held_out_errors(campaign, found)
    judged = [name for name, error in zip(model.states, found.error.T) if np.isfinite(error).any()]
    rmse = {name: errors[name] for name in judged}
    spread = dict(zip(model.states, solution.problem.spreads.states.tolist()))

    warnings = list(campaign.doubts)
    pressed = _pressed_bounds(model, solution)
    for name, bound in pressed.items():
        warnings.append(
            f"{name!r} ended at its bound of {bound:g}; check the bound, and the equations."
        )
    warnings += _undetermined(model, solution, posterior, pressed)
    warnings += _missed_signals(model, solution)
    warnings += _open_balances(model, solution)
    if solution.shortfall > _FAR_FROM_DONE:
        warnings.append(
            "Training stopped before it had settled. Give the physics values nearer the truth, or "
            "learn fewer parameters."
        )
    for name, error in rmse.items():
        if error > USELESS * spread[name] and name not in model.measured:
            warnings.append(
                f"The held-out error of {name!r} is {error / spread[name]:.0%} of its own "
                "variation. Check its balance, or give each run's start (--starts), a sensor that "
                "depends on it, or more runs."
            )

    return {
        "chosen": _in_words(model),
        "held_out": held_out_parts(holds_out_runs(campaign)),
        "rmse": rmse,
        "spread": {name: spread[name] for name in rmse},
        "values": {name: campaign.count(name) for name in rmse},
        "candidates": {},
        "notes": _notes(campaign),
        "warnings": warnings,
    }


def _in_words(model: Model) -> str:
    learned = []
    for name, parameter in model.learned.items():
        if parameter.arguments:
            learned.append(f"{name!r} as a GP of {quoted(parameter.arguments)}")
        else:
            learned.append(f"{name!r} as a constant")
    return f"the physics, with {', and '.join(learned)}" if learned else "the physics"


def _notes(campaign: Campaign) -> list[str]:
    notes = list(campaign.notes)
    if unsampled := [name for name in campaign.states if not campaign.count(name)]:
        notes.append(f"No value of {quoted(unsampled)} was given, so its estimate is not checked.")
    if set(campaign.states) & set(campaign.measured):
        notes.append(OWN_SENSOR_NOTE)
    return notes


def _undetermined(
    model: Model, solution: Solution, posterior: Posterior, pressed: Collection[str]
) -> list[str]:
    """About the parameters that the data cannot tell apart, or says little about."""
    if not model.learned:
        return []
    cov = _covariance_of_levels(solution, posterior)
    std = np.sqrt(cov.diagonal())
    correlation = cov / np.outer(std, std)

    is_vague = std > _UNSEEN
    for j, parameter in enumerate(model.learned.values()):
        if parameter.arguments:
            is_vague[j] |= std[j] > _VAGUE
        else:
            is_vague[j] |= parameter.std > _VAGUE * abs(parameter.value)
    inflation = np.linalg.pinv(correlation, 1e-14, hermitian=True).diagonal()
    is_tied = is_vague & (inflation > _INFLATION)
    are_linked = np.outer(is_tied, is_tied) & (np.abs(correlation) > _TIED)
    groups, group_of = connected_components(are_linked)

    names = list(model.learned)
    sentences = []
    for group in range(groups):
        members = np.flatnonzero(group_of == group)
        listed = quoted(names[j] for j in members)
        if len(members) > 1:
            sentences.append(
                f"The data cannot tell {listed} apart: other values of them fit as "
                "well. Leave one at a known value, or sample a state that only one of them moves."
            )
        elif std[members[0]] > _UNSEEN and names[members[0]] not in pressed:
            sentences.append(
                f"The data says little about {listed}. Leave it at a known value, "
                "or add runs in which it matters."
            )
    return sentences


def _covariance_of_levels(solution: Solution, posterior: Posterior) -> Array:
    """A parameter's level is the mean of its latent over where the plant has been."""
    weights = solution.trajectory.weights
    levels = np.zeros((len(weights.curves), len(weights.values)))  # Their slopes in the weights.
    for j, visited in enumerate(solution.problem.arguments(solution.trajectory.states)):
        levels[j, weights.places[j]] = weights.curves[j].design(visited).mean(axis=0)
    return levels @ posterior.cov @ levels.T


def _pressed_bounds(model: Model, solution: Solution) -> dict[str, float]:
    """The bound that each parameter lies against, if any. There its latent runs off, since that
    changes the value no more. A rate may well fade to a bound of zero."""
    found = {}
    visited = solution.problem.arguments(solution.trajectory.states)
    for (name, parameter), arguments in zip(model.learned.items(), visited):
        link = parameter.link
        table = parameter.predict(dict(zip(parameter.arguments, arguments.T)))
        for bound in filter(np.isfinite, (link.lower, link.upper)):
            distance = (table["value"] - bound).abs()
            is_near = distance < _NEAR_BOUND * abs(link.nominal - bound)
            is_pressed = is_near & (distance < _AT_BOUND * table["std"])
            may_fade = parameter.arguments and bound == 0
            if is_pressed.mean() > _PRESSED_SHARE and not may_fade:
                found[name] = bound
    return found


def _missed_signals(model: Model, solution: Solution) -> list[str]:
    problem = solution.problem
    errors = problem.signal_errors(solution.trajectory)
    sentences = []
    for name, error, spread in zip(model.measured, errors.T, problem.spreads.signals):
        known = error[np.isfinite(error)]
        size = np.median(np.abs(known))
        noise = np.median(np.abs(np.diff(known) / np.sqrt(2)))
        if size > max(_MISSED * noise, _MISSED_SHARE * spread):
            sentences.append(
                f"The model misses {name!r} by {size / spread:.0%} of its variation, for longer "
                "than noise would. Unless that sensor drifts, look for a missing term, or learn a "
                "parameter that was taken as known."
            )
    return sentences


def _open_balances(model: Model, solution: Solution) -> list[str]:
    problem = solution.problem
    jumps = problem.jumps(solution.trajectory, solution.noise)
    by_run = np.split(jumps, problem.steps.first[1:])
    furthest = [np.abs(run[:_RUN_ROWS].cumsum(axis=0)).max(axis=0) for run in by_run]
    shares = np.median(furthest, axis=0) / problem.spreads.states

    sentences = []
    for name, share in zip(model.states, shares):
        if share > _UNEXPLAINED:
            sentences.append(
                f"The balance of {name!r} does not close: to follow the data, it had to be moved "
                f"by {share:.0%} of its variation. Look for a missing term or a wrong unit, or "
                "learn another of its parameters."
            )
    return sentences
