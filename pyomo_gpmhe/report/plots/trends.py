"""The estimates over time, with the residuals and the flagged rows below them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Argument, Keywords, PlotlyFigure
from ...logs.table import seconds
from ...model.calibration import BAND
from ..results import Results, undated_axis_title
from ..sampled import MOST_MISSING
from ..thinning import extremes
from .style import BLUE, HEADROOM, ORANGE, PALE_BLUE, TEMPLATE, THIN_GREY_LINE, margins, plain

# Heights, in pixels.
_ESTIMATE_HEIGHT = 230
_RESIDUAL_HEIGHT = 130
_FLAGS_HEIGHT = 30
_HEIGHT_PER_STATUS = 22
_PANEL_GAP = 45
_FRAME_HEIGHT = 70

_MOST_MARKED = 30  # Flagged stretches that are shaded, and runs whose start is marked.
_FEWEST_SHADED_ROWS = 3
_BAND_IN_VIEW = [0.01, 0.99]  # Quantiles, so that the wide band of the first rows flattens nothing.
_BEHIND_ALL_PANELS = {"yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
_SHADING_STYLE = {"fillcolor": ORANGE, "opacity": 0.1, "line_width": 0, **_BEHIND_ALL_PANELS}
_RUN_START_STYLE = {"line": {"color": "#999999", "width": 1}, **_BEHIND_ALL_PANELS}


class Trends(NamedTuple):
    figure: PlotlyFigure
    x: Array  # Each row's position on the axis.
    full: dict[int, Array]  # By trace: every row, of which the figure holds the extremes.


class _Panel(NamedTuple):
    title: str
    height: int


def trends(results: Results) -> Trends:
    axis = _time_axis(results)
    residuals = _signals_with_residuals(results)
    panels = _panels(results, residuals)
    height = sum(panel.height + _PANEL_GAP for panel in panels)
    drawing = _Drawing(results, _empty_figure(panels, height), _positions(axis))

    for panel, name in enumerate(results.names, 1):
        drawing.add_estimate(panel, name)
    for panel, name in enumerate(residuals, len(results.names) + 1):
        drawing.add_residual(panel, name)
    if len(results.stretches):
        drawing.add_flags(len(panels))
    drawing.mark_stretches_and_runs()

    _label_time_axis(drawing.figure, axis, drawing.x, len(panels))
    _lay_out(drawing.figure, height)
    return Trends(drawing.figure, drawing.x, drawing.full)


def _time_axis(results: Results) -> pd.Index:
    """In the log's own zone, unless the clocks go back there."""
    axis = results.axis
    if getattr(axis, "tz", None) and not axis.tz_localize(None).is_monotonic_increasing:
        return axis.tz_convert("UTC")
    return axis


def _positions(axis: pd.Index) -> Array:
    if isinstance(axis, pd.DatetimeIndex):  # A date axis counts milliseconds, and shows no zone.
        return 1000 * seconds(axis.tz_localize(None))
    return seconds(axis)


def _signals_with_residuals(results: Results) -> list[str]:
    if results.model.history:  # A regression predicts no signal to hold a reading against.
        return []
    return [name for name in results.model.measured if f"{name}_residual" in results.table]


def _panels(results: Results, residuals: list[str]) -> list[_Panel]:
    panels = [_Panel(results.title(name), _ESTIMATE_HEIGHT) for name in results.names]
    for name in residuals:
        panels.append(_Panel(f"{results.title(name)}: reading minus prediction", _RESIDUAL_HEIGHT))
    if len(results.stretches):
        statuses = results.stretches["status"].nunique()
        panels.append(_Panel("flagged rows", _FLAGS_HEIGHT + _HEIGHT_PER_STATUS * statuses))
    return panels


def _empty_figure(panels: list[_Panel], height: int) -> PlotlyFigure:
    from plotly.subplots import make_subplots

    return make_subplots(
        len(panels),
        shared_xaxes=True,
        row_heights=[panel.height for panel in panels],
        vertical_spacing=_PANEL_GAP / height,
        subplot_titles=[plain(panel.title) for panel in panels],
    )


