"""What `fit` measured on held-out data, and what the engineer knows of the sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .._compiled import Array
from ..errors import positive, require_known, whole_number
from .checks import Bounds, checked_bounds

LONGEST_STEP = 1.5  # samples, that a model's equations are stretched to


@dataclass(frozen=True, eq=False)
class Calibration:
    """A state's variance is white·(the Kalman variance) + persistent·(that from model error)."""

    white: Array  # (states,)
    persistent: Array  # (states,)
    correlation: float  # of the model error, from one sample to the next
    surprise: Array  # (measured,) the RMS of residuals over their predicted standard deviation
    gate: Array  # (measured,) a reading is an outlier beyond this many times `surprise`
    misfit_limit: float  # on the running mean square of the same ratio


@dataclass(frozen=True)
class LabModel:
    """How a state's lab values differ from the model's: by noise, and by an offset that drifts.

    The offset is a random walk, so what the lab has shown stays.
    """

    noise_variance: float
    offset_variance: float = 0.0  # At the start of a run. 0 if the state has no offset.
    drift: float = 0.0  # The variance that the offset gains in one sample.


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
    """By measured signal."""

    valid_range: dict[str, tuple[float, float]] = field(default_factory=dict)
    max_rate: dict[str, float] = field(default_factory=dict)  # per second
    frozen_after: dict[str, int] = field(default_factory=dict)  # equal readings; 0 is never

    def updated(
        self,
        measured: Sequence[str],
        valid_range: Bounds | None = None,
        max_rate: Mapping[str, float] | None = None,
        frozen_after: Mapping[str, int] | None = None,
    ) -> "SensorLimits":
        rates, counts = (
            self.max_rate | dict(max_rate or {}),
            self.frozen_after | dict(frozen_after or {}),
        )
        require_known("measured signal", [*rates, *counts], measured)
        return SensorLimits(
            checked_bounds(self.valid_range, measured)
            | checked_bounds(valid_range, measured, "measured signal"),
            {name: positive(f"The rate limit of {name!r}", rate) for name, rate in rates.items()},
            {
                name: whole_number(f"frozen_after of {name!r}", n, 0, 10**9)
                for name, n in counts.items()
            },
        )
