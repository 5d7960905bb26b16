"""A model in words."""

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from .model import Model


def held_out_scores(model: "Model") -> pd.DataFrame:
    """One row for each state, or none if the model was not validated."""
    columns = {
        "rmse": "held-out RMSE",
        "kalman_rmse": "linear Kalman filter",
        "spread": "the state's own std",
    }
    return pd.DataFrame({title: model.validation.get(key, {}) for key, title in columns.items()})


def describe(model: "Model") -> str:
    found = model.validation
    if not found:
        return f"{model!r} was not tried on held-out data, so its error bars are not calibrated."
    scores = held_out_scores(model).to_string(float_format="{:.3g}".format)
    lines = [
        f"Chose: {found['chosen']}.",
        *found["notes"],
        f"Tried on {found['held_out']}:",
        scores,
    ]
    return "\n".join(lines + [f"Warning: {each}" for each in found["warnings"]])
