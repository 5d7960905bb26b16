"""The choices that define an estimator, checked and filled in with the model's defaults."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._compiled import Array
from ..errors import InputError, positive, require_known, whole_number
from ..model.checks import Bounds, as_covariance, as_vector, bound_arrays, checked_bounds
from ..model.model import Model
from ..model.system import System

MAX_HORIZON = 1000
PAPER_DISCOUNT = 0.91


@dataclass(frozen=True)
class Scheme:
    """A choice of stage weights and arrival cost on the one MHE problem."""

    # held: noise plus GP variance, taken on the warm start. constant: the noise alone.
    # one-step, propagated: functions of the decision variables, as in the paper.
    weights: Literal["held", "constant", "one-step", "propagated"]
    # kalman: mean and covariance from a Kalman recursion over the samples that left the window.
    # The others centre on the estimate made M samples ago, and take as its covariance that
    # window's last process weight, the initial prior_cov, or a Kalman recursion.
    arrival: Literal["kalman", "last-weight", "initial", "kalman-covariance"]

    @property
    def uses_newest(self) -> bool:
        """Whether the estimate at t sees y(t)."""
        return self.arrival == "kalman"

    @property
    def weights_vary(self) -> bool:
        return self.weights in ("one-step", "propagated")


SCHEMES = {
    "filtering": Scheme("held", "kalman"),
    "propagated": Scheme("propagated", "last-weight"),
}


class Settings:
    """Arrays are over `system.names` and the model's measured signals."""

    def __init__(
        self,
        model: Model,
        *,
        scheme: str = "filtering",
        horizon: int | None = None,
        discount: float | None = None,
        prior: Any = None,
        prior_cov: Any = None,
        process_cov: Any = None,
        measurement_cov: Any = None,
        bounds: Bounds | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"Got a {type(model).__name__}; give a Model, from fit or load.")
        require_known("scheme", [scheme], SCHEMES)
        self.model, self.system = model, System(model)
        self.scheme_name, self.scheme = scheme, SCHEMES[scheme]
        self.horizon = whole_number(
            "The horizon", 15 if horizon is None else horizon, 1, MAX_HORIZON
        )
        default_discount = 1.0 if self.scheme.uses_newest else PAPER_DISCOUNT
        self.discount = positive("The discount", default_discount if discount is None else discount)
        if self.discount > 1:
            raise InputError(f"The discount is {discount}; give a number above 0 and at most 1.")
        states, measured = model.states, model.measured
        self.prior = as_vector("prior", prior, states, model.prior)
        self.prior_cov = as_covariance("prior_cov", prior_cov, states, model.prior_cov)
        self.process_cov = as_covariance("process_cov", process_cov, states, model.process_cov)
        self.measurement_cov = as_covariance(
            "measurement_cov", measurement_cov, measured, model.measurement_cov
        )
        bounds = {**model.bounds, **checked_bounds(bounds, states)}
        self.lower, self.upper = bound_arrays(bounds, self.system.names)

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def __deepcopy__(self, memo: dict) -> "Settings":
        return self  # Never changed, so cloned blocks share it.
