"""The board, as the page's script takes it."""

import math
import re

from ..._types import Json
from ...logs.table import DATED
from ...model.calibration import BAND
from ..board import Board, Snapshot

_IN_WORDS = {
    "out_of_range": "outside its valid range",
    "frozen": "frozen",
    "rate_limit": "changing too fast",
    "outlier": "a spike",
    "input_held": "missing, so its last value is held",
    "missing": "missing",
}
_OFFSET = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$")


def status(board: Board) -> dict[str, Json]:
    snapshot, model = board.snapshot, board.model
    last = snapshot.trend[-1].row if snapshot.trend else {}
    shown = [name for name in last if f"{name}_std" in last] or model.states
    tags = [
        {
            "name": name,
            "unit": model.units.get(name, ""),
            "value": _plain(value),
            "left_out": _IN_WORDS.get(why := snapshot.left_out.get(name, ""), why),
        }
        for name, value in snapshot.values.items()
    ]
    return {
        "troubles": board.troubles(),
        "link": board.link.text,
        "status": last.get("status"),
        "run": last.get("run"),
        "clock": _clock(snapshot),
        "band": BAND,
        "stamps": [point.stamp for point in snapshot.trend],
        "estimates": [_estimate(snapshot, name, model.units.get(name, "")) for name in shown],
        "states": model.states,
        "tags": tags,
    }


def _estimate(snapshot: Snapshot, name: str, unit: str) -> dict[str, Json]:
    parts, error = {point.part for point in snapshot.trend}, snapshot.lab_error(name)
    return {
        "name": name,
        "unit": unit,
        "values": [_plain(point.row.get(name)) for point in snapshot.trend],
        "stds": [_plain(point.row.get(f"{name}_std")) for point in snapshot.trend],
        "error": error and error._asdict(),
        "labs": [
            lab._asdict() | {"in_view": lab.part in parts and lab.drawn >= snapshot.trend[0].stamp}
            for lab in snapshot.labs
            if lab.state == name
        ],
    }


def _clock(snapshot: Snapshot) -> str:
    """ "instant" is shown in the browser's time zone, and "wall" as it was sent."""
    if not snapshot.trend:
        return "instant"
    last = snapshot.trend[-1]
    if last.stamp < DATED:
        return "seconds"
    sent = str(last.row["time"])
    return "wall" if sent[4:5] == "-" and not _OFFSET.search(sent) else "instant"


def _plain(value: object) -> Json:
    """As JSON can hold it."""
    if isinstance(value, (int, float)):
        return value if math.isfinite(value) else None
    return value if value is None else str(value)
