"""A function whose intermediate variables may be defined by equations."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from .._compiled import Array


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

    @classmethod
    def by_newton(
        cls, d: ca.SX, z: ca.SX, residual: ca.SX, result: ca.SX, d0: Array, z0: Array
    ) -> "Implicit":
        """`z0` solves the equations at `d0`. The unknowns are scaled about that solution."""
        slopes = ca.Function("slopes", [d, z], [ca.jacobian(residual, each) for each in (z, d)])
        by_z, by_d = (each.full() for each in slopes(d0, z0))
        size = np.maximum(np.abs(z0), 1.0)
        row_size = np.abs(by_z * size).max(axis=1)
        tangent = -np.linalg.solve(by_z * size / row_size[:, None], by_d / row_size[:, None])
        residual, result = ca.substitute(
            [residual / ca.DM(row_size), result], [z], [ca.DM(z0) + ca.DM(size) * z]
        )
        residuals, results = (ca.Function("f", [d, z], [each]) for each in (residual, result))
        options = {
            "abstol": 1e-12,
            "max_iter": 50,
            "error_on_fail": False,
            "show_eval_warnings": False,
        }
        newton = ca.rootfinder("newton", "newton", ca.Function("g", [z, d], [residual]), options)
        at = ca.MX.sym("d", d.numel())
        root = newton(ca.DM(tangent) @ (at - ca.DM(d0)), at)
        unsolved = ca.if_else(ca.norm_inf(residuals(at, root)) < 1e-8, 0, np.nan)
        function = ca.Function("function", [at], [results(at, root) + unsolved])
        return cls(residuals, results, ca.Function("solution", [at], [root]), function)
