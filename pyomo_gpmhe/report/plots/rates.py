"""Each learned rate along each of its arguments, with the others held at a usual value."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._compiled import Array
from ..._types import Argument, Keywords, PlotlyFigure
from ...model.hybrid import learned_rates
from ...model.model import Model
from ...model.summary import visited
from ..results import title_of
from .style import BLUE, GREY, HEADROOM, PALE_BLUE, TEMPLATE, Grid, margins, plain

_CURVE_POINTS = 150


class _Section(NamedTuple):
    """A rate along one of its arguments."""

    rate: str
    argument: str
    held: dict[str, float]  # The other arguments.
    x: Array
    curve: pd.DataFrame  # At each x: value, lower and upper.
    visited_x: pd.Series  # Where the plant was in training,
    visited_rate: pd.Series  # and the rate there, with no argument held.


def rates(model: Model) -> PlotlyFigure:
    from plotly.subplots import make_subplots

    sections = []
    for name in learned_rates(model):
        for argument in model.learned[name].arguments:
            sections.append(_section(model, name, argument))

    grid = Grid.of(len(sections), most_columns=2)
    figure = make_subplots(
        grid.rows, grid.columns, horizontal_spacing=0.1, vertical_spacing=0.25 / grid.rows
    )
    for panel, section in enumerate(sections):
        place = grid.place(panel)
        _add_traces(figure, section, place, has_legend=panel == 0)
        figure.update_xaxes(title=plain(_x_title(model, section)), **place)
        figure.update_yaxes(
            title=plain(section.rate), range=_y_range(section), exponentformat="e", **place
        )

    return figure.update_layout(
        template=TEMPLATE,
        height=60 + 340 * grid.rows,
        width=620 if grid.columns == 1 else None,
        margin=margins(top=40),
        legend={"orientation": "h", "y": 1, "yanchor": "bottom"},
    )


def _section(model: Model, name: str, argument: str) -> _Section:
    rate = model.learned[name]
    points = visited(model)
    held = {other: points[other].median() for other in rate.arguments if other != argument}
    visited_x = points[argument]
    evenly_spaced = np.linspace(visited_x.min(), visited_x.max(), _CURVE_POINTS)
    x = np.union1d(evenly_spaced, visited_x)  # The visited points are dense where a rate bends.
    curve = rate.predict(held | {argument: x})
    return _Section(name, argument, held, x, curve, visited_x, rate.predict(points)["value"])


def _add_traces(
    figure: PlotlyFigure, section: _Section, place: dict[str, int], has_legend: bool
) -> None:
    def add(name: str, in_legend: bool = has_legend, **trace: Argument) -> None:
        figure.add_scatter(name=name, legendgroup=name, showlegend=in_legend, **trace, **place)

    curve = section.curve
    line: Keywords = {"x": section.x, "mode": "lines", "fillcolor": PALE_BLUE}
    add("95 % band", in_legend=False, y=curve["lower"], line_width=0, **line)
    add("95 % band", y=curve["upper"], line_width=0, fill="tonexty", **line)
    add("learned", y=curve["value"], line_color=BLUE, **line)
    add(
        "where the plant was",
        x=section.visited_x,
        y=section.visited_rate,
        mode="markers",
        marker={"color": GREY, "size": 3},
    )


def _x_title(model: Model, section: _Section) -> str:
    held = [f"at {other} = {value:.3g}" for other, value in section.held.items()]
    return ", ".join([title_of(model, section.argument), *held])


def _y_range(section: _Section) -> list[float]:
    """Cuts the band off where it is so wide that it would flatten the curve, as it may be where
    the plant never was."""
    curve, dots = section.curve, section.visited_rate
    lowest = min(dots.min(), curve["value"].min())
    highest = max(dots.max(), curve["value"].max())
    usual_band = (curve["upper"] - curve["lower"]).median()
    reach = max(highest - lowest, usual_band)

    band_bottom = max(curve["lower"].min(), lowest - reach)
    band_top = min(curve["upper"].max(), highest + reach)
    headroom = HEADROOM * reach
    return [min(band_bottom, dots.min()) - headroom, max(band_top, dots.max()) + headroom]
