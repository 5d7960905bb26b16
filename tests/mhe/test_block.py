import pyomo.environ as pyo
import pytest
from conftest import kalman_filter, linear_log, linear_model
from pyomo.contrib.mpc import DynamicModelInterface, ScalarData, TimeSeriesData

import pyomo_gpmhe as gm

LOG = linear_log(9)
KALMAN = kalman_filter(LOG)


def solve(m):
    pyo.assert_optimal_termination(pyo.SolverFactory("gpmhe.ipopt").solve(m))


@pytest.fixture(params=["algebraic", "vectorized"])
def m(request):
    m = pyo.ConcreteModel()
    m.mhe = gm.MHEBlock()
    m.mhe.build(linear_model(), horizon=3, form=request.param)
    return m


def test_a_clone_goes_its_own_way(m):
    for _, row in LOG.iloc[:7].iterrows():
        m.mhe.shift(row)
        solve(m)
    twin = m.clone()
    twin.mhe.shift(LOG.iloc[7])
    solve(twin)
    m.mhe.shift(LOG.iloc[7])
    solve(m)
    assert m.mhe.estimate().state == pytest.approx(twin.mhe.estimate().state)
    assert m.mhe.estimate().state["p"] == pytest.approx(KALMAN["p"].iloc[7], abs=1e-6)


def test_indexed_blocks_with_the_users_own_cost_and_constraint():
    m = pyo.ConcreteModel()
    m.mhe = gm.MHEBlock(["east", "west"])
    for block in m.mhe.values():
        block.build(linear_model(), horizon=2, objective=False)
        block.shift(LOG.iloc[0])
    east, west = (m.mhe[name].state[2, "p"] for name in m.mhe)
    m.same = pyo.Constraint(expr=east == west)
    m.cost = pyo.Objective(expr=sum(block.cost for block in m.mhe.values()) + 2 * (east - 5) ** 2)
    solve(m)
    precision = 2 / KALMAN["p_std"].iloc[0] ** 2
    assert west.value == pytest.approx((precision * KALMAN["p"].iloc[0] + 5) / (precision + 1))


def test_takes_and_gives_mpc_data(m):
    plant = pyo.ConcreteModel()
    plant.t = pyo.Set(initialize=[4.0, 5.0, 6.0, 7.0])
    plant.p, plant.q = pyo.Var(plant.t), pyo.Var(plant.t)
    m.mhe.shift(
        TimeSeriesData({f"{name}[*]": LOG[name].tolist()[:7] for name in LOG}, list(LOG.index[:7]))
    )
    m.mhe.shift(ScalarData(LOG.iloc[7].to_dict()), time=7)
    solve(m)
    DynamicModelInterface(plant, plant.t).load_data(m.mhe.window_data())
    assert plant.p[7].value == pytest.approx(KALMAN["p"].iloc[7], abs=1e-6)
    assert m.mhe.estimate_data().get_data_from_key(plant.q[:]) == plant.q[7].value


def test_a_move_can_be_set_after_the_estimate():
    estimator = gm.Estimator(linear_model())
    for t, row in LOG.iterrows():
        found = estimator.step({**row, "u": 9.0})
        estimator.set_input({"u": row["u"]})
        assert found.state["p"] == pytest.approx(KALMAN["p"][t], abs=1e-6)
