"""An *expansion* is a function's value at a point together with its derivatives there.

Along the last axis come the value, the gradient (n), the Hessian (n²) and the third derivatives
(n³), each flattened, and cut off after the order wanted.
"""

from functools import cache
from typing import NamedTuple

VALUE = 0  # Its position.
NOT_WANTED = -1  # The order of an empty expansion.


def expansion_width(n: int, order: int) -> int:
    """The length of an expansion in n variables."""
    return sum(n**degree for degree in range(order + 1))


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
