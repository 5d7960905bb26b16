"""The report: one HTML file that works offline."""

import base64
import json
from html import escape
from importlib.resources import files
from string import Template
from typing import NamedTuple

import pandas as pd

from .._compiled import Array
from .._files import PathLike, atomic_write
from .._types import PlotlyFigure
from ..logs.table import Logs
from ..model.hybrid import learned_rates
from ..model.model import Model
from ..model.summary import constants_table, held_out_scores, influence_table
from .plots.against_lab import against_lab
from .plots.rates import rates
from .plots.scores import scores
from .plots.trends import Trends, trends
from .results import Results
from .thinning import BUCKETS
from .trust import Finding, findings_about, verdict

_MOST_VALUES = 12_000_000  # 64 MB of page. Past it, zooming shows no more detail.
_MOST_STRETCHES = 20


class _Section(NamedTuple):
    html: str
    script: str = ""  # That draws its figure.


def write_report(
    path: PathLike,
    model: Model,
    estimates: pd.DataFrame,
    log: pd.DataFrame | None = None,
    *,
    labs: Logs | None = None,
    title: str = "Soft sensor report",
    note: str = "",
) -> None:
    """Writes a report as one HTML file, which needs no network.

    Args:
        path: Of that file.
        model: The one that was run.
        estimates: From `Estimator.run`. Run it with `residuals=True` to see those.
        log: What it was run on. Its values of the states are shown beside the estimates.
        labs: A table of lab results, or a list of them, to show as well.
        title: Its heading.
        note: A line under that.
    """
    from plotly.offline import get_plotlyjs

    results = Results.of(model, estimates, log, labs)
    script = _resource("zoom.js") + _call_to_draw_trends(trends(results))
    sections = _sections(results)
    script += "".join(section.script for section in sections)
    findings = findings_about(results)
    signals = ", ".join(model.measured + model.inputs)

    page = Template(_resource("page.html")).substitute(
        title=escape(title),
        subtitle=escape(f"{len(estimates):,} rows. Signals: {signals}. {note}"),
        verdict=verdict(findings),
        sentences="".join(_list_item(finding) for finding in findings),
        sections="\n".join(section.html for section in sections),
        plotly=get_plotlyjs(),
        script=script,
    )
    with atomic_write(path) as scratch:
        scratch.write_text(page, "utf-8")


def _sections(results: Results) -> list[_Section]:
    """All that comes below the trends."""
    sections = []
    if results.sampled:
        sections.append(_figure("labs", against_lab(results), heading="Estimate against lab"))
    sections += _what_was_learned(results.model)
    sections += _on_held_out_data(results.model)
    if len(results.scores):
        sections.append(_table("Against this log", results.scores))
    if len(results.stretches):
        sections.append(_table("Longest flagged stretches", results.flagged(_MOST_STRETCHES)))
    return sections


def _what_was_learned(model: Model) -> list[_Section]:
    sections = []
    for state in model.states:
        influences = influence_table(model, state)
        if len(influences):
            sections.append(_table(f"What {state} goes by", influences))
    if learned_rates(model):
        sections.append(_figure("rates", rates(model), heading="Learned rates"))
    constants = constants_table(model)
    if len(constants):
        sections.append(_table("Learned constants", constants, digits=4))
    return sections


def _on_held_out_data(model: Model) -> list[_Section]:
    held_out = model.validation
    if not held_out:
        return []

    chosen, tried_on = f"Chosen: {held_out['chosen']}.", f"Tried on {held_out['held_out']}."
    words = " ".join([chosen, *held_out["notes"], tried_on])
    sections = [_Section(f"<h2>On held-out data</h2><p>{escape(words)}</p>")]
    if held_out.get("rmse"):
        html = "<div id='scores'></div>" + _as_html(held_out_scores(model))
        sections.append(_Section(html, _call_to_draw("scores", scores(model))))
    return sections


def _figure(element_id: str, figure: PlotlyFigure, heading: str) -> _Section:
    html = f"<h2>{escape(heading)}</h2><div id='{element_id}'></div>"
    return _Section(html, _call_to_draw(element_id, figure))


def _table(heading: str, table: pd.DataFrame, digits: int = 3) -> _Section:
    return _Section(f"<h2>{escape(heading)}</h2>{_as_html(table, digits)}")


def _as_html(table: pd.DataFrame, digits: int = 3) -> str:
    return table.to_html(
        border=0, escape=True, float_format=lambda value: f"{value:.{digits}g}", na_rep=""
    )


def _list_item(finding: Finding) -> str:
    tag = "<li>" if finding.is_good else "<li class=doubt>"
    return f"{tag}{escape(finding.text)}</li>"


def _call_to_draw(element_id: str, figure: PlotlyFigure) -> str:
    return f"draw(document.getElementById('{element_id}'), {_as_json(figure)});"


def _call_to_draw_trends(drawn: Trends) -> str:
    figure, every_row = _as_json(drawn.figure), _every_row_as_json(drawn)
    return f"drawTrends(document.getElementById('trends'), {figure}, {every_row}, {BUCKETS});"


def _as_json(figure: PlotlyFigure) -> str:
    return figure.to_json().replace("<", "\\u003c")  # So that no name can close the script.


def _every_row_as_json(drawn: Trends) -> str:
    """What `zoom.js` takes the details from."""
    is_thinned = len(drawn.x) > 2 * BUCKETS
    fits_the_page = len(drawn.x) * len(drawn.full) <= _MOST_VALUES
    if not (is_thinned and fits_the_page):
        return json.dumps({"x": "", "full": {}})
    full = {trace: _base64(values, "<f4") for trace, values in drawn.full.items()}
    return json.dumps({"x": _base64(drawn.x, "<f8"), "full": full})


def _base64(values: Array, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
