"""States as regressions on the signals' history. The MHE takes each as a reading of its state."""

from dataclasses import dataclass

import numpy as np

from .._compiled import Array
from ..gp.kernels import Kernel
from .filters import Filters


@dataclass(frozen=True, eq=False)
class Basis:
    """The features less their centre, then a GP's kernel between some of them and its points."""

    centre: Array  # (features,)
    kernel: Kernel
    kernel_columns: list[int]
    points: Array  # (points, kernel_columns)

    def at(self, features: Array) -> Array:
        """A feature that is not known counts as average."""
        centred = features - self.centre
        centred[np.isnan(centred)] = 0.0
        if not len(self.points):
            return centred
        similarity = self.kernel.matrix(centred[:, self.kernel_columns], self.points)
        return np.hstack([centred, similarity])


@dataclass(frozen=True, eq=False)
class Regression:
    """A linear function of the features, plus the mean of a GP."""

    basis: Basis
    weights: Array  # The constant, then one for each function of the basis.
    rivals: Array  # (K, weights) How other fits, to other parts of the data, differ from this one.
    usual_doubt: float  # In the training data, where the held-out error already includes it.
    effects: Array  # (signals,) The variance that each signal brings to the result.

    def predict(self, features: Array) -> tuple[Array, Array]:
        """For each row the value, and the variance from being unlike the training rows: there
        the rivals part."""
        basis = self.basis.at(features)
        value = self.weights[0] + basis @ self.weights[1:]
        doubt = ((self.rivals[:, 0] + basis @ self.rivals[:, 1:].T) ** 2).sum(axis=1)
        return value, np.maximum(doubt - self.usual_doubt, 0.0)


@dataclass(frozen=True, eq=False)
class History:
    signals: list[str]  # Inputs and measured signals.
    filters: Filters
    regressions: dict[str, Regression]  # By state.
    noise: Array  # (regressions,) The variance of each one's passing error; see `LabModel`.
    spike_limits: Array  # (signals,) A larger change in one sample is doubted once.
    spreads: Array  # (signals,) Their standard deviations in the campaign.
