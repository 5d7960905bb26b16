"""The report's figures on their own, for a notebook."""

import pandas as pd

from .._types import PlotlyFigure
from ..logs.table import Logs
from ..model.hybrid import learned_rates
from ..model.model import Model
from .plots.against_lab import against_lab
from .plots.rates import rates
from .plots.scores import scores
from .plots.trends import trends
from .results import Results


def figures(
    model: Model,
    estimates: pd.DataFrame,
    log: pd.DataFrame | None = None,
    *,
    labs: Logs | None = None,
) -> dict[str, PlotlyFigure]:
    """Returns the report's Plotly figures by name, for a notebook: "trends", "scores" if the model
    was validated, "against lab" if there are lab values, and "rates" if it has learned any.

    Args:
        model: The one that was run.
        estimates: From `Estimator.run`. Run it with `residuals=True` to see those.
        log: What it was run on. Its values of the states are shown beside the estimates.
        labs: A table of lab results, or a list of them, to show as well.
    """
    results = Results.of(model, estimates, log, labs)
    by_name = {"trends": trends(results).figure}
    if results.sampled:
        by_name["against lab"] = against_lab(results)
    if learned_rates(model):
        by_name["rates"] = rates(model)
    if model.validation.get("rmse"):
        by_name["scores"] = scores(model)
    return by_name
