"""JSON lines in, JSON lines out."""

import itertools
import json
from typing import BinaryIO, TextIO

from .._types import Json
from .messages import Skipped, log
from .sensor import Sensor
from .stopping import Stop

_LONGEST_LINE = 65_536  # bytes


def serve_lines(sensor: Sensor, source: BinaryIO, sink: TextIO, stop: Stop) -> None:
    for number in itertools.count(1):
        with stop.waiting():
            line = _read_line(source)
        if not line:
            return
        if not line.strip():
            continue
        try:
            for row in sensor.take(_parse(line)):
                print(json.dumps(row), file=sink, flush=True)
        except Skipped as error:
            log.error("Skipped line %d: %.300s", number, error)


def _read_line(source: BinaryIO) -> bytes:
    """Of a line that is too long, it keeps only enough to show that, and passes over the rest."""
    line = source.readline(_LONGEST_LINE + 1)
    piece = line
    while len(piece) > _LONGEST_LINE and not piece.endswith(b"\n"):
        piece = source.readline(_LONGEST_LINE + 1)
    return line


def _parse(line: bytes) -> dict[str, Json]:
    if len(line) > _LONGEST_LINE:
        raise Skipped(f"it is longer than {_LONGEST_LINE:,} bytes")
    try:
        message = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise Skipped(f"it is not JSON in UTF-8 ({error})") from error
    if not isinstance(message, dict):
        raise Skipped('it is not an object like {"time": 120, "level": 3.4}')
    return message