class _Drawing:
    """Fills the figure's panels, which count from 1."""

    def __init__(self, results: Results, figure: PlotlyFigure, x: Array) -> None:
        self.figure = figure
        self.x = x
        self.full: dict[int, Array] = {}
        self._results = results
        self._in_legend: set[str] = set()

    def add_estimate(self, panel: int, name: str) -> None:
        """With its band, and whatever the log and the lab have of it."""
        results = self._results
        mean = results.table[name].to_numpy()
        half_band = BAND * results.table[f"{name}_std"].to_numpy()
        lower, upper = mean - half_band, mean + half_band
        self._add_series(panel, "95 % band", lower, line_width=0, in_legend=False)
        self._add_series(
            panel, "95 % band", upper, line_width=0, fill="tonexty", fillcolor=PALE_BLUE
        )
        in_view = [mean, np.quantile([lower, upper], _BAND_IN_VIEW)]

        if name in results.logged and results.logged[name].isna().mean() <= MOST_MISSING:
            logged = results.logged[name].to_numpy()
            self._add_series(panel, "logged", logged, line=THIN_GREY_LINE)
            in_view.append(logged)

        self._add_series(panel, "estimate", mean, line={"color": BLUE, "width": 1.5})

        if name in results.sampled:
            labs = results.sampled[name]
            diamonds = {"color": ORANGE, "size": 8, "symbol": "diamond"}
            x = self.x[labs.index]
            self._add_trace(panel, "lab", x=x, y=labs.to_numpy(), mode="markers", marker=diamonds)
            in_view.append(labs.to_numpy())

        self.figure.update_yaxes(range=_range_around(np.concatenate(in_view)), row=panel)

    def add_residual(self, panel: int, name: str) -> None:
        results = self._results
        # The first row of a run has no prediction but the prior.
        residual = np.where(results.is_run_start, np.nan, results.table[f"{name}_residual"])
        self._add_series(panel, "residual", residual, line=THIN_GREY_LINE, in_legend=False)

    def add_flags(self, panel: int) -> None:
        """A line of squares for each status."""
        statuses = sorted(self._results.stretches["status"].unique())
        for level, status in enumerate(statuses):
            self._add_series(
                panel,
                status,
                np.where(self._results.table["status"] == status, float(level), np.nan),
                mode="markers",
                marker={"color": ORANGE, "size": 6, "symbol": "square"},
                in_legend=False,
                hoverinfo="x+name",
            )
        self.figure.update_yaxes(
            tickvals=list(range(len(statuses))),
            ticktext=statuses,
            range=[-0.6, len(statuses) - 0.4],
            zeroline=False,
            row=panel,
        )

    def mark_stretches_and_runs(self) -> None:
        """Shades the longest flagged stretches, and draws a labelled line where each run starts."""
        shapes = self._shading()
        starts = np.flatnonzero(self._results.is_run_start).tolist()
        if 1 < len(starts) <= _MOST_MARKED:
            for start in starts:
                x = self.x[start]
                shapes.append({"type": "line", "x0": x, "x1": x, **_RUN_START_STYLE})
                self._label_run(start)
        self.figure.update_layout(shapes=shapes)

    def _shading(self) -> list[Keywords]:
        stretches = self._results.stretches
        shaded = stretches[stretches["rows"] >= _FEWEST_SHADED_ROWS][:_MOST_MARKED]
        return [
            {"type": "rect", "x0": self.x[first], "x1": self.x[last], **_SHADING_STYLE}
            for first, last in zip(shaded["first"], shaded["last"])
        ]

    def _label_run(self, start: int) -> None:
        label = ", ".join(map(str, self._results.labels.iloc[start]))
        self.figure.add_annotation(
            x=self.x[start],
            y=1,
            yref="paper",
            text=plain(label),
            showarrow=False,
            xanchor="left",
            yanchor="top",
            font_size=10,
        )

    def _add_series(
        self, panel: int, name: str, values: Array, mode: str = "lines", **style: Argument
    ) -> None:
        """Draws the extremes of one value for each row, and keeps them all for zooming."""
        self.full[len(self.figure.data)] = values
        rows = extremes(values)
        self._add_trace(panel, name, x=self.x[rows], y=values[rows], mode=mode, **style)

    def _add_trace(self, panel: int, name: str, in_legend: bool = True, **trace: Argument) -> None:
        """Traces of the same name share one entry in the legend."""
        is_new_entry = in_legend and name not in self._in_legend
        if is_new_entry:
            self._in_legend.add(name)
        self.figure.add_scatter(
            name=name, legendgroup=name, showlegend=is_new_entry, row=panel, col=1, **trace
        )


def _range_around(values: Array) -> list[float]:
    low, high = np.nanmin(values), np.nanmax(values)
    headroom = HEADROOM * (high - low)
    return [low - headroom, high + headroom]


def _label_time_axis(figure: PlotlyFigure, axis: pd.Index, x: Array, lowest_panel: int) -> None:
    if isinstance(axis, pd.DatetimeIndex):
        kind, title = "date", f"time ({axis.tz or 'as logged'})"
    else:
        kind, title = "linear", undated_axis_title(axis)
    figure.update_xaxes(type=kind, range=[x[0], x[-1]])
    figure.update_xaxes(title=title, row=lowest_panel)


def _lay_out(figure: PlotlyFigure, panels_height: int) -> None:
    figure.update_yaxes(exponentformat="e", automargin=True)
    panel_titles = {"xanchor": "center"}  # They are the only annotations that are centred.
    figure.update_annotations(x=0, xanchor="left", font_size=14, selector=panel_titles)
    figure.update_layout(
        template=TEMPLATE,
        height=panels_height + _FRAME_HEIGHT,
        margin=margins(top=50),
        legend={"orientation": "h", "x": 0.85, "xanchor": "right", "y": 1, "yanchor": "bottom"},
        hovermode="x",
    )
