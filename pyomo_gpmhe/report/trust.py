"""Whether to trust the estimates, in plain words."""

from typing import NamedTuple

import numpy as np

from ..model.model import Model
from ..model.summary import BASELINES
from .results import Results, Score

# Past each of these, a finding is marked as one to check.
_LARGEST_ERROR = 0.5  # On held-out data, as a share of the state's own variation.
_LARGEST_WORSENING = 2  # The error on this log, over that on held-out data.
_LEAST_PERCENT_INSIDE = 85  # Of the 95 % band.
_LARGEST_FLAGGED_SHARE = 0.05  # Of the rows, for each status.

_MEANINGS = {
    "solve_failed": "no optimum was found, so the model's prediction is given",
    "deadline": "the solve took too long, so the model's prediction is given",
    "out_of_range": "a reading was outside its valid range, and was left out",
    "frozen": "a sensor had stopped moving, and was left out",
    "rate_limit": "a reading changed faster than its limit, and was left out",
    "outlier": "a reading was a spike, and was left out",
    "model_mismatch": "the measurements did not follow the model; check the plant, or refit",
    "input_held": "an input was missing, and its last value was used",
    "missing": "a measurement was missing",
    "gap": "rows were missing before this one, and were bridged by prediction",
    "extrapolation": "the plant was outside the training data; refit with logs from there",
}


class Finding(NamedTuple):
    text: str
    is_good: bool


def findings_about(results: Results) -> list[Finding]:
    model, held_out = results.model, results.model.validation
    findings = []
    if not model.calibration:
        text = "This model was not tried on held-out data, so its bands may be too narrow."
        findings.append(Finding(text, is_good=False))

    for name in model.states:
        if name in model.measured and name not in held_out.get("ridge_rmse", ()):
            continue
        if name in held_out.get("rmse", ()):
            findings.append(_on_held_out_data(model, name))
        if name in results.scores.index:
            findings.append(_on_this_log(results, name))

    findings += [Finding(text, is_good=False) for text in held_out.get("warnings", ())]
    return findings + _on_flagged_rows(results)


def verdict(findings: list[Finding]) -> str:
    if all(finding.is_good for finding in findings):
        return "Nothing here speaks against using these estimates."
    return "Use these estimates with care: see the points marked below."


def _on_held_out_data(model: Model, name: str) -> Finding:
    held_out = model.validation
    error, spread = held_out["rmse"][name], held_out["spread"][name]
    text = (
        f"On data held out from training, {name} was typically off by "
        f"{_amount(model, name, error)}, which is {100 * error / spread:.2g} % of its variation."
    )
    for key, baseline in BASELINES.items():
        if key in held_out:
            text += f" A {baseline} was off by {_amount(model, name, held_out[key][name])}."
    return Finding(text, is_good=error < _LARGEST_ERROR * spread)


def _on_this_log(results: Results, name: str) -> Finding:
    model = results.model
    score = Score(*results.scores.loc[name])
    source = "lab" if name in results.sampled else "logged"
    allowance = ", allowing for their own noise" if np.any(results.lab_noise(name)) else ""
    text = (
        f"On this log, {name} is typically off by {_amount(model, name, score.settled_rmse)}, and "
        f"{score.percent_inside:.0f} % of its {source} values are inside the 95 % band{allowance}."
    )

    is_too_narrow = score.percent_inside < _LEAST_PERCENT_INSIDE
    if is_too_narrow:
        text += " The band is too narrow here."

    held_out = model.validation.get("rmse", {})
    is_worse = name in held_out and score.settled_rmse > _LARGEST_WORSENING * held_out[name]
    if is_worse:
        text += " That is much worse than in training."
    return Finding(text, is_good=not (is_too_narrow or is_worse))


def _on_flagged_rows(results: Results) -> list[Finding]:
    counts = results.table["status"].value_counts()
    if list(counts.index) == ["ok"]:
        return [Finding("No row was flagged.", is_good=True)]

    rows = len(results.table)
    findings = []
    for status, count in counts.drop("ok", errors="ignore").items():
        meaning = _MEANINGS[status] + results.behind(status)
        text = f"In {count:,} of {rows:,} rows ({status}), {meaning}."
        findings.append(Finding(text, is_good=count / rows < _LARGEST_FLAGGED_SHARE))
    return findings


def _amount(model: Model, name: str, value: float) -> str:
    """With the state's unit, if it has one."""
    return f"{value:.3g} {model.units.get(name, '')}".rstrip()
