"""The paper's two reactors in Pyomo.DAE: simulate a campaign, write the workbook, fit, estimate."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from common import output_folder, plot, rmse
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_gpmhe as gm

ROWS = 60


def dimerisation(c):
    """2A ⇌ B"""
    rate = 0.16 * c["A"] ** 2 - 0.0064 * c["B"]
    return {"A": -2 * rate, "B": rate}


def decomposition(c):
    """A ⇌ B + C and 2B ⇌ C"""
    first = 0.5 * c["A"] - 0.05 * c["B"] * c["C"]
    second = 0.2 * c["B"] ** 2 - 0.01 * c["C"]
    return {"A": -first, "B": first - 2 * second, "C": first + second}


# The kinetics, sample time, pressure per unit of concentration and its noise, and range of charges.
REACTORS = {
    "reactor1": (dimerisation, 0.1, 1.0, 0.03, {"A": (1, 3), "B": (1, 3)}),
    "reactor2": (decomposition, 0.25, 32.84, 0.25, {"A": (0.4, 1), "B": (0, 0.1), "C": (0, 0.1)}),
}


def flowsheet(kinetics, species, gain, times):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=times)
    m.c = pyo.Var(m.t, species, initialize=1)
    m.dcdt = DerivativeVar(m.c, wrt=m.t)
    m.pressure = pyo.Var(m.t)

    @m.Constraint(m.t, species)
    def balance(m, t, name):
        return m.dcdt[t, name] == kinetics({each: m.c[t, each] for each in species})[name]

    @m.Constraint(m.t)
    def ideal_gas(m, t):
        return m.pressure[t] == gain * sum(m.c[t, name] for name in species)

    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=len(times) - 1, ncp=2)
    return m


def batches(reactor, numbers):
    kinetics, step, gain, noise, charges = REACTORS[reactor]
    times = np.round(step * np.arange(ROWS), 9).tolist()
    m, solver = flowsheet(kinetics, list(charges), gain, times), pyo.SolverFactory("gpmhe.ipopt")
    for batch in numbers:
        random = np.random.default_rng(batch)
        for name, (low, high) in charges.items():
            m.c[0, name].fix(random.uniform(low, high))
        pyo.assert_optimal_termination(solver.solve(m))
        log = pd.DataFrame(index=pd.Index(times, name="time")).assign(batch=batch)
        for name in charges:
            log[name] = [m.c[t, name].value + random.normal(0, 0.002) for t in times]
        log["pressure"] = [m.pressure[t].value + random.normal(0, noise) for t in times]
        yield log.round(5)


def campaign(reactor):
    return pd.concat(batches(reactor, range(1, 7)))


def learn(folder, reactor):
    campaign(reactor).to_excel(folder / f"{reactor}.xlsx")
    species = list(REACTORS[reactor][-1])
    return gm.fit(
        gm.read_log(folder / f"{reactor}.xlsx"),
        states=species,
        measured=["pressure"],
        run="batch",
        bounds=dict.fromkeys(species, (0, None)),
    )


def main(folder, reactor):
    model, (production,) = learn(folder, reactor), batches(reactor, [7])
    table = gm.Estimator(model).run(production[["pressure"]])
    plot(folder / f"{reactor}.png", table, production, model.states)
    return {name: rmse(table, production, name) for name in model.states}


if __name__ == "__main__":
    for reactor in REACTORS:
        print(reactor, "RMSE:", main(output_folder(), reactor))
