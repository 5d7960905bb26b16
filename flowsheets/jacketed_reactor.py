"""A jacketed batch reactor in IDAES. Its balances are known. Its rate constant is learned as a GP
of temperature and concentration, from five lab samples a batch. The concentration is then
estimated from two temperatures."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from common import output_folder, plot, rmse
from idaes.core import (
    ControlVolume0DBlock,
    FlowsheetBlock,
    UnitModelBlockData,
    declare_process_block_class,
)
from liquid_packages import Kinetics, Liquid
from pyomo.common.config import ConfigValue
from pyomo.dae import DerivativeVar
from pyomo.environ import units as u

import pyomo_gpmhe as gm

SAMPLE_TIME, ROWS, ROWS_TO_A_SAMPLE = 30, 50, 10


@declare_process_block_class("JacketedBatchReactor")
class JacketedBatchReactorData(UnitModelBlockData):
    CONFIG = UnitModelBlockData.CONFIG()
    CONFIG.declare("property_package", ConfigValue())
    CONFIG.declare("reaction_package", ConfigValue())

    def build(self):
        super().build()
        time, config = self.flowsheet().time, self.config
        self.vessel = vessel = ControlVolume0DBlock(
            dynamic=True,
            property_package=config.property_package,
            reaction_package=config.reaction_package,
        )
        vessel.add_geometry()
        vessel.add_state_blocks(has_phase_equilibrium=False)
        vessel.add_reaction_blocks(has_equilibrium=False)
        vessel.add_total_component_balances(has_rate_reactions=True)
        vessel.add_total_enthalpy_balances(has_heat_of_reaction=True, has_heat_transfer=True)

        self.ua = pyo.Param(initialize=1.2e4, units=u.W / u.K)
        self.jacket_capacity = pyo.Param(initialize=1.5e6, units=u.J / u.K)
        self.coolant_capacity = pyo.Param(initialize=2e4, units=u.W / u.K)
        self.coolant_temperature = pyo.Var(time, initialize=320, units=u.K)
        self.jacket_temperature = pyo.Var(time, initialize=320, units=u.K)
        self.jacket_warming = DerivativeVar(self.jacket_temperature, wrt=time, units=u.K / u.s)

        @self.Constraint(time)
        def extent(b, t):
            rate = vessel.reactions[t].reaction_rate["R1"]
            return vessel.rate_reaction_extent[t, "R1"] == vessel.volume[t] * rate

        @self.Constraint(time)
        def heat_transfer(b, t):
            return vessel.heat[t] == b.ua * (
                b.jacket_temperature[t] - vessel.properties_out[t].temperature
            )

        @self.Constraint(time)
        def jacket_balance(b, t):
            brought = b.coolant_capacity * (b.coolant_temperature[t] - b.jacket_temperature[t])
            return b.jacket_capacity * b.jacket_warming[t] == brought - vessel.heat[t]


def reactor_physics(with_kinetics):
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=True, time_set=[0, SAMPLE_TIME], time_units=u.s)
    m.fs.liquid = Liquid()
    m.fs.kinetics = Kinetics(property_package=m.fs.liquid)
    m.fs.unit = unit = JacketedBatchReactor(  # noqa: F821, the decorator defines it
        property_package=m.fs.liquid, reaction_package=m.fs.kinetics
    )  # noqa: F821
    pyo.TransformationFactory("dae.collocation").apply_to(m, wrt=m.fs.time, nfe=1, ncp=2)
    unit.vessel.volume.fix(1.0)
    if not with_kinetics:  # Then the rate is k·A, with a first guess for k.
        m.fs.kinetics.activation = m.fs.kinetics.inhibition = 0
    contents = unit.vessel.properties_out
    return gm.Physics.flowsheet(
        m,
        time=m.fs.time,
        states={
            "A": contents[:].conc_mol_comp["A"],
            "T": contents[:].temperature,
            "jacket": unit.jacket_temperature,
        },
        inputs={"coolant": unit.coolant_temperature},
        parameters={"k": m.fs.kinetics.k_320},
    )


def batch(plant, number):
    random, rows = np.random.default_rng(number), []
    x = {"A": random.uniform(1200, 2000), "T": random.uniform(312, 322), "jacket": 315}
    for coolant in np.repeat(random.uniform(305, 330, ROWS // 5), 5):
        noise = random.normal(0, [3, 0.02, 0.02])
        rows.append({"batch": number, "coolant": coolant, **dict(zip(x, list(x.values()) + noise))})
        x = plant.evaluate({**x, "coolant": coolant})
    return pd.DataFrame(rows, pd.Index(SAMPLE_TIME * np.arange(ROWS), name="time")).round(3)


def campaign():
    plant = reactor_physics(with_kinetics=True)
    return pd.concat(batch(plant, number) for number in range(1, 7))


def main(folder):
    production = batch(reactor_physics(with_kinetics=True), 7)
    campaign().to_excel(folder / "jacketed_reactor.xlsx")
    log = gm.read_log(folder / "jacketed_reactor.xlsx")
    model = gm.fit(
        log.drop(columns="A"),
        labs=log[["batch", "A"]].iloc[::ROWS_TO_A_SAMPLE],
        states=["A", "T", "jacket"],
        measured=["T", "jacket"],
        inputs=["coolant"],
        run="batch",
        physics=reactor_physics(with_kinetics=False),
        learn={"k": ["T", "A"]},
        bounds={"A": (0, None), "k": (0, None)},
    )
    print(model.summary())
    table = gm.Estimator(model).run(production.drop(columns="A"))
    plot(folder / "jacketed_reactor.png", table, production, ["A", "T", "coolant"])
    return rmse(table, production, "A")


if __name__ == "__main__":
    print(f"RMSE of A: {main(output_folder()):.1f} mol/m³")
