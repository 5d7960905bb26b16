"""What `fit` measured on held-out data, and what the engineer knows of the sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .._compiled import Array, helper
from .._types import Expression
from ..errors import positive, require_known, whole_number
from .checks import Bounds, checked_bounds
from .steps import LONGEST_STEP

BAND = 1.96  # Standard deviations to each side of the 95 % band.

START_NOISE = 0.02  # Of a start that the user gives, as a share of its value.
_LEAST_START_NOISE = 1e-3  # Times the state's spread.

_SOFTENING = 1e-3  # Keeps the weight of a point finite right on it.
_MOST_EQUAL_READINGS = 10**9


def start_std(value: Expression, spread: Expression, share: Expression = None) -> Expression:
    """How unsure a run's start is. `share` is of its value, if the data has shown one."""
    share = START_NOISE if share is None else share
    return share * abs(value) + _LEAST_START_NOISE * spread


@helper
def closeness(squared_distance: Expression) -> Expression:
    """How much one of the region's points counts, in interpolating between them: 1/distance⁶."""
    softened = squared_distance + _SOFTENING
    return 1 / (softened * softened * softened)


def nearness(distances: Array) -> Array:
    """The shares of the region's points, from the distances to them."""
    weights = closeness(distances**2)
    return weights / weights.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Locality:
    """A factor on each state's variance, by where the plant is and by that state's level:

    exp(nearness · log_factors) · (max(level, 0) + level_floor) ^ level_power
    """

    log_factors: Array  # (region's points, states)
    level_floor: Array  # (states,)
    level_power: Array  # (states,)
    # (states,) The Kalman variance on held-out data. What is beyond it, as at a start or after a
    # lost input, was not calibrated and counts in full.
    usual_variance: Array


@dataclass(frozen=True, eq=False)
class Calibration:
    """A state's variance is white·(the Kalman variance) + persistent·(that from model error)."""

    white: Array  # (states,)
    persistent: Array  # (states,)
    correlation: float  # of the model error, from one sample to the next
    surprise: Array  # (measured,) the RMS of residuals over their predicted standard deviation
    gate: Array  # (measured,) a reading is an outlier beyond this many times `surprise`
    misfit_limit: float  # on the running mean square of the same ratio
    locality: Locality | None = None


@dataclass(frozen=True)
class LabModel:
    """How a state's lab values differ from the model's: by noise, and by an offset that drifts.

    The offset is a random walk, so what the lab has shown stays.
    """

    noise_variance: float
    offset_variance: float = 0.0  # At the start of a run. 0 if the state has no offset.
    drift: float = 0.0  # The variance that the offset gains in one sample.
    relative_variance: float = 0.0  # Times the value squared, it adds to the noise.
    zero_variance: float = 0.0  # It adds for a result of 0, which means "too little to detect".

    @property
    def held_out_variance(self) -> float:
        """Between the model and a lab value, before any result has corrected the offset."""
        return self.noise_variance + self.offset_variance

    def variance_at(self, value: Expression) -> Expression:
        return self.noise_variance + self.beyond_usual(value)

    def beyond_usual(self, value: Expression) -> Expression:
        """The part of a result's variance that depends on its value."""
        return self.relative_variance * value**2 + self.zero_variance * (value == 0)


@dataclass(frozen=True)
class Cadence:
    """How often values came in the training data, and so what is no fault. In samples."""

    longest_step: float = LONGEST_STEP  # between rows; a longer one is a gap
    patience: dict[str, float] = field(default_factory=dict)  # between a slow signal's values
    held: list[str] = field(default_factory=list)  # analysers that repeat their last result

    @property
    def is_even(self) -> bool:
        return self.longest_step <= LONGEST_STEP


@dataclass(frozen=True)
class SensorLimits:
    """By measured signal, or by input."""

    valid_range: dict[str, tuple[float, float]] = field(default_factory=dict)
    max_rate: dict[str, float] = field(default_factory=dict)  # per second
    frozen_after: dict[str, int] = field(default_factory=dict)  # equal readings; 0 is never
    # A sensor whose steps are larger than its noise stands still whenever the plant does. For each
    # such one: how far each other signal may move while the plant counts as steady.
    steady_within: dict[str, dict[str, float]] = field(default_factory=dict)

    def of(self, signals: Sequence[str]) -> "SensorLimits":
        def kept(by_signal: dict) -> dict:
            return {name: limit for name, limit in by_signal.items() if name in signals}

        return SensorLimits(
            valid_range=kept(self.valid_range),
            max_rate=kept(self.max_rate),
            frozen_after=kept(self.frozen_after),
            steady_within=kept(self.steady_within),
        )

    def updated(
        self,
        measured: Sequence[str],
        valid_range: Bounds | None = None,
        max_rate: Mapping[str, float] | None = None,
        frozen_after: Mapping[str, int] | None = None,
    ) -> "SensorLimits":
        """Checked, and with the user's limits in place of those for the same signals."""
        given_counts = dict(frozen_after or {})
        rates = self.max_rate | dict(max_rate or {})
        counts = self.frozen_after | given_counts
        require_known("measured signal", [*rates, *counts], measured)

        ranges = checked_bounds(self.valid_range, measured)
        ranges |= checked_bounds(valid_range, measured, "measured signal")
        for name, rate in rates.items():
            rates[name] = positive(f"The rate limit of {name!r}", rate)
        for name, count in counts.items():
            counts[name] = whole_number(f"frozen_after of {name!r}", count, 0, _MOST_EQUAL_READINGS)
        # The user's own count holds whether the plant is steady or not.
        steady = {
            name: others for name, others in self.steady_within.items() if name not in given_counts
        }
        return SensorLimits(ranges, rates, counts, steady)
