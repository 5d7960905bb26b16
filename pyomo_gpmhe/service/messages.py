"""What a sender's line says: a sample, lab results, or both."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from .._types import Json
from ..errors import InputError
from ..logs.table import as_seconds, find_column
from ..logs.tidy.starts import start_column
from ..model.model import Model
from ..store.records import Row
from ..tracking.sample import read_sample
from .progress import Sample

log = logging.getLogger("gpmhe")
_LARGEST = 1e300  # A number past this is taken for infinite.


class Skipped(Exception):
    """A message that cannot be used. Nothing has changed."""


class Message(NamedTuple):
    label: str | None  # Of the run, if it is given.
    stamp: float
    sample: Sample | None
    results: dict[str, float]  # From the lab, by state, if they come without a sample.


def read_message(line: Mapping[str, Json], model: Model, present_run: str | None) -> Message:
    """`present_run` is the label of the last sample, or None if there has been none."""
    if "time" not in line:
        raise Skipped("it has no time")
    try:
        stamp = as_seconds(line["time"])
        label = _label(line)
        if _is_from_lab(line, model):
            return Message(label, stamp, sample=None, results=_by_state("lab", line["lab"], model))

        values = _values(line, model, is_first=present_run is None)
        start = _beside_sample("start", line, model)
        for state, value in start.items():
            values[start_column(state)] = value
        sample = Sample(
            label=(present_run or "") if label is None else label,
            stamp=stamp,
            time=line["time"],
            values=values,
            start=start or None,
            results=_beside_sample("lab", line, model),
        )
        return Message(label, stamp, sample, results={})
    except (InputError, UnicodeError) as error:
        raise Skipped(error) from error


def _label(line: Mapping[str, Json]) -> str | None:
    if line.get("run") is None:
        return None
    label = str(line["run"])
    label.encode()  # Raises for half of a surrogate pair, which JSON allows and the store does not.
    return label


def _is_from_lab(line: Mapping[str, Json], model: Model) -> bool:
    """Whether it has lab results, and none of the signals."""
    signals = model.inputs + model.measured
    return "lab" in line and all(find_column(line, name) is None for name in signals)


def _values(line: Mapping[str, Json], model: Model, is_first: bool) -> Row:
    """The signals, and any other numbers. What is missing or infinite is None."""
    _, signals = read_sample(model, line, None, is_first)
    values = {
        name: value
        for name, value in line.items()
        if _is_number(value) and name not in ("time", "run")
    }
    values.update(zip(model.inputs + model.measured, signals.tolist()))
    return {name: value if _is_finite(value) else None for name, value in values.items()}


def _is_number(value: Json) -> bool:
    return type(value) in (int, float)  # Not isinstance, which would let true and false in.


def _is_finite(number: float) -> bool:
    return abs(number) < _LARGEST


def _beside_sample(key: str, line: Mapping[str, Json], model: Model) -> dict[str, float]:
    """The states' values under "start" or "lab". A fault in them does not cost the sample."""
    if not isinstance(line.get(key), dict):  # A number of that name is just recorded.
        return {}
    try:
        return _by_state(key, line[key], model)
    except InputError as error:
        log.error("Left out the %s values at %s: %.300s", key, line["time"], error)
        return {}


def _by_state(key: str, given: Json, model: Model) -> dict[str, float]:
    if not isinstance(given, dict):
        raise InputError(f'they are written {{"time": ..., "{key}": {{state: value}}}}.')
    by_state = {}
    for name, value in given.items():
        state = find_column(model.states, name)
        if value is None and state:
            continue
        if state is None or not (_is_number(value) and _is_finite(value)):
            raise InputError(f"{name!r}: {value!r} is not a state with a number.")
        by_state[state] = float(value)
    return by_state
