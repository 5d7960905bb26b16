"""Each lab value against the estimate at its time. A perfect sensor lies on the diagonal."""

from ..._types import PlotlyFigure
from ...model.calibration import BAND
from ..results import Results
from .style import BLUE, PALE_BLUE, TEMPLATE, THIN_GREY_LINE, Grid, margins, plain


def against_lab(results: Results) -> PlotlyFigure:
    from plotly.subplots import make_subplots

    names = list(results.sampled)
    grid = Grid.of(len(names), most_columns=3)
    titles = [plain(results.title(name)) for name in names]
    figure = make_subplots(grid.rows, grid.columns, subplot_titles=titles)
    for panel, name in enumerate(names):
        _add_state(figure, results, name, grid.place(panel))

    figure.update_xaxes(title="lab", exponentformat="e")
    figure.update_yaxes(title="estimate, with its 95 % band", exponentformat="e")
    return figure.update_layout(
        template=TEMPLATE,
        showlegend=False,
        height=420 * grid.rows,
        width=520 if grid.columns == 1 else None,
        margin=margins(top=30),
    )


def _add_state(figure: PlotlyFigure, results: Results, name: str, place: dict[str, int]) -> None:
    labs = results.sampled[name].to_numpy()
    compared = results.table.iloc[results.compared_rows(name)]
    estimates = compared[name]
    half_band = BAND * compared[f"{name}_std"].to_numpy()

    diagonal = [min(labs.min(), estimates.min()), max(labs.max(), estimates.max())]
    figure.add_scatter(x=diagonal, y=diagonal, mode="lines", line=THIN_GREY_LINE, **place)
    figure.add_scatter(
        x=labs,
        y=estimates.to_numpy(),
        error_y={"array": half_band, "color": PALE_BLUE, "width": 0},
        text=compared.index.astype(str),
        name=plain(name),
        mode="markers",
        marker={"color": BLUE, "size": 6},
        **place,
    )
