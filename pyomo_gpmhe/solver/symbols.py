"""Small operations on CasADi's symbols, which also hold when there are none."""

import casadi as ca
import numpy as np

from .._compiled import Mask
from .._types import Expression


def column(entries: list[Expression]) -> ca.SX:
    return ca.SX(ca.vertcat(*entries)) if entries else ca.SX(0, 1)


def rows_that_depend(values: ca.SX, x: ca.SX) -> Mask:
    """For each of the values, whether it depends on any x."""
    if not (values.numel() and x.numel()):
        return np.zeros(values.numel(), bool)
    return np.array(ca.which_depends(values, x, 1, True), dtype=bool)


def variables_used(values: ca.SX, x: ca.SX) -> Mask:
    """For each x, whether any of the values depends on it."""
    if not (values.numel() and x.numel()):
        return np.zeros(x.numel(), bool)
    return np.array(ca.which_depends(values, x, 1, False), dtype=bool)
