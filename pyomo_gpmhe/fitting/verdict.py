"""What `fit` says about the model that it chose."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._types import Json
from ..model.system import System
from .campaign import Campaign
from .learning import learn
from .needs import estimated_states
from .pairs import Structure
from .regression.fitted import Regressions
from .search import Search
from .trials import Trial
from .validation import HeldOut, rms

USELESS = 0.7  # An error of this share of a state's variation is hardly better than its mean.
OWN_SENSOR_NOTE = (
    "For a state with its own sensor, the error is that of predicting the next reading."
)
_LATE_HOURS = 2.0  # A longer delay than this hints that the lab's times are wrong.
_COPY = 0.99  # The correlation from which a tag may be the state itself.
# A state is unseen if its error is still this share of what it is without the measurements,
_BLIND_SHARE = 0.7
_VISIBLE = 2  # and if it moves them by less than this many of their usual residuals,
_VISIBLE_SAMPLES, _VISIBLE_POINTS = 30, 25  # within so many samples, from so many training points.
_REGRESSION = "a regression on the signals' history"
_KINDS = {  # By whether there is physics, and the kind.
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
    if structure.steps > 1:
        parts.append(f"fitted on its error over {structure.steps} samples")
    if structure.state_lag:
        parts.append("with lagged states")
    return ", ".join(parts)


def _visibility(trial: Trial) -> np.ndarray:
    """How far a change of each state by its own spread moves the measured signals over the next
    samples, in units of their usual residual."""
    model = trial.models[0]
    system = System(model)
    x, u = np.hsplit(model.region.points[:_VISIBLE_POINTS], [system.n])
    slopes = system.linearise(x, u).jacobian
    of_states, of_signals = slopes[:, : system.n], slopes[:, system.n :]
    usual = np.maximum(rms(trial.found.residual), 1e-150)[:, None]

    change = np.diag(model.region.scale[: system.n])
    total = 0.0
    for _ in range(_VISIBLE_SAMPLES):
        total = total + ((of_signals @ change / usual) ** 2).sum(axis=1)
        change = of_states @ change
    return np.sqrt(np.median(total, axis=0))


def verdict(
    campaign: Campaign,
    chosen: Structure,
    search: Search | None,
    trial: Trial | None,
    regressions: Regressions | None,
) -> dict[str, Json]:
    """The content of `Model.validation`. The `trial` is the best dynamic model, chosen or not."""
    found: dict[str, Json] = {
        "spread": {name: float(np.nanstd(campaign.logged(name))) for name in campaign.states},
        "values": {name: campaign.count(name) for name in campaign.states},
        "candidates": {},
        "notes": [],
        "warnings": list(campaign.doubts) + _copies(campaign),
    }
    if search:
        _add_dynamic_candidates(found, search)
    if regressions:
        _add_regression_candidates(found, regressions)

    if chosen.kind == "history":
        assert regressions is not None
        _describe_regressions(found, regressions)
    else:
        assert search is not None and trial is not None
        _describe_dynamics(found, search, trial)

    estimated = estimated_states(campaign)
    for name in estimated:
        _add_doubts(found, campaign, name)
    if estimated != campaign.states:
        found["notes"].append(OWN_SENSOR_NOTE)
    found["notes"] += campaign.notes
    return found


def _add_doubts(found: dict[str, Json], campaign: Campaign, name: str) -> None:
    """About one state, from its error and from how soon the signals act on it."""
    is_sampled = found["values"][name] < campaign.rows / 2
    delays = [each["delay"] for each in found.get("influences", {}).get(name, ())]
    hours = min(delays, default=0) * (campaign.sample_time or 0) / 3600
    if is_sampled and hours >= _LATE_HOURS:
        found["notes"].append(
            f"No signal acts on {name!r} in under {hours:.1f} h. If the plant is not that "
            "slow, the lab's times are late: give the times of drawing, in the log's time zone."
        )

    share = found["rmse"][name] / found["spread"][name]
    if share > USELESS:
        clocks = " Check too that the lab's times are on the log's clock." if is_sampled else ""
        found["warnings"].append(
            f"{name!r} cannot be told from the measured signals: its held-out error is "
            f"{share:.0%} of its own variation, and no candidate did much better. Add a sensor "
            f"or an input that it depends on, more of its values, or more varied logs.{clocks}"
        )


def held_out_parts(by_run: bool) -> str:
    return "runs that were held out" if by_run else "time blocks that were held out"


def held_out_errors(campaign: Campaign, found: HeldOut) -> dict[str, float]:
    # An estimate can follow its own sensor at will, so a measured state is judged before that.
    predicted = dict(zip(campaign.measured, rms(found.residual).tolist()))
    estimated = zip(campaign.states, found.rmse.tolist())
    return {name: predicted.get(name, error) for name, error in estimated}


def _add_dynamic_candidates(found: dict[str, Json], search: Search) -> None:
    campaign, folds = search.campaign, search.folds
    plain = replace(search.given, physics=None, bounds={}, learn=campaign.targets)
    linear_models = [learn(fold.training, Structure(), plain, {}) for fold in folds]
    by_kalman_filter = search.validate(linear_models, scheme="ekf", robust=False)
    found["kalman_rmse"] = held_out_errors(campaign, by_kalman_filter)

    for trial in search.trials:
        if trial.tuning.size:
            continue
        words = _in_words(trial.structure, bool(search.given.physics))
        if trial.diverges:
            words += " (diverges)"
        if len(trial.models) < len(folds):
            words += " (dropped early)"
        found["candidates"][words] = trial.score


def _add_regression_candidates(found: dict[str, Json], regressions: Regressions) -> None:
    choices = regressions.choices.values()

    def score(errors: dict[str, float]) -> float:
        return float(np.mean([error / found["spread"][name] for name, error in errors.items()]))

    found["ridge_rmse"] = {each.state: each.ridge_rmse for each in choices}
    found["candidates"]["ridge regression on lags"] = score(found["ridge_rmse"])
    if not all(each.is_plain for each in choices):
        found["candidates"][_REGRESSION] = score({each.state: each.rmse for each in choices})
    found["influences"] = regressions.influences()


def _describe_regressions(found: dict[str, Json], regressions: Regressions) -> None:
    campaign, choices, views = regressions.campaign, regressions.choices, regressions.views
    words = f"{_REGRESSION}, linear"
    if any(view.bend for view in views):
        words += " plus a Gaussian process"
    if any(view.ages for view in views):
        words += ", with the age of the run"
        if any(view.totals for view in views):
            words += " and running totals"
        found["notes"].append("It counts the age from a run's first row, so start with the run.")
    found["chosen"] = words
    found["held_out"] = held_out_parts(all(choice.by_run for choice in choices.values()))

    found["rmse"] = {}
    for name in campaign.states:
        if name in choices:
            found["rmse"][name] = choices[name].rmse
        else:  # It has a sensor, whose next reading is predicted to be the last.
            steps = [np.diff(column) for column in campaign.signal_columns(name)]
            found["rmse"][name] = float(rms(np.concatenate(steps)))


def _describe_dynamics(found: dict[str, Json], search: Search, chosen: Trial) -> None:
    campaign = search.campaign
    found["chosen"] = _in_words(chosen.structure, bool(search.given.physics))
    found["held_out"] = held_out_parts(search.by_run)
    found["rmse"] = held_out_errors(campaign, chosen.found)
    if chosen.structure.kind != "gp" and any(each.structure.kind == "gp" for each in search.trials):
        found["notes"].append(
            "Gaussian processes did not help on held-out data, so they are left out."
        )
    for name in _unseen_states(search, chosen):
        found["warnings"].append(
            f"{name!r} cannot be told from the measured signals: they hardly "
            "respond to it. It is predicted from the inputs, so a disturbance to it will go "
            "unseen. Check it with lab samples."
        )


def _unseen_states(search: Search, chosen: Trial) -> list[str]:
    """Those whose estimate is good, but owes next to nothing to the measured signals."""
    if not (search.campaign.measured and search.hidden):
        return []
    tuned = [chosen.tuning.apply(model) for model in chosen.models]
    blind_rmse = search.validate(tuned, blind=True).rmse
    rmse = chosen.found.rmse
    visibility = _visibility(chosen)

    unseen = []
    for i in search.hidden:
        works = rmse[i] <= USELESS * search.spread[i]
        if works and rmse[i] > _BLIND_SHARE * blind_rmse[i] and visibility[i] < _VISIBLE:
            unseen.append(search.campaign.states[i])
    return unseen


def _copies(campaign: Campaign) -> list[str]:
    """Of the tags that `fit` chose itself, those that may be the state under another name."""
    if not campaign.is_open:
        return []
    found = []
    for name in campaign.inputs:
        tag = pd.Series(campaign.readings(name))
        for state in campaign.states:
            with np.errstate(all="ignore"):
                likeness = abs(tag.corr(pd.Series(campaign.logged(state))))
            if likeness > _COPY:
                found.append(
                    f"{name!r} is nearly a copy of {state!r} (correlation {likeness:.4f}). If it "
                    "is computed from that, or will not be there in production, leave it out with "
                    "--ignore."
                )
    return found
