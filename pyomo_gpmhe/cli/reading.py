"""Reads the logs and the lab files that the flags name."""

import re
import warnings
from argparse import Namespace
from dataclasses import fields

import pandas as pd

from ..errors import DataWarning, InputError
from ..logs.options import Options
from ..logs.reader import read_log
from .arguments import LAYOUT_FLAGS
from .options import as_given

_LOG_FLAGS = [each.name for each in fields(Options) if each.name != "resample"]
# These tell how the site writes times and numbers, so they hold for its lab files too.
_SITE_FLAGS = ["date_order", "timezone", "time_unit", "decimal"]


def read(path: str, arguments: Namespace) -> pd.DataFrame:
    return read_log(path, **as_given(arguments, _LOG_FLAGS))


def read_labs(arguments: Namespace) -> list[pd.DataFrame]:
    keywords = as_given(arguments, _SITE_FLAGS)
    keywords |= {name: getattr(arguments, f"lab_{name}") for name in LAYOUT_FLAGS}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            tables = [read_log(path, **keywords, resample=False) for path in arguments.labs]
    except InputError as error:
        raise InputError(_with_lab_flags(str(error))) from error
    for each in caught:
        warnings.warn(_with_lab_flags(str(each.message)), each.category, stacklevel=2)
    return tables


def _with_lab_flags(message: str) -> str:
    """The reader's advice says --time, where a lab file needs --lab-time."""
    flags = "|".join(name.replace("_", "-") for name in LAYOUT_FLAGS)
    whole_flag = rf"(?<=[ (])--({flags})(?![\w-])"
    return re.sub(whole_flag, r"--lab-\1", message)
