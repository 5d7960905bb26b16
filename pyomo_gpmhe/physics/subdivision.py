"""Takes a sample in parts, and puts the parts' results and derivatives together."""

from typing import NamedTuple

import numpy as np

from .._compiled import Array, Indices, Mask
from ..gp.expansions import VALUE, slices_for
from ..solver.local import Local
from .chain_rule import chained, identity
from .equations import SHARE, Layout, whole_samples

_SMALLEST_SHARE = 2.0**-36  # A point that needs a smaller part has no step.


class Part(NamedTuple):
    """A step that some of the points took, over their sample or a share of it."""

    rows: Indices  # Which of the points.
    local: Local  # Of [the states after it; the outputs before it].
    is_first: Mask  # For each of the rows. Then its outputs are those of the sample.

    @classmethod
    def first(cls, rows: Indices, local: Local) -> "Part":
        return cls(rows, local, is_first=np.ones(len(rows), bool))


class Subdivision:
    """Some of the points on their way through a sample, each in parts of its own length.

    Parts are only halved and doubled. So the mesh stays as it is under a small change of d, and the
    derivatives are those of the result.
    """

    def __init__(
        self, layout: Layout, origins: Array, rows: Indices, *, order: int, outputs: int
    ) -> None:
        """`origins` has each point's d at the start of the sample, and `rows` are those to take."""
        self.origins = origins
        self.order = order
        self.points = whole_samples(origins)  # Where each is, and the share that it tries next.
        self.rows = rows  # Those that are still on their way.

        self._wanted = rows
        self._positions = np.array(layout.positions, int)
        self._done = np.zeros(len(origins))  # The share of the sample that is behind each.
        # Expansions in the origins.
        self._so_far = identity(origins[:, : layout.free], order)  # Of d[:free], as it moves.
        self._outputs = np.full((len(origins), outputs, self._so_far.shape[2]), np.nan)

    def halve_all(self) -> None:
        self.points[:, SHARE] /= 2

    def advance(self, tried: Part) -> Part:
        """`tried` is a step from `points[rows]`, and counts its rows among those. Returns it with
        its rows counted among all the points."""
        taken = self.rows[tried.rows]
        refused = np.delete(self.rows, tried.rows)
        part = Part(taken, tried.local, is_first=self._done[taken] == 0)
        self._move(part)

        shares = self.points[:, SHARE]
        self._done[taken] += shares[taken]
        is_on_coarser_mesh = self._done[taken] % (2 * shares[taken]) == 0
        shares[taken[is_on_coarser_mesh]] *= 2
        shares[refused] /= 2

        goes_on = (self._done[self.rows] < 1) & (shares[self.rows] >= _SMALLEST_SHARE)
        self.rows = self.rows[goes_on]
        return part

    def expansion(self) -> Array:
        """Of [next states; outputs], for the rows that it was given. NaN where one got stuck."""
        states = self._so_far[self._wanted][:, self._positions]
        found = np.concatenate([states, self._outputs[self._wanted]], axis=1)
        found[self._done[self._wanted] < 1] = np.nan
        return found

    def _move(self, part: Part) -> None:
        n = len(self._positions)
        states = part.local.expansion[:, :n]
        outputs = part.local.expansion[:, n:]
        self._outputs[part.rows[part.is_first]] = outputs[part.is_first]

        places = np.ix_(part.rows, self._positions)
        self._so_far[places] = chained(states, self._so_far[part.rows], self.order)
        self.points[places] = states[:, :, VALUE]


def curvature_of(parts: list[Part], layout: Layout, weights: Array) -> Array:
    """The Hessian of the weighted sum of [next states; outputs], for each point.

    It goes from the last part to the first. Where a part g comes before the rest f, the weights of
    g are f′, and (f∘g)″ = g′ᵀ·f″·g′ + f′·g″.
    """
    positions, free = layout.positions, layout.free
    n = len(positions)
    gradient = slices_for(free).gradient
    weights = weights.copy()
    total = np.zeros((len(weights), free, free))
    with np.errstate(all="ignore"):
        for rows, local, is_first in reversed(parts):
            own_weights = weights[rows]
            own_weights[~is_first, n:] = 0.0  # Later parts' outputs are not the sample's.
            slopes = np.tile(np.eye(free), (len(rows), 1, 1))  # g′, of all of d[:free].
            slopes[:, positions] = local.expansion[:, :n, gradient]

            carried = slopes.transpose(0, 2, 1) @ total[rows] @ slopes
            total[rows] = carried + local.curvature(own_weights)
            earlier_weights = own_weights[:, None, :n] @ slopes[:, positions]
            weights[rows, :n] = earlier_weights[:, 0, positions]
    # A result that has no weight may be undefined. A solver can do without that curvature.
    return np.where(np.isfinite(total), total, 0.0)
