"""How learned parameters enter the physics, and how their errors enter the MHE.

Each one's error is a state of its own, which the estimate does not show. It acts on the other
states only through the equations, so whatever they conserve stays conserved.
"""

from collections.abc import Mapping

from .._types import Expression, Maths
from .learned import Wander, latent_mean, latent_variance
from .model import Model

_CONSTANT = Wander(1.0, 1 - 5e-8)  # It is as good as constant, and may drift over years.


def error_of(name: str) -> str:
    return f"{name} error"


def learned_rates(model: Model) -> list[str]:
    """The learned parameters that are no constants."""
    return [name for name, each in model.learned.items() if each.arguments]


def slow_errors(model: Model) -> dict[str, Wander]:
    """By the name of the learned parameter or the measured signal that each is an error of."""
    learned = {name: each.wander or _CONSTANT for name, each in model.learned.items()}
    return learned | model.signal_wander


def parameter_values(
    model: Model, known: Mapping[str, Expression], maths: Maths
) -> dict[str, Expression]:
    """Of the learned parameters, from the system's states and inputs by name."""
    constants = [
        known[error_of(name)] for name, each in model.learned.items() if not each.arguments
    ]
    values = {}
    for name, each in model.learned.items():
        latent = latent_mean(
            each, each.features.at([known[a] for a in each.arguments], maths), constants
        )
        values[name] = each.link.value(
            latent + known[error_of(name)] if each.arguments else latent, maths
        )
    return values


def gp_variance(
    model: Model, name: str, known: Mapping[str, Expression], maths: Maths
) -> Expression:
    """Of a learned rate's latent. It adds to the long-run variance of that rate's error."""
    learned = model.learned[name]
    return latent_variance(learned, [known[a] for a in learned.arguments], maths)
