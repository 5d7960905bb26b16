"""Expansions of composed functions. Each has the shape (points, results, width)."""

import numpy as np

from .._compiled import Array
from ..gp.expansions import VALUE, expansion_width, slices_for


def identity(points: Array, order: int) -> Array:
    """The expansion of g(d) = d."""
    count, free = points.shape
    found = np.zeros((count, free, expansion_width(free, order)))
    found[:, :, VALUE] = points
    if order > 0:
        found[:, :, slices_for(free).gradient] = np.eye(free)
    return found


def chained(f: Array, g: Array, order: int) -> Array:
    """The expansion of f(g(d)) from those of f and of g, by Faà di Bruno's formula:

    (f∘g)′ = f′·g′
    (f∘g)″ = f′·g″ + f″·g′·g′
    (f∘g)‴ = f′·g‴ + f‴·g′·g′·g′ + f″·g′·g″ in each of three orders
    """
    if order == 0:
        return f.copy()
    count, results, _ = f.shape
    free = g.shape[1]
    gradient, hessian, third = slices_for(free)

    found = f[:, :, gradient] @ g  # The first term of each line.
    found[:, :, VALUE] = f[:, :, VALUE]
    if order == 1:
        return found

    g1 = g[:, :, gradient]
    f2 = f[:, :, hessian].reshape(count, results, free, free)
    f2_g1 = f2 @ g1[:, None]
    f2_g1_g1 = g1.transpose(0, 2, 1)[:, None] @ f2_g1
    found[:, :, hessian] += f2_g1_g1.reshape(count, results, free**2)
    if order == 2:
        return found

    # t is the point and r the result. i, j and k are f's arguments, and a, b and c are g's.
    g2 = g[:, :, hessian].reshape(count, free, free, free)
    f3 = f[:, :, third].reshape(count, results, free, free, free)
    rest = np.einsum("trijk,tia,tjb,tkc->trabc", f3, g1, g1, g1, optimize=True)
    for axes in ("trabc", "tracb", "trcab"):
        rest += np.einsum(f"tric,tiab->{axes}", f2_g1, g2)
    found[:, :, third] += rest.reshape(count, results, free**3)
    return found
