"""The estimator as users see it: names in, names out."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, positive
from ..logs.labs import as_lab_tables
from ..logs.merging import merged
from ..logs.table import Logs, as_seconds
from ..mhe.estimate import Estimate
from ..mhe.settings import Settings, Sizes
from ..model.checks import Bounds
from ..model.model import Model
from .lab_results import check_lab_runs, check_lab_times
from .loop import Loop
from .many import replay_many
from .replay import replay
from .state import dump, model_digest, restore


class Estimator:
    """Estimates a model's states, one sample at a time or over a whole log.

    Every keyword has a sound default; docs/estimating.md describes them. Vectors and covariances
    are arrays in the model's order, or mappings by name that may leave names out.
    """

    def __init__(
        self,
        model: Model,
        *,
        scheme: str = "filtering",
        solver: str = "ipopt",
        horizon: int | None = None,
        discount: float | None = None,
        prior: Any = None,
        prior_cov: Any = None,
        process_cov: Any = None,
        measurement_cov: Any = None,
        bounds: Bounds | None = None,
        process_cov_max: Any = None,
        measurement_cov_max: Any = None,
        process_noise_bounds: Bounds | None = None,
        measurement_noise_bounds: Bounds | None = None,
        robust: bool | None = None,
        valid_range: Bounds | None = None,
        max_rate: Mapping[str, float] | None = None,
        frozen_after: Mapping[str, int] | None = None,
        lab_std: Mapping[str, float] | None = None,
        lab_memory: int = 1000,
        bias: Sizes = None,
        disturbance: Sizes = None,
        parameters: Sizes = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        problem = dict(locals())
        del problem["self"], problem["solver"], problem["solver_options"]
        self.model = model
        self._recipe = problem, solver, dict(solver_options or {})
        self._loop = Loop(Settings(**problem), solver, dict(solver_options or {}))

    @property
    def block(self) -> Any:
        """The `MHEBlock` that is solved. What you add to it holds from the next estimate on."""
        return self._loop.ipopt.hand_out()

    def reset(self) -> None:
        """Forgets all samples and starts again from the prior."""
        self._loop.reset()

    def step(
        self, sample: Mapping[str, Any], *, time: Any = None, deadline: float | None = None
    ) -> Estimate:
        """Takes the next sample's inputs and measurements, by name; None or NaN is missing.

        `time`, which may also be a key of `sample`, is seconds or a timestamp. A solve that takes
        over `deadline` seconds is given up for the prediction.
        """
        tracker = self._loop.tracker
        seconds = np.inf if deadline is None else positive("The deadline", deadline)
        return tracker.named(self._loop.step(*tracker.read(sample, time), seconds))

    def set_input(self, values: Mapping[str, float]) -> None:
        """In closed loop: the move decided after the last `step`, which acts until the next."""
        self._loop.tracker.set_input(values)

    def add_lab(self, state: str, value: float, *, drawn: Any = None) -> None:
        """A lab result, which counts from the next estimate on. `drawn` is on the clock of the
        samples, and by default the last sample's time."""
        tracker = self._loop.tracker
        if tracker.window.filled < 0:
            raise InputError("There is no sample yet to place a lab result at; call step first.")
        tracker.add_lab(state, value, tracker.time if drawn is None else as_seconds(drawn))

    def save_state(self) -> bytes:
        """All that the estimator remembers of its samples. Changes to `block` are not in it."""
        return dump(self._loop.tracker, self._digest)

    def restore_state(self, saved: bytes) -> None:
        """Goes on from `save_state` of an estimator with the same model, scheme and horizon."""
        self._loop.tracker = restore(saved, self._loop.settings, self._digest)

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
        residuals: bool = False,
        jobs: int = 1,
        dask: str | None = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """One row of estimates for each row of `log`. Each run starts from the prior.

        `log` may be a list of logs with different columns, which are merged by time. `labs` is a
        table, or a list of them, indexed by the time of drawing and with a column for each sampled
        state. A result counts from the time in its column `arrived`, or else `lab_delay` seconds
        later.
        """
        parts = log if isinstance(log, (list, tuple)) else [log]
        if (
            not all(isinstance(part, pd.DataFrame) for part in parts)
            or len(whole := merged(parts, run)) != 1
        ):
            raise InputError(
                "run takes one log, as a DataFrame, or several with different columns for the same "
                "times; read files with read_log."
            )
        log, labs = whole[0], as_lab_tables(labs)
        check_lab_times(whole, labs)
        options: dict[str, Any] = {
            "run": run,
            "labs": labs,
            "lab_delay": lab_delay,
            "residuals": residuals,
        }
        if jobs == 1 and not dask:
            check_lab_runs(log, run, labs)
            return replay(self._loop, log, **options, progress=progress)
        if self._loop.ipopt.modified:
            raise InputError("Other processes do not see changes to the block; use jobs=1.")
        (found,) = replay_many(self._recipe, [log], [options], jobs, dask, progress)
        if isinstance(found, InputError):
            raise found
        return found
