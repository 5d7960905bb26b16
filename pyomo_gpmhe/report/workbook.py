"""The estimates as a CSV file, or as a workbook with a summary and Excel's own charts."""

import pandas as pd

from .._files import PathLike
from .._types import ExcelObject
from ..logs.table import Logs
from ..model.model import Model
from ..model.summary import held_out_scores
from .excel_charts import add_charts
from .results import Results
from .trust import findings_about, verdict
from .writer import HEADER_STYLE, write_row, write_table

_MOST_STRETCHES = 10_000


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
    write_table(estimates, path, "Estimates", lambda book: _add_sheets(book, results))


def _add_sheets(book: ExcelObject, results: Results) -> None:
    """All but the estimates themselves. A blank row parts the pieces of the summary."""
    summary = book.add_worksheet("Summary")
    right_aligned = book.add_format({"num_format": "General", "align": "right"})
    summary.set_column(0, 0, width=24)
    summary.set_column(1, 9, width=22, cell_format=right_aligned)

    bold = book.add_format({"bold": True})
    findings = findings_about(results)
    write_row(summary, 0, [verdict(findings)], bold)
    for row, finding in enumerate(findings, 1):
        text = finding.text if finding.is_good else f"Check: {finding.text}"
        write_row(summary, row, [text])

    scores = _all_scores(results)
    header_row = len(findings) + 2
    header_style = book.add_format(HEADER_STYLE | {"align": "right"})
    write_row(summary, header_row, ["state", *scores.columns], header_style)
    for row, cells in enumerate(scores.itertuples(), header_row + 1):
        write_row(summary, row, cells, right_aligned)

    if len(results.stretches):
        _add_flagged(book, results.flagged(_MOST_STRETCHES, in_order=True), bold)
    add_charts(book, summary, results, first_row=header_row + len(scores) + 2)


def _all_scores(results: Results) -> pd.DataFrame:
    """Each estimate's unit, and its scores on this log and on held-out data, to three digits."""
    scores = pd.concat([results.scores, held_out_scores(results.model)], axis=1)
    scores = scores.reindex(results.names).dropna(axis=1, how="all")
    scores = scores.map(lambda value: float(f"{value:.3g}"))
    scores.insert(0, "unit", [results.model.units.get(name, "") for name in results.names])
    return scores


def _add_flagged(book: ExcelObject, flagged: pd.DataFrame, bold: ExcelObject) -> None:
    sheet = book.add_worksheet("Flagged rows")
    sheet.set_column(0, len(flagged.columns), width=24)
    write_row(sheet, 0, ["status", *flagged.columns], bold)
    for row, cells in enumerate(flagged.itertuples(), 1):
        write_row(sheet, row, cells)
