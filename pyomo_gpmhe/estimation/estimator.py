"""The estimator loop."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._compiled import Array
from ..errors import require_known
from ..logs.table import as_logs, numbers, require_column, run_rows
from ..mhe.settings import Settings
from ..mhe.window import Window
from ..model.checks import Bounds
from ..model.model import Model
from .ipopt import BlockSolver
from .starts import other_starts


@dataclass(frozen=True)
class Estimate:
    """The state at one sample."""

    state: dict[str, float]
    std: dict[str, float]
    status: str


class Estimator:
    """Estimates a model's states, one sample at a time or over a whole log."""

    def __init__(
        self,
        model: Model,
        *,
        scheme: str = "filtering",
        solver: str = "ipopt",
        horizon: int | None = None,
        discount: float | None = None,
        prior: Any = None,
        prior_cov: Any = None,
        process_cov: Any = None,
        measurement_cov: Any = None,
        bounds: Bounds | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        require_known("solver", [solver], ["ipopt"])
        self.model = model
        self._settings = Settings(
            model,
            scheme=scheme,
            horizon=horizon,
            discount=discount,
            prior=prior,
            prior_cov=prior_cov,
            process_cov=process_cov,
            measurement_cov=measurement_cov,
            bounds=bounds,
        )
        self._solver = BlockSolver(self._settings, dict(solver_options or {}))
        self.reset()

    @property
    def block(self) -> Any:
        """The `MHEBlock` that is solved. What you add to it holds from the next estimate on."""
        return self._solver.hand_out()

    def reset(self) -> None:
        """Forgets all samples and starts again from the prior."""
        self._window = Window(self._settings)

    def step(self, sample: Mapping[str, float]) -> Estimate:
        """Takes the next sample's inputs and measurements, by name."""
        names = self.model.inputs, self.model.measured
        x, std, status = self._step(
            *(np.array([sample.get(n) for n in each], float) for each in names)
        )
        states = self.model.states
        return Estimate(dict(zip(states, x.tolist())), dict(zip(states, std.tolist())), status)

    def run(
        self, log: pd.DataFrame, *, run: str | None = None, progress: bool = False
    ) -> pd.DataFrame:
        """One row of estimates for each row of `log`. Each run starts from the prior."""
        (log,) = as_logs(log)
        u, y = numbers(log, self.model.inputs), numbers(log, self.model.measured)
        values, status = np.empty((len(log), len(self.model.states), 2)), [""] * len(log)
        with tqdm(total=len(log), desc="estimating", unit=" rows", disable=not progress) as bar:
            for rows in run_rows(log, run):
                self.reset()
                for row in rows:
                    values[row, :, 0], values[row, :, 1], status[row] = self._step(u[row], y[row])
                    bar.update()
        columns = [name + suffix for name in self.model.states for suffix in ("", "_std")]
        table = pd.DataFrame(values.reshape(len(log), -1), log.index, columns).assign(status=status)
        if run is not None:
            table.insert(0, run, log[require_column(log, run)].to_numpy())
        return table

    def _step(self, u: Array, y: Array) -> tuple[Array, Array, str]:
        window = self._window
        window.advance(u)
        window.observe(y)
        solved = self._solve()
        if solved:
            window.accept()
        status = "ok" if solved else "solve_failed"
        return window.x[-1], np.sqrt(window.latest.cov.diagonal()), status

    def _solve(self) -> bool:
        """Leaves the window at the best optimum found, or else at the prediction."""
        window = self._window
        best_cost, best = np.inf, window.x.copy()
        if window.filled == 0 and not (self._settings.scheme.uses_newest or self._solver.modified):
            return True
        starts = other_starts(window) if 0 < window.filled < window.now else []
        for start in [None, *starts]:
            if start is not None:
                window.move_to(start)
            window.weigh()
            cost = self._solver.solve(window)
            if cost is not None and cost < best_cost:
                best_cost, best = cost, window.x.copy()
        if starts:
            window.move_to(best)
        return bool(np.isfinite(best_cost))
