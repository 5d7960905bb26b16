"""What a model file keeps of the physics: names, and results at a few points."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._compiled import Array
from ..errors import InputError, quoted
from .parts import ModelParts

if TYPE_CHECKING:
    from ..physics.physics import Physics

_PROBES = 12
# Results agree within these shares of their range and of their size, which allow for rounding.
_SHARE_OF_RANGE, _SHARE_OF_SIZE = 1e-6, 1e-9


@dataclass(frozen=True, eq=False)
class PhysicsRecord:
    names: dict[str, list[str]]
    points: Array
    results: Array
    # Whether the steps' errors were kept small, as they are since version 3.
    is_checked: bool = False

    @classmethod
    def of(cls, model: ModelParts) -> "PhysicsRecord":
        from ..physics.physics import is_checked, results_at

        physics = model.physics
        assert physics is not None
        if isinstance(physics, PhysicsRecord):  # It was read, and not matched with its physics.
            return physics
        regressors = [*model.transition, *model.inputs]
        columns = [regressors.index(name) for name in physics.states + physics.inputs]
        points = model.region.points[:_PROBES, columns]
        results = results_at(physics, points)
        defined = np.isfinite(results).all(axis=1)
        return cls(_names(physics), points[defined], results[defined], is_checked(physics))

    def matched(self, physics: "Physics | None", source: str) -> "Physics":
        """The physics, stepped as it was when the model was fitted."""
        from ..physics.physics import Physics, has_roots, unchecked

        if not isinstance(physics, Physics):
            raise InputError(
                f"{source} is a hybrid model; name the physics that it was fitted with, as "
                "load(path, physics=...) or --physics FILE.py:NAME."
            )
        for role, names in _names(physics).items():
            if names != self.names[role]:
                raise InputError(
                    f"{source} was fitted with physics whose {role} are "
                    f"[{quoted(self.names[role])}], not [{quoted(names)}]; give that one, or fit "
                    f"again."
                )
        if self._agrees(physics).all():
            return physics
        if not self.is_checked:
            agrees = self._agrees(unchecked(physics))
            if agrees.all():
                return unchecked(physics)
            mostly_agrees = agrees.mean() > 0.5
            if has_roots(physics) and mostly_agrees:  # The rest were at unphysical roots.
                return physics
        raise InputError(
            f"This physics gives other results than the one that {source} was fitted with; "
            "restore its equations and parameter values, or fit again."
        )

    def _agrees(self, physics: "Physics") -> np.ndarray:
        """At each point."""
        from ..physics.physics import results_at

        if not len(self.points):
            return np.ones(0, bool)
        room = _SHARE_OF_RANGE * np.ptp(self.results, axis=0)
        room += _SHARE_OF_SIZE * np.abs(self.results).max(axis=0)
        differences = np.abs(results_at(physics, self.points) - self.results)
        return np.asarray((differences <= room).all(axis=1))


def _names(physics: "Physics") -> dict[str, list[str]]:
    roles = "states", "inputs", "parameters", "outputs"
    return {role: list(getattr(physics, role)) for role in roles}
