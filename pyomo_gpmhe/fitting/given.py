"""What the user has settled for a fit, whichever kind of model comes of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..model.checks import Numbers

if TYPE_CHECKING:
    from ..physics.physics import Physics


@dataclass(frozen=True)
class Given:
    """The keywords of `fit` that have these names."""

    kernel: str
    inducing_points: int | None
    seed: int
    bounds: dict[str, tuple[float, float]]
    physics: "Physics | None"
    learn: list[str]  # The states and signals that get a learned part.
    noise_std: dict[str, float]
    process_cov: Numbers = None
    prior: Numbers = None
    prior_cov: Numbers = None

    def has_physics_for(self, names: list[str]) -> bool:
        """Whether each of these states and signals has an equation in the physics."""
        if not self.physics:
            return False
        return set(names) <= {*self.physics.states, *self.physics.outputs}
