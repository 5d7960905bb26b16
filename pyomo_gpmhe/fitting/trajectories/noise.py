"""The sizes of all that the physics does not explain. They are chosen by the evidence."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._compiled import Array
from ...model.calibration import START_NOISE
from ...model.checks import as_covariance
from ..learning import Given
from ..noise import rounding_variance
from .request import Request
from .steps import Steps

_LONGEST_SPAN = 400  # Samples that count as one run's length, in a continuous plant.
_NOT_RULED_OUT, _MOST_DOUBLINGS = 1.0, 12  # The first is one standard deviation, as a deviance.
_TRIAL, _LONGEST_MOVE = 0.5, 1.6  # In the logarithm of a size.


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


_GENEROUS = (3, 3, 3, 3, 10, 1, 10, 1)  # Times the usual sizes, in the order of `Noise`.


class Spreads(NamedTuple):
    """How far each ranges over the campaign."""

    states: Array
    signals: Array


class NoisePrior(NamedTuple):
    usual: Noise  # Where the data says nothing. It is also the value of those that are not free.
    least: Noise
    is_free: Noise

    @classmethod
    def of(
        cls, request: Request, given: Given, steps: Steps, spreads: Spreads, is_charged: np.ndarray
    ) -> "NoisePrior":
        """`is_charged` tells the states for which the user has given some run's start."""
        span = min(float(np.median(np.bincount(steps.run))), _LONGEST_SPAN)
        n, p, r = len(request.states), len(request.measured), len(request.rates)
        signal, is_signal_free = _unless_given(
            given.noise_std, request.measured, 0.01 * spreads.signals
        )
        lab, is_lab_free = _unless_given(given.noise_std, request.states, 0.02 * spreads.states)
        unexplained = np.diag((0.003 * spreads.states) ** 2 / span)  # Adding up over a run.
        process = as_covariance("process_cov", given.process_cov, request.states, unexplained)
        usual = Noise(
            signal=signal,
            signal_wander=0.003 * spreads.signals,
            lab=lab,
            lab_share=0.02 * is_lab_free,
            process=np.sqrt(process.diagonal()),
            start_share=np.full(n, START_NOISE),
            rate_wander=np.full(r, 0.03),
            memory=np.full(2, max(span / 4, 3.0)),
        )
        rounding = np.sqrt([rounding_variance(values) for values in steps.signals.T])
        least = Noise(*(each / 100 for each in usual))._replace(
            signal=np.maximum(signal / 100, rounding), memory=np.full(2, 2.0)
        )
        is_sampled = steps.is_sampled
        is_free = Noise(
            signal=is_signal_free,
            signal_wander=np.ones(p),
            lab=is_sampled & is_lab_free,
            lab_share=is_sampled & is_lab_free,
            process=process.diagonal() == unexplained.diagonal(),
            start_share=is_charged & (is_sampled | np.isin(request.states, request.measured)),
            rate_wander=np.ones(r),
            memory=np.array([r > 0, p > 0]),
        )
        return cls(usual, least, is_free)

    def generous(self, jumps: Array, misses: Array) -> Noise:
        """To start from: so much that the first trajectory is likely, with the RMS of its states'
        `jumps` and of its signals' `misses`. Then it can follow the data at any weights."""
        wide = Noise(*map(np.multiply, self.usual, _GENEROUS))
        wide = wide._replace(
            signal=np.fmax(wide.signal, misses),
            signal_wander=np.fmax(wide.signal_wander, misses),
            process=np.fmax(wide.process, jumps),
        )
        return Noise(*map(np.where, self.is_free, wide, self.usual))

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
        raised = map(np.where, self.is_free, map(np.maximum, noise, self.least), noise)
        noise = Noise(*raised)
        before = present = deviance(noise)
        for field, usual, least, is_free in zip(Noise._fields, *self):
            for i in np.flatnonzero(is_free).tolist():
                size, with_size = getattr(noise, field)[i], partial(noise.with_entry, field, i)
                best, present = _line_search(
                    deviance, with_size, _Size(size, usual[i], least[i]), present
                )
                before += unusualness(size, usual[i]) - unusualness(best, usual[i])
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
    slope, bend = (above - below) / (2 * _TRIAL), (above + below - 2 * here) / _TRIAL**2
    move = -slope / max(bend, abs(slope) / _LONGEST_MOVE, 1e-12)
    if abs(move) > _TRIAL / 5:
        cost(max(size.now * np.exp(move), size.least))
    best = min((each for each in deviances if each >= size.least), key=cost)
    return best, deviances[best]


def _unless_given(
    stds: Mapping[str, float], names: list[str], usual: Array
) -> tuple[Array, np.ndarray]:
    values = [stds.get(name, otherwise) for name, otherwise in zip(names, usual)]
    return np.array(values, float), np.array([name not in stds for name in names], bool)
