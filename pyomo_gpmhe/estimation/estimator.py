"""The estimator as users see it: names in, names out."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._keywords import keywords_of
from ..errors import InputError, positive
from ..logs.table import Logs, as_seconds
from ..logs.tidy.labs import as_lab_tables
from ..logs.tidy.merging import merged
from ..logs.tidy.starts import RunStarts, starts_by_log
from ..model.model import Model
from ..tracking.estimate import Estimate
from ..tracking.sample import read_sample
from .forecasting import forecast
from .lab_results import check_lab_runs, check_lab_times
from .many import replay_many
from .recipe import NO_SMOOTHING, EstimatorOptions, Recipe
from .replay import Request, replay
from .state import dump, model_digest, restore


class Estimator:
    """Estimates a model's states, one sample at a time or over a whole log.

    Every keyword has a sound default; docs/estimating.md describes them. Vectors and covariances
    are arrays in the model's order, or mappings by name that may leave names out.
    """

    @keywords_of(EstimatorOptions)
    def __init__(self, model: Model, **keywords: Any) -> None:
        self.model = model
        self._recipe = Recipe(model, EstimatorOptions(**keywords))
        self._loop = self._recipe.loop()
        self._last_time: Any = None  # As it was given.

    @property
    def names(self) -> list[str]:
        """What it estimates: the model's states, then any parameters, biases and disturbances."""
        return list(self._loop.settings.shown_names)

    @property
    def block(self) -> Any:
        """The `MHEBlock` that is solved. What you add to it holds from the next estimate on."""
        return self._loop.ipopt.hand_out()

    def reset(self, start: Mapping[str, float] | None = None) -> None:
        """Forgets all samples and starts again from the prior, or from the states in `start`."""
        one_run = pd.DataFrame(index=[0.0])
        self._loop.reset(self._starts(start, one_run, None).get(None))

    def _starts(self, starts: Any, log: pd.DataFrame, run: str | None) -> RunStarts:
        return starts_by_log(starts, [log], run, self.model.states, self.model.units)[0]

    def step(
        self, sample: Mapping[str, Any], *, time: Any = None, deadline: float | None = None
    ) -> Estimate:
        """Takes the next sample's inputs and measurements, by name; None or NaN is missing.

        `time`, which may also be a key of `sample`, is seconds or a timestamp. A solve that takes
        over `deadline` seconds is given up for the prediction.
        """
        allowed = np.inf if deadline is None else positive("The deadline", deadline)
        is_first = self._loop.tracker.window.filled < 0
        seconds, signals = read_sample(self.model, sample, time, is_first)
        found = self._loop.step(seconds, signals, allowed)
        self._last_time = sample.get("time") if time is None else time
        return found

    def set_input(self, values: Mapping[str, float]) -> None:
        """In closed loop: the move decided after the last `step`, which acts until the next."""
        self._loop.tracker.set_input(values)

    def add_lab(self, state: str, value: float, *, drawn: Any = None) -> None:
        """A lab result, which counts from the next estimate on. `drawn` is on the clock of the
        samples, and by default the last sample's time."""
        tracker = self._loop.tracker
        if tracker.window.filled < 0:
            raise InputError("There is no sample yet to place a lab result at; call step first.")
        tracker.labs.add(state, value, tracker.time if drawn is None else as_seconds(drawn))

    def save_state(self) -> bytes:
        """All that the estimator remembers of its samples. Changes to `block` are not in it."""
        return dump(self._loop.tracker, self._digest)

    def restore_state(self, saved: bytes) -> None:
        """Goes on from `save_state` of an estimator with the same model, scheme and horizon."""
        self._loop.tracker = restore(saved, self._loop.settings, self._digest)
        self._last_time = None

    @cached_property
    def _digest(self) -> str:
        return model_digest(self.model)

    def run(
        self,
        log: Logs,
        *,
        run: str | None = None,
        labs: Logs | None = None,
        lab_delay: float = 0.0,
        starts: Any = None,
        residuals: bool = False,
        jobs: int = 1,
        dask: str | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """One row of estimates for each row of `log`. Each run starts from the prior, or from its
        row of `starts`: a table with a column for the run, and one for each state that is known.

        `log` may be a list of logs with different columns, which are merged by time. `labs` is a
        table, or a list of them, indexed by the time of drawing and with a column for each sampled
        state. A result counts from the time in its column `arrived`, or else `lab_delay` seconds
        later.
        """
        log, labs = _one_log(log, run, labs)
        starts = self._starts(starts, log, run)
        request = Request(
            run=run, labs=labs, starts=starts, residuals=residuals, lab_delay=lab_delay
        )
        if jobs != 1 or dask:
            if self._loop.ipopt.modified:
                raise InputError("Other processes do not see changes to the block; use jobs=1.")
            return _or_raise(replay_many(self._recipe, [log], [request], jobs, dask, progress))
        check_lab_runs(log, run, labs)
        table = replay(self._loop, log, request, progress)
        self._last_time = log.index[-1] if len(log) else None
        return table

    def smooth(
        self,
        log: Logs,
        *,
        run: str | None = None,
        labs: Logs | None = None,
        starts: Any = None,
        residuals: bool = False,
        jobs: int = 1,
        dask: str | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """The table of `run`, but each row uses all readings and lab results of its run, the
        later ones too. It changes nothing in this estimator."""
        log, labs = _one_log(log, run, labs)
        if self._loop.ipopt.modified:
            raise InputError(NO_SMOOTHING)
        recipe, starts = self._recipe.for_smoothing(), self._starts(starts, log, run)
        request = Request(run=run, labs=labs, starts=starts, residuals=residuals, smooth=True)
        if jobs != 1 or dask:
            return _or_raise(replay_many(recipe, [log], [request], jobs, dask, progress))
        check_lab_runs(log, run, labs)
        return replay(recipe.loop(), log, request, progress)

    def forecast(self, future: pd.DataFrame | int) -> pd.DataFrame:
        """Where the plant goes from the last sample, with a band that grows. It changes nothing.

        `future` holds the inputs, indexed by time, and gives one row of estimates for each of its
        rows. Or it is a number of samples, over which the inputs are held.
        """
        return forecast(self._loop.tracker, future, self._last_time)


def _one_log(
    log: Logs, run: str | None, labs: Logs | None
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    parts = log if isinstance(log, (list, tuple)) else [log]
    whole = merged(parts, run) if all(isinstance(part, pd.DataFrame) for part in parts) else []
    if len(whole) != 1:
        raise InputError(
            "run takes one log, as a DataFrame, or several with different columns for the same "
            "times; read files with read_log."
        )
    tables = as_lab_tables(labs)
    check_lab_times(whole, tables)
    return whole[0], tables


def _or_raise(found: list[pd.DataFrame | InputError]) -> pd.DataFrame:
    if isinstance(found[0], InputError):
        raise found[0]
    return found[0]
