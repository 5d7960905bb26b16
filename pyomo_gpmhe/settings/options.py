"""The choices that define the problem, as the user gives them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..model.checks import Bounds, Numbers

Sizes = Sequence[str] | Mapping[str, float | None] | None  # Names, or their standard deviations.


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `Estimator`."""

    scheme: str = "filtering"
    horizon: int | None = None
    discount: float | None = None
    prior: Numbers = None
    prior_cov: Numbers = None
    process_cov: Numbers = None
    measurement_cov: Numbers = None
    bounds: Bounds | None = None
    process_cov_max: Numbers = None
    measurement_cov_max: Numbers = None
    process_noise_bounds: Bounds | None = None
    measurement_noise_bounds: Bounds | None = None
    robust: bool | None = None
    valid_range: Bounds | None = None
    max_rate: Mapping[str, float] | None = None
    frozen_after: Mapping[str, int] | None = None
    lab_std: Mapping[str, float] | None = None
    lab_memory: int = 1000
    bias: Sizes = None
    disturbance: Sizes = None
    parameters: Sizes = None
