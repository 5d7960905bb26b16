"""What a step that is not one sample long gets wrong. It counts as process noise."""

import numpy as np

from .._compiled import Array
from .window import Window

_TERMS = 12


def allow_for_scaling(window: Window, elapsed: float, length: float, slips: Array) -> None:
    """Before the window advances. It takes `length` times one sample's change Δ, where a linear
    plant makes Σₖ binom(elapsed, k + 1)·(A − I)ᵏ·Δ. `slips` are the input terms' errors."""
    settings, n = window.settings, window.settings.system.n
    change, a = window.expansion[-1, :n, 0] - window.x[-1], window.expansion[-1, :n, 1:]
    error, term = -length * change, elapsed * change
    for k in range(1, _TERMS):
        error += term
        term = (a @ term - term) * (elapsed - k) / (k + 1)
    # The series fails for a state that overshoots in one sample, and that errs by about Δ.
    size, most = (np.linalg.norm(each / settings.spread) for each in (error, change))
    error *= most / size if size > most else 1.0
    window.added[-1, :n, :n] += np.outer(error, error) / length
    if slips.any():
        pushes = settings.system.matrix[:n, -len(slips) :] * slips
        window.added[-1, :n, :n] += pushes @ pushes.T
