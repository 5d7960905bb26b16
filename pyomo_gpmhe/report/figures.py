"""Plotly figures of estimates."""

from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._compiled import Array
from .._types import Argument, PlotlyFigure
from ..logs.table import Logs, seconds
from ..model.calibration import BAND
from ..model.hybrid import learned_rates
from ..model.model import Model
from ..model.summary import BASELINES, visited
from .results import Results, title_of

BUCKETS = 1500
_BLUE, _BAND, _GREY, _ORANGE = "#1f6fb4", "rgba(31,111,180,0.2)", "#444444", "#e07b00"
_MOST_SHADED = 30
_CURVE_POINTS = 150


class Trends(NamedTuple):
    figure: PlotlyFigure
    x: Array
    full: dict[int, Array]  # By trace: every row, of which the figure holds the extremes.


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
    found = {"trends": trends(results).figure}
    found |= {"against lab": against_lab(results)} if results.sampled else {}
    found |= {"rates": rates(model)} if learned_rates(model) else {}
    return found | {"scores": scores(model)} if model.validation.get("rmse") else found


def _plain(text: object) -> str:
    """Plotly reads a little HTML in every label."""
    return escape(str(text), quote=False)


def extremes(values: Array, buckets: int = BUCKETS) -> np.ndarray:
    """The rows of the lowest and highest value in each bucket, so that no spike is lost."""
    size = -(-len(values) // buckets)
    if size <= 2:
        return np.arange(len(values))
    table = np.r_[values, np.full(-len(values) % size, np.nan)].reshape(-1, size)
    ends = [np.where(np.isnan(table), np.inf, sign * table).argmin(axis=1) for sign in (1, -1)]
    return np.unique(ends + size * np.arange(len(table)))


def _positions(index: pd.Index) -> Array:
    """A date axis counts milliseconds, and shows no zone."""
    dated = isinstance(index, pd.DatetimeIndex)
    return 1000 * seconds(index.tz_localize(None)) if dated else seconds(index)


def trends(results: Results) -> Trends:
    import plotly.graph_objects as go
    from plotly.subplots import make_subplots

    table, model, axis = results.table, results.model, results.axis
    if getattr(axis, "tz", None) and not axis.tz_localize(None).is_monotonic_increasing:
        axis = axis.tz_convert("UTC")
    # A regression predicts no signal, so it has nothing to hold a reading against.
    predicted = [] if model.history else model.measured
    residuals = [name for name in predicted if f"{name}_residual" in table]
    titles = [results.title(name) for name in results.names]
    titles += [f"{results.title(name)}: reading minus prediction" for name in residuals]
    heights = [230] * len(results.names) + [130] * len(residuals)
    if len(results.stretches):
        titles.append("flagged rows")
        heights.append(30 + 22 * results.stretches["status"].nunique())
    height = sum(heights) + 45 * len(heights)
    figure = make_subplots(
        len(titles),
        shared_xaxes=True,
        row_heights=heights,
        vertical_spacing=45 / height,
        subplot_titles=list(map(_plain, titles)),
    )
    x, full, named = _positions(axis), {}, set()

    def add(row: int, name: str, values: Array, **style: Argument) -> None:
        rows, full[len(figure.data)] = extremes(values), values
        shown = style.pop("showlegend", name not in named)
        named.update([name] * shown)
        trace = go.Scatter(
            x=x[rows],
            y=values[rows],
            name=name,
            legendgroup=name,
            showlegend=shown,
            **{"mode": "lines", **style},
        )
        figure.add_trace(trace, row, 1)

    for row, name in enumerate(results.names, 1):
        mean, reach = table[name].to_numpy(), BAND * table[f"{name}_std"].to_numpy()
        add(row, "95 % band", mean - reach, line_width=0, showlegend=False)
        add(row, "95 % band", mean + reach, line_width=0, fill="tonexty", fillcolor=_BAND)
        drawn = [mean, *np.quantile([mean - reach, mean + reach], [0.01, 0.99])[:, None]]
        if name in results.logged and results.logged[name].notna().mean() >= 0.5:
            drawn.append(values := results.logged[name].to_numpy())
            add(row, "logged", values, line={"color": _GREY, "width": 1})
        add(row, "estimate", mean, line={"color": _BLUE, "width": 1.5})
        if name in results.sampled:
            drawn.append(results.sampled[name].to_numpy())
            figure.add_scatter(
                x=x[results.sampled[name].index],
                y=drawn[-1],
                name="lab",
                legendgroup="lab",
                showlegend="lab" not in named,
                mode="markers",
                marker={"color": _ORANGE, "size": 8, "symbol": "diamond"},
                row=row,
                col=1,
            )
            named.add("lab")
        # The wide band of the first rows should not flatten the rest.
        low, high = np.nanmin(np.concatenate(drawn)), np.nanmax(np.concatenate(drawn))
        figure.update_yaxes(range=[low - 0.05 * (high - low), high + 0.05 * (high - low)], row=row)
    for row, name in enumerate(residuals, len(results.names) + 1):
        values = np.where(
            results.rows_into_run == 0, np.nan, table[f"{name}_residual"]
        )  # Only the prior's.
        add(row, "residual", values, line={"color": _GREY, "width": 1}, showlegend=False)
    if len(results.stretches):
        statuses = sorted(results.stretches["status"].unique())
        for level, status in enumerate(statuses):
            values = np.where(table["status"] == status, float(level), np.nan)
            add(
                len(titles),
                status,
                values,
                mode="markers",
                marker={"color": _ORANGE, "size": 6, "symbol": "square"},
                showlegend=False,
                hoverinfo="x+name",
            )
        figure.update_yaxes(
            tickvals=list(range(len(statuses))),
            ticktext=statuses,
            range=[-0.6, len(statuses) - 0.4],
            zeroline=False,
            row=len(titles),
        )
    _mark_stretches_and_runs(figure, results, x)
    dated = isinstance(axis, pd.DatetimeIndex)
    label = (
        f"time ({axis.tz or 'as logged'})"
        if dated
        else "row"
        if isinstance(axis, pd.RangeIndex)
        else "time [s]"
    )
    figure.update_xaxes(type="date" if dated else "linear", range=[x[0], x[-1]])
    figure.update_xaxes(title=label, row=len(titles))
    figure.update_yaxes(exponentformat="e", automargin=True)
    figure.update_annotations(x=0, xanchor="left", font_size=14, selector={"xanchor": "center"})
    legend = {"orientation": "h", "x": 0.85, "xanchor": "right", "y": 1, "yanchor": "bottom"}
    figure.update_layout(
        template="plotly_white",
        height=height + 70,
        margin={"l": 60, "r": 10, "t": 50, "b": 50},
        legend=legend,
        hovermode="x",
    )
    return Trends(figure, x, full)


def _mark_stretches_and_runs(figure: PlotlyFigure, results: Results, x: Array) -> None:
    whole = {"yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    shaded = results.stretches[results.stretches["rows"] > 2][:_MOST_SHADED]
    shapes = [
        {
            "type": "rect",
            "x0": x[first],
            "x1": x[last],
            "fillcolor": _ORANGE,
            "opacity": 0.1,
            "line_width": 0,
            **whole,
        }
        for first, last in zip(shaded["first"], shaded["last"])
    ]
    starts = np.flatnonzero(results.rows_into_run == 0)
    if 1 < len(starts) <= _MOST_SHADED:
        for start in starts:
            shapes.append(
                {
                    "type": "line",
                    "x0": x[start],
                    "x1": x[start],
                    "line": {"color": "#999999", "width": 1},
                    **whole,
                }
            )
            text = _plain(", ".join(map(str, results.labels.iloc[start])))
            figure.add_annotation(
                x=x[start],
                y=1,
                yref="paper",
                text=text,
                showarrow=False,
                xanchor="left",
                yanchor="top",
                font_size=10,
            )
    figure.update_layout(shapes=shapes)


def against_lab(results: Results) -> PlotlyFigure:
    """Each lab value beside the estimate at its time. A perfect sensor lies on the diagonal."""
    from plotly.subplots import make_subplots

    names = list(results.sampled)
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = make_subplots(rows, columns, subplot_titles=[_plain(results.title(n)) for n in names])
    for i, name in enumerate(names):
        place = {"row": 1 + i // columns, "col": 1 + i % columns}
        lab, at = results.sampled[name].to_numpy(), results.table.iloc[results.before_result(name)]
        ends = [min(lab.min(), at[name].min()), max(lab.max(), at[name].max())]
        figure.add_scatter(x=ends, y=ends, mode="lines", line={"color": _GREY, "width": 1}, **place)
        figure.add_scatter(
            x=lab,
            y=at[name].to_numpy(),
            error_y={"array": BAND * at[f"{name}_std"].to_numpy(), "color": _BAND, "width": 0},
            text=at.index.astype(str),
            name=_plain(name),
            mode="markers",
            marker={"color": _BLUE, "size": 6},
            **place,
        )
    figure.update_xaxes(title="lab", exponentformat="e")
    figure.update_yaxes(title="estimate, with its 95 % band", exponentformat="e")
    return figure.update_layout(
        template="plotly_white",
        showlegend=False,
        height=420 * rows,
        width=520 if columns == 1 else None,
        margin={"l": 60, "r": 10, "t": 30, "b": 50},
    )


def rates(model: Model) -> PlotlyFigure:
    """Each learned rate along each of its arguments, with the others held at a usual value."""
    import plotly.graph_objects as go
    from plotly.subplots import make_subplots

    points = visited(model)
    panels = [(name, a) for name in learned_rates(model) for a in model.learned[name].arguments]
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = make_subplots(rows, columns, horizontal_spacing=0.1, vertical_spacing=0.25 / rows)
    for i, (name, argument) in enumerate(panels):
        place, rate = {"row": 1 + i // columns, "col": 1 + i % columns}, model.learned[name]
        held = {a: points[a].median() for a in rate.arguments if a != argument}
        even = np.linspace(points[argument].min(), points[argument].max(), _CURVE_POINTS)
        x = np.union1d(even, points[argument])  # Those are dense where a rate bends.
        curve, seen = rate.predict(held | {argument: x}), rate.predict(points)["value"]
        traces = [
            go.Scatter(x=x, y=curve["lower"], name="95 % band", line_width=0, showlegend=False),
            go.Scatter(x=x, y=curve["upper"], name="95 % band", line_width=0, fill="tonexty"),
            go.Scatter(x=x, y=curve["value"], name="learned", line_color=_BLUE),
        ]
        traces = [each.update(mode="lines", fillcolor=_BAND) for each in traces]
        dots = {"mode": "markers", "marker": {"color": _GREY, "size": 3}}
        traces.append(go.Scatter(x=points[argument], y=seen, name="where the plant was", **dots))
        for each in traces:
            each.update(legendgroup=each.name, showlegend=not i and each.showlegend is None)
            figure.add_trace(each, **place)
        at = "".join(f", at {a} = {value:.3g}" for a, value in held.items())
        figure.update_xaxes(title=_plain(title_of(model, argument) + at), **place)
        # Where the plant never was, the band may be so wide that it would flatten the curve.
        low, high = min(seen.min(), curve["value"].min()), max(seen.max(), curve["value"].max())
        reach = max(high - low, (curve["upper"] - curve["lower"]).median())
        low, high = max(curve["lower"].min(), low - reach), min(curve["upper"].max(), high + reach)
        limits = [min(low, seen.min()) - 0.05 * reach, max(high, seen.max()) + 0.05 * reach]
        figure.update_yaxes(title=_plain(name), range=limits, exponentformat="e", **place)
    return figure.update_layout(
        template="plotly_white",
        height=60 + 340 * rows,
        width=620 if columns == 1 else None,
        margin={"l": 60, "r": 10, "t": 40, "b": 50},
        legend={"orientation": "h", "y": 1, "yanchor": "bottom"},
    )


def scores(model: Model) -> PlotlyFigure:
    import plotly.graph_objects as go

    found = model.validation
    judged = [name for name in model.states if name in found["rmse"]]
    names = [name for name in judged if name not in model.measured] or judged
    figure = go.Figure()
    titles = {"rmse": "this model", **BASELINES}
    for (key, title), colour in zip(titles.items(), (_BLUE, "#bbbbbb", "#777777")):
        if not all(name in found.get(key, ()) for name in names):
            continue
        shares = [100 * found[key][name] / found["spread"][name] for name in names]
        figure.add_bar(
            y=list(map(_plain, names)),
            x=shares,
            name=title,
            orientation="h",
            marker_color=colour,
            texttemplate="%{x:.2r} %",
        )
    figure.update_xaxes(title="held-out RMSE, in % of the state's own variation (less is better)")
    figure.update_yaxes(type="category", autorange="reversed", ticklabelstandoff=8)
    return figure.update_layout(
        template="plotly_white",
        height=100 + 30 * len(figure.data) * len(names),
        margin={"l": 60, "r": 10, "t": 30, "b": 50},
    )
