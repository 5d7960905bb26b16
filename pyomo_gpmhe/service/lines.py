"""JSON lines in, JSON lines out."""

import itertools
import json
from typing import BinaryIO, TextIO

from .._types import Json
from .messages import Skipped, log
from .sensor import Sensor
from .stopping import Stop

MAX_LINE_BYTES = 65_536


def serve_lines(sensor: Sensor, source: BinaryIO, sink: TextIO, stop: Stop) -> None:
    for number in itertools.count(1):
        with stop.waiting():
            line = rest = source.readline(MAX_LINE_BYTES + 1)
            while len(rest) > MAX_LINE_BYTES and not rest.endswith(b"\n"):
                rest = source.readline(MAX_LINE_BYTES + 1)
        if not line:
            return
        try:
            for row in sensor.take(_parse(line)) if line.strip() else []:
                print(json.dumps(row), file=sink, flush=True)
        except Skipped as error:
            log.error("Skipped line %d: %.300s", number, error)


def _parse(line: bytes) -> dict[str, Json]:
    if len(line) > MAX_LINE_BYTES:
        raise Skipped(f"it is longer than {MAX_LINE_BYTES:,} bytes")
    try:
        message = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise Skipped(f"it is not JSON in UTF-8 ({error})") from error
    if not isinstance(message, dict):
        raise Skipped('it is not an object like {"time": 120, "level": 3.4}')
    return message
