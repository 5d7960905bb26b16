"""What each kind of physics offers: methods that take a step, in the layout of their caller."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from .._compiled import Array
from ..solver.implicit import Implicit

SHARE = -1  # The column of a method's points that has the share of a sample.


class Layout(NamedTuple):
    """How the physics gets its arguments from its caller's vector d."""

    arguments: ca.Function  # d -> [states; inputs; parameters]. A parameter may vary with all of d.
    positions: list[int]  # Of the physics' states in d.
    free: int  # Derivatives are taken in d[:free], which holds those.
    # On d[:free]. A flowsheet has no solution beyond its bounds, where a solver or a filter may
    # still look. There the step goes on along its tangent.
    limits: tuple[Array, Array] | None = None

    def symbols(self) -> tuple[ca.SX, ca.SX]:
        """d, and the share of a sample that a step takes."""
        return ca.SX.sym("d", self.arguments.numel_in(0)), ca.SX.sym("share")

    def at(self, d: ca.SX, states: ca.SX) -> ca.SX:
        """The arguments once the states have moved on."""
        moved = ca.SX(d)
        moved[self.positions] = states
        return self.arguments(moved)


class Method(NamedTuple):
    """A way to take a step. Its points are d, and then the share of a sample."""

    step: Implicit  # -> [the states after it; the outputs before it]
    # The states by two half steps, which show the error. None if the user has answered for that.
    in_halves: Callable[[Array], Array] | None = None
    is_stable: bool = True  # Whether it is so even if the plant is stiff.


class Equations(Protocol):
    def plain(self, layout: Layout) -> Method:
        """What is tried first, over the whole sample."""

    def careful(self, layout: Layout, plain: Method) -> Method | None:
        """What takes the parts of a sample. None if a sample cannot be divided."""

    def stable(self, layout: Layout) -> Method | None:
        """One formula for the whole sample, as `plain` is, which stiffness cannot blow up."""

    def failure(self) -> str:
        """What it means when there is no step, and the fix."""


@dataclass(frozen=True)
class Unchecked:
    """The plain step alone, which is what models in files before version 3 were fitted to."""

    equations: Equations

    def plain(self, layout: Layout) -> Method:
        return Method(self.equations.plain(layout).step)

    def careful(self, layout: Layout, plain: Method) -> None:
        return None

    def stable(self, layout: Layout) -> None:
        return None

    def failure(self) -> str:
        return self.equations.failure()


def whole_samples(points: Array) -> Array:
    """Rows of d as a `Method` takes them, each with a share of one."""
    return np.column_stack([points, np.ones(len(points))])
