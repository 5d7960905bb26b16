"""Our blocks take what Pyomo's own do: unit checks, diagnostics, pickle, slices and pprint."""

import io
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from plants import tanks
from pyomo.util.check_units import assert_units_consistent

import pyomo_gpmhe as gm

UNITS, X = pyo.units, np.random.default_rng(0).uniform([300, 1], [400, 2], (12, 2))


@pytest.fixture(scope="module")
def gp():
    return gm.GaussianProcess.fit(X, np.sin(X[:, 0] / 30) * X[:, 1])


def solved(m):
    pyo.assert_optimal_termination(pyo.SolverFactory("gpmhe.ipopt", tol=1e-6).solve(m))
    return m


def test_a_gp_on_variables_with_units(gp):
    diagnostics = pytest.importorskip("idaes.core.util").DiagnosticsToolbox
    m = pyo.ConcreteModel()
    m.T, m.p = pyo.Var(units=UNITS.K), pyo.Var(units=UNITS.Pa)
    m.flow = pyo.Var(units=UNITS.kg / UNITS.s)
    m.T.fix(350), m.p.fix(1.5e5)
    m.gp = gm.GPBlock()
    m.gp.build(gp, [m.T, UNITS.convert(m.p, UNITS.bar)], units=UNITS.kg / UNITS.s)
    m.law = pyo.Constraint(expr=m.flow == m.gp.mean + pyo.sqrt(m.gp.variance))
    assert_units_consistent(m)
    diagnostics(m).assert_no_structural_warnings(ignore_evaluation_errors=True)
    mean, variance = gp.predict([[350, 1.5]])
    assert solved(pickle.loads(pickle.dumps(m))).flow.value == pytest.approx(mean + variance**0.5)


def test_a_surrogate_on_variables_with_units(gp):
    block = pytest.importorskip("idaes.core.surrogate.surrogate_block").SurrogateBlock
    m = pyo.ConcreteModel()
    m.T, m.p, m.flow = (pyo.Var(units=each) for each in (UNITS.K, UNITS.bar, UNITS.kg))
    m.T.fix(350), m.p.fix(1.5)
    surrogate = gm.surrogate.GPSurrogate({"flow": gp}, ["T", "p"])
    m.surrogate = block(concrete=True)
    m.surrogate.build_model(surrogate, [m.T, m.p], [m.flow], variance=True)
    assert_units_consistent(m)
    expected = surrogate.evaluate_surrogate(pd.DataFrame({"T": [350], "p": [1.5]}))["flow"][0]
    assert solved(pickle.loads(pickle.dumps(m))).flow.value == pytest.approx(expected)


def test_slices_as_inputs_and_over_blocks(gp):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), ["T", "p"], initialize=lambda _, k, name: X[k, int(name == "p")])
    m.gp = gm.GPBlock(range(3))
    for k in m.gp:
        m.gp[k].build(gp, m.x[k, :])
    assert [pyo.value(each) for each in m.gp[:].mean] == pytest.approx(gp.predict(X[:3])[0])


@pytest.mark.parametrize("form", ["algebraic", "vectorized"])
@pytest.mark.parametrize("plant", ["learned", "physics"])
def test_an_mhe_block(tank_model, form, plant):
    model, m, text = tank_model, pyo.ConcreteModel(), io.StringIO()
    if plant == "physics":
        physics = gm.Physics.ode(
            lambda v: {"lower": 0.1 * (v["pump"] - v["lower"] ** 1.1)},
            states=["lower"],
            inputs=["pump"],
            sample_time=2,
        )
        noise = {"prior_cov": 1, "process_cov": 0.01, "measurement_cov": 0.01}
        model = gm.Model.from_physics(physics, prior=[2], measured=["lower"], **noise)
    m.mhe = gm.MHEBlock()
    m.mhe.build(
        model, horizon=2, form=form, scheme="propagated" if plant == "physics" else "filtering"
    )
    first, second = tanks(2, 1)[["pump", "lower"]].to_dict("records")
    m.mhe.shift(first)
    assert_units_consistent(solved(m))
    if (form, plant) != ("algebraic", "learned"):  # That would print every kernel many times.
        m.pprint(ostream=text)
        assert "dynamics" in text.getvalue()
    found = []
    for each in (pickle.loads(pickle.dumps(m)), m.clone(), m):
        each.mhe.shift(second)
        found.append(solved(each).mhe.estimate().state["lower"])
    assert found == pytest.approx(3 * found[:1])
