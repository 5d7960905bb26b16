"""The physics gives the right step, or says that it cannot."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.integrate import solve_ivp

import pyomo_gpmhe as gm
from pyomo_gpmhe.model.file.writing import to_bytes
from pyomo_gpmhe.model.system import System
from pyomo_gpmhe.physics.physics import unchecked


def monod(v):
    growth = 0.5 * v["S"] / (0.02 + v["S"]) * v["X"]
    return {"X": growth, "S": v["feed"] - 2 * growth}


def robertson(v):
    slow, back, fast = 0.04 * v["a"], 1e4 * v["b"] * v["c"], 3e7 * v["b"] ** 2
    return {"a": back - slow, "b": slow - back - fast, "c": fast}


def reference(rates, start, seconds, **inputs):
    def slopes(_, x):
        return list(rates(dict(zip(start, x)) | inputs).values())

    found = solve_ivp(slopes, (0, seconds), list(start.values()), "Radau", rtol=1e-10, atol=1e-14)
    return dict(zip(start, found.y[:, -1]))


def monod_ode():
    return gm.Physics.ode(monod, states=["X", "S"], inputs=["feed"], sample_time=0.25)


def monod_flowsheet(lowest=0):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 0.25))
    m.X = pyo.Var(m.t, initialize=2, bounds=(lowest, None))
    m.S = pyo.Var(m.t, initialize=5, bounds=(lowest, None))
    m.feed, m.dX, m.dS = pyo.Var(m.t, initialize=1), DerivativeVar(m.X), DerivativeVar(m.S)

    def rates(m, t):
        return monod({"X": m.X[t], "S": m.S[t], "feed": m.feed[t]})

    m.cells = pyo.Constraint(m.t, rule=lambda m, t: m.dX[t] == rates(m, t)["X"])
    m.sugar = pyo.Constraint(m.t, rule=lambda m, t: m.dS[t] == rates(m, t)["S"])
    return gm.Physics.flowsheet(m, time=m.t, states={"X": m.X, "S": m.S}, inputs={"feed": m.feed})


def model_of(physics, measured=("X",)):
    return gm.Model.from_physics(
        physics,
        prior=[2, 3],
        prior_cov=1,
        process_cov=1e-4,
        measurement_cov=1e-4,
        measured=list(measured),
    )


MONOD = {
    "ode": monod_ode,
    "flowsheet": monod_flowsheet,
    "flowsheet without bounds": lambda: monod_flowsheet(None),
}


@pytest.mark.parametrize("kind", MONOD)
def test_depletion_agrees_with_a_stiff_solver(kind):
    physics, random = MONOD[kind](), np.random.default_rng(0)
    for _ in range(12):
        start = {"X": random.uniform(1, 20), "S": 10 ** random.uniform(-4, 1)}
        feed = random.choice([0, 1, 3])
        expected = reference(monod, start, 0.25, feed=feed)
        found = physics.evaluate(start | {"feed": feed})
        assert found == pytest.approx(expected, rel=2e-3, abs=1e-4) and found["S"] > -1e-9


def test_robertsons_kinetics_keep_their_total():
    physics = gm.Physics.ode(robertson, states=["a", "b", "c"], sample_time=40)
    start = {"a": 1, "b": 0, "c": 0}
    found = physics.evaluate(start)
    assert found == pytest.approx(reference(robertson, start, 40), rel=1e-3)
    assert sum(found.values()) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("kind", ["ode", "flowsheet"])
def test_a_step_in_parts_has_the_derivatives_of_its_result(kind):
    system, point, h = System(model_of(MONOD[kind]())), np.array([[8, 1.3, 1]]), 1e-6
    found = system.nonlinear(point, 3, -1)[0][0, :2]
    for a in range(2):
        above, below = (
            system.nonlinear(point + sign * h * np.eye(3)[a], 2, -1)[0][0, :2] for sign in (1, -1)
        )
        along = np.r_[1 + a, 3 + 2 * a + np.arange(2), 7 + 4 * a + np.arange(4)]
        np.testing.assert_allclose(found[:, along], (above - below) / (2 * h), 1e-3, 1e-5)


@pytest.mark.parametrize("options", [{}, {"solver": "realtime"}, {"scheme": "ukf"}], ids=str)
@pytest.mark.parametrize("kind", ["ode", "flowsheet"])
def test_the_estimator_follows_a_culture_through_depletion(kind, options):
    rows = [{"X": 2.0, "S": 3.0}]
    for _ in range(24):
        rows.append(reference(monod, rows[-1], 0.25, feed=1))
    truth = pd.DataFrame(rows).assign(feed=1.0)
    table = gm.Estimator(model_of(MONOD[kind]()), horizon=5, **options).run(truth[["X", "feed"]])
    assert (table[["X", "S"]] - truth[["X", "S"]]).iloc[-10:].abs().max().max() < 0.03


def test_no_solution_is_an_error_that_says_where():
    with pytest.raises(gm.InputError, match="feed = -50.*within the bounds"):
        monod_flowsheet().evaluate({"X": 1, "S": 1, "feed": -50})
    runaway = gm.Physics.ode(lambda v: {"x": v["x"] ** 2}, states=["x"], sample_time=2)
    with pytest.raises(gm.InputError, match="x = 1.*infinity"):
        runaway.evaluate({"x": 1})


def test_a_tank_runs_empty_within_a_sample():
    tank = gm.Physics.ode(lambda v: {"h": -pyo.sqrt(v["h"])}, states=["h"], sample_time=1)
    assert tank.evaluate({"h": 0.1})["h"] == pytest.approx(0, abs=1e-6)


def test_the_algebraic_form_says_when_its_formula_is_outrun():
    m = pyo.ConcreteModel()
    m.mhe = gm.MHEBlock()
    m.mhe.build(model_of(monod_ode()), horizon=2, prior=[15, 1.0])
    m.mhe.shift({"X": 15, "feed": 1})
    m.mhe.shift({"X": 15.6, "feed": 1})
    with pytest.warns(gm.DataWarning, match="'S' errs by more than the process noise"):
        m.mhe.estimate()


def test_a_model_that_was_fitted_to_plain_steps_keeps_them(tmp_path):
    decay = gm.Physics.ode(
        lambda v: {"X": -2 * v["X"], "S": -v["S"]}, states=["X", "S"], sample_time=1, substeps=1
    )
    point, by_runge_kutta = np.ones((1, 2)), 1 - 2 + 4 / 2 - 8 / 6 + 16 / 24
    for physics, expected in ((unchecked(decay), by_runge_kutta), (decay, np.exp(-2))):
        (tmp_path / "m").write_bytes(to_bytes(model_of(physics)))
        system = System(gm.load(tmp_path / "m", physics=decay))
        assert system.nonlinear(point, 1, -1)[0][0, 0, 0] == pytest.approx(expected, rel=1e-3)


def filling(set_feed):
    """dx/dt = feed, where `set_feed` makes the feed 2 at the two given time points."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, initialize=0)
    m.dx = DerivativeVar(m.x)
    feed = set_feed(m)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == feed(m, t))
    return m


