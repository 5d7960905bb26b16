"""A function with several results, as a solver needs it near some points."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._compiled import Array, Mask
from ..gp.expansions import slices_for


class Local(NamedTuple):
    """The results' own Hessians would be results·free² numbers for each point. A solver needs only
    their weighted sum, and that costs about as much as the first derivatives do."""

    expansion: Array  # (points, results, width) In `free` variables; see `expansions`.
    # Weights (points, results) -> the Hessian of the weighted sum, (points, free, free).
    curvature: Callable[[Array], Array]

    @classmethod
    def of(cls, expansion: Array, free: int) -> "Local":
        """To first order, from an expansion to second order."""
        slices = slices_for(free)

        def curvature(weights: Array) -> Array:
            # A result that has no weight need not be defined.
            hessians = np.where(weights[:, :, None], expansion[:, :, slices.hessian], 0.0)
            return (weights[:, None] @ hessians).reshape(-1, free, free)

        return cls(expansion[:, :, : slices.gradient.stop], curvature)

    def only(self, is_kept: Mask) -> "Local":
        """At some of its points."""

        def curvature(weights: Array) -> Array:
            all_weights = np.zeros(self.expansion.shape[:2])
            all_weights[is_kept] = weights
            return self.curvature(all_weights)[is_kept]

        return Local(self.expansion[is_kept], curvature)
