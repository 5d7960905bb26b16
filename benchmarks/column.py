"""Step time on large flowsheets beside do-mpc, all in one run: python benchmarks/column.py"""

import argparse
import time
import warnings

import casadi as ca
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from peers import QUIET
from pyomo.dae import ContinuousSet, DerivativeVar
from threadpoolctl import threadpool_limits

import pyomo_gpmhe as gm
from pyomo_gpmhe.estimation.ipopt import IPOPT_OPTIONS
from pyomo_gpmhe.solver.backends import choose_backend

HORIZON, COLLOCATION_POINTS = 15, 3
ROWS_TO_A_MOVE = 10  # Of the input.


class Column:
    """Cyclohexane and heptane on 32 trays, condenser and reboiler included. Time is in minutes.

    x is the liquid's share of cyclohexane. z is the trays' temperatures, and then that share in
    the vapour, by Raoult's law. u is the reflux ratio. Four temperatures are measured.
    """

    TRAYS, FEED_TRAY = 32, 16
    FEED, FEED_SHARE, DISTILLATE, BAR = 0.4, 0.5, 0.2, 1.013
    HOLDUPS = [0.5, *[0.25] * (TRAYS - 2), 1.0]
    ANTOINE = (9.141, 2771.2, 50.29), (9.276, 2921.1, 56.20)  # ln(p/bar) = a − b/(T/K − c)

    seconds_per_unit, sample = 60, 1.0
    x, z, inputs = np.full(TRAYS, 0.5), np.repeat([362.0, 0.6], TRAYS), (2.5, 3.5)
    bounds, measured = (0, 1), [34, 42, 53, 61]  # Places in [x; z].
    prior_std, process_std, measurement_std = np.full(TRAYS, 0.03), np.full(TRAYS, 1e-3), 0.1

    def rates(self, x, z, u):
        y, reflux = z[self.TRAYS :], u * self.DISTILLATE
        vapour = reflux + self.DISTILLATE
        liquid = [reflux + self.FEED * (i >= self.FEED_TRAY) for i in range(self.TRAYS - 1)]
        down = [flow * x[i] - vapour * y[i + 1] for i, flow in enumerate(liquid)]
        down = [-self.DISTILLATE * x[0], *down, (self.FEED - self.DISTILLATE) * x[-1]]
        gains = [above - below for above, below in zip(down, down[1:])]
        gains[self.FEED_TRAY] += self.FEED * self.FEED_SHARE
        return [gain / holdup for gain, holdup in zip(gains, self.HOLDUPS)]

    def residuals(self, x, z, u, maths):
        found = []
        for liquid, kelvin, vapour in zip(x, z, z[self.TRAYS :]):
            light, heavy = (maths.exp(a - b / (kelvin - c)) / self.BAR for a, b, c in self.ANTOINE)
            found += [vapour - light * liquid, (1 - vapour) - heavy * (1 - liquid)]
        return found


class Tube:
    """A cooled tubular reactor in 20 cells, with a reaction that gives heat. Time is in seconds.

    x is the cells' concentrations, and then their temperatures. z is their reaction rates, and
    then the wall's temperatures. u is the coolant's temperature. Four cells' are measured.
    """

    CELLS, FLUSHING, INLET = 20, 0.2, (1.0, 340.0)
    RATE, ACTIVATION, HEATING, INNER_FILM, OUTER_FILM = 0.015, 6000.0, 50.0, 0.06, 0.12

    seconds_per_unit, sample = 1, 5.0
    x, z, inputs = np.repeat([0.5, 340.0], CELLS), np.repeat([0.01, 340.0], CELLS), (330, 345)
    bounds, measured = (0, None), [22, 27, 32, 38]
    prior_std, process_std = np.repeat([0.03, 1.0], CELLS), np.repeat([1e-3, 0.05], CELLS)
    measurement_std = 0.1

    def rates(self, x, z, u):
        (amount, kelvin), (rate, wall) = self._halves(x), self._halves(z)
        amount_before, kelvin_before = [self.INLET[0], *amount], [self.INLET[1], *kelvin]
        cells = range(self.CELLS)
        return [self.FLUSHING * (amount_before[i] - amount[i]) - rate[i] for i in cells] + [
            self.FLUSHING * (kelvin_before[i] - kelvin[i])
            + self.HEATING * rate[i]
            - self.OUTER_FILM * (wall[i] - u)
            for i in cells
        ]

    def residuals(self, x, z, u, maths):
        found = []
        for amount, kelvin, rate, wall in zip(*self._halves(x), *self._halves(z)):
            speed_up = maths.exp(self.ACTIVATION * (1 / self.INLET[1] - 1 / kelvin))
            found += [rate - self.RATE * speed_up * amount]
            found += [self.INNER_FILM * (kelvin - wall) - self.OUTER_FILM * (wall - u)]
        return found

    def _halves(self, values):
        return values[: self.CELLS], values[self.CELLS :]