def fixed_variable(m):
    m.feed = pyo.Var(m.t, ["A"])
    m.feed.fix(2)
    return lambda m, t: m.feed[t, "A"]


def parameter_that_was_set(m):
    m.feed = pyo.Param(m.t, mutable=True, default=0)
    m.feed[0] = m.feed[1] = 2
    return lambda m, t: m.feed[t]


def parameter_from_data(m):
    m.feed = pyo.Param(m.t, initialize={0: 2, 1: 2})
    return lambda m, t: m.feed[t]


def variable_of_a_block(m):
    m.port = pyo.Block(m.t, rule=lambda b, t: b.add_component("flow", pyo.Var(initialize=7)))
    m.port[:].flow.fix(2)
    return lambda m, t: m.port[t].flow


def parameter_of_a_block(m):
    def port(b, t):
        b.flow = pyo.Param(initialize=7, mutable=True)

    m.port = pyo.Block(m.t, rule=port)
    m.port[:].flow.set_value(2)
    return lambda m, t: m.port[t].flow


@pytest.mark.parametrize(
    "set_feed",
    [
        fixed_variable,
        parameter_that_was_set,
        parameter_from_data,
        variable_of_a_block,
        parameter_of_a_block,
    ],
)
def test_what_is_set_at_every_time_point_holds_in_between(set_feed):
    m = filling(set_feed)
    found = gm.Physics.flowsheet(m, time=m.t, states={"x": m.x}).evaluate({"x": 1})
    assert found["x"] == pytest.approx(3) and len(m.t) == 2


