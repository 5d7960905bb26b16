"""An exponential that a loop can take four or eight of at once. The C library's is one by one."""

import math

import numpy as np
from numba import types

from .._types import NumbaObject
from .functions import helper, intrinsic

_UNDERFLOW = -700.0
_LOG2_E = math.log2(math.e)
# Of 2ʳ. For |r| ≤ ½ what is left out is below 2e-16.
_TAYLOR = np.array([math.log(2) ** j / math.factorial(j) for j in range(13)])
_EXPONENT_BIAS, _MANTISSA_BITS = 1023, 52


@intrinsic
def _power_of_two(typing: NumbaObject, exponent: NumbaObject) -> NumbaObject:
    def generate(
        context: NumbaObject, builder: NumbaObject, signature: NumbaObject, arguments: NumbaObject
    ) -> NumbaObject:
        (whole,) = arguments
        biased = builder.add(whole, whole.type(_EXPONENT_BIAS))
        bits = builder.shl(biased, whole.type(_MANTISSA_BITS))
        return builder.bitcast(bits, context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@helper
def decay(rate: float) -> float:
    """exp(−rate), for a rate of at least 0. It works in compiled code only."""
    power = _LOG2_E * (-rate if -rate > _UNDERFLOW else _UNDERFLOW)
    whole = np.int32(power - 0.5)
    r, c = power - whole, _TAYLOR
    square, total = r * r, c[12]
    for j in range(8, -1, -4):  # Four terms at a time, which need not wait for each other.
        total = (
            total * (square * square) + (c[j] + c[j + 1] * r) + (c[j + 2] + c[j + 3] * r) * square
        )
    if -rate > _UNDERFLOW:
        return total * _power_of_two(whole)
    return 0.0 if rate > 0 else rate  # NaN stays NaN.
