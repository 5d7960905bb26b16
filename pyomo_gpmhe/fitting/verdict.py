"""What `fit` says about the model that it chose."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..model.system import System
from .learning import learn
from .pairs import Structure
from .search import Search, Trial
from .validation import HeldOut, rms, validate

_KINDS = {
    (False, "linear"): "a linear model",
    (False, "gp"): "a linear model plus Gaussian processes",
    (True, "physics"): "the physics",
    (True, "linear"): "the physics plus a linear correction",
    (True, "gp"): "the physics plus Gaussian processes",
}


def _in_words(structure: Structure, hybrid: bool) -> str:
    parts = [_KINDS[hybrid, structure.kind]]
    if structure.rescaled:
        parts.append("with a learned factor on the physics' rates")
    if structure.smoothing > 1:
        parts.append(f"trained on {structure.smoothing}-sample averages")
    if structure.input_terms:
        parts.append("with " + " and ".join(f"'{term.name}'" for term in structure.input_terms))
    if structure.state_lag:
        parts.append("with lagged states")
    return ", ".join(parts)


def _visibility(trial: Trial) -> np.ndarray:
    """How far a change of each state by its own spread moves the measured signals over the next
    samples, in units of their usual residual."""
    system, region = System(trial.models[0]), trial.models[0].region
    x, u = np.hsplit(region.points[:25], [system.n])
    slopes = system.linearise(x, u, False)[0][:, :, 1:]
    change, total = np.diag(region.scale[: system.n]), 0.0
    usual = np.maximum(rms(trial.found.residual), 1e-150)[:, None]
    for _ in range(30):
        total = total + ((slopes[:, system.n :] @ change / usual) ** 2).sum(axis=1)
        change = slopes[:, : system.n] @ change
    return np.sqrt(np.median(total, axis=0))


def verdict(search: Search, chosen: Trial) -> dict[str, Any]:
    """The content of `Model.validation`."""
    campaign, folds, hybrid = search.campaign, search.folds, bool(search.given.physics)
    plain = replace(
        search.given, physics=None, bounds={}, learn=campaign.states + campaign.measured
    )
    lines = [learn(fold.training, Structure(), plain, {}) for fold in folds]
    kalman = validate(lines, folds, scheme="ekf", robust=False)
    blind = validate(
        [chosen.tuning.apply(model) for model in chosen.models], folds, blind=True
    ).rmse
    visibility = _visibility(chosen)
    rmse, notes, warnings = chosen.found.rmse, [], []
    if chosen.structure.kind != "gp" and any(each.structure.kind == "gp" for each in search.trials):
        notes.append("Gaussian processes did not help on held-out data, so they are left out.")
    for i in search.hidden:
        start = f"{campaign.states[i]!r} cannot be told from the measured signals"
        if rmse[i] > 0.7 * search.spread[i]:
            warnings.append(
                f"{start}: its held-out error is {rmse[i] / search.spread[i]:.0%} of its own "
                "variation. Add a sensor or an input that it depends on, or more varied logs."
            )
        elif rmse[i] > 0.7 * blind[i] and visibility[i] < 2:
            warnings.append(
                f"{start}: they hardly respond to it. It is predicted from the inputs, so a "
                "disturbance to it will go unseen. Check it with lab samples."
            )

    def by_state(values: np.ndarray) -> dict[str, float]:
        return dict(zip(campaign.states, values.tolist()))

    def errors(found: HeldOut) -> dict[str, float]:
        # An estimate can follow its own sensor at will, so a measured state is judged before that.
        predicted = dict(zip(campaign.measured, rms(found.residual).tolist()))
        return {name: predicted.get(name, error) for name, error in by_state(found.rmse).items()}

    if set(campaign.measured) & set(campaign.states):
        notes.append(
            "For a state with its own sensor, the error is that of predicting the next reading."
        )
    untuned = (each for each in search.trials if not each.tuning.size)
    return {
        "chosen": _in_words(chosen.structure, hybrid),
        "held_out": "runs that were held out"
        if search.by_run
        else "time blocks that were held out",
        "rmse": errors(chosen.found),
        "kalman_rmse": errors(kalman),
        "spread": by_state(search.spread),
        "candidates": {
            _in_words(each.structure, hybrid): search.score(each.found) for each in untuned
        },
        "notes": notes,
        "warnings": warnings,
    }