def test_rules_may_take_the_model_from_their_surroundings():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, initialize=1)
    m.dx, amounts = DerivativeVar(m.x), {"x": m.x}

    def loss(t):
        return 0.5 * amounts["x"][t]

    m.balance = pyo.Constraint(m.t, rule=lambda _, t: m.dx[t] == -loss(t))
    found = gm.Physics.flowsheet(m, time=m.t, states={"x": m.x}).evaluate({"x": 1})
    assert found["x"] == pytest.approx(np.exp(-0.5), rel=1e-5) and len(m.x) == 2


def test_a_state_that_is_not_listed_is_named():
    m = filling(lambda m: lambda m, t: 1)
    m.y = pyo.Var(m.t, initialize=0)
    m.dy = DerivativeVar(m.y)
    m.follows = pyo.Constraint(m.t, rule=lambda m, t: m.dy[t] == m.x[t])
    m.x[0].fix(1)
    with pytest.warns(gm.DataWarning, match=r"'x\[0\]' is fixed at the first"):
        gm.Physics.flowsheet(m, time=m.t, states={"y": m.y})


def test_values_that_differ_over_the_sample_are_refused():
    m = filling(fixed_variable)
    m.feed[1, "A"].fix(3)
    with pytest.raises(gm.InputError, match="different values over the sample"):
        gm.Physics.flowsheet(m, time=m.t, states={"x": m.x})


def test_the_time_units_of_idaes_count():
    from idaes.core import FlowsheetBlock

    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=True, time_set=[0, 0.5], time_units=pyo.units.hour)
    m.fs.x = pyo.Var(m.fs.time, initialize=1)
    m.fs.dx = DerivativeVar(m.fs.x)
    m.fs.decay = pyo.Constraint(m.fs.time, rule=lambda b, t: b.dx[t] == -b.x[t])
    roles = {"time": m.fs.time, "states": {"x": m.fs.x}}
    physics = gm.Physics.flowsheet(m, **roles)
    assert physics.sample_time == pytest.approx(1800)
    assert physics.evaluate({"x": 1})["x"] == pytest.approx(np.exp(-0.5), rel=1e-5)
    with pytest.raises(gm.InputError, match="counts its time in"):
        gm.Physics.flowsheet(m, **roles, seconds_per_unit=60)


def test_evaluate_uses_or_names_all_that_it_is_given():
    physics = gm.Physics.discrete(
        lambda v: {"x": v["k"] * v["x"]}, states=["x"], parameters={"k": 1}
    )
    assert physics.evaluate({"x": 1, "k": 5}) == {"x": 5} and physics.evaluate({"x": 1}) == {"x": 1}
    with pytest.warns(gm.DataWarning, match="no use for 'K'"):
        physics.evaluate({"x": 1, "K": 5})


def test_a_name_has_one_role():
    m = filling(fixed_variable)
    with pytest.raises(gm.InputError, match="'x' is used twice"):
        gm.Physics.flowsheet(m, time=m.t, states={"x": m.x}, inputs={"x": m.feed[:, "A"]})
    with pytest.raises(gm.InputError, match="'x' is used twice"):
        gm.Physics.discrete(lambda v: {"x": v["x"]}, states=["x"], parameters={"x": 1})
    physics = gm.Physics.discrete(lambda v: {"x": v["k"]}, states=["x"], parameters={"k": 1})
    log = pd.DataFrame(np.random.default_rng(0).random((40, 2)), columns=["x", "k"])
    with pytest.raises(gm.InputError, match="'k' is both a column and a parameter"):
        gm.fit(log, states=["x"], inputs=["k"], physics=physics)
