"""Places lab results in the window, and leaves out those that are plainly wrong."""

import math
import numbers

import numpy as np
import pandas as pd

from .._compiled import Array
from ..errors import InputError, warn
from .settings import Settings
from .window import Window

_GATE = 5.0  # Standard deviations from the estimate, beyond which a result is doubted.
_SURPRISE = 2.0  # Two results in a row beyond this, on one side, show that the plant has moved.
_DATED = 3e8  # Beyond so many seconds, a time counts from 1970.
_AGREEMENT = 0.5  # Two misses agree if they differ by at most this share of the larger.


class Labs:
    STATE = ("last_value", "last_drawn", "last_miss", "widening")

    def __init__(self, settings: Settings) -> None:
        self.settings, model = settings, settings.model
        self.last_value = np.full(len(settings.labs), np.nan)  # By state, as are the next two.
        self.last_drawn = np.full(len(settings.labs), np.nan)
        self.last_miss = np.zeros(len(settings.labs))  # 0 if it was no surprise.
        self.widening = np.ones(len(model.states))  # Of the last estimate's variances.
        self._analysers = [
            (i, name) for i, name in enumerate(model.measured) if name in settings.system.regressed
        ]

    def take_analyses(self, y: Array, time: float) -> list[tuple[str, float, float]]:
        """Takes the readings of a regressed state's own analyser out of `y`, as lab results."""
        found = [(name, float(y[i]), time) for i, name in self._analysers if math.isfinite(y[i])]
        for i, _ in self._analysers:
            y[i] = np.nan
        return found

    def variances(self, cov: Array) -> Array:
        """Of the states, for their bands. A regressed state's is against its lab values, so it has
        their noise. And however long no result comes, the error was measured without any, so the
        offset counts for no more than at the start."""
        system, variances = self.settings.system, cov.diagonal().copy()
        for name in system.regressed:
            lab, offset = self.settings.model.labs[name], system.offsets[name]
            state, excess = (
                system.names.index(name),
                max(cov[offset, offset] - lab.offset_variance, 0),
            )
            follows = cov[state, offset] / cov[offset, offset]
            variances[state] += lab.noise_variance - follows**2 * excess
        return variances

    def add(self, window: Window, state: str, value: float, drawn: float) -> None:
        age = float(window.time[-1]) - drawn
        self._check(state, value, age)
        position = list(self.settings.labs).index(state)
        is_same_sample = drawn == self.last_drawn[position]
        is_held = state in self.settings.model.cadence.held
        if (is_same_sample or is_held) and value == self.last_value[position]:
            return  # The same analysis again.
        if is_same_sample:  # A sample cannot confirm itself.
            self.last_miss[position] = 0.0
        self.last_value[position], self.last_drawn[position] = value, drawn
        stage = window.stage_at(drawn)
        if stage is None:
            warn(
                f"A lab sample of {state!r} was drawn {age:g} s ago, before the oldest remembered "
                "sample, and is left out; raise lab_memory to keep more."
            )
        elif self._is_believable(window, stage, state, value, drawn):
            signal = self.settings.system.signals.index(f"{state}_lab")
            window.insert(stage, signal, value, self.settings.lab_variance(state, value))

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

    def _is_believable(
        self, window: Window, stage: int, state: str, value: float, drawn: float
    ) -> bool:
        """One result far from the estimate is a slip. If the next agrees with it, the estimate was
        wrong, and may jump."""
        settings, system = self.settings, self.settings.system
        if not (settings.robust and state in settings.model.labs):
            return True
        signal, belief = system.signals.index(f"{state}_lab"), window.belief_at(stage)
        row = system.matrix[system.n + signal, : system.n]
        expected = float(row @ belief.mean)
        widening = self.widening[settings.model.states.index(state)]
        noise = settings.lab_variance(state, expected)
        std = math.sqrt(widening * (row @ belief.cov @ row + noise))
        position = list(settings.labs).index(state)
        miss, last_miss = value - expected, self.last_miss[position]
        surprising = abs(miss) > _SURPRISE * std
        agrees = abs(miss - last_miss) <= _AGREEMENT * max(abs(miss), abs(last_miss))
        self.last_miss[position] = miss if surprising else 0.0
        if surprising and agrees:
            window.allow_jump(stage, system.offsets.get(state, system.names.index(state)), miss**2)
        elif abs(miss) > _GATE * std:
            when = pd.Timestamp(round(drawn), unit="s") if drawn > _DATED else f"{drawn:g} s"
            warn(
                f"The lab result {value:g} for {state!r} is far from the estimate, "
                f"{expected:.4g} ± {std:.2g}, and is left out; check the sample from {when}. If "
                "the next result agrees with it, the estimate will follow."
            )
            return False
        return True
