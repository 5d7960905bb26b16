"""The sizes of all that the physics does not explain. They are chosen by the evidence."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._compiled import Array
from ...model.calibration import START_NOISE
from ...model.checks import as_covariance
from ..given import Given
from ..noise import rounding_variance
from .request import Request
from .steps import Steps

_LONGEST_SPAN = 400  # Samples that count as one run's length, in a continuous plant.
# The usual sizes, as shares of a signal's or a state's spread. That of the process is over a run.
_SIGNAL_NOISE, _SIGNAL_WANDER, _LAB_NOISE, _PROCESS_NOISE = 0.01, 0.003, 0.02, 0.003
_LAB_SHARE = 0.02  # Of the value.
_RATE_WANDER = 0.03  # Of the latent.
_MEMORIES_IN_A_RUN = 4
_SHORTEST_USUAL_MEMORY, _SHORTEST_MEMORY = 3.0, 2.0  # In samples.
_MOST_SHRINKING = 100  # A size may become so many times smaller than the usual.
_NOT_RULED_OUT, _MOST_DOUBLINGS = 1.0, 12  # The first is one standard deviation, as a deviance.
# Steps of the line search, in the logarithm of a size.
_TRIAL, _SHORTEST_MOVE, _LONGEST_MOVE = 0.5, 0.1, 1.6


class Noise(NamedTuple):
    """Standard deviations."""

    signal: Array  # (measured,)
    signal_wander: Array  # (measured,)
    lab: Array  # (states,)
    lab_share: Array  # (states,) Of the value.
    process: Array  # (states,) In one sample.
    start_share: Array  # (states,) Of a start that the user gave.
    rate_wander: Array  # (rates,) Of the latent.
    memory: Array  # (2,) Of the rates' wander and of the signals', in samples.

    @property
    def wander(self) -> Array:
        return np.r_[self.rate_wander, self.signal_wander]

    @property
    def kept(self) -> Array:
        """Of each wander, from one sample to the next."""
        return np.repeat(np.exp(-1 / self.memory), [len(self.rate_wander), len(self.signal)])

    def with_entry(self, field: str, i: int, value: float) -> "Noise":
        values = getattr(self, field).copy()
        values[i] = value
        return self._replace(**{field: values})


# Times the usual sizes, by field of `Noise`.
_GENEROUS = {
    "signal": 3,
    "signal_wander": 3,
    "lab": 3,
    "lab_share": 3,
    "process": 10,
    "rate_wander": 10,
}


class Spreads(NamedTuple):
    """How far each ranges over the campaign."""

    states: Array
    signals: Array


class NoisePrior(NamedTuple):
    usual: Noise  # Where the data says nothing. It is also the value of those that are not free.
    least: Noise
    is_free: Noise  # In place of each size, whether training may change it.

    @classmethod
    def of(
        cls, request: Request, given: Given, steps: Steps, spreads: Spreads, is_charged: np.ndarray
    ) -> "NoisePrior":
        """`is_charged` tells the states for which the user has given some run's start."""
        states, measured, rates = request.states, request.measured, request.rates
        span = min(float(np.median(steps.run_lengths)), _LONGEST_SPAN)
        signal, is_signal_free = _unless_given(given, measured, _SIGNAL_NOISE * spreads.signals)
        lab, is_lab_free = _unless_given(given, states, _LAB_NOISE * spreads.states)
        unexplained = np.diag((_PROCESS_NOISE * spreads.states) ** 2 / span)
        process = as_covariance("process_cov", given.process_cov, states, unexplained)
        usual = Noise(
            signal=signal,
            signal_wander=_SIGNAL_WANDER * spreads.signals,
            lab=lab,
            lab_share=np.where(is_lab_free, _LAB_SHARE, 0.0),
            process=np.sqrt(process.diagonal()),
            start_share=np.full(len(states), START_NOISE),
            rate_wander=np.full(len(rates), _RATE_WANDER),
            memory=np.full(2, max(span / _MEMORIES_IN_A_RUN, _SHORTEST_USUAL_MEMORY)),
        )

        rounding = np.sqrt([rounding_variance(values) for values in steps.signals.T])
        least = Noise(*(sizes / _MOST_SHRINKING for sizes in usual))
        least = least._replace(
            signal=np.maximum(least.signal, rounding), memory=np.full(2, _SHORTEST_MEMORY)
        )

        is_sampled = steps.is_sampled
        is_free = Noise(
            signal=is_signal_free,
            signal_wander=np.ones(len(measured), bool),
            lab=is_sampled & is_lab_free,
            lab_share=is_sampled & is_lab_free,
            process=process.diagonal() == unexplained.diagonal(),
            start_share=is_charged & (is_sampled | np.isin(states, measured)),
            rate_wander=np.ones(len(rates), bool),
            memory=np.array([bool(rates), bool(measured)]),
        )
        return cls(usual, least, is_free)

    def generous(self, jumps: Array, misses: Array) -> Noise:
        """To start from: so much that the first trajectory is likely, with the RMS of its states'
        `jumps` and of its signals' `misses`. Then it can follow the data at any weights."""
        raised = {field: factor * getattr(self.usual, field) for field, factor in _GENEROUS.items()}
        wide = self.usual._replace(**raised)
        wide = wide._replace(
            signal=np.fmax(wide.signal, misses),
            signal_wander=np.fmax(wide.signal_wander, misses),
            process=np.fmax(wide.process, jumps),
        )
        return self._where_free(wide, otherwise=self.usual)

    def _where_free(self, noise: Noise, otherwise: Noise) -> Noise:
        return Noise(*map(np.where, self.is_free, noise, otherwise))

    def with_least_signal(self, least: Array) -> "NoisePrior":
        return self._replace(least=self.least._replace(signal=np.fmax(self.least.signal, least)))

    def cautious(self, noise: Noise, deviance: Callable[[Noise], float]) -> Noise:
        """With as much process noise as the lab values cannot rule out. A few of them seldom show
        any, and a band without it would claim more than they can."""
        for i in np.flatnonzero(np.logical_and(self.is_free.process, self.is_free.lab)).tolist():
            limit = deviance(noise) + _NOT_RULED_OUT
            for _ in range(_MOST_DOUBLINGS):
                doubled = noise.with_entry("process", i, 2 * noise.process[i])
                if deviance(doubled) > limit:
                    break
                noise = doubled
        return noise

    def tuned(self, noise: Noise, deviance: Callable[[Noise], float]) -> tuple[Noise, float]:
        """One pass over the free sizes, and how much of the deviance it took off."""
        at_least = Noise(*map(np.maximum, noise, self.least))
        noise = self._where_free(at_least, otherwise=noise)
        before = present = deviance(noise)
        for field in Noise._fields:
            usual, least = getattr(self.usual, field), getattr(self.least, field)
            for i in np.flatnonzero(getattr(self.is_free, field)).tolist():
                size = _Size(getattr(noise, field)[i], usual[i], least[i])
                with_size = partial(noise.with_entry, field, i)
                best, present = _line_search(deviance, with_size, size, present)
                before += unusualness(size.now, size.usual) - unusualness(best, size.usual)
                noise = with_size(best)
        return noise, before - present


