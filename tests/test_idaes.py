import subprocess
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from idaes.core import FlowsheetBlock
from idaes.core.surrogate.metrics import compute_fit_metrics
from idaes.core.surrogate.surrogate_block import SurrogateBlock
from idaes.models.properties.examples.saponification_reactions import (
    SaponificationReactionParameterBlock,
)
from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
from idaes.models.unit_models import CSTR

import pyomo_gpmhe as gm


def test_saponification_cstr(backend):
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.fs.liquid = SaponificationParameterBlock()
    m.fs.kinetics = SaponificationReactionParameterBlock(property_package=m.fs.liquid)
    m.fs.cstr = unit = CSTR(
        property_package=m.fs.liquid, reaction_package=m.fs.kinetics, has_heat_of_reaction=True
    )
    feed = {"H2O": 55388, "NaOH": 100, "EthylAcetate": 100, "SodiumAcetate": 1e-8, "Ethanol": 1e-8}
    for name, value in feed.items():
        unit.inlet.conc_mol_comp[0, name].fix(value)
    for variable, value in (
        (unit.inlet.flow_vol, 1e-3),
        (unit.inlet.temperature, 303.15),
        (unit.inlet.pressure, 101325),
        (unit.volume, 1.5e-3),
    ):
        variable.fix(value)
    unit.initialize(solver="gpmhe.ipopt")
    pyo.assert_optimal_termination(pyo.SolverFactory("gpmhe.ipopt", backend=backend).solve(m))
    assert unit.outlet.conc_mol_comp[0, "EthylAcetate"].value == pytest.approx(20.31609, rel=1e-6)
    assert unit.outlet.temperature[0].value == pytest.approx(304.0856, rel=1e-6)


def test_surrogate(tmp_path):
    data = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (60, 2)), columns=["a", "b"])
    data = data.assign(bowl=(data["a"] - 0.3) ** 2 + data["b"] ** 2, wave=np.sin(2 * data["a"]))
    trained = gm.surrogate.GPTrainer(
        ["a", "b"], ["bowl", "wave"], data[:40], restarts=0
    ).train_surrogate()
    trained.save_to_file(tmp_path / "s.json")
    surrogate = gm.surrogate.GPSurrogate.load_from_file(tmp_path / "s.json")
    assert surrogate.input_bounds() == trained.input_bounds()
    assert all(each["R2"] > 0.999 for each in compute_fit_metrics(surrogate, data[40:]).values())
    m = pyo.ConcreteModel()
    m.s = SurrogateBlock(concrete=True)
    m.s.build_model(surrogate, variance=True)
    m.cost = pyo.Objective(expr=m.s.outputs["bowl"])
    pyo.assert_optimal_termination(pyo.SolverFactory("gpmhe.ipopt", tol=1e-6).solve(m))
    at = pd.DataFrame([m.s.inputs.extract_values()])
    assert list(at.iloc[0]) == pytest.approx([0.3, 0], abs=0.01)
    assert pyo.value(m.s.variance["wave"]) == pytest.approx(
        surrogate.evaluate_variance(at)["wave"][0], rel=1e-3
    )


def test_importing_the_package_does_not_import_idaes():
    code = "import sys; from pyomo_gpmhe import *; assert 'idaes' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
