"""Everything that happens to a sample before and after its window is solved."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._compiled import Array
from ..errors import InputError
from ..model.calibration import LONGEST_STEP
from ..model.checks import as_vector
from ..model.inputs import InputMemory
from .band import Band
from .estimate import Estimate, Flags, Outcome
from .held_inputs import HeldInputs
from .labs import Labs
from .regressing import HistoryReader
from .sample import read_sample
from .screening import ABSURD, Monitor, SensorChecks
from .settings import Settings
from .uneven import allow_for_scaling
from .window import Window

JITTER = 0.05  # A step this near to the sample time counts as one sample.
LONGEST_BRIDGE = 2000  # samples
_EXACT = 2e-3  # A step this near to it has no error worth counting.


def snapped(length: float) -> float:
    return 1.0 if abs(length - 1) < JITTER else length


class Tracker:
    """For each sample: `begin`, solve `window`, `finish`."""

    STATE = (
        "window",
        "memory",
        "checks",
        "monitor",
        "inputs",
        "lost_for",
        "labs",
        "history",
        "band",
    )

    def __init__(self, settings: Settings) -> None:
        self.settings, model = settings, settings.model
        self.window, self.memory = Window(settings), InputMemory(model.inputs, model.input_terms)
        self.checks, self.monitor = SensorChecks(settings), Monitor(settings)
        self.inputs, self.history = HeldInputs(settings), HistoryReader(settings)
        self.labs, self.band = Labs(settings), Band(settings)
        self.lost_for = 0
        self.is_planning = False  # Then the samples are a plan, and no sensor can be at fault.

    @property
    def time(self) -> float:
        """Of the last sample, or −∞."""
        return float(self.window.time[-1])

    def read(self, sample: Mapping[str, Any], time: Any) -> tuple[float | None, Array, Array]:
        """The arguments of `begin`, from values by name."""
        return read_sample(self.settings.model, sample, time, self.window.filled < 0)

    def begin(
        self, time: float | None, u: Array, y: Array, labs: Sequence[tuple[str, float, float]] = ()
    ) -> None:
        """Moves the window on to a sample. Without a time, it follows the last by one step."""
        window, period = self.window, self.settings.model.sample_time
        if time is None:
            time, length = self.time + (period or 1.0) if window.filled >= 0 else 0.0, 1.0
        elif time <= self.time:
            raise InputError(
                f"This sample is {self.time - time:g} s older than the last; give samples in "
                "order of time, or call reset for a new run."
            )
        else:
            length = (time - self.time) / period if period and window.filled >= 0 else 1.0
        self._flags = Flags()
        self.band.move_on()
        elapsed = 0.0 if window.filled < 0 else snapped(length)
        if length > self.settings.model.cadence.longest_step:
            length = self._bridge(time, length)
        u, y = self.inputs.screened(u), y.copy()
        if not self.is_planning:
            self.checks.screen(time, u, y, self._flags)
        self.history.screen(u, y, elapsed, self._flags, self.is_planning)
        self._advance(time, u, min(length, LONGEST_STEP))
        self._signals = np.concatenate((u, y))
        analyses = self.labs.take_analyses(y, time)
        self.monitor.screen(self.window, y, self._flags)
        self.window.y[-1, : len(y)] = y
        self.history.read(self.window, self._flags)
        for lab in (*labs, *analyses):
            self.add_lab(*lab)
        self.lost_for = self.lost_for + 1 if self.monitor.mismatched else 0
        if self.is_starting_over and not self.settings.model.learned:  # Balances keep their sums.
            self.window.forget()

    @property
    def is_starting_over(self) -> bool:
        """After 1, 2, 4, ... windows of mismatch. A linear model has no wrong track to be on."""
        windows, rest = divmod(int(self.lost_for), max(self.settings.horizon, 10))
        if not windows or rest or windows & (windows - 1):
            return False
        return self.settings.scheme_name == "filtering" and not self.settings.system.is_linear

    def _bridge(self, time: float, length: float) -> float:
        """Predicts through a gap, and returns the length of the last step, which is left to do."""
        steps, unknown = (
            min(round(length), LONGEST_BRIDGE),
            np.full(len(self.inputs.values), np.nan),
        )
        each = length / steps if length < LONGEST_BRIDGE else 1.0
        for moment in np.linspace(self.time, time, steps + 1)[1:-1].tolist():
            self._advance(moment, unknown, each, in_gap=True)
        if length >= LONGEST_BRIDGE:
            self.window.widen(np.diag(self.settings.spread**2))
        self._flags = Flags()
        self._flags.add("gap", "time")
        return each

    def _advance(self, time: float, u: Array, elapsed: float, in_gap: bool = False) -> None:
        length = snapped(elapsed)
        if abs(elapsed - 1) > _EXACT and self.window.filled >= 0:
            slips = self.memory.slips() * (length != 1)
            allow_for_scaling(self.window, elapsed, length, slips)
        if len(u):
            u = self.inputs.fill(u, length)
            if len(self.memory.table):
                u = self.memory.extend(u[None], np.array([length]))[0]
        self.window.advance(time, u, length)
        if not self._is_sane():
            self.window = Window(self.settings)
            self.window.forget()
            self.window.advance(time, u, length)
            self._flags.add("solve_failed")
        elif len(u):
            self.inputs.count(self.window, self._flags, in_gap)

    def _is_sane(self) -> bool:
        """An unstable model, left without readings, runs off to infinity."""
        window, settings = self.window, self.settings
        away = np.abs(window.x[-1] - settings.prior) / (settings.spread + np.abs(settings.prior))
        return (
            math.isfinite(window.expansion[-1].sum() + window.latest.cov.sum())
            and away.max() < ABSURD
        )

    def set_input(self, values: Mapping[str, float]) -> None:
        """Replaces inputs of the newest sample, which act from it to the next."""
        model, window = self.settings.model, self.window
        if window.filled < 0:
            raise InputError("There is no sample yet whose input could be set; give one first.")
        new = as_vector("input", values, model.inputs, self.inputs.values)
        window.u[-1] += self.memory.revise(new - self.inputs.values)
        self.history.revise({k: v for k, v in zip(model.inputs, new.tolist()) if k in values})
        self.inputs.replace(window, new, np.isin(model.inputs, list(values)))
        window.linearise(window.now)

    def add_lab(self, state: str, value: float, drawn: float) -> None:
        self.labs.add(self.window, state, value, drawn)

    def finish(self, failure: str | None = None) -> Outcome:
        """With a `failure`, the window must still be at the prediction."""
        if failure:
            self._flags.add(failure)
        else:
            self.window.accept()
        return self.band.outcome(self.window, self._signals, self.monitor, self.labs, self._flags)

    def named(self, outcome: Outcome) -> Estimate:
        names = self.settings.shown_names
        state, std = dict(zip(names, outcome.x.tolist())), dict(zip(names, outcome.std.tolist()))
        pairs = zip(self.settings.model.measured, outcome.residual.tolist())
        residual = {name: value for name, value in pairs if value == value}
        return Estimate(state, std, outcome.status, tuple(outcome.causes), residual, outcome.causes)
