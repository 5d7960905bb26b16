"""The estimates as a CSV file, or as a workbook with a summary and Excel's own charts."""

import numpy as np
import pandas as pd

from .._files import PathLike
from .._types import Cell, ExcelObject
from ..logs.table import Logs
from ..model.calibration import BAND
from ..model.model import Model
from ..model.summary import held_out_scores
from .figures import extremes
from .results import Results
from .writer import add_table, excel_times, write_row, write_table

_CHART_BUCKETS = 1500
_MOST_STRETCHES = 10_000
_LINES = {"low": "#A6C8E6", "high": "#A6C8E6", "logged": "#444444", "estimate": "#1F6FB4"}


def write_estimates(
    path: PathLike,
    model: Model,
    estimates: pd.DataFrame,
    log: pd.DataFrame | None = None,
    *,
    labs: Logs | None = None,
) -> None:
    """Writes the estimates for a spreadsheet.

    Args:
        path: Ends in .csv, or in .xlsx for a workbook with charts.
        model: The one that was run.
        estimates: From `Estimator.run`. Run it with `residuals=True` to see those.
        log: What it was run on. Its values of the states are shown beside the estimates.
        labs: A table of lab results, or a list of them, to show as well.
    """
    results = Results.of(model, estimates, log, labs)
    write_table(estimates, path, "Estimates", lambda book: _add_summary(book, results))


def _add_summary(book: ExcelObject, results: Results) -> None:
    sheet, bold = book.add_worksheet("Summary"), book.add_format({"bold": True})
    figure = book.add_format({"num_format": "General", "align": "right"})
    sheet.set_column(0, 0, 24)
    sheet.set_column(1, 9, 22, figure)
    lines: list[tuple[Cell, Cell]] = [([results.verdict()], bold)]
    lines += [([text if good else f"Check: {text}"], None) for good, text in results.sentences()]
    scores = pd.concat([results.scores, held_out_scores(results.model)], axis=1).reindex(
        results.names
    )
    scores = scores.dropna(axis=1, how="all").map(lambda value: float(f"{value:.3g}"))
    scores.insert(0, "unit", [results.model.units.get(name, "") for name in results.names])
    lines += [
        ([], None),
        (["state", *scores], book.add_format({"bold": True, "bottom": 1, "align": "right"})),
    ]
    lines += [(cells, figure) for cells in scores.itertuples()]
    for row, (cells, style) in enumerate(lines):
        write_row(sheet, row, cells, style)
    if len(results.stretches):
        _add_flagged(book, results.flagged(_MOST_STRETCHES, in_order=True), bold)
    data = _chart_data(results)
    add_table(book, "Chart data", data).hide()
    for i, name in enumerate(results.names):
        sheet.insert_chart(len(lines) + 1 + 17 * i, 0, _chart(book, results, data, i, name))


def _add_flagged(book: ExcelObject, flagged: pd.DataFrame, bold: ExcelObject) -> None:
    sheet = book.add_worksheet("Flagged rows")
    sheet.set_column(0, flagged.shape[1], 24)
    write_row(sheet, 0, ["status", *flagged], bold)
    for row, cells in enumerate(flagged.itertuples(), 1):
        write_row(sheet, row, cells)


def _chart_data(results: Results) -> pd.DataFrame:
    """Few enough rows for Excel to draw at once."""
    table, columns = results.table, dict[str, Cell]()
    buckets = max(100, _CHART_BUCKETS // len(results.names))
    rows = np.unique(
        np.concatenate([extremes(table[name].to_numpy(), buckets) for name in results.names])
    )
    for values in results.sampled.values():
        rows = np.union1d(rows, values.index[-_CHART_BUCKETS:])
    for i, name in enumerate(results.names):
        mean, reach = table[name].to_numpy()[rows], BAND * table[f"{name}_std"].to_numpy()[rows]
        columns |= {f"low {i}": mean - reach, f"high {i}": mean + reach, f"estimate {i}": mean}
        if name in results.sampled:
            columns[f"lab {i}"] = (
                results.sampled[name].groupby(level=0).mean().reindex(rows).to_numpy()
            )
        elif name in results.logged:
            columns[f"logged {i}"] = results.logged[name].to_numpy()[rows]
    return pd.DataFrame(columns, results.axis[rows])


def _chart(
    book: ExcelObject, results: Results, data: pd.DataFrame, i: int, name: str
) -> ExcelObject:
    chart = book.add_chart({"type": "scatter", "subtype": "straight"})
    for part, colour in _LINES.items():
        if f"{part} {i}" in data:
            column = 1 + data.columns.get_loc(f"{part} {i}")
            chart.add_series(
                {
                    "name": "95 % band" if part in ("low", "high") else part,
                    "categories": ["Chart data", 1, 0, len(data), 0],
                    "values": ["Chart data", 1, column, len(data), column],
                    "line": {"color": colour, "width": 1},
                }
            )
    if f"lab {i}" in data:
        column, orange = 1 + data.columns.get_loc(f"lab {i}"), {"color": "#E07B00"}
        chart.add_series(
            {
                "name": "lab",
                "categories": ["Chart data", 1, 0, len(data), 0],
                "values": ["Chart data", 1, column, len(data), column],
                "line": {"none": True},
                "marker": {"type": "diamond", "size": 6, "fill": orange, "border": orange},
            }
        )
    times, time_format = excel_times(data.index)
    dated = isinstance(data.index, pd.DatetimeIndex)
    axis = "" if dated else "row" if isinstance(data.index, pd.RangeIndex) else "time [s]"
    # A title that looks like Sheet!A1 would be taken for a reference.
    chart.set_title(
        {"name": results.title(name).replace("!", "\u200b!\u200b"), "name_font": {"size": 12}}
    )
    chart.set_x_axis(
        {
            "name": axis,
            "num_format": time_format[:16],
            "min": times.min(),
            "max": times.max(),
            "label_position": "low",
        }
    )
    chart.set_y_axis({"major_gridlines": {"visible": True, "line": {"color": "#E5E5E5"}}})
    chart.set_legend({"position": "bottom", "delete_series": [0]})
    chart.set_size({"width": 900, "height": 320})
    chart.show_hidden_data()
    return chart
