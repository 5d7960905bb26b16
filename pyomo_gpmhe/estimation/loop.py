"""The estimator loop, on arrays."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from .._compiled import Array
from ..errors import require_known
from ..logs.starts import Start
from ..mhe.estimate import Outcome
from ..mhe.settings import Settings
from ..mhe.tracker import Tracker
from .filters import Filter
from .ipopt import BlockSolver
from .realtime import RealtimeSolver
from .starts import fits_badly, other_starts, wants_other_starts


class Loop:
    def __init__(self, settings: Settings, solver: str, options: dict[str, Any]) -> None:
        require_known("solver", [solver], ["ipopt", "realtime"])
        own = RealtimeSolver.OPTIONS if solver == "realtime" else ()
        self.settings = settings
        self.ipopt = BlockSolver(settings, {k: v for k, v in options.items() if k not in own})
        self.solver: BlockSolver | RealtimeSolver | Filter = self.ipopt
        if solver == "realtime":
            self.solver = RealtimeSolver(self.ipopt, options)
        elif settings.scheme.is_filter:
            self.solver = Filter(unscented=settings.scheme_name == "ukf")
        self.reset()

    def reset(self, start: Start | None = None) -> None:
        self.tracker = Tracker(self.settings.starting_from(start))

    def step(
        self,
        time: float | None,
        u: Array,
        y: Array,
        seconds: float = np.inf,
        labs: Sequence[tuple[str, float, float]] = (),
    ) -> Outcome:
        """`labs` are (state, value, time drawn) of the results that came with this sample."""
        deadline = perf_counter() + seconds
        self.tracker.begin(time, u, y, labs)
        return self.tracker.finish(self._solve(deadline))

    def _solve(self, deadline: float) -> str | None:
        """Leaves the window at the best optimum found, or else at the prediction and says why."""
        window = self.tracker.window
        if window.filled == 0 and not (self.settings.scheme.uses_newest or self.ipopt.modified):
            return None
        prediction = best = window.x.copy()
        best_cost, failure = np.inf, "solve_failed"
        searching = self.tracker.is_starting_over or wants_other_starts(window)
        starts = [None, *other_starts(window)] if searching else [None]
        for start in starts:
            if start is not None:
                window.move_to(start)
            cost = self.solver.solve(window, deadline)
            if perf_counter() > deadline:
                failure = "deadline"
                break
            if cost is not None and cost < best_cost - 1e-6:
                best_cost, best = cost, window.x.copy()
            if not searching and fits_badly(window, cost):
                searching = True
                starts += other_starts(window)
        if searching or best is prediction:
            window.move_to(best)
        return failure if best is prediction else None
