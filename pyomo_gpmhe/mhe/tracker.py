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
from .estimate import Estimate, Flags, Outcome
from .labs import Labs
from .regressing import HELD_SAMPLES, HistoryReader
from .sample import read_sample
from .screening import ABSURD, Monitor, SensorChecks
from .settings import Settings
from .window import Window

JITTER = 0.05  # A step this near to the sample time counts as one sample.
_LONGEST_BRIDGE = 2000  # samples
_WILD_INPUT = 100.0  # Times the training spread: that is a fault code, not an input.


def snapped(length: float) -> float:
    return 1.0 if abs(length - 1) < JITTER else length


class Tracker:
    """For each sample: `begin`, solve `window`, `finish`."""

    STATE = (
        "window",
        "memory",
        "checks",
        "monitor",
        "held",
        "held_for",
        "lost_for",
        "labs",
        "history",
    )

    def __init__(self, settings: Settings) -> None:
        self.settings, model, system = settings, settings.model, settings.system
        self.window, self.memory = Window(settings), InputMemory(model.inputs, model.input_terms)
        self.checks, self.monitor = SensorChecks(settings), Monitor(settings)
        inputs = np.s_[system.core : system.core + len(model.inputs)]
        self.held = model.region.mean[inputs].copy()
        self._patience = np.array([model.cadence.patience.get(name, 0.0) for name in model.inputs])
        self.held_for = self._patience.copy()  # Before its first value, a slow input is overdue.
        self.labs, self.history = Labs(settings), HistoryReader(settings)
        self.lost_for = 0
        reach = _WILD_INPUT * model.region.radius * model.region.scale[inputs]
        self._usual_inputs = model.region.mean[inputs], np.minimum(reach, 1e20)
        self._input_effect = (
            system.matrix[: system.n, system.n :] * model.region.scale[system.core :]
        ) ** 2
        self._input_of_column = np.r_[: len(model.inputs), self.memory.table[:, 0]].astype(int)
        self._scales = np.ones((2, len(settings.shown)))
        if model.calibration:
            self._scales[:, : len(model.states)] = (
                model.calibration.white,
                model.calibration.persistent,
            )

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
        elapsed = 0.0 if window.filled < 0 else snapped(length)
        if length > self.settings.model.cadence.longest_step:
            length = self._bridge(time, length)
        u, y = (
            np.where(np.abs(u - self._usual_inputs[0]) < self._usual_inputs[1], u, np.nan),
            y.copy(),
        )
        self.checks.screen(time, y, self._flags)
        self.history.screen(u, y, elapsed, self._flags)
        self._advance(time, u, snapped(min(length, LONGEST_STEP)))
        analyses = self.labs.take_analyses(y, time)
        self._residuals = self.monitor.screen(self.window, y, self._flags)
        self.window.y[-1, : len(y)] = y
        self.history.read(self.window, self._flags)
        for lab in (*labs, *analyses):
            self.add_lab(*lab)
        self.lost_for = self.lost_for + 1 if self.monitor.mismatched else 0
        if self.is_starting_over:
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
        steps, unknown = min(round(length), _LONGEST_BRIDGE), np.full(len(self.held), np.nan)
        each = length / steps if length < _LONGEST_BRIDGE else 1.0
        for moment in np.linspace(self.time, time, steps + 1)[1:-1].tolist():
            self._advance(moment, unknown, each)
        if length >= _LONGEST_BRIDGE:
            self.window.widen(self.settings.spread**2)
        self._flags = Flags()
        self._flags.add("gap", "time")
        return each

    def _advance(self, time: float, u: Array, length: float) -> None:
        holding = False
        if len(u):
            known = ~np.isnan(u)
            u = self.held = np.where(known, u, self.held)
            self.held_for = np.where(known, 0.0, self.held_for + length)
            holding = bool((self.held_for > self._patience).any())
            if len(self.memory.table):
                u = self.memory.extend(u[None], np.array([length]))[0]
        self.window.advance(time, u, length)
        if not self._is_sane():
            self.window = Window(self.settings)
            self.window.forget()
            self.window.advance(time, u, length)
            self._flags.add("solve_failed")
        if holding:
            overdue = np.array(self.settings.model.inputs)[self.held_for > self._patience]
            self._flags.add("input_held", *overdue.tolist())
            doubt = np.minimum(self.held_for / HELD_SAMPLES, 1)[self._input_of_column]
            n = self.settings.system.n
            self.window.added[-1, :n, :n] = np.diag(self._input_effect @ doubt)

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
        new = as_vector("input", values, model.inputs, self.held)
        given = np.isin(model.inputs, list(values))
        window.u[-1] += self.memory.revise(new - self.held)
        self.history.revise(dict(zip(model.inputs, new.tolist())))
        self.held, self.held_for = new, np.where(given, 0.0, self.held_for)
        if not self.held_for.any():
            window.added[-1, : len(window.x[-1]), : len(window.x[-1])] = 0.0
        window.linearise(window.now)

    def add_lab(self, state: str, value: float, drawn: float) -> None:
        self.labs.add(self.window, state, value, drawn)

    def finish(self, failure: str | None = None) -> Outcome:
        """With a `failure`, the window must still be at the prediction."""
        window, settings, flags = self.window, self.settings, self._flags
        if failure:
            flags.add(failure)
        else:
            window.accept()
        x = window.x[-1]
        model, point = settings.model, np.concatenate((x[: settings.system.core], window.u[-1]))
        novelty = model.region.novelty(point)
        if novelty > 1:
            names = [*model.transition, *model.inputs, *(term.input for term in model.input_terms)]
            flags.add("extrapolation", *(names[i] for i in model.region.outlying(point)))
        widening = 1.0
        if settings.model.calibration:
            mismatch = max(1.0, max(self.monitor.misfit, default=0.0) / self.monitor.limit) ** 2
            far_from_data = 1 + novelty**2 / 2
            widening = self.labs.widening = far_from_data * mismatch
        shown, belief = settings.shown, window.latest
        return Outcome(
            settings.clip(settings.system.readout @ x)[shown],
            self.labs.variances(belief.cov)[shown] * self._scales[0],
            np.abs(belief.persistent_cov[shown, shown]) * self._scales[1],
            widening,
            *self._residuals,
            flags.in_order(),
        )

    def named(self, outcome: Outcome) -> Estimate:
        names = self.settings.shown_names
        state, std = dict(zip(names, outcome.x.tolist())), dict(zip(names, outcome.std.tolist()))
        pairs = zip(self.settings.model.measured, outcome.residual.tolist())
        residual = {name: value for name, value in pairs if value == value}
        return Estimate(state, std, outcome.status, tuple(outcome.causes), residual, outcome.causes)
