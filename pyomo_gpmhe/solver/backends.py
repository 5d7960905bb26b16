"""The two ways to reach IPOPT in this process: cyipopt, and the copy inside CasADi."""

import math
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._compiled import Array
from .._types import Keywords, SolverObject
from ..errors import InputError, require_known
from .nlp import Nlp
from .output import captured

# IPOPT's ApplicationReturnStatus.
_STATUS = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    4: "Diverging_Iterates",
    5: "User_Requested_Stop",
    6: "Feasible_Point_Found",
    -1: "Maximum_Iterations_Exceeded",
    -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation",
    -4: "Maximum_CpuTime_Exceeded",
    -5: "Maximum_WallTime_Exceeded",
    -10: "Not_Enough_Degrees_Of_Freedom",
    -11: "Invalid_Problem_Definition",
    -12: "Invalid_Option",
    -13: "Invalid_Number_Detected",
}
INFEASIBLE, SOLVED, TIME_LIMIT = _STATUS[2], _STATUS[0], _STATUS[-5]
TINY_STEP, TOO_FEW_FREE, INVALID_NUMBER = _STATUS[3], _STATUS[-10], _STATUS[-13]


class Start(NamedTuple):
    """Scaled, and with the signs of a `Solution`. IPOPT heeds the multipliers in a warm start."""

    x: Array
    multipliers: Array
    bound_multipliers: Array

    @classmethod
    def cold(cls, x: Array, constraints: int) -> "Start":
        return cls(x, np.zeros(constraints), np.zeros(len(x)))


class Bounds(NamedTuple):
    x_low: Array
    x_high: Array
    g_low: Array
    g_high: Array


class Solution(NamedTuple):
    """In scaled quantities, with IPOPT's signs: ∇f + Jᵀmultipliers + bound_multipliers = 0."""

    status: str
    x: Array
    multipliers: Array
    bound_multipliers: Array

    @property
    def converged(self) -> bool:
        return self.status in (_STATUS[0], _STATUS[1], _STATUS[6])


@cache
def _cyipopt_imports() -> bool:
    try:
        import cyipopt  # noqa: F401
    except (ImportError, OSError, ValueError):  # Absent, or built against other libraries.
        return False
    return True


def choose_backend(name: str | None) -> str:
    if name is None:
        return "cyipopt" if _cyipopt_imports() else "casadi"
    require_known("IPOPT backend", [name], BACKENDS)
    if name == "cyipopt" and not _cyipopt_imports():
        raise InputError("cyipopt does not import here; install it, or use backend='casadi'.")
    return name


def _bad_options(names: SolverObject) -> InputError:
    return InputError(f"IPOPT refused the option {names}; check its spelling, type and range.")


class _Checked:
    """IPOPT checks values for NaN, but passes derivatives on to MUMPS, which then crashes."""

    def __init__(self, nlp: Nlp, failure: type[Exception]) -> None:
        self.objective, self.constraints = nlp.objective, nlp.constraints
        self.jacobianstructure, self.hessianstructure = nlp.jacobianstructure, nlp.hessianstructure
        self._nlp, self._failure = nlp, failure

    def gradient(self, z: Array) -> Array:
        return self._finite(self._nlp.gradient(z))

    def jacobian(self, z: Array) -> Array:
        return self._finite(self._nlp.jacobian(z))

    def hessian(self, z: Array, multipliers: Array, factor: float) -> Array:
        return self._finite(self._nlp.hessian(z, multipliers, factor))

    def _finite(self, values: Array) -> Array:
        if not math.isfinite(values.sum()):
            raise self._failure()
        return values


class _Cyipopt:
    def __init__(self, nlp: Nlp, options: Keywords) -> None:
        self._nlp, self._bounds = nlp, b""
        self._options = {name: _typed_for_cyipopt(name, value) for name, value in options.items()}

    def solve(self, start: Start, bounds: Bounds) -> Solution:
        key = np.concatenate(bounds).tobytes()
        if key != self._bounds:  # cyipopt fixes the bounds when the problem is made.
            self._problem, self._bounds = self._make(bounds), key
        warm, z = {}, start.bound_multipliers
        if start.multipliers.any() or z.any():
            warm = {"lagrange": start.multipliers, "zl": np.maximum(-z, 0), "zu": np.maximum(z, 0)}
        x, info = self._problem.solve(start.x, **{name: list(each) for name, each in warm.items()})
        status = _STATUS.get(info["status"], "Internal_Error")
        return Solution(status, x, info["mult_g"], info["mult_x_U"] - info["mult_x_L"])

    def _make(self, bounds: Bounds) -> SolverObject:
        import cyipopt

        callbacks = _Checked(self._nlp, cyipopt.CyIpoptEvaluationError)
        problem = cyipopt.Problem(len(bounds.x_low), len(bounds.g_low), callbacks, *bounds)
        for name, value in self._options.items():
            try:
                problem.add_option(name, value)
            except TypeError as error:
                raise _bad_options(f"{name}={value!r}") from error
        return problem


