"""The pseudo-Huber loss of a whitened residual. For an infinite `huber` it is the square."""

import numpy as np

from .._compiled import helper


@helper
def equivalent_variance(residual: float, huber: float) -> float:
    """The loss has the gradient of a square with this variance."""
    return np.sqrt(1 + (residual / huber) * (residual / huber))


@helper
def loss(residual: float, huber: float) -> float:
    return 2 * residual * residual / (1 + equivalent_variance(residual, huber))