def unusualness(size: float, usual: float) -> float:
    """−2 log density of log size, for a half-Cauchy prior."""
    return float(2 * np.log(size / usual + usual / size))


class _Size(NamedTuple):
    now: float
    usual: float
    least: float


def _line_search(
    deviance: Callable[[Noise], float],
    with_size: Callable[[float], Noise],
    size: _Size,
    deviance_now: float,
) -> tuple[float, float]:
    """Towards the bottom of a parabola in log size. The best size, and its deviance."""
    deviances = {size.now: deviance_now}

    def cost(value: float) -> float:
        if value not in deviances:
            deviances[value] = deviance(with_size(value))
        return deviances[value] + unusualness(value, size.usual)

    below, here, above = (cost(size.now * np.exp(move)) for move in (-_TRIAL, 0.0, _TRIAL))
    slope = (above - below) / (2 * _TRIAL)
    bend = (above + below - 2 * here) / _TRIAL**2
    move = -slope / max(bend, abs(slope) / _LONGEST_MOVE, 1e-12)
    if abs(move) > _SHORTEST_MOVE:
        cost(max(size.now * np.exp(move), size.least))  # That puts it among the `deviances`.

    best = min((each for each in deviances if each >= size.least), key=cost)
    return best, deviances[best]


def _unless_given(given: Given, names: list[str], usual: Array) -> tuple[Array, np.ndarray]:
    """Each one's standard deviation, and whether the user has left it free."""
    stds = [given.noise_std.get(name, otherwise) for name, otherwise in zip(names, usual)]
    is_free = [name not in given.noise_std for name in names]
    return np.array(stds, float), np.array(is_free, bool)
