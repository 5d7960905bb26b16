"""Replays many runs side by side."""

from collections import deque
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._parallel import map_tasks
from .._progress import progress_bar
from ..errors import InputError
from ..logs.table import run_rows
from .lab_results import check_lab_runs
from .recipe import Recipe
from .replay import Request, in_order, replay

_MOST_TASKS = 16  # For each log, since every task builds its own block.


def _replay_part(recipe: Recipe, log: pd.DataFrame, request: Request) -> pd.DataFrame | InputError:
    try:
        return replay(recipe.loop(), log, request, progress=False)
    except InputError as error:
        return error


def _share_out(log: pd.DataFrame, request: Request) -> list[np.ndarray] | InputError:
    """The rows of each task, in whole runs."""
    try:
        check_lab_runs(log, request.run, request.labs)
        runs = run_rows(log, request.run)
    except InputError as error:
        return error
    dealt_out = [runs[first::_MOST_TASKS] for first in range(min(len(runs), _MOST_TASKS))]
    return [np.sort(np.concatenate(own_runs)) for own_runs in dealt_out]


def replay_many(
    recipe: Recipe,
    logs: Sequence[pd.DataFrame],
    requests: Sequence[Request],
    jobs: int,
    dask: str | None,
    progress: bool,
) -> list[pd.DataFrame | InputError]:
    """For each log, with its own request, its estimates or what is wrong with it."""
    shares = [_share_out(log, request) for log, request in zip(logs, requests)]
    tasks = []
    for log, request, own in zip(logs, requests, shares):
        if not isinstance(own, InputError):
            tasks += [(recipe, log.iloc[rows], request) for rows in own]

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
