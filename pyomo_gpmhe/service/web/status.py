"""The board, as the page's script takes it."""

import math
import re

from ..._types import Json
from ...logs.table import DATED
from ...model.calibration import BAND
from ..board import Board, Snapshot

_ENDS_IN_OFFSET = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$")  # From UTC.


def status(board: Board) -> dict[str, Json]:
    snapshot, model = board.snapshot, board.model
    estimated = snapshot.estimated or model.states
    return {
        "troubles": board.troubles(),
        "link": board.link.text,
        "status": snapshot.last_row.get("status"),
        "run": snapshot.last_row.get("run"),
        "clock": _clock(snapshot),
        "band": BAND,
        "stamps": [point.stamp for point in snapshot.trend],
        "estimates": [_estimate(snapshot, name, model.units.get(name, "")) for name in estimated],
        "states": model.states,
        "tags": [_tag(snapshot, name, model.units.get(name, "")) for name in snapshot.values],
    }


def _estimate(snapshot: Snapshot, name: str, unit: str) -> dict[str, Json]:
    error = snapshot.lab_error(name)
    return {
        "name": name,
        "unit": unit,
        "values": [_for_json(point.row.get(name)) for point in snapshot.trend],
        "stds": [_for_json(point.row.get(f"{name}_std")) for point in snapshot.trend],
        "error": error._asdict() if error else None,
        "labs": _labs(snapshot, name),
    }


def _labs(snapshot: Snapshot, state: str) -> list[dict[str, Json]]:
    """Only those that are `in_view` are drawn on the trend."""
    parts = {point.part for point in snapshot.trend}
    labs = []
    for lab in snapshot.labs_of(state):
        in_view = lab.part in parts and lab.drawn >= snapshot.trend[0].stamp
        labs.append(lab._asdict() | {"in_view": in_view})
    return labs


def _tag(snapshot: Snapshot, name: str, unit: str) -> dict[str, Json]:
    return {
        "name": name,
        "unit": unit,
        "value": _for_json(snapshot.values[name]),
        "left_out": snapshot.left_out.get(name, ""),
    }


def _clock(snapshot: Snapshot) -> str:
    """How to show times: as "seconds", as they were sent ("wall"), or in the browser's time zone
    ("instant")."""
    if not snapshot.trend:
        return "instant"
    last = snapshot.trend[-1]
    if last.stamp < DATED:
        return "seconds"
    sent = str(last.row["time"])
    is_iso_date = sent[4:5] == "-"
    return "wall" if is_iso_date and not _ENDS_IN_OFFSET.search(sent) else "instant"


def _for_json(value: object) -> Json:
    """A finite number, text or None."""
    if value is None:
        return None
    if isinstance(value, (int, float)):
        return value if math.isfinite(value) else None
    return str(value)
