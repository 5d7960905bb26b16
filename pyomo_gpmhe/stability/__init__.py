"""The stability analysis of Wolff, Lopez and Müller. It concerns the scheme `propagated` alone."""

from .bounds import (
    contraction_rate,
    error_bound,
    minimal_horizon,
    model_error,
    probable_model_error,
)
from .certificate import Certificate
from .certifying import certify
from .inheritance import Inheritance, inherits_detectability
from .lmi import Lyapunov
from .lyapunov import Detectability, detectability

__all__ = [
    "Certificate",
    "Detectability",
    "Inheritance",
    "Lyapunov",
    "certify",
    "contraction_rate",
    "detectability",
    "error_bound",
    "inherits_detectability",
    "minimal_horizon",
    "model_error",
    "probable_model_error",
]
