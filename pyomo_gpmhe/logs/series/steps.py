"""Times that a file gives as a first one and a step, above the table."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._types import Cell
from ..cells import dates
from ..cells.kinds import Kind, Row, kind_of, text_of
from ..cells.timeline import Times, from_stamps, time_unit_of
from ..layout.columns import Column
from ..options import TIME_UNITS, Findings, Options
from ..units import split_unit

_STEP = re.compile(
    r"delta ?[xt]|d ?t|(?:x|time) ?(?:step|increment)|increment|abtast(?:zeit|intervall)"
    r"|(?:(?:sampl|log|scan|record|stor|meas|acq|time)\w* ?)?(?:intervall?|period)|sampl\w+ ?time"
)
_RATE = re.compile(r"(?:sampl|log|scan|record|acq|data)\w* ?(?:rate|freq\w*)|abtastrate")
_ORIGIN = re.compile(r"[xt] ?0")
_START = re.compile(
    r"(?:\w+ )?(?:start|begin|first|trigger)\w*(?: .*)?|t ?0|date.*|time|datum|zeit"
)
_QUANTITY = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?) ?(\D*)", re.IGNORECASE)
_HERTZ = {"": 1.0, "hz": 1.0, "s/s": 1.0, "1/s": 1.0, "sps": 1.0, "khz": 1e3}


def times_from_step(
    times: Times | None,
    columns: list[Column],
    preamble: list[Row],
    options: Options,
    findings: Findings,
) -> tuple[Times | None, list[Column]]:
    """The times as they were, unless there are none or only the first. A column that turns out to
    hold them is taken from the others."""
    count = len(columns[0].cells)
    has_only_first = times is not None and count > 2 and np.isnan(times.seconds[1:]).all()
    if times and not has_only_first:
        return times, columns
    stated = _step(preamble)
    step = options.sample_time or stated
    if not step or not (times or stated):
        return times, columns
    is_data = np.any([each.cells.notna() for each in columns], axis=0)
    elapsed = np.where(is_data, step * (np.cumsum(is_data) - 1), np.nan)
    if not times and stated and (own := _rises_by(columns[0], stated)) is not None:
        return Times(own, False), columns[1:]
    start = times or _start(preamble, options)
    if columns[0].cells.isna().all():  # Where the times would be.
        columns = columns[1:]
    if not options.sample_time:
        findings.warnings.append(
            f"The rows have no times, so they were put {step:g} s apart, as the lines above the "
            "table say; if that is wrong, give --sample-time."
        )
    return replace(start, seconds=np.round(start.seconds[0] + elapsed, 9)), columns


def _rises_by(column: Column, step: float) -> np.ndarray | None:
    if column.numbers is None or not np.isfinite(steps := np.diff(column.numbers)).any():
        return None
    is_count = step == 1 and column.numbers[0] == 1
    return column.numbers if np.isclose(np.nanmedian(steps), step, 0.01) and not is_count else None


def _settings(preamble: list[Row], label: re.Pattern) -> Iterator[tuple[Cell, str]]:
    """The value and the unit of each setting with such a label. The value follows in the label's
    own cell, in the next one, or in the one below."""
    for row, below in zip(preamble, [*preamble[1:], []]):
        for j, cell in enumerate(row):
            if kind_of(cell) != Kind.TEXT:
                continue
            name, *rest = re.split(r"\s*[:=]\s*", text_of(cell).lstrip("#% "), maxsplit=1)
            name, unit = split_unit(name)
            if label.fullmatch(name.lower().replace("_", " ")):
                beside = [each for each in (*rest, *row[j + 1 :]) if each != ""]
                for value, *after in filter(None, (beside, below[j : j + 1])):
                    if re.match(r"[-+]?\.?\d", text_of(value)) or kind_of(value) == Kind.STAMP:
                        words = [text_of(each) for each in after[:1] if kind_of(each) == Kind.TEXT]
                        yield value, unit or "".join(words)
                        break


def _quantity(value: object, unit: str) -> tuple[float, str]:
    if kind_of(value) == Kind.STAMP:
        stamp = pd.Series([value])
        return np.nan if dates.parts_of(stamp)[0] else float(dates.parse(stamp, None).clock[0]), "s"
    match = _QUANTITY.fullmatch(text_of(value))
    number = pd.to_numeric(match[1].replace(",", "."), errors="coerce") if match else np.nan
    return float(number), (match and match[2] or unit).lower().strip(" .")


def _step(preamble: list[Row]) -> float | None:
    for label in (_STEP, _RATE):
        for number, unit in (_quantity(*each) for each in _settings(preamble, label)):
            if not number > 0:
                continue
            if label is _RATE and unit in _HERTZ:
                return 1 / (number * _HERTZ[unit])
            if known := time_unit_of(unit or "s"):
                return number * TIME_UNITS[known]
    return None


def _start(preamble: list[Row], options: Options) -> Times:
    for value, unit in _settings(preamble, _ORIGIN):
        if kind_of(value) == Kind.NUMBER:
            return Times(np.array([_quantity(value, unit)[0]]), False)
    stamps = [
        pd.Series([value])
        for value, _ in _settings(preamble, _START)
        if kind_of(value) == Kind.STAMP
    ]
    days = [each for each in stamps if dates.parts_of(each)[0]]
    if not days:
        return Times(np.zeros(1), False)
    start = dates.parse(days[0], options.date_order)
    clocks = [each for each in stamps if not dates.parts_of(each)[0]]
    has_clock = dates.parts_of(days[0])[1] or not clocks
    return from_stamps(start, None if has_clock else dates.parse(clocks[0], None).clock)
