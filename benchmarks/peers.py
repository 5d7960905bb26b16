"""Other ways to estimate reactor 1, each with a `step(y)` that returns the state."""

import subprocess
import warnings
from pathlib import Path

import casadi as ca
import numpy as np

from pyomo_gpmhe.estimation.ipopt import IPOPT_OPTIONS

QUIET = {"print_level": 0, "sb": "yes"}


def posterior(gp, x):
    """The mean and variance of a squared-exponential GP, in CasADi."""
    kernel = gp.kernel
    offsets = ca.DM(gp.points) - ca.repmat(x.T, len(gp.points), 1)
    k = kernel.variances[0] * ca.exp(-0.5 * offsets**2 @ ca.DM(kernel.precisions[0]))
    whitened = ca.sparsify(ca.DM(gp.root)) @ k
    return ca.dot(k, ca.DM(gp.weights)), kernel.variances[0] - ca.sumsqr(whitened)


class DirectCasadi:
    """The paper's problem in MX, in the same scaled variables and with the same IPOPT options
    and warm start as `Estimator`. It has one solver for each length of the growing window."""

    def __init__(
        self, model, *, horizon, discount, prior, prior_cov, process_cov, measurement_cov, bounds
    ):
        self.horizon, self.discount, self.Q, self.R = (
            horizon,
            discount,
            process_cov,
            measurement_cov,
        )
        self.lower, self.upper = np.array(list(bounds.values())).T
        x = ca.MX.sym("x", 2)
        means, variances = zip(*(posterior(gp, x) for gp in model.transition.values()))
        f, (h, h_variance) = ca.vertcat(*means), posterior(model.output["y"], x)
        outputs = [
            f,
            h,
            ca.diag(ca.vertcat(*variances)),
            h_variance,
            ca.jacobian(f, x),
            ca.jacobian(h, x),
        ]
        self.stage = ca.Function("stage", [x], outputs)
        self.solvers = {}
        self.start = np.array(list(prior.values()), dtype=float), np.array(prior_cov)
        self.reset()

    def reset(self):
        self.estimates, self.y, self.x = [self.start], [], self.start[0][None]

    def _solver(self, size):
        sigma_w, sigma_v = np.sqrt(self.Q[0, 0]), np.sqrt(self.R[0, 0])
        z = ca.MX.sym("z", 5 * size + 2)
        x, w = (
            sigma_w * ca.reshape(part, 2, -1)
            for part in (z[: 2 * size + 2], z[2 * size + 2 : -size])
        )
        v = sigma_v * z[-size:]
        prior, weight, y = ca.MX.sym("prior", 2), ca.MX.sym("weight", 2, 2), ca.MX.sym("y", size)
        cost = 2 * self.discount**size * ca.bilin(weight, x[:, 0] - prior, x[:, 0] - prior)
        cov, equations, noise_w, noise_v = ca.MX.zeros(2, 2), [], [], []
        for k in range(size):
            f, h, f_variance, h_variance, a, c = self.stage(x[:, k])
            cov_y, cov = self.R + h_variance + c @ cov @ c.T, self.Q + f_variance + a @ cov @ a.T
            adjugate = ca.blockcat([[cov[1, 1], -cov[0, 1]], [-cov[1, 0], cov[0, 0]]])
            determinant = cov[0, 0] * cov[1, 1] - cov[0, 1] * cov[1, 0]
            stage_cost = ca.bilin(adjugate, w[:, k], w[:, k]) / determinant + v[k] ** 2 / cov_y
            cost += 2 * self.discount ** (size - 1 - k) * stage_cost
            noise_w.append((x[:, k + 1] - f) / sigma_w)
            noise_v.append((y[k] - h) / sigma_v)
            equations += [noise_w[-1] - w[:, k] / sigma_w, noise_v[-1] - v[k] / sigma_v]
        p = ca.vertcat(prior, ca.vec(weight), y)
        problem = {"x": z, "p": p, "f": cost, "g": ca.vertcat(*equations)}
        solver = ca.nlpsol(
            "mhe", "ipopt", problem, {"print_time": False, "ipopt": IPOPT_OPTIONS | QUIET}
        )
        return solver, ca.Function("along", [z, p], [ca.vertcat(*noise_w, *noise_v), cov]), sigma_w

    def step(self, y):
        size = min(len(self.y), self.horizon)
        if size:
            if size not in self.solvers:
                self.solvers[size] = self._solver(size)
            solver, along, scale = self.solvers[size]
            predicted = np.clip(self.stage(self.x[-1])[0].full().T, self.lower, self.upper)
            x = np.vstack([self.x, predicted])[-size - 1 :].ravel() / scale
            prior, cov = self.estimates[-size]
            p = np.r_[prior, np.linalg.inv(cov).ravel(), self.y[-size:]]
            start = np.r_[x, along(np.r_[x, np.zeros(3 * size)], p)[0].full().ravel()]
            low, high = (
                np.r_[np.tile(limit, size + 1) / scale, np.full(3 * size, free)]
                for limit, free in ((self.lower, -np.inf), (self.upper, np.inf))
            )
            z = solver(x0=start, p=p, lbx=low, ubx=high, lbg=0, ubg=0)["x"]
            self.x = scale * z.full()[: len(x)].reshape(-1, 2)
            self.estimates.append((self.x[-1], along(z, p)[1].full()))
        self.y.append(y)
        return self.x[-1]


