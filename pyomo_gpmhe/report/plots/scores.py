"""The model's error on held-out data, beside that of the baselines."""

from ..._types import PlotlyFigure
from ...model.model import Model
from ...model.summary import BASELINES
from .style import BLUE, TEMPLATE, margins, plain

_TITLES = {"rmse": "this model", **BASELINES}  # By the key of their errors in `Model.validation`.
_COLOURS = (BLUE, "#bbbbbb", "#777777")


def scores(model: Model) -> PlotlyFigure:
    import plotly.graph_objects as go

    held_out = model.validation
    judged = [name for name in model.states if name in held_out["rmse"]]
    unmeasured = [name for name in judged if name not in model.measured]
    names = unmeasured or judged

    figure = go.Figure()
    for (key, title), colour in zip(_TITLES.items(), _COLOURS):
        errors = held_out.get(key, {})
        if not all(name in errors for name in names):
            continue
        figure.add_bar(
            y=[plain(name) for name in names],
            x=[100 * errors[name] / held_out["spread"][name] for name in names],
            name=title,
            orientation="h",
            marker_color=colour,
            texttemplate="%{x:.2r} %",
        )

    figure.update_xaxes(title="held-out RMSE, in % of the state's own variation (less is better)")
    figure.update_yaxes(type="category", autorange="reversed", ticklabelstandoff=8)
    bars = len(figure.data) * len(names)
    return figure.update_layout(template=TEMPLATE, height=100 + 30 * bars, margin=margins(top=30))
