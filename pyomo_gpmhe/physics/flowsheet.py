"""A Pyomo.DAE or IDAES model as the equations of one sample's step."""

from dataclasses import dataclass
from functools import partial

import casadi as ca

from .._compiled import Array
from ..solver.implicit import Implicit
from ..solver.newton import Unknowns
from .equations import SHARE, Layout, Method


@dataclass(frozen=True)
class Flowsheet:
    """Its functions take the unknowns z, and the arguments [states; inputs; parameters] with a
    column for each time point. So a parameter can follow the states within the step."""

    residual: ca.Function  # (arguments, z, share of a sample)
    result: ca.Function  # (arguments, z) -> [states at the end; outputs at the start]
    path: ca.Function  # (states at the start, z) -> the states at each time point
    start: ca.Function  # states -> z, with every time point at those states
    unknowns: Unknowns
    is_divisible: bool  # Whether two half steps are the same plant as one step.
    checks_error: bool  # Whether the discretisation was left to us.

    def plain(self, layout: Layout) -> Method:
        d, share = layout.symbols()
        x = d[layout.positions]
        z = ca.SX.sym("z", len(self.unknowns.size))
        states_over_time = ca.horzsplit(self.path(x, z))
        arguments = ca.horzcat(*(layout.at(d, states) for states in states_over_time))
        step = Implicit.of(
            ca.vertcat(d, share),
            z,
            result=self.result(arguments, z),
            residual=self.residual(arguments, z, share),
            start=self.start(x),
            unknowns=self.unknowns,
        )
        if self.checks_error and self.is_divisible:
            return Method(step, in_halves=partial(_in_halves, step, layout.positions))
        return Method(step)

    def careful(self, layout: Layout, plain: Method) -> Method | None:
        return plain if self.is_divisible else None

    def stable(self, layout: Layout) -> None:
        return None

    def failure(self) -> str:
        return (
            "no solution was found within the bounds of its variables; check those, the values "
            "that it starts from, and the equations"
        )


def _in_halves(step: Implicit, positions: list[int], points: Array) -> Array:
    points = points.copy()
    points[:, SHARE] /= 2
    for _ in range(2):
        points[:, positions] = step.solve(points).results[:, : len(positions)]
    return points[:, positions]
