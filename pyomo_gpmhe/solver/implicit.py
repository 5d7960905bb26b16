"""A function whose intermediate variables may be defined by equations."""

from dataclasses import dataclass

import casadi as ca


@dataclass(frozen=True)
class Implicit:
    """result(d, z), where z solves residual(d, z) = 0."""

    residual: ca.Function
    result: ca.Function
    solution: ca.Function  # d -> z
    function: ca.Function  # d -> result; NaN where no z was found

    @property
    def unknowns(self) -> int:
        return self.residual.numel_out(0)

    @classmethod
    def explicit(cls, d: ca.SX, result: ca.SX) -> "Implicit":
        z = ca.SX(0, 1)
        return cls(
            ca.Function("residual", [d, z], [z]),
            ca.Function("result", [d, z], [result]),
            ca.Function("solution", [d], [z]),
            ca.Function("function", [d], [result]),
        )