def flowsheet(plant, is_discretised):
    """If it is not discretised, each step's error is checked, which do-mpc does not do."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, plant.sample))
    states, others = range(len(plant.x)), range(len(plant.z))
    m.x = pyo.Var(m.t, states, initialize=lambda _, t, i: plant.x[i], bounds=plant.bounds)
    m.z = pyo.Var(m.t, others, initialize=lambda _, t, i: plant.z[i])
    m.u, m.dx = pyo.Var(m.t, initialize=np.mean(plant.inputs)), DerivativeVar(m.x, wrt=m.t)

    def at(m, t):
        return [m.x[t, i] for i in states], [m.z[t, i] for i in others], m.u[t]

    m.balance = pyo.Constraint(
        m.t, states, rule=lambda m, t, i: m.dx[t, i] == plant.rates(*at(m, t))[i]
    )
    m.algebraic = pyo.Constraint(
        m.t, others, rule=lambda m, t, i: plant.residuals(*at(m, t), pyo)[i] == 0
    )
    if is_discretised:
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=1, ncp=COLLOCATION_POINTS)
    variables = [m.x[:, i] for i in states] + [m.z[:, i] for i in others]
    return gm.Physics.flowsheet(
        m,
        time=m.t,
        states={f"x{i}": m.x[:, i] for i in states},
        inputs={"u": m.u},
        outputs={f"y{i}": variables[i] for i in plant.measured},
        seconds_per_unit=plant.seconds_per_unit,
    )


def in_casadi(plant, x, z, u):
    """The rates, and the algebraic equations' residuals."""
    arguments = ca.vertsplit(x), ca.vertsplit(z), u
    return ca.vertcat(*plant.rates(*arguments)), ca.vertcat(*plant.residuals(*arguments, ca))


def integrator(plant, samples):
    """IDAS, which shares nothing with the estimators' collocation."""
    x, z, u = ca.SX.sym("x", len(plant.x)), ca.SX.sym("z", len(plant.z)), ca.SX.sym("u")
    rates, residuals = in_casadi(plant, x, z, u)
    equations = {"x": x, "z": z, "p": u, "ode": rates, "alg": residuals}
    tight = {"reltol": 1e-10, "abstol": 1e-10}
    return ca.integrator("plant", "idas", equations, 0, samples * plant.sample, tight)


def steady_state(plant):
    found = integrator(plant, 2000)(x0=plant.x, z0=plant.z, p=np.mean(plant.inputs))
    return found["xf"].full().ravel(), found["zf"].full().ravel()


def simulate(plant, seed, rows):
    """The inputs, the readings and the true states. The run starts off the steady state."""
    random, (x, z) = np.random.default_rng(seed), steady_state(plant)
    one_sample, settle = integrator(plant, 1), integrator(plant, 1e-9)
    x = integrator(plant, 20)(x0=x, z0=z, p=random.uniform(*plant.inputs))["xf"].full().ravel()
    inputs = np.repeat(random.uniform(*plant.inputs, rows), ROWS_TO_A_MOVE)[:rows]
    readings, states = [], []
    for u in inputs:
        z = settle(x0=x, z0=z, p=u)["zf"].full().ravel()
        readings.append(random.normal(np.r_[x, z][plant.measured], plant.measurement_std))
        states.append(x)
        x = random.normal(one_sample(x0=x, z0=z, p=u)["xf"].full().ravel(), plant.process_std)
    return inputs, np.array(readings), np.array(states)


class Ours:
    def __init__(self, plant, physics, **options):
        model = gm.Model.from_physics(
            physics,
            prior=steady_state(plant)[0],
            prior_cov=np.diag(plant.prior_std**2),
            process_cov=np.diag(plant.process_std**2),
            measurement_cov=plant.measurement_std**2,
        )
        self.estimator = gm.Estimator(model, horizon=HORIZON, **options)
        self.reset, self.measured = self.estimator.reset, model.measured

    def step(self, u, y):
        estimate = self.estimator.step({"u": u, **dict(zip(self.measured, y))})
        return list(estimate.state.values())


