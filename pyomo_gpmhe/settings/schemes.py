"""The estimation schemes: choices of stage weights and arrival cost on the one MHE problem."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Scheme:
    # held: noise plus GP variance, taken on the warm start. constant: the noise alone.
    # one-step, propagated: functions of the decision variables, as in the paper.
    weights: Literal["held", "constant", "one-step", "propagated"]
    # kalman: mean and covariance from a Kalman recursion over the samples that left the window.
    # The others centre on the estimate made M samples ago, and take as its covariance that
    # window's last process weight, the initial prior_cov, or a Kalman recursion.
    arrival: Literal["kalman", "last-weight", "initial", "kalman-covariance"]
    # A filter is the Kalman recursion alone, with no window to optimise and no bounds.
    is_filter: bool = False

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
    "one-step": Scheme("one-step", "last-weight"),
    "constant": Scheme("constant", "initial"),
    "constant-ekf": Scheme("constant", "kalman-covariance"),
    "ekf": Scheme("held", "kalman", is_filter=True),
    "ukf": Scheme("held", "kalman", is_filter=True),
}
