"""Holds an unmeasured tank level with MPC. The estimator and the controller share one learned
model, and the controller keeps away from where that model is unsure."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from common import output_folder, plot
from pyomo.contrib.mpc import DynamicModelInterface, ScalarData

import pyomo_gpmhe as gm

STATES, AHEAD = ["upper", "lower"], 6


class Tanks:
    def __init__(self, seed):
        self.levels, self.random = np.array([2.0, 2.0]), np.random.default_rng(seed)

    def read(self):
        return dict(zip(STATES, self.levels + self.random.normal(0, 0.005, 2)))

    def run(self, pump):
        out = 0.16 * np.sqrt(self.levels)
        self.levels += [0.45 * np.tanh(pump / 1.8) - out[0], out[0] - out[1]] + self.random.normal(
            0, 0.003, 2
        )


def campaign():
    """The pump stays between 0.6 and 1.6, though it can go to 4."""
    plant, rows = Tanks(0), []
    for pump in np.repeat(plant.random.uniform(0.6, 1.6, 30), 10):
        rows.append({"pump": pump, **plant.read()})
        plant.run(pump)
    return pd.DataFrame(rows).rename_axis("time").round(4)


def controller(model, largest_std):
    m = pyo.ConcreteModel()
    m.time, m.steps = pyo.RangeSet(0, AHEAD), pyo.RangeSet(0, AHEAD - 1)
    m.upper, m.lower = pyo.Var(m.time, initialize=2), pyo.Var(m.time, initialize=2)
    m.pump = pyo.Var(m.time, bounds=(0, 4), initialize=1.1)
    m.gp, m.dynamics = gm.GPBlock(m.steps, STATES), pyo.ConstraintList()
    for (t, name), gp in m.gp.items():
        gp.build(
            model.transition[name], [m.upper[t], m.lower[t], m.pump[t]], variance=name == "upper"
        )
        m.dynamics.add(m.component(name)[t + 1] == gp.mean)
    m.upper[0].fix()
    m.lower[0].fix()
    interface = DynamicModelInterface(m, m.time)
    m.tracked, m.tracking = interface.get_penalty_from_target(ScalarData({m.upper: 3.0}))
    # A soft limit, so that there is a move even if the plant is already beyond it.
    m.excess = pyo.Var(m.steps, bounds=(0, None), initialize=0)
    m.sure = pyo.Constraint(
        m.steps, rule=lambda m, t: m.gp[t, "upper"].variance / largest_std**2 <= 1 + m.excess[t]
    )
    m.cost = pyo.Objective(expr=sum(m.tracking.values()) + 1000 * sum(m.excess.values()))
    return m, interface


def control(model, largest_std, rows=40):
    m, interface = controller(model, largest_std)
    e = pyo.ConcreteModel()
    e.mhe = gm.MHEBlock()
    e.mhe.build(model, form="vectorized", horizon=8, variables={"upper": m.upper, "lower": m.lower})
    estimating, planning = (pyo.SolverFactory("gpmhe.ipopt", tol=1e-5) for _ in range(2))
    plant, pump, found = Tanks(1), 1.1, []
    for t in range(rows):
        levels = plant.read()
        e.mhe.shift(ScalarData({m.lower: levels["lower"], m.pump: pump}), time=t)
        pyo.assert_optimal_termination(estimating.solve(e))
        interface.load_data(e.mhe.estimate_data(), time_points=0)
        pyo.assert_optimal_termination(planning.solve(m))
        pump, estimate = m.pump[0].value, e.mhe.estimate()
        e.mhe.set_input({"pump": pump})
        plant.run(pump)
        sureness = {"model std": pyo.value(m.gp[0, "upper"].variance) ** 0.5}
        found.append(
            {
                **levels,
                "pump": pump,
                **sureness,
                "estimate": estimate.state["upper"],
                "std": estimate.std["upper"],
            }
        )
    return pd.DataFrame(found)


def main(folder):
    campaign().to_excel(folder / "tanks.xlsx")
    plain = {
        "recipe": "gp",
        "smoothing": 1,
        "input_terms": [],
        "state_lag": 0,
        "inducing_points": 25,
    }
    model = gm.fit(
        gm.read_log(folder / "tanks.xlsx"),
        states=STATES,
        measured=["lower"],
        inputs=["pump"],
        **plain,
    )
    careful, bold = control(model, largest_std=0.003), control(model, largest_std=10)
    table = pd.DataFrame({"upper": careful["estimate"], "upper_std": careful["std"]})
    plot(folder / "closed_loop.png", table, careful, ["upper", "pump", "model std"])
    return careful, bold


if __name__ == "__main__":
    for name, run in zip(("careful", "bold"), main(output_folder())):
        shown = run[["upper", "pump", "model std"]]
        print(name, pd.DataFrame({"largest": shown.max(), "last": shown.iloc[-1]}).T, sep="\n")
