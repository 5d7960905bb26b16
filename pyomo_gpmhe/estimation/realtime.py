"""Solves a `filtering` window by Gauss-Newton steps, without Pyomo."""

from typing import Any

import numpy as np

from ..errors import InputError, positive, whole_number
from ..mhe.window import Window
from .ipopt import BlockSolver

_ROUGHNESS = 0.1  # A gain in cost that a jump may undo. See `System.is_rough`.


class RealtimeSolver:
    """Hands over to IPOPT if it does not converge, or if the user has changed the block."""

    OPTIONS = ("tolerance", "max_iterations", "handover")

    def __init__(self, ipopt: BlockSolver, options: dict[str, Any]) -> None:
        settings = ipopt.settings
        if settings.scheme_name != "filtering":
            raise InputError("The solver 'realtime' is for the scheme 'filtering'; use 'ipopt'.")
        if settings.process_noise_bounds or settings.measurement_noise_bounds:
            raise InputError("The solver 'realtime' cannot bound the noise; use 'ipopt'.")
        self.ipopt, self.handovers = ipopt, 0
        self.tolerance = positive("tolerance", options.get("tolerance", 1e-3))
        self.iterations = whole_number(
            "max_iterations", options.get("max_iterations", 20), 1, 10_000
        )
        self.handover = options.get("handover", True)

    def solve(self, window: Window, deadline: float) -> float | None:
        """Moves the window to the optimum and returns its cost, or returns None."""
        if not self.ipopt.modified:
            window.weigh()
            start = window.x.copy()
            cost, converged = iterate(window, self.tolerance, self.iterations)
            if converged or not self.handover:
                return cost if np.isfinite(cost) else None
            window.move_to(start)
        self.handovers += 1
        return self.ipopt.solve(window, deadline)


def iterate(window: Window, tolerance: float, iterations: int) -> tuple[float, bool]:
    """Gauss-Newton steps on a window that has been weighed. The cost, and whether it converged."""
    target = np.empty_like(window.x)
    best_cost, best, decrease_at_best = np.inf, window.x.copy(), np.inf
    roughness = _ROUGHNESS if window.settings.system.is_rough else 0.0
    for _ in range(iterations + 1):
        cost, decrease = window.gauss_newton(tolerance, target)
        if not cost <= best_cost and decrease_at_best < roughness:
            window.move_to(best)
            return best_cost, True
        if not cost <= best_cost:  # The step was too long for the linearisation.
            window.move_to((window.x + best) / 2)
            continue
        if decrease < tolerance:
            return cost, True
        best_cost, best, decrease_at_best = cost, window.x.copy(), decrease
        if not np.isfinite(decrease):
            break
        window.move_to(target)
    window.move_to(best)
    return best_cost, False
