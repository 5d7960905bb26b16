"""The estimator as users see it: names in, names out."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from .._keywords import keywords_of
from .._types import Argument, PyomoObject
from ..errors import InputError, positive
from ..logs.table import Logs, Moment, as_seconds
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
    """Estimates a model's states, one sample at a time (`step`) or over a whole log (`run`).

    Every keyword has a sound default. A vector or a covariance is an array in the model's order, or
    a mapping by name that may leave names out. A covariance may also be one variance. Bounds are
    like {"level": (0, None)}.

    Args:
        model: From `fit` or `load`.
        solver: "ipopt", or "realtime", which is far faster and gives the same estimates.
        solver_options: IPOPT's options, and "backend": "cyipopt" or "casadi". For "realtime" also
            "tolerance", "max_iterations", and "handover", which is whether IPOPT takes over if
            those do not suffice.
        scheme: "filtering"; the paper's "propagated", "one-step", "constant" and "constant-ekf"; or
            the filters "ekf" and "ukf".
        horizon: How many samples back each estimate is worked out again. By default 15.
        discount: The weight of a sample against the next newer one. By default 1, and 0.91 for the
            paper's schemes.
        prior, prior_cov: Where a run starts, and how unsure that is. By default the model's.
        process_cov, measurement_cov: The noise on each step and on each reading. By default the
            model's.
        bounds: Limits that the estimates keep to, beside the model's.
        process_cov_max, measurement_cov_max: The paper's caps on those covariances.
        process_noise_bounds, measurement_noise_bounds: Limits on the estimated noise, for IPOPT
            only.
        robust: Whether spikes in readings and lab results are left out. By default they are, for a
            model from `fit`.
        valid_range: By signal, bounds beyond which a reading is left out.
        max_rate: By signal, the fastest change per second that is believed.
        frozen_after: By signal, how many equal readings in a row are believed; 0 is any number.
        lab_std: By state, the standard deviation of a lab result, in place of the learned one.
        lab_memory: For how many samples before the window a late lab result can still be placed.
        bias, disturbance, parameters: Further unknowns that drift slowly: an offset on a measured
            signal, a push on a state, or a parameter of the physics. Give their names, or a mapping
            from names to how large they may be.
    """

    @keywords_of(EstimatorOptions)
    def __init__(self, model: Model, **keywords: Argument) -> None:
        self.model = model
        self._recipe = Recipe(model, EstimatorOptions(**keywords))
        self._loop = self._recipe.loop()
        self._last_time: Moment | None = None  # As it was given.

    @property
    def names(self) -> list[str]:
        """What it estimates: the model's states, then any parameters, biases and disturbances."""
        return list(self._loop.settings.shown_names)

    @property
    def block(self) -> PyomoObject:
        """The `MHEBlock` that is solved. What you add to it holds from the next estimate on."""
        return self._loop.ipopt.hand_out()

    def reset(self, start: Mapping[str, float] | None = None) -> None:
        """Forgets all samples, for a new run.

        Args:
            start: The states that the run is known to start from, by name. The others start from
                the prior.
        """
        one_run = pd.DataFrame(index=[0.0])
        self._loop.reset(self._starts(start, one_run, None).get(None))

    def _starts(self, starts: Argument, log: pd.DataFrame, run: str | None) -> RunStarts:
        (own,) = starts_by_log(starts, [log], run, self.model.states, self.model.units)
        return own

    def step(
        self,
        sample: Mapping[str, Argument],
        *,
        time: Moment | None = None,
        deadline: float | None = None,
    ) -> Estimate:
        """Takes the next sample, and returns the `Estimate` for it.

        Args:
            sample: The inputs and the measured signals, by name. None, NaN or an absent name is a
                missing value.
            time: Seconds or a timestamp. It may also be a key of `sample`. Without it, the sample
                follows the last by one step.
            deadline: Seconds after which the solve is given up, and the model's prediction is
                returned.
        """
        allowed = np.inf if deadline is None else positive("The deadline", deadline)
        is_first = self._loop.tracker.window.filled < 0
        seconds, signals = read_sample(self.model, sample, time, is_first)
        found = self._loop.step(seconds, signals, allowed)
        self._last_time = sample.get("time") if time is None else time
        return found

    def set_input(self, values: Mapping[str, float]) -> None:
        """In closed loop, takes the move that was decided after the last `step`.

        Args:
            values: Inputs by name. They act until the next sample.
        """
        self._loop.tracker.set_input(values)

    def add_lab(self, state: str, value: float, *, drawn: Moment | None = None) -> None:
        """Takes a lab result, which counts from the next estimate on.

        Args:
            state: The name of what was analysed.
            value: The result.
            drawn: When the sample was drawn, on the clock of `step`. By default at the last step.
        """
        tracker = self._loop.tracker
        if tracker.window.filled < 0:
            raise InputError("There is no sample yet to place a lab result at; call step first.")
        tracker.labs.add(state, value, tracker.time if drawn is None else as_seconds(drawn))

    def save_state(self) -> bytes:
        """Returns all that it remembers of its samples, as bytes, but no changes to `block`."""
        return dump(self._loop.tracker, self._digest)

    def restore_state(self, saved: bytes) -> None:
        """Goes on from where another estimator was.

        Args:
            saved: From `save_state` of one with the same model, scheme and horizon.
        """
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
        starts: Argument = None,
        residuals: bool = False,
        jobs: int = 1,
        dask: str | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Estimates over a whole log, as if each row had been given to `step`. No row uses a later
        one.

        Returns a table with the log's index, and the columns NAME and NAME_std for each state, and
        status.

        Args:
            log: A table from `read_log`, or a list of tables with different columns, which are
                merged by time.
            run: The column that tells batches apart. Each run starts afresh.
            labs: A table of lab results, or a list of them, indexed by the time of drawing and with
                a column for each sampled state.
            lab_delay: Seconds from drawing until a result counts, unless `labs` has a column
                `arrived`.
            starts: A table with a column for the run, and one for each state whose start is known.
            residuals: Whether to add NAME_residual for each measured signal: the reading less its
                prediction.
            jobs: How many processes share the runs; -1 is one for each core.
            dask: The address of a Dask scheduler, to share them on a cluster instead.
            progress: Whether to draw a bar, on a terminal.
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
        starts: Argument = None,
        residuals: bool = False,
        jobs: int = 1,
        dask: str | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """The best account of a finished log: each row uses all readings and lab results of its
        run, the later ones too. It changes nothing in this estimator.

        Returns a table like that of `run`.

        Args:
            log: A table from `read_log`, or a list of tables with different columns, which are
                merged by time.
            run: The column that tells batches apart. Each run starts afresh.
            labs: A table of lab results, or a list of them, indexed by the time of drawing and with
                a column for each sampled state.
            starts: A table with a column for the run, and one for each state whose start is known.
            residuals: Whether to add NAME_residual for each measured signal: the reading less its
                prediction.
            jobs: How many processes share the runs; -1 is one for each core.
            dask: The address of a Dask scheduler, to share them on a cluster instead.
            progress: Whether to draw a bar, on a terminal.
        """
        log, labs = _one_log(log, run, labs)
        if self._loop.ipopt.modified:
            raise InputError(NO_SMOOTHING)
        recipe = self._recipe.for_smoothing()
        starts = self._starts(starts, log, run)
        request = Request(run=run, labs=labs, starts=starts, residuals=residuals, smooth=True)
        if jobs != 1 or dask:
            return _or_raise(replay_many(recipe, [log], [request], jobs, dask, progress))
        check_lab_runs(log, run, labs)
        return replay(recipe.loop(), log, request, progress)

    def forecast(self, future: pd.DataFrame | int) -> pd.DataFrame:
        """Where the plant goes from the last sample, with a band that grows. It changes nothing.

        Returns a table like that of `run`, with a row for each time ahead.

        Args:
            future: A table of the planned inputs, indexed by time. Or a number of samples, over
                which the inputs are held.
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
