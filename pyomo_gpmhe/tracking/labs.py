"""Places lab results in the window, and leaves out those that are plainly wrong."""

import math
import numbers
from collections import deque
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._compiled import Indices, Struct, Vector, compiled
from ..errors import InputError, warn
from ..logs.table import DATED
from ..model.system import lab_signal
from ..window.late import LateStage
from ..window.window import Window
from .band import Band

_GATE = 5.0  # Standard deviations from the estimate, beyond which a result is doubted.
_SURPRISE = 2.0  # Two results in a row beyond this, on one side, show that the plant has moved.
_AGREEMENT = 0.5  # Two misses agree if they differ by at most this share of the larger.


class LabResult(NamedTuple):
    arrived: float
    state: str
    value: float
    drawn: float


class Labs(Struct):
    """Results are rare, so they are placed in Python. For each sample: `take_analyses`, and
    `place_new` once the window has the other readings."""

    _window: Window
    _next_arrival: float
    _analysers: Indices  # The measured signals that are regressed states.
    _analyses: Vector

    def __init__(self, window: Window, band: Band) -> None:
        self._window, self._band = window, band
        self.settings = settings = window.settings
        self.last_value = np.full(len(settings.labs), np.nan)  # By state, as are the next two.
        self.last_drawn = np.full(len(settings.labs), np.nan)
        self.last_miss = np.zeros(len(settings.labs))  # 0 if it was no surprise.
        self._analysers = np.flatnonzero(
            np.isin(settings.model.measured, settings.system.regressed)
        )
        self._analyses = np.zeros(len(self._analysers))
        self.expect([])

    def expect(self, results: list[LabResult]) -> None:
        """Each is placed at the first sample from its arrival on. Earlier ones are forgotten."""
        self._expected = deque(sorted(results))
        self._next_arrival = self._expected[0].arrived if results else np.inf

    @compiled
    def take_analyses(self) -> None:
        """The readings of a regressed state's own analyser are lab results, and leave `y`."""
        y = self._window.y[self._window.now]
        for i in range(len(self._analysers)):
            self._analyses[i], y[self._analysers[i]] = y[self._analysers[i]], np.nan

    @compiled
    def place_new(self) -> None:
        time = self._window.time[self._window.now]
        if self._next_arrival <= time:
            self._place_arrivals(time)
        for i in range(len(self._analysers)):
            if np.isfinite(self._analyses[i]):
                self._place_analysis(self._analysers[i], self._analyses[i], time)

    def _place_arrivals(self, time: float) -> None:
        while self._expected and self._expected[0].arrived <= time:
            result = self._expected.popleft()
            self.add(result.state, result.value, result.drawn)
        self._next_arrival = self._expected[0].arrived if self._expected else np.inf

    def _place_analysis(self, signal: int, value: float, time: float) -> None:
        self.add(self.settings.model.measured[signal], value, time)

    def add(self, state: str, value: float, drawn: float) -> None:
        age = float(self._window.time[-1]) - drawn
        self._check(state, value, age)
        position = list(self.settings.labs).index(state)
        is_same_sample = drawn == self.last_drawn[position]
        is_held = state in self.settings.model.cadence.held
        if (is_same_sample or is_held) and value == self.last_value[position]:
            return  # The same analysis again.
        if is_same_sample:  # A sample cannot confirm itself.
            self.last_miss[position] = 0.0
        self.last_value[position], self.last_drawn[position] = value, drawn
        stage = LateStage.at(self._window, drawn)
        if stage is None:
            warn(
                f"A lab sample of {state!r} was drawn {age:g} s ago, before the oldest remembered "
                "sample, and is left out; raise lab_memory to keep more."
            )
        elif self._is_believable(stage, state, value, drawn):
            signal = self.settings.system.signals.index(lab_signal(state))
            stage.insert(signal, value, self.settings.lab_variance(state, value))

    def _check(self, state: str, value: float, age: float) -> None:
        if state not in self.settings.labs:
            raise InputError(
                f"The noise of lab samples of {state!r} is not known; give its standard deviation "
                "with lab_std (--lab-std)."
            )
        if not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise InputError(f"The lab result for {state!r} is {value!r}; give a number.")
        if -age > (self.settings.model.sample_time or 0) / 2:
            raise InputError(
                f"This lab sample of {state!r} was drawn after the last sample; add it once the "
                "samples have reached its time."
            )

    def _is_believable(self, stage: LateStage, state: str, value: float, drawn: float) -> bool:
        """One result far from the estimate is a slip. If the next agrees with it, the estimate was
        wrong, and may jump."""
        settings, system = self.settings, self.settings.system
        if not (settings.robust and state in settings.model.labs):
            return True
        signal, belief = system.signals.index(lab_signal(state)), stage.belief()
        row = system.matrix[system.n + signal, : system.n]
        expected = float(row @ belief.mean)
        widening = max(self._band.widening[settings.model.states.index(state)], 1.0)
        noise = settings.lab_variance(state, expected)
        std = math.sqrt(widening * (row @ belief.cov @ row + noise))
        position = list(settings.labs).index(state)
        miss, last_miss = value - expected, self.last_miss[position]
        surprising = abs(miss) > _SURPRISE * std
        agrees = abs(miss - last_miss) <= _AGREEMENT * max(abs(miss), abs(last_miss))
        self.last_miss[position] = miss if surprising else 0.0
        if surprising and agrees:
            stage.allow_jump(system.offsets.get(state, system.names.index(state)), miss**2)
        elif abs(miss) > _GATE * std:
            when = pd.Timestamp(round(drawn), unit="s") if drawn > DATED else f"{drawn:g} s"
            warn(
                f"The lab result {value:g} for {state!r} is far from the estimate, "
                f"{expected:.4g} ± {std:.2g}, and is left out; check the sample from {when}. If "
                "the next result agrees with it, the estimate will follow."
            )
            return False
        return True
