"""What a way to reach IPOPT is given, and what it gives back. All quantities are scaled."""

from typing import NamedTuple, Protocol

import numpy as np

from .._compiled import Array
from ..errors import InputError
from . import statuses


class Start(NamedTuple):
    """With the signs of a `Solution`. IPOPT heeds the multipliers in a warm start."""

    x: Array
    multipliers: Array
    bound_multipliers: Array

    @classmethod
    def cold(cls, x: Array, constraints: int) -> "Start":
        return cls(x, np.zeros(constraints), np.zeros(len(x)))


class Bounds(NamedTuple):
    """On the variables x and the constraints g."""

    x_low: Array
    x_high: Array
    g_low: Array
    g_high: Array


class Solution(NamedTuple):
    """With IPOPT's signs: ∇f + Jᵀmultipliers + bound_multipliers = 0."""

    status: str
    x: Array
    multipliers: Array
    bound_multipliers: Array

    @property
    def converged(self) -> bool:
        return self.status in statuses.CONVERGED


class Backend(Protocol):
    """IPOPT, set up for one `Nlp` and one set of options."""

    def solve(self, start: Start, bounds: Bounds) -> Solution: ...


def refused_option(option: str) -> InputError:
    return InputError(f"IPOPT refused the option {option}; check its spelling, type and range.")
