"""A sample as users give it: values by name."""

import difflib
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._compiled import Array
from .._types import Argument
from ..errors import InputError, unknown_name
from ..logs.table import Moment, as_seconds, find_column
from ..model.model import Model


def read_sample(
    model: Model, sample: Mapping[str, Argument], time: Moment | None, is_first: bool
) -> tuple[float, Array]:
    """The time in seconds, or NaN if there is none. And the inputs, then the measurements."""
    if not hasattr(sample, "keys"):
        raise InputError(f"The sample is {sample!r}; give a mapping like {{name: value}}.")
    values = []
    for name in model.inputs + model.measured:
        key = name if name in sample else find_column(sample.keys(), name)
        if key is None and is_first:
            _refuse_misspelling(model, list(sample.keys()), name)
        value = None if key is None else sample[key]
        try:
            values.append(math.nan if value is None or value is pd.NA else float(value))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name!r} is {value!r}; give a number, or None if missing.") from None
    time = sample.get("time") if time is None else time
    return math.nan if time is None else as_seconds(time), np.array(values)


def _refuse_misspelling(model: Model, keys: list[object], absent: str) -> None:
    """An absent name is a missing value, so a misspelt one would be missing for ever."""
    known = {*model.states, *model.inputs, *model.measured}
    strangers = [str(key) for key in keys if key not in {"time", "run", *known}]
    unrelated = strangers and all(find_column(keys, each) is None for each in known)
    if unrelated or difflib.get_close_matches(absent, strangers):
        raise unknown_name(
            "signal", absent, strangers, " in the first sample (None marks a missing one)"
        )