class DoMpc:
    """do-mpc's MHE with constant weights, on `f` and `h` as CasADi expressions of x."""

    def __init__(self, f, h, *, horizon, prior, prior_cov, process_cov, measurement_cov, bounds):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About optional features that are not installed.
            import do_mpc
        model = do_mpc.model.Model("discrete", "SX")
        x = model.set_variable("_x", "x", (2, 1))
        model.set_meas("y", h(x), meas_noise=True)
        model.set_rhs("x", f(x), process_noise=True)
        model.setup()
        self.mhe = mhe = do_mpc.estimator.MHE(model)
        mhe.settings.n_horizon, mhe.settings.t_step, mhe.settings.meas_from_data = (
            horizon,
            0.1,
            True,
        )
        mhe.settings.store_full_solution = mhe.settings.store_lagr_multiplier = False
        # The same options as ours, but for scaling, which do-mpc leaves to IPOPT.
        options = {k: v for k, v in IPOPT_OPTIONS.items() if k != "nlp_scaling_method"}
        mhe.settings.nlpsol_opts = {f"ipopt.{k}": v for k, v in (options | QUIET).items()}
        mhe.settings.nlpsol_opts["print_time"] = False
        weights = (np.linalg.inv(each) for each in (prior_cov, measurement_cov, process_cov))
        mhe.set_default_objective(**dict(zip(("P_x", "P_v", "P_w"), weights)))
        mhe.bounds["lower", "_x", "x"], mhe.bounds["upper", "_x", "x"] = np.array(
            list(bounds.values())
        ).T
        mhe.setup()
        self.prior = np.array(list(prior.values()), dtype=float)

    def reset(self):
        self.mhe.reset_history()
        self.mhe.x0 = self.prior
        self.mhe.set_initial_guess()

    def step(self, y):
        return self.mhe.make_step(np.array([[y]])).ravel()


