"""Everything that happens to a sample before and after its window is solved."""

from collections.abc import Mapping

import numpy as np

from .._compiled import Struct, Vector, compiled, copy_into, fill
from ..errors import InputError
from ..model.checks import as_vector
from ..model.inputs import InputMemory
from ..model.linearisation import VARIANCES
from ..model.steps import LONGEST_BRIDGE, LONGEST_STEP, snapped
from ..settings.settings import Settings
from ..window.window import Window
from .band import Band
from .checks import SensorChecks
from .estimate import Outcomes
from .flags import GAP, NO_CAUSE, OK, SOLVE_FAILED, TIME, Flags
from .held_inputs import HeldInputs
from .labs import Labs
from .monitor import ABSURD, Monitor
from .regressing import HistoryReader
from .uneven import UnevenSteps

_EXACT = 2e-3  # A step this near to one sample has no error worth counting.
_LEAST_PATIENCE = 10  # Samples of mismatch before starting over, if the horizon is shorter.


class Tracker(Struct):
    """For each sample: `begin`, solve `window`, `finish`."""

    settings: Settings
    window: Window
    flags: Flags
    checks: SensorChecks
    monitor: Monitor
    inputs: HeldInputs
    memory: InputMemory
    history: HistoryReader | None
    band: Band
    labs: Labs
    lost_for: int  # Samples in a row that the model has not fitted.
    is_planning: bool  # Then the samples are a plan, and no sensor can be at fault.

    _uneven: UnevenSteps
    _period: float  # The sample time, or 0 if rows count as samples whatever their times.
    _longest_step: float
    _may_start_over: bool
    _has_balances: bool
    _signals: Vector  # The newest inputs and then readings, without those that failed a check.
    _u: Vector  # A stage's inputs, and then their terms.

    def __init__(self, settings: Settings) -> None:
        self.settings, model = settings, settings.model
        self.window = window = Window(settings)
        self.flags = flags = Flags(settings)
        self.checks, self.monitor = SensorChecks(settings, flags), Monitor(window, flags)
        self.inputs = HeldInputs(window, flags)
        self.memory = InputMemory(model.inputs, model.input_terms)
        self.history = HistoryReader(model.history, window, flags) if model.history else None
        self.band = Band(window, self.monitor, flags)
        self.labs = Labs(window, self.band)
        self._uneven = UnevenSteps(window, self.memory)
        self._period, self._longest_step = model.sample_time or 0.0, model.cadence.longest_step
        # A linear model has no wrong track to be on.
        self._may_start_over = settings.scheme_name == "filtering" and not settings.system.is_linear
        self._has_balances = bool(model.learned)
        self._signals = np.zeros(len(model.inputs) + len(model.measured))
        self._u = np.zeros(settings.system.m)

    @property
    def time(self) -> float:
        """Of the last sample, or −∞."""
        return float(self.window.time[-1])

    @compiled
    def begin(self, time: float, sample: Vector) -> None:
        """Moves the window on to a sample of the inputs and then the measured signals.

        If `time` is NaN, it follows the last by one step.
        """
        window, signals, last_time = self.window, self._signals, self.window.time[-1]
        is_first, length = window.filled < 0, 1.0
        if np.isnan(time):
            time = 0.0 if is_first else last_time + (self._period if self._period else 1.0)
        elif time <= last_time:
            self._refuse_older(time)
        elif self._period and not is_first:
            length = (time - last_time) / self._period
        elapsed = 0.0 if is_first else snapped(length)
        self.flags.count = 0
        self.band.move_on()
        if length > self._longest_step:
            length = self._bridge(time, length)

        copy_into(signals, sample)
        self.inputs.screen(signals)
        if not self.is_planning:
            self.checks.screen(time, signals)
        if self.history is not None:
            self.history.screen(signals, elapsed, self.is_planning)
        copy_into(self._u, signals)
        self._advance(time, min(length, LONGEST_STEP), in_gap=False)
        self._take_readings(signals[len(self.inputs.values) :])

    def _refuse_older(self, time: float) -> None:
        raise InputError(
            f"This sample is {self.time - time:g} s older than the last; give samples in "
            "order of time, or call reset for a new run."
        )

    @compiled
    def _take_readings(self, readings: Vector) -> None:
        window, monitor = self.window, self.monitor
        copy_into(window.y[window.now], readings)
        self.labs.take_analyses()
        monitor.screen()
        if self.history is not None:
            self.history.read()
        self.labs.place_new()
        self.lost_for = self.lost_for + 1 if monitor.worst_misfit() > monitor.limit else 0
        if self.is_starting_over() and not self._has_balances:  # Those keep their sums.
            window.forget()

    @compiled
    def is_starting_over(self) -> bool:
        """After 1, 2, 4, ... windows of mismatch."""
        patience = max(self.settings.horizon, _LEAST_PATIENCE)
        windows = self.lost_for // patience
        is_power_of_two = windows > 0 and windows & (windows - 1) == 0
        return self._may_start_over and is_power_of_two and self.lost_for == windows * patience

    @compiled
    def _bridge(self, time: float, length: float) -> float:
        """Predicts through a gap, and returns the length of the last step, which is left to do."""
        window, start, is_too_long = self.window, self.window.time[-1], length >= LONGEST_BRIDGE
        steps = LONGEST_BRIDGE if is_too_long else round(length)
        each = 1.0 if is_too_long else length / steps
        for step in range(1, steps):
            fill(self._u, np.nan)
            self._advance(start + step * ((time - start) / steps), each, in_gap=True)
        if is_too_long:
            spread = self.settings.spread
            for i in range(len(spread)):
                window.widen(i, i, spread[i] * spread[i])
        self.flags.count = 0
        self.flags.add(GAP, TIME)
        return each

    @compiled
    def _advance(self, time: float, elapsed: float, in_gap: bool) -> None:
        """Opens a stage, with the inputs at the start of `_u`."""
        window, length = self.window, snapped(elapsed)
        if abs(elapsed - 1) > _EXACT and window.filled >= 0:
            self._uneven.allow_for(elapsed, length)
        self.inputs.hold(self._u, length)
        self.memory.extend_row(self._u, length)
        window.advance(time, self._u, length)
        if self._is_sane():
            self.inputs.count(in_gap)
        else:
            window.clear()
            window.forget()
            window.advance(time, self._u, length)
            self.flags.add(SOLVE_FAILED, NO_CAUSE)

    @compiled
    def _is_sane(self) -> bool:
        """An unstable model, left without readings, runs off to infinity."""
        window, prior, spread = self.window, self.settings.prior, self.settings.spread
        now, total = window.now, 0.0
        for i in range(len(prior)):
            if not abs(window.x[now, i] - prior[i]) < ABSURD * (spread[i] + abs(prior[i])):
                return False
            for j in range(len(prior)):
                total += window.latest.cov[i, j]
        for row in range(window.value.shape[1]):
            total += window.value[now, row]
            for j in range(len(prior)):
                total += window.jacobian[now, row, j]
        return np.isfinite(total)

    @compiled
    def finish(self, failure: int, out: Outcomes, row: int) -> None:
        """Writes a row of `out`. Unless `failure` is OK, the window is still at the prediction."""
        if failure == OK:
            self.window.accept()
        else:
            self.flags.add(failure, NO_CAUSE)
        self.band.report(self._signals, out, row)
        if self.flags.count:
            out.name_causes(row, self.flags)

    def set_input(self, values: Mapping[str, float]) -> None:
        """Replaces inputs of the newest sample, which act from it to the next."""
        model, window = self.settings.model, self.window
        if window.filled < 0:
            raise InputError("There is no sample yet whose input could be set; give one first.")
        new = as_vector("input", values, model.inputs, self.inputs.values)
        window.u[-1] += self.memory.revise(new - self.inputs.values)
        if self.history is not None:
            self.history.revise({k: v for k, v in zip(model.inputs, new.tolist()) if k in values})
        self.inputs.replace(new, np.isin(model.inputs, list(values)))
        window.linearise(window.now, VARIANCES)
