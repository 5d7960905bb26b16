"""What a model file keeps of the physics: names, and results at a few points."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._compiled import Array
from .._types import Json
from ..errors import InputError, quoted

if TYPE_CHECKING:
    from ..physics.physics import Physics

_PROBES = 12


@dataclass(frozen=True, eq=False)
class PhysicsRecord:
    names: dict[str, list[str]]
    points: Array
    results: Array
    # Whether the steps' errors were kept small, as they are since version 3.
    is_checked: bool = False

    @classmethod
    def of(cls, physics: "Physics | PhysicsRecord", model: dict[str, Json]) -> "PhysicsRecord":
        from ..physics.physics import is_checked, results_at

        if isinstance(physics, PhysicsRecord):
            return physics
        columns = [*model["transition"], *model["inputs"]]
        points = model["region"].points[
            :_PROBES, [columns.index(name) for name in physics.states + physics.inputs]
        ]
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
            if has_roots(physics) and agrees.mean() > 0.5:  # The rest were at unphysical roots.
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
        room = 1e-6 * np.ptp(self.results, axis=0) + 1e-9 * np.abs(self.results).max(axis=0)
        return np.asarray(
            (np.abs(results_at(physics, self.points) - self.results) <= room).all(axis=1)
        )


def _names(physics: "Physics") -> dict[str, list[str]]:
    return {
        role: list(getattr(physics, role)) for role in ("states", "inputs", "parameters", "outputs")
    }
