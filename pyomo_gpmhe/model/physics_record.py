"""What a model file keeps of the physics: names, and results at a few points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._compiled import Array
from ..errors import InputError, quoted
from ..physics.physics import Physics

_PROBES = 12


@dataclass(frozen=True, eq=False)
class PhysicsRecord:
    names: dict[str, list[str]]
    points: Array
    results: Array

    @classmethod
    def of(cls, physics: "Physics | PhysicsRecord", model: dict[str, Any]) -> "PhysicsRecord":
        if isinstance(physics, PhysicsRecord):
            return physics
        columns = [*model["transition"], *model["inputs"]]
        points = model["region"].points[
            :_PROBES, [columns.index(name) for name in physics.states + physics.inputs]
        ]
        results = physics._evaluate(points)
        defined = np.isfinite(results).all(axis=1)
        return cls(_names(physics), points[defined], results[defined])

    def check(self, physics: Physics | None, source: str) -> None:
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
        room = 1e-6 * np.ptp(self.results, axis=0) + 1e-9 * np.abs(self.results).max(axis=0)
        if not (np.abs(physics._evaluate(self.points) - self.results) <= room).all():
            raise InputError(
                f"This physics gives other results than the one that {source} was fitted with; "
                "restore its equations and parameter values, or fit again."
            )


def _names(physics: Physics) -> dict[str, list[str]]:
    return {
        role: list(getattr(physics, role)) for role in ("states", "inputs", "parameters", "outputs")
    }
