"""A function with several results, as a solver needs it near some points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._compiled import Array


class Local(NamedTuple):
    """The results' own Hessians would be results·free² numbers for each point. A solver needs only
    their weighted sum, and that costs about as much as the first derivatives do."""

    expansion: Array  # (points, results, width) As in `gp.derivatives`, in `free` variables.
    # Weights (points, results) -> the Hessian of the weighted sum, (points, free, free).
    curvature: Callable[[Array], Array]

    @classmethod
    def of(cls, expansion: Array, free: int) -> "Local":
        """To first order, from an expansion to second order."""

        def curvature(weights: Array) -> Array:
            # A result that has no weight need not be defined.
            hessians = np.where(weights[:, :, None], expansion[:, :, 1 + free :], 0.0)
            return (weights[:, None] @ hessians).reshape(-1, free, free)

        return cls(expansion[:, :, : 1 + free], curvature)

    def only(self, is_kept: np.ndarray) -> "Local":
        """At some of its points."""

        def curvature(weights: Array) -> Array:
            everywhere = np.zeros(self.expansion.shape[:2])
            everywhere[is_kept] = weights
            return self.curvature(everywhere)[is_kept]

        return Local(self.expansion[is_kept], curvature)