class DoMpc:
    """The same collocation, with its unknowns in the NLP. The process noise is on the rates."""

    def __init__(self, plant):
        warnings.filterwarnings("ignore", module="do_mpc|casadi")  # Of features that are not used.
        import do_mpc

        model = do_mpc.model.Model("continuous", "SX")
        x = model.set_variable("_x", "x", len(plant.x))
        z = model.set_variable("_z", "z", len(plant.z))
        rates, residuals = in_casadi(plant, x, z, model.set_variable("_tvp", "u"))
        model.set_rhs("x", rates, process_noise=True)
        model.set_alg("algebraic", residuals)
        model.set_meas("y", ca.vertcat(x, z)[plant.measured], meas_noise=True)
        model.setup()
        self.mhe = mhe = do_mpc.estimator.MHE(model)
        settings = mhe.settings
        settings.n_horizon, settings.t_step, settings.meas_from_data = HORIZON, plant.sample, True
        settings.collocation_deg, settings.collocation_ni = COLLOCATION_POINTS, 1
        settings.store_full_solution = settings.store_lagr_multiplier = False
        # The same options as ours, but for scaling, which do-mpc leaves to IPOPT.
        options = {k: v for k, v in IPOPT_OPTIONS.items() if k != "nlp_scaling_method"}
        settings.nlpsol_opts = {f"ipopt.{k}": v for k, v in (options | QUIET).items()}
        settings.nlpsol_opts["print_time"] = False
        mhe.set_default_objective(
            P_x=np.diag(plant.prior_std**-2),
            P_v=np.eye(len(plant.measured)) / plant.measurement_std**2,
            P_w=np.diag((plant.sample / plant.process_std) ** 2),
        )
        for side, limit in zip(("lower", "upper"), plant.bounds):
            if limit is not None:
                mhe.bounds[side, "_x", "x"] = limit
        self.past_inputs = mhe.get_tvp_template()
        mhe.set_tvp_fun(lambda _: self.past_inputs)
        mhe.setup()
        self.start, self.usual_input = steady_state(plant), np.mean(plant.inputs)

    def reset(self):
        self.mhe.reset_history()
        self.mhe.x0, self.mhe.z0 = self.start
        self.mhe.set_initial_guess()
        self.inputs = [self.usual_input] * HORIZON

    def step(self, u, y):
        self.inputs.append(u)  # The template has a place for it, which only the next step uses.
        self.past_inputs.master = ca.DM(self.inputs[-HORIZON - 1 :])
        return self.mhe.make_step(y[:, None]).ravel()


def replay(contender, plant, run):
    """Each step's processor time, and the errors as shares of the prior's standard deviation."""
    contender.reset()
    (inputs, readings, states), seconds, estimates = run, [], []
    for u, y in zip(inputs, readings):
        started = time.process_time()
        estimates.append(contender.step(u, y))
        seconds.append(time.process_time() - started)
    return seconds, (np.array(estimates) - states) / plant.prior_std


def compare(plant, runs, rows):
    contenders = {"do-mpc": DoMpc(plant)}
    for mesh, is_discretised in (("same mesh", True), ("checked", False)):
        physics = flowsheet(plant, is_discretised)
        contenders[f"{mesh}, IPOPT"] = Ours(plant, physics)
        if is_discretised and choose_backend(None) != "casadi":
            options = {"backend": "casadi"}  # The copy of IPOPT that do-mpc uses.
            contenders[f"{mesh}, CasADi's IPOPT"] = Ours(plant, physics, solver_options=options)
        contenders[f"{mesh}, realtime"] = Ours(plant, physics, solver="realtime")
    for contender in contenders.values():  # Building and compiling are not step time.
        replay(contender, plant, simulate(plant, 0, 3))
    results = {name: [] for name in contenders}
    for seed in range(runs):  # Interleaved, so that a slow spell of the machine hits all.
        run = simulate(plant, seed, rows)
        for name, contender in contenders.items():
            results[name].append(replay(contender, plant, run))
    table = pd.DataFrame(
        {
            "median ms": 1e3 * np.median([seconds[HORIZON:] for seconds, _ in found]),
            "p99 ms": 1e3 * np.percentile([seconds[HORIZON:] for seconds, _ in found], 99),
            "filling, mean ms": 1e3 * np.mean([seconds[:HORIZON] for seconds, _ in found]),
            "RMSE": np.sqrt(np.mean([errors[HORIZON:] ** 2 for _, errors in found])),
        }
        for found in results.values()
    ).set_axis(list(results))
    table["× do-mpc"] = table.loc["do-mpc", "median ms"] / table["median ms"]
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2)
    parser.add_argument("--rows", type=int, default=100)
    options = parser.parse_args()
    with threadpool_limits(1):
        for plant in (Column(), Tube()):
            table = compare(plant, options.runs, options.rows)
            print(type(plant).__name__, table.to_string(float_format="{:.4g}".format), sep="\n")


if __name__ == "__main__":
    main()
