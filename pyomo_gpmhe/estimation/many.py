"""Replays many runs side by side."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._parallel import map_tasks
from .._progress import progress_bar
from ..errors import InputError
from ..logs.table import run_rows
from ..settings.settings import Settings
from .lab_results import check_lab_runs
from .loop import Loop
from .replay import in_order, replay

Recipe = tuple[dict[str, Any], str, dict[str, Any]]  # For Settings; the solver and its options.
_MOST_TASKS = 16  # For each log, since every task builds its own block.


def _replay_part(
    recipe: Recipe, log: pd.DataFrame, options: dict[str, Any]
) -> pd.DataFrame | InputError:
    try:
        return replay(
            Loop(Settings(**recipe[0]), recipe[1], recipe[2]), log, **options, progress=False
        )
    except InputError as error:
        return error


def _share_out(log: pd.DataFrame, options: dict[str, Any]) -> list[np.ndarray] | InputError:
    """The rows of each task, in whole runs."""
    try:
        check_lab_runs(log, options["run"], options["labs"])
        runs = run_rows(log, options["run"])
    except InputError as error:
        return error
    tasks = range(min(len(runs), _MOST_TASKS))
    return [np.sort(np.concatenate(runs[i::_MOST_TASKS])) for i in tasks]


def replay_many(
    recipe: Recipe,
    logs: Sequence[pd.DataFrame],
    options: Sequence[dict[str, Any]],
    jobs: int,
    dask: str | None,
    progress: bool,
) -> list[pd.DataFrame | InputError]:
    """For each log, with its own options, its estimates or what is wrong with it."""
    shares = [_share_out(*each) for each in zip(logs, options)]
    tasks = [
        (recipe, log.iloc[rows], own_options)
        for log, own_options, own in zip(logs, options, shares)
        if not isinstance(own, InputError)
        for rows in own
    ]
    parts: deque[pd.DataFrame | InputError] = deque()
    with progress_bar("estimating", len(tasks), "parts", progress) as bar:
        for part in map_tasks(_replay_part, tasks, jobs, dask):
            parts.append(part)
            bar.update()
    found: list[pd.DataFrame | InputError] = []
    for own in shares:
        if isinstance(own, InputError):
            found.append(own)
            continue
        tables = [parts.popleft() for _ in own]
        errors = [each for each in tables if isinstance(each, InputError)]
        found.append(errors[0] if errors else in_order(tables, np.concatenate(own)))
    return found
