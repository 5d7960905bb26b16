"""The estimator loop, on arrays. A step takes it through one sample, and a replay through many."""

from collections.abc import Callable, Mapping
from time import perf_counter

import numpy as np

from .._compiled import Array, Matrix, Struct, Vector, compiled, copy_into
from .._types import Argument
from ..errors import InputError, positive, require_known, whole_number
from ..logs.tidy.starts import Start
from ..settings.settings import Settings
from ..tracking.estimate import Estimate, Outcomes
from ..tracking.flags import DEADLINE, OK, SOLVE_FAILED
from ..tracking.tracker import Tracker
from .best import Best
from .filters import Filter
from .ipopt import BlockSolver
from .realtime import ITERATIONS, TOLERANCE, RealtimeSolver
from .starts import OtherStarts

_MOST_ITERATIONS = 10_000
_SCOUT_ITERATIONS = 100  # Without physics, these take less time than one solve by IPOPT.
_STRIDE_SECONDS = 0.1  # Compiled code comes back about this often, for progress and for Ctrl-C.


class Loop(Struct):
    """The real-time solver hands over to IPOPT if it does not converge, or if the user has
    changed the block."""

    tracker: Tracker
    handovers: int
    _realtime: RealtimeSolver | None  # If it is the chosen solver.
    _starts: OtherStarts | None  # Unless the model is linear.
    _scout: RealtimeSolver | None  # Tries those starts, if the problem is one that it can solve.
    _hands_over: bool
    _is_block_modified: bool
    _deadline: float  # On the clock of `perf_counter`.
    # States over the window:
    _prediction: Matrix
    _start: Matrix  # Of the present solve.
    _best: Best  # By the chosen solver.
    _best_scouted: Best

    def __init__(self, settings: Settings, solver: str, options: Mapping[str, Argument]) -> None:
        require_known("solver", [solver], ["ipopt", "realtime"])
        self.settings = settings
        stages = settings.horizon + 1
        options = dict(options)  # The real-time solver takes its own out, and IPOPT gets the rest.
        obstacle = _obstacle_to_realtime(settings)
        scout_tolerance = TOLERANCE
        scout_iterations = ITERATIONS if settings.system.has_physics else _SCOUT_ITERATIONS
        self._realtime, self._hands_over = None, True
        if solver == "realtime":
            if obstacle:
                raise InputError(f"The solver 'realtime' {obstacle}; use 'ipopt'.")
            tolerance = positive("tolerance", options.pop("tolerance", TOLERANCE))
            iterations = options.pop("max_iterations", ITERATIONS)
            iterations = whole_number("max_iterations", iterations, 1, _MOST_ITERATIONS)
            self._realtime = RealtimeSolver(settings, stages, tolerance, iterations)
            self._hands_over = options.pop("handover", True)
            if not self._hands_over:  # Then the user's limit on the work holds for every start.
                scout_tolerance, scout_iterations = tolerance, iterations

        self._starts = self._scout = None
        if not settings.system.is_linear:
            self._starts = OtherStarts(settings)
            if not obstacle:
                self._scout = RealtimeSolver(
                    settings, stages, scout_tolerance, scout_iterations, is_scout=True
                )

        self.ipopt = BlockSolver(settings, options)
        self._python_solver: BlockSolver | Filter = self.ipopt
        if settings.scheme.is_filter:
            self._python_solver = Filter(unscented=settings.scheme_name == "ukf")
        self._prediction, self._start = np.zeros((2, stages, settings.system.n))
        self._best, self._best_scouted = Best(settings), Best(settings)
        self._one_row = Outcomes(settings, 1)
        self.reset()

    @property
    def is_all_compiled(self) -> bool:
        """Whether a sample usually stays clear of IPOPT and of the physics."""
        return self._realtime is not None and not self.settings.system.has_physics

    def reset(self, start: Start | None = None) -> None:
        self.tracker = Tracker(self.settings.starting_from(start))

    def step(self, time: float, sample: Array, seconds: float = np.inf) -> Estimate:
        """See `Tracker.begin`. A solve that takes over `seconds` is given up."""
        self._deadline = perf_counter() + seconds
        self._is_block_modified = self.ipopt.modified
        self._take(time, sample, self._one_row, 0)
        return self._one_row.pop_estimate()

    def run(
        self, times: Array, samples: Array, tick: Callable[[int], object] | None = None
    ) -> Outcomes:
        """`samples` has a row for each of `times`. `tick` is told how many more are done."""
        self._deadline, self._is_block_modified = np.inf, self.ipopt.modified
        times, samples = np.array(times, float), np.array(samples, float, order="C")
        out = Outcomes(self.settings, len(times))
        done, stride = 0, 1
        while done < len(times):
            started, stop = perf_counter(), min(done + stride, len(times))
            self._take_rows(times[:stop], samples, out, done)
            is_quick = perf_counter() - started < _STRIDE_SECONDS
            if tick:
                tick(stop - done)
            done = stop
            stride = 2 * stride if is_quick else max(stride // 2, 1)
        return out

    @compiled
    def _take_rows(self, times: Vector, samples: Matrix, out: Outcomes, start: int) -> None:
        for row in range(start, len(times)):
            self._take(times[row], samples[row], out, row)

    @compiled
    def _take(self, time: float, sample: Vector, out: Outcomes, row: int) -> None:
        """All that happens to a sample."""
        tracker, window = self.tracker, self.tracker.window
        tracker.begin(time, sample)
        copy_into(self._prediction, window.x)
        failure = OK
        has_data = window.filled > 0 or tracker.settings.uses_newest or self._is_block_modified
        if has_data and not self._solve():
            window.move_to(self._prediction)
            failure = DEADLINE if self._is_late() else SOLVE_FAILED
        tracker.finish(failure, out, row)

    @compiled
    def _solve(self) -> bool:
        """Moves the window to the best optimum that it finds in time, if any."""
        window, starts = self.tracker.window, self._starts
        self._best.cost = np.inf
        if starts is not None and (self.tracker.is_starting_over() or starts.are_wanted(window)):
            return self._search(starts)
        window.weigh()
        cost = self._solve_from_here()
        if self._is_late():
            return False
        if starts is not None and starts.may_fit_better(window, cost):
            self._best.offer(window, cost)
            window.move_to(self._prediction)
            return self._search(starts)
        return np.isfinite(cost)

    @compiled
    def _search(self, starts: OtherStarts) -> bool:
        """From the prediction, where the window is, and from other starts.

        If it can, the scout tries them all, and the chosen solver gets only the best. IPOPT also
        gets any from which the scout does not converge.
        """
        window, best, scouted = self.tracker.window, self._best, self._best_scouted
        scouted.cost = np.inf
        count = starts.choose(window)
        self._try_from_here()
        for i in range(count):
            if not self._is_late():
                window.move_to(starts.trajectories[starts.chosen[i]])
                self._try_from_here()
        if scouted.cost < best.cost:
            if not self._is_late():
                scouted.restore(window)
                self._offer_solution()
            if self._is_late() and scouted.cost < best.cost:
                best = scouted  # It came in time, and the chosen solver's did not.
        if np.isfinite(best.cost):
            best.restore(window)
        return np.isfinite(best.cost)

    @compiled
    def _try_from_here(self) -> None:
        window, scout = self.tracker.window, self._scout
        window.weigh()
        if scout is None or self._is_block_modified:
            self._offer_solution()
        elif scout.solve(window) or not self._hands_over:
            if not self._is_late():
                self._best_scouted.offer(window, scout.cost)
        else:  # Where the scout stopped says nothing of how good this start is.
            self.handovers += 1
            cost = self._solve_in_python()
            if not self._is_late():
                self._best.offer(window, cost)

    @compiled
    def _offer_solution(self) -> None:
        cost = self._solve_from_here()
        if not self._is_late():
            self._best.offer(self.tracker.window, cost)

    @compiled
    def _solve_from_here(self) -> float:
        """The cost at the optimum of a weighed window, or infinity if none is found."""
        window, realtime = self.tracker.window, self._realtime
        if realtime is not None:
            if not self._is_block_modified:
                copy_into(self._start, window.x)
                if realtime.solve(window) or not self._hands_over:
                    return realtime.cost
                window.move_to(self._start)
            self.handovers += 1
        return self._solve_in_python()

    def _solve_in_python(self) -> float:
        return self._python_solver.solve(self.tracker.window, self._deadline)

    @compiled
    def _is_late(self) -> bool:
        return np.isfinite(self._deadline) and self._now() > self._deadline

    def _now(self) -> float:
        return perf_counter()


def _obstacle_to_realtime(settings: Settings) -> str | None:
    if settings.scheme_name != "filtering":
        return "is for the scheme 'filtering'"
    if settings.process_noise_bounds or settings.measurement_noise_bounds:
        return "cannot bound the noise"
    return None
