"""The report: one HTML file that works offline."""

import base64
import json
from html import escape
from importlib.resources import files
from string import Template

import numpy as np
import pandas as pd

from .._files import PathLike, atomic_write
from ..logs.table import Logs
from ..model.hybrid import learned_rates
from ..model.model import Model
from ..model.summary import constants_table, held_out_scores, influence_table
from .figures import BUCKETS, Trends, against_lab, rates, scores, trends
from .results import Results

_MOST_VALUES = 12_000_000  # 64 MB of page. Past it, zooming shows no more detail.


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
    drawn = trends(results)
    script = files(__package__).joinpath("zoom.js").read_text("utf-8")
    figure = _json(drawn.figure.to_json())
    script += (
        f"drawTrends(document.getElementById('trends'), {figure}, {_packed(drawn)}, {BUCKETS});"
    )
    sections = []
    if results.sampled:
        script += f"draw(document.getElementById('labs'), {_json(against_lab(results).to_json())});"
        sections.append("<h2>Estimate against lab</h2><div id='labs'></div>")
    for state in model.states:
        if len(influences := influence_table(model, state)):
            sections.append(f"<h2>What {escape(state)} goes by</h2>{_table(influences)}")
    if learned_rates(model):
        script += f"draw(document.getElementById('rates'), {_json(rates(model).to_json())});"
        sections.append("<h2>Learned rates</h2><div id='rates'></div>")
    if len(constants := constants_table(model)):
        sections.append(f"<h2>Learned constants</h2>{_table(constants, digits=4)}")
    if found := model.validation:
        words = " ".join(
            [f"Chosen: {found['chosen']}.", *found["notes"], f"Tried on {found['held_out']}."]
        )
        sections.append(f"<h2>On held-out data</h2><p>{escape(words)}</p>")
    if found.get("rmse"):
        script += f"draw(document.getElementById('scores'), {_json(scores(model).to_json())});"
        sections.append(f"<div id='scores'></div>{_table(held_out_scores(model))}")
    if len(results.scores):
        sections.append(f"<h2>Against this log</h2>{_table(results.scores)}")
    if len(results.stretches):
        sections.append(f"<h2>Longest flagged stretches</h2>{_table(results.flagged(20))}")
    items = (
        f"<li{'' if good else ' class=doubt'}>{escape(text)}</li>"
        for good, text in results.sentences()
    )
    page = Template(files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
        title=escape(title),
        subtitle=escape(
            f"{len(estimates):,} rows. Signals: {', '.join(model.measured + model.inputs)}. {note}"
        ),
        verdict=results.verdict(),
        sentences="".join(items),
        sections="\n".join(sections),
        plotly=get_plotlyjs(),
        script=script,
    )
    with atomic_write(path) as scratch:
        scratch.write_text(page, "utf-8")


def _table(table: pd.DataFrame, digits: int = 3) -> str:
    return table.to_html(border=0, escape=True, float_format=f"{{:.{digits}g}}".format, na_rep="")


def _json(text: str) -> str:
    return text.replace("<", "\\u003c")  # So that no name can close the script.


def _packed(drawn: Trends) -> str:
    def pack(values: np.ndarray, kind: str) -> str:
        return base64.b64encode(values.astype(kind).tobytes()).decode()

    if not 2 * BUCKETS < len(drawn.x) <= _MOST_VALUES / len(drawn.full):
        return json.dumps({"x": "", "full": {}})
    return json.dumps(
        {
            "x": pack(drawn.x, "<f8"),
            "full": {i: pack(each, "<f4") for i, each in drawn.full.items()},
        }
    )
