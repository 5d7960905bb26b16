"""From the flags that commands share to the library's arguments."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from .._files import check_destination
from ..errors import InputError, positive
from ..logs.reader import read_log
from ..model.file import load
from ..model.model import Model


def read(path: str, arguments: Namespace) -> pd.DataFrame:
    return read_log(path, time=arguments.time)


def load_model(arguments: Namespace) -> Model:
    return load(arguments.model)


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    taken = [Path(each).resolve() for each in inputs if each]
    for path in filter(None, outputs):
        if check_destination(path).resolve() in taken:
            raise InputError(f"Writing {path} would replace a file in use; choose another name.")
        taken.append(Path(path).resolve())


def estimator_options(arguments: Namespace) -> dict[str, Any]:
    variances = {name: positive("--prior-std", std) ** 2 for name, std in arguments.prior_std}
    return {
        **{name: getattr(arguments, name) for name in ("scheme", "solver", "horizon", "discount")},
        "prior": dict(arguments.prior) or None,
        "prior_cov": variances or None,
        "bounds": dict(arguments.bound),
    }
