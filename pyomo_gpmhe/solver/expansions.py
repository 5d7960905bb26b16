"""Where the value and each derivative are, along the last axis of an expansion.

The layout is that of `gp.derivatives`: the value, the gradient, the Hessian and the third
derivatives, each flattened, and cut off after the order wanted.
"""

from functools import cache
from typing import NamedTuple

from ..gp.derivatives import expansion_width

VALUE = 0


class Slices(NamedTuple):
    gradient: slice
    hessian: slice
    third: slice


@cache
def slices_for(free: int) -> Slices:
    """Of an expansion in that many variables."""

    def of_order(order: int) -> slice:
        return slice(expansion_width(free, order - 1), expansion_width(free, order))

    return Slices(gradient=of_order(1), hessian=of_order(2), third=of_order(3))
