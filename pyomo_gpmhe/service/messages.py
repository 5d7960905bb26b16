"""What a sender's line says: a sample, lab results, or both."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from .._types import Argument, Json
from ..errors import InputError
from ..logs.table import as_seconds, find_column
from ..logs.tidy.starts import start_column
from ..model.model import Model
from ..tracking.sample import read_sample
from .progress import Sample

log = logging.getLogger("gpmhe")
_LARGEST = 1e300


class Skipped(Exception):
    """A message that cannot be used. Nothing has changed."""


class Message(NamedTuple):
    label: str | None  # Of the run, if it is given.
    stamp: float
    sample: Sample | None
    results: dict[str, float]  # From the lab, by state, if they come without a sample.


def read_message(line: Mapping[str, Json], model: Model, present_run: str | None) -> Message:
    if "time" not in line:
        raise Skipped("it has no time")
    try:
        stamp, label = as_seconds(line["time"]), line.get("run")
        label = None if label is None else str(label).encode().decode()
        signals = model.inputs + model.measured
        if "lab" in line and all(find_column(line, name) is None for name in signals):
            return Message(label, stamp, None, _by_state("lab", line["lab"], model))
        run = (present_run or "") if label is None else label
        values = _values(line, model, is_first=present_run is None)
        start = _beside_sample("start", line, model) or None
        values |= {start_column(state): value for state, value in (start or {}).items()}
        sample = Sample(run, stamp, line["time"], values, start, _beside_sample("lab", line, model))
        return Message(label, stamp, sample, {})
    except (InputError, UnicodeError) as error:
        raise Skipped(error) from error


def _values(line: Mapping[str, Json], model: Model, is_first: bool) -> dict[str, float | None]:
    _, values = read_sample(model, line, None, is_first)
    signals = dict(zip(model.inputs + model.measured, values.tolist()))
    others = {
        name: value
        for name, value in line.items()
        if type(value) in (int, float) and name not in ("time", "run")
    }
    return {k: value if abs(value) < _LARGEST else None for k, value in (others | signals).items()}


def _beside_sample(key: str, line: Mapping[str, Json], model: Model) -> dict[str, float]:
    """A fault here does not cost the sample."""
    if not isinstance(line.get(key), dict):  # A number of that name is just recorded.
        return {}
    try:
        return _by_state(key, line[key], model)
    except InputError as error:
        log.error("Left out the %s values at %s: %.300s", key, line["time"], error)
        return {}


def _by_state(key: str, given: Argument, model: Model) -> dict[str, float]:
    if not isinstance(given, dict):
        raise InputError(f'they are written {{"time": ..., "{key}": {{state: value}}}}.')
    found = {}
    for name, value in given.items():
        state = find_column(model.states, name)
        if value is None and state:
            continue
        if state is None or type(value) not in (int, float) or not abs(value) < _LARGEST:
            raise InputError(f"{name!r}: {value!r} is not a state with a number.")
        found[state] = float(value)
    return found