def _typed_for_cyipopt(name: str, value: SolverObject) -> SolverObject:
    return float(value) if isinstance(value, int) and not _takes_integer(name, value) else value


@cache
def _takes_integer(name: str, value: int) -> bool:
    """cyipopt cannot be asked for an option's type, and prints a page if it is the wrong one."""
    import cyipopt

    level = SimpleNamespace(objective=lambda x: 0.0, gradient=lambda x: np.zeros(1))
    trial = cyipopt.Problem(1, 0, level)
    with captured():
        try:
            trial.add_option(name, value)
        except TypeError:
            trial.add_option("option_file_name", "")
            trial.solve([0.0])  # Only this flushes what it has printed.
            return False
    return True


class _Callback(ca.Callback):
    """A Python function of dense vectors as a CasADi function, through raw buffers."""

    def __init__(
        self, sizes: list[int], results: list[SolverObject], function: Callable[..., SolverObject]
    ) -> None:
        super().__init__()
        self._sizes, self._results, self._function = sizes, results, function
        self.error: BaseException | None = None
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._sizes)

    def get_n_out(self) -> int:
        return len(self._results)

    def get_sparsity_in(self, i: int) -> SolverObject:
        return ca.Sparsity.dense(self._sizes[i], 1)

    def get_sparsity_out(self, i: int) -> SolverObject:
        return self._results[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: SolverObject, results: SolverObject) -> int:
        try:
            vectors = [np.frombuffer(each) if each else np.zeros(0) for each in arguments]
            for buffer, value in zip(results, self._function(*vectors)):
                if buffer:
                    np.frombuffer(buffer)[:] = value
        except BaseException as error:  # CasADi would print it and carry on.
            self.error = error
            return 1
        return 0


class _Casadi:
    def __init__(self, nlp: Nlp, options: Keywords) -> None:
        n, m = len(nlp.x_scale), len(nlp.g_scale)
        scalar, by_x, by_g = (ca.Sparsity.dense(size, 1) for size in (1, n, m))
        self._callbacks = callbacks = {
            "nlp": _Callback(
                [n, 0], [scalar, by_g], lambda x, _: (nlp.objective(x), nlp.constraints(x))
            ),
            "grad_f": _Callback(
                [n, 0], [scalar, by_x], lambda x, _: (nlp.objective(x), nlp.gradient(x))
            ),
            "jac_g": _Callback(
                [n, 0],
                [by_g, nlp.jacobian_sparsity],
                lambda x, _: (nlp.constraints(x), nlp.jacobian(x)),
            ),
            "hess_lag": _Callback(
                [n, 0, 1, m],
                [nlp.hessian_sparsity],
                lambda x, _, factor, multipliers: [nlp.hessian(x, multipliers, factor[0])],
            ),
        }
        x = ca.MX.sym("x", n)
        f, g = callbacks["nlp"](x, ca.MX(0, 1))
        settings = {name: callbacks[name] for name in ("grad_f", "jac_g", "hess_lag")}
        quiet = {"print_time": False, "show_eval_warnings": False}
        lean = {"calc_lam_p": False, "no_nlp_grad": True}
        try:
            self._solver = ca.nlpsol(
                "ipopt",
                "ipopt",
                {"x": x, "f": f, "g": g},
                {**settings, **quiet, **lean, "ipopt": options},
            )
        except RuntimeError as error:
            raise _bad_options(f"({str(error).splitlines()[-1].split(': ', 1)[-1]})") from error
        self._memory = self._solver.checkout()  # Released, it is the one that the buffer takes.
        self._solver.release(self._memory)
        self._buffer = self._solver.buffer()

    def solve(self, start: Start, bounds: Bounds) -> Solution:
        buffer, evaluate = self._buffer
        names = "x0", "lam_g0", "lam_x0", "lbx", "ubx", "lbg", "ubg"
        for name, vector in zip(names, (*start, *bounds)):
            buffer.set_arg(self._solver.index_in(name), memoryview(vector))  # type: ignore[arg-type]
        results = np.zeros_like(start.x), np.zeros_like(bounds.g_low), np.zeros_like(start.x)
        for name, vector in zip(("x", "lam_g", "lam_x"), results):
            buffer.set_res(self._solver.index_out(name), memoryview(vector))  # type: ignore[arg-type]
        evaluate()
        for callback in self._callbacks.values():
            error, callback.error = callback.error, None
            if error:
                raise error
        return Solution(self._solver.stats(self._memory)["return_status"], *results)


BACKENDS: dict[str, SolverObject] = {"cyipopt": _Cyipopt, "casadi": _Casadi}
