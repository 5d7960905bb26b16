"""How learned parameters enter the physics, and how their errors enter the MHE.

Each one's error is a state of its own, which the estimate does not show. It acts on the other
states only through the equations, so whatever they conserve stays conserved.
"""

from collections.abc import Mapping

from .._types import Expression, Maths
from .learned import Wander, latent_mean, latent_variance
from .parts import ModelParts

# A learned constant's error is in standard errors. It hardly moves, but may drift over years.
_CONSTANT = Wander(variance=1.0, kept=1 - 5e-8)


def error_of(name: str) -> str:
    return f"{name} error"


def learned_rates(model: ModelParts) -> list[str]:
    """The learned parameters that depend on states or inputs. The others are constants."""
    return [name for name, each in model.learned.items() if each.arguments]


def slow_errors(model: ModelParts) -> dict[str, Wander]:
    """By the name of the learned parameter or the measured signal that each is an error of."""
    learned = {name: each.wander or _CONSTANT for name, each in model.learned.items()}
    return learned | model.signal_wander


def parameter_values(
    model: ModelParts, known: Mapping[str, Expression], maths: Maths
) -> dict[str, Expression]:
    """Of the learned parameters, from the system's states and inputs by name."""
    constants = [name for name, each in model.learned.items() if not each.arguments]
    constants_errors = [known[error_of(name)] for name in constants]
    values = {}
    for name, learned in model.learned.items():
        features = learned.features.at([known[each] for each in learned.arguments], maths)
        latent = latent_mean(learned, features, constants_errors)
        if name not in constants:
            latent = latent + known[error_of(name)]
        values[name] = learned.link.value(latent, maths)
    return values


def gp_variance(
    model: ModelParts, name: str, known: Mapping[str, Expression], maths: Maths
) -> Expression:
    """Of a learned rate's latent. It adds to the long-run variance of that rate's error."""
    learned = model.learned[name]
    return latent_variance(learned, [known[each] for each in learned.arguments], maths)
