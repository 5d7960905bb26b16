"""A chart of each estimate in a workbook. They draw from a hidden sheet with fewer rows."""

import numpy as np
import pandas as pd

from .._compiled import Array
from .._types import ExcelObject, Keywords
from ..model.calibration import BAND
from .results import Results, undated_axis_title
from .thinning import extremes
from .writer import add_table, excel_times

_DATA_SHEET = "Chart data"
# Few enough rows for Excel to draw at once.
_BUCKETS_IN_ALL = 1500
_FEWEST_BUCKETS = 100  # For each estimate.
_MOST_LAB_VALUES = 1500

_SIZE = {"width": 900, "height": 320}
_ROWS_PER_CHART = 17  # Of the sheet, each 20 pixels high.
_ORANGE = {"color": "#E07B00"}
# In the order of drawing. The data of each is the column "PART NUMBER", like "low 0".
_SERIES: dict[str, Keywords] = {
    "low": {"name": "95 % band", "line": {"color": "#A6C8E6", "width": 1}},
    "high": {"name": "95 % band", "line": {"color": "#A6C8E6", "width": 1}},
    "logged": {"name": "logged", "line": {"color": "#444444", "width": 1}},
    "estimate": {"name": "estimate", "line": {"color": "#1F6FB4", "width": 1}},
    "lab": {
        "name": "lab",
        "line": {"none": True},
        "marker": {"type": "diamond", "size": 6, "fill": _ORANGE, "border": _ORANGE},
    },
}


def add_charts(book: ExcelObject, sheet: ExcelObject, results: Results, first_row: int) -> None:
    data = _chart_data(results)
    add_table(book, _DATA_SHEET, data).hide()
    for number, name in enumerate(results.names):
        chart = _chart(book, data, number, results.title(name))
        sheet.insert_chart(first_row + _ROWS_PER_CHART * number, 0, chart)


def _chart_data(results: Results) -> pd.DataFrame:
    rows = _rows_to_draw(results)
    columns: dict[str, Array] = {}
    for number, name in enumerate(results.names):
        mean = results.table[name].to_numpy()[rows]
        half_band = BAND * results.table[f"{name}_std"].to_numpy()[rows]
        columns[f"low {number}"] = mean - half_band
        columns[f"high {number}"] = mean + half_band
        columns[f"estimate {number}"] = mean
        if name in results.sampled:
            mean_by_row = results.sampled[name].groupby(level=0).mean()
            columns[f"lab {number}"] = mean_by_row.reindex(rows).to_numpy()
        elif name in results.logged:
            columns[f"logged {number}"] = results.logged[name].to_numpy()[rows]
    return pd.DataFrame(columns, results.axis[rows])


def _rows_to_draw(results: Results) -> np.ndarray:
    """Those with an estimate's extremes, or with a lab value."""
    buckets = max(_FEWEST_BUCKETS, _BUCKETS_IN_ALL // len(results.names))
    of_extremes = [extremes(results.table[name].to_numpy(), buckets) for name in results.names]
    of_labs = [values.index[-_MOST_LAB_VALUES:] for values in results.sampled.values()]
    return np.unique(np.concatenate(of_extremes + of_labs))


def _chart(book: ExcelObject, data: pd.DataFrame, number: int, title: str) -> ExcelObject:
    def cells_of(column: int) -> list[str | int]:
        return [_DATA_SHEET, 1, column, len(data), column]

    chart = book.add_chart({"type": "scatter", "subtype": "straight"})
    for part, style in _SERIES.items():
        if f"{part} {number}" in data:
            column = 1 + data.columns.get_loc(f"{part} {number}")  # The time comes first.
            chart.add_series({"categories": cells_of(0), "values": cells_of(column), **style})

    # A title that looks like Sheet!A1 would be taken for a reference; zero-width spaces break it.
    chart.set_title({"name": title.replace("!", "\u200b!\u200b"), "name_font": {"size": 12}})
    chart.set_x_axis(_time_axis(data.index))
    chart.set_y_axis({"major_gridlines": {"visible": True, "line": {"color": "#E5E5E5"}}})
    chart.set_legend({"position": "bottom", "delete_series": [0]})  # One entry for the band.
    chart.set_size(_SIZE)
    chart.show_hidden_data()
    return chart


def _time_axis(index: pd.Index) -> Keywords:
    times, _ = excel_times(index)
    if isinstance(index, pd.DatetimeIndex):
        title, time_format = "", "yyyy-mm-dd hh:mm"
    else:
        title, time_format = undated_axis_title(index), "General"
    return {
        "name": title,
        "num_format": time_format,
        "min": times.min(),
        "max": times.max(),
        "label_position": "low",
    }