class CompiledStep:
    """One Gauss-Newton step for each sample on do-mpc's problem, as C that CasADi generates and gcc
    compiles in `folder`. It clips to the bounds, and has no variances, bands or checks."""

    def __init__(
        self, f, h, folder, *, horizon, prior, prior_cov, process_cov, measurement_cov, bounds
    ):
        self.prior, self.nodes = np.array(list(prior.values()), dtype=float), horizon + 1
        self.lower, self.upper = np.array(list(bounds.values())).T
        x = ca.SX.sym("x", 2)
        both = ca.vertcat(f(x), h(x))
        self.stage = ca.Function("stage", [x], [both, ca.jacobian(both, x)], {"cse": True})
        self.correction = self._correction(prior_cov, process_cov, measurement_cov)
        self.function = _compiled(self._advance(), Path(folder))

        # The call reads and writes these arrays, which saves converting arguments.
        self.y, self.window, self.next_window = np.zeros(1), *np.zeros((2, self.nodes, 4))
        self.buffer, self.call = self.function.buffer()
        self.buffer.set_arg(0, memoryview(self.window))
        self.buffer.set_arg(1, memoryview(self.y))
        self.buffer.set_res(0, memoryview(self.next_window))
        self.reset()

    def reset(self):
        """A row of the window holds a state, a reading, and 1 once it has had a sample."""
        self.window[:] = [*self.prior, 0, 0]

    def step(self, y):
        self.y[0] = y
        self.call()
        self.window[:] = self.next_window
        return self.window[-1, :2].tolist()

    def _advance(self):
        """Shifts the window by a sample, and corrects its states."""
        window, y = ca.MX.sym("window", 4, self.nodes), ca.MX.sym("y")
        last, has_begun, is_full = window[:2, -1], window[3, -1], window[3, 0]
        predicted = ca.if_else(has_begun, self.stage(last)[0][:2], last)
        shifted = ca.horzcat(window[:, 1:], ca.vertcat(predicted, y, 1))
        states = shifted[:2, :]
        prior = ca.if_else(is_full, states[:, 0], self.prior)
        states += self.correction(shifted, prior, *self.stage.map(self.nodes)(states))
        lower, upper = (ca.repmat(limit, 1, self.nodes) for limit in (self.lower, self.upper))
        clipped = ca.fmin(ca.fmax(states, lower), upper)
        return ca.Function("advance", [window, y], [ca.vertcat(clipped, shifted[2:, :])])

    def _correction(self, *covariances):
        """The change of the states that minimises the linearised cost."""
        prior_root, process_root, reading_root = (
            ca.sparsify(ca.DM(np.linalg.inv(np.linalg.cholesky(each)))) for each in covariances
        )
        window, prior = ca.SX.sym("window", 4, self.nodes), ca.SX.sym("prior", 2)
        values, slopes = ca.SX.sym("values", 3, self.nodes), ca.SX.sym("slopes", 3, 2 * self.nodes)
        change = ca.SX.sym("change", 2, self.nodes)
        states, readings, is_used = window[:2, :] + change, window[2, :], window[3, :]
        residuals = []
        for k in range(self.nodes):
            linearised = values[:, k] + slopes[:, 2 * k : 2 * k + 2] @ change[:, k]
            is_first = is_used[k] - (is_used[k - 1] if k else 0)
            residuals += [
                (1 - is_used[k]) * change[:, k],
                is_first * prior_root @ (states[:, k] - prior),
                is_used[k] * reading_root @ (readings[k] - linearised[2]),
            ]
            if k + 1 < self.nodes:
                residuals.append(is_used[k] * process_root @ (states[:, k + 1] - linearised[:2]))
        jacobian, offset = ca.linear_coeff(ca.vertcat(*residuals), ca.vec(change))
        factors = ca.ldl(jacobian.T @ jacobian, False)  # Banded, so it needs no reordering.
        best = ca.ldl_solve(-jacobian.T @ offset, *factors)
        return ca.Function("correction", [window, prior, values, slopes], [ca.reshape(best, 2, -1)])


def _compiled(function, folder):
    generator = ca.CodeGenerator("step")
    generator.add(function)
    source, library = generator.generate(f"{folder}/"), str(folder / "step.so")
    options = ["-O3", "-march=native", "-fno-math-errno", "-shared", "-fPIC"]
    subprocess.run(["gcc", *options, source, "-o", library, "-lm"], check=True)
    return ca.external(function.name(), library)
