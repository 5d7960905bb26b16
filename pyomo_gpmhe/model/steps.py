"""How the time between two rows counts, in fitting and in estimating alike. It is in samples."""

from .._compiled import helper
from .._types import Expression

_JITTER = 0.05  # Historians stamp a row a little early or late.
LONGEST_STEP = 1.5  # That a model's equations are stretched to. A longer one is taken in several.
LONGEST_BRIDGE = 2000  # Over a longer gap nothing is predicted, and the states may be anywhere.


@helper
def is_one_sample(length: Expression) -> Expression:
    return abs(length - 1) < _JITTER


@helper
def snapped(length: float) -> float:
    return 1.0 if is_one_sample(length) else length
