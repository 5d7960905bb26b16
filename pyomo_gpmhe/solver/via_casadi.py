"""The copy of IPOPT that comes inside CasADi."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from .._compiled import Array
from .._types import Keywords, SolverObject
from .nlp import Nlp
from .protocol import Bounds, Solution, Start, refused_option


class CasadiBackend:
    def __init__(self, nlp: Nlp, options: Keywords) -> None:
        self._callbacks = _callbacks_of(nlp)
        x = ca.MX.sym("x", len(nlp.x_scale))
        no_parameters = ca.MX(0, 1)
        f, g = self._callbacks["nlp"](x, no_parameters)

        settings = {
            "grad_f": self._callbacks["grad_f"],
            "jac_g": self._callbacks["jac_g"],
            "hess_lag": self._callbacks["hess_lag"],
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "ipopt": options,
        }
        try:
            self._solver = ca.nlpsol("ipopt", "ipopt", {"x": x, "f": f, "g": g}, settings)
        except RuntimeError as error:
            last_line = str(error).splitlines()[-1]
            reason = last_line.split(": ", 1)[-1]
            raise refused_option(f"({reason})") from error

        # The status is kept in the memory that the buffer uses, which is the last one released.
        self._memory = self._solver.checkout()
        self._solver.release(self._memory)
        self._buffer, self._evaluate = self._solver.buffer()

    def solve(self, start: Start, bounds: Bounds) -> Solution:
        arguments = {
            "x0": start.x,
            "lam_g0": start.multipliers,
            "lam_x0": start.bound_multipliers,
            "lbx": bounds.x_low,
            "ubx": bounds.x_high,
            "lbg": bounds.g_low,
            "ubg": bounds.g_high,
        }
        results = {
            "x": np.zeros_like(start.x),
            "lam_g": np.zeros_like(bounds.g_low),
            "lam_x": np.zeros_like(start.x),
        }
        for name, vector in arguments.items():
            self._buffer.set_arg(self._solver.index_in(name), vector.data)
        for name, vector in results.items():
            self._buffer.set_res(self._solver.index_out(name), vector.data)

        self._evaluate()
        for callback in self._callbacks.values():
            callback.raise_kept_error()
        return Solution(
            status=self._solver.stats(self._memory)["return_status"],
            x=results["x"],
            multipliers=results["lam_g"],
            bound_multipliers=results["lam_x"],
        )


class _Callback(ca.Callback):
    """A Python function of dense vectors as a CasADi function, through raw buffers."""

    def __init__(
        self,
        function: Callable[..., Sequence[Array | float]],
        argument_sizes: list[int],
        result_sparsities: list[ca.Sparsity],
    ) -> None:
        super().__init__()
        self._function = function
        self._argument_sizes = argument_sizes
        self._result_sparsities = result_sparsities
        self._error: BaseException | None = None
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._argument_sizes)

    def get_n_out(self) -> int:
        return len(self._result_sparsities)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._argument_sizes[i], 1)

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._result_sparsities[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: SolverObject, results: SolverObject) -> int:
        """Returns 0, or 1 if the function raised."""
        try:
            vectors = [np.frombuffer(each) if each else np.zeros(0) for each in arguments]
            for buffer, value in zip(results, self._function(*vectors)):
                if buffer:
                    np.frombuffer(buffer)[:] = value
        except BaseException as error:  # CasADi would print it and carry on.
            self._error = error
            return 1
        return 0

    def raise_kept_error(self) -> None:
        error = self._error
        self._error = None
        if error:
            raise error


def _callbacks_of(nlp: Nlp) -> dict[str, _Callback]:
    """By CasADi's names for them. Each takes a vector of parameters too, which is empty."""

    def values(x: Array, parameters: Array) -> tuple[float, Array]:
        return nlp.objective(x), nlp.constraints(x)

    def gradient(x: Array, parameters: Array) -> tuple[float, Array]:
        return nlp.objective(x), nlp.gradient(x)

    def jacobian(x: Array, parameters: Array) -> tuple[Array, Array]:
        return nlp.constraints(x), nlp.jacobian(x)

    def hessian(x: Array, parameters: Array, factor: Array, multipliers: Array) -> list[Array]:
        return [nlp.hessian(x, multipliers, factor[0])]

    variables, constraints = len(nlp.x_scale), len(nlp.g_scale)
    scalar = ca.Sparsity.dense(1, 1)
    like_x = ca.Sparsity.dense(variables, 1)
    like_g = ca.Sparsity.dense(constraints, 1)
    return {
        "nlp": _Callback(values, [variables, 0], [scalar, like_g]),
        "grad_f": _Callback(gradient, [variables, 0], [scalar, like_x]),
        "jac_g": _Callback(jacobian, [variables, 0], [like_g, nlp.jacobian_sparsity]),
        "hess_lag": _Callback(hessian, [variables, 0, 1, constraints], [nlp.hessian_sparsity]),
    }
