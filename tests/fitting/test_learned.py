"""Parameters that are learned inside the physics, as a user meets them."""

import json
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.integrate import solve_ivp

import pyomo_gpmhe as gm

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_gpmhe.errors.DataWarning")

SOURCE = """
import pyomo_gpmhe as gm

def rates(v):
    rate = v["k"] * v["f"] * v["A"]
    return {"A": -rate, "B": rate}

physics = gm.Physics.ode(
    rates,
    states=["A", "B"],
    parameters={"k": 0.02, "f": 1.0, "heat": 1.0, "unused": 2.0},
    output=lambda v: {"duty": v["heat"] * v["k"] * v["f"] * v["A"]},
    sample_time=1,
)
"""
exec(SOURCE, NAMES := {})
PHYSICS, CHARGES = NAMES["physics"], {1: 2.0, 2: 3.0, 3: 4.0}
ROLES = {"states": ["A", "B"], "run": "batch", "physics": PHYSICS}
LEARN = {"learn": {"k": ["A"], "heat": []}, "bounds": {"k": (0, None)}}


def true_k(a):
    return 0.3 / (1 + a)


def batch(number, charge):
    """B is never sampled, and A in every fifth row."""
    random, time = np.random.default_rng(number), np.arange(30.0)
    a = solve_ivp(lambda _, a: -true_k(a) * a, (0, 29), [charge], t_eval=time, rtol=1e-9).y[0]
    log = pd.DataFrame({"batch": number, "truth": a}, pd.Index(time, name="time"))
    log["duty"] = 3 * true_k(a) * a + random.normal(0, 0.005, 30)
    log["A"] = np.where(time % 5 == 2, a + random.normal(0, 0.02, 30), np.nan)
    return log


LOG = pd.concat(batch(*each) for each in CHARGES.items())
STARTS = {number: {"A": a, "B": 0} for number, a in CHARGES.items()}
NEW, CHARGE = batch(4, 3.5), {"A": 3.5, "B": 0}


@pytest.fixture(scope="module")
def model():
    return gm.fit(LOG, **ROLES, **LEARN, starts=STARTS)


def test_it_finds_the_rate_and_the_constant(model):
    a = np.linspace(0.05, 4, 40)
    rate, heat = model.learned["k"].predict({"A": a}), model.learned["heat"]
    assert rate["value"].to_numpy() == pytest.approx(true_k(a), rel=0.05)
    assert ((rate["lower"] < true_k(a)) & (true_k(a) < rate["upper"])).mean() > 0.9
    assert abs(heat.value - 3) < 3 * heat.std < 0.15
    assert f"{heat.std:.4g}" in model.summary() and not model.validation["warnings"]


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "realtime"}, {"scheme": "ekf"}, {"scheme": "ukf"}, {"parameters": ["heat"]}]
    + [{"scheme": scheme, "horizon": 3} for scheme in ("constant", "propagated")],
    ids=str,
)
def test_every_estimator_follows_a_new_batch(model, options):
    table = gm.Estimator(model, **options).run(NEW[["duty"]], starts=CHARGE)
    error = (table["A"] - NEW["truth"]).abs()
    assert error.max() < 0.08 and (error < 3 * table["A_std"]).all()
    assert set(table["status"]) == {"ok"} and not table.columns.str.contains("error").any()


def test_a_sensors_bias_is_estimated_beside_a_learned_rate(model):
    a = model.region.points[:, 0]
    duty = model.learned["heat"].value * model.learned["k"].predict({"A": a})["value"] * a
    first = gm.Estimator(model, bias=["duty"]).step({"duty": None})
    assert first.std["duty_bias"] == pytest.approx(np.std(duty) / 10, rel=0.02)


def test_the_stability_analysis_says_that_it_is_not_for_a_learned_rate(model):
    for analysis in (gm.stability.certify, gm.stability.detectability):
        with pytest.raises(gm.InputError, match="inside its physics"):
            analysis(model)


def test_what_the_balances_conserve_stays_conserved_far_from_the_data(model):
    estimator = gm.Estimator(model, solver="realtime", prior={"A": 20, "B": 1}, prior_cov=1e-8)
    assert estimator.step({"duty": np.nan}).status != "ok"
    ahead = estimator.forecast(40)
    assert (ahead["A"] + ahead["B"]).to_numpy() == pytest.approx(21, abs=1e-6)
    assert ahead["B"].iloc[-1] > 5 and ahead["B_std"].iloc[-1] > 0.5


def test_a_step_in_an_output_does_not_undo_what_the_balances_have_added_up(model):
    duty = NEW[["duty"]].add(1.0 * (NEW.index >= 18), axis=0)
    table = gm.Estimator(model, solver="realtime").run(duty, starts=CHARGE)
    assert "model_mismatch" in set(table["status"])
    assert table["A"].to_numpy() == pytest.approx(NEW["truth"], abs=0.1)


def test_a_substrate_that_runs_out_early_is_noticed():
    def rate(v):
        return v["k"] * v["S"] / (abs(v["S"]) + 0.001)

    physics = gm.Physics.ode(
        lambda v: {"S": -rate(v), "P": rate(v)},
        states=["S", "P"],
        parameters={"k": 0.2},
        output=lambda v: {"gas": rate(v)},
        sample_time=1,
    )

    def log(charge):
        s = [charge]
        for _ in range(39):
            s.append(physics.evaluate({"S": s[-1], "P": 0, "k": 0.1})["S"])
        gas = rate({"S": np.array(s), "k": 0.1}) + np.random.default_rng(0).normal(0, 0.005, 40)
        return pd.DataFrame({"gas": gas})

    model = gm.fit(log(3), physics=physics, learn=["k"], starts={"S": 3, "P": 0})
    start = {"S": 3, "S_std": 0.7, "P": 0}
    last = gm.Estimator(model, solver="realtime").run(log(1.9), starts=start).iloc[-1]
    assert (last["S"], last["P"]) == pytest.approx((0, 1.9), abs=0.35)  # Two rows go as spikes.


def test_smoothing_and_lab_results_correct_a_wrong_charge(model):
    estimator, wrong = gm.Estimator(model, solver="realtime"), {"A": 3.0, "A_std": 0.5, "B": 0}
    table = estimator.smooth(NEW[["duty"]], labs=NEW[["A"]].dropna(), starts=wrong)
    assert table["A"].iloc[0] == pytest.approx(3.5, abs=0.05)


def test_a_rate_in_the_users_own_model(model):
    m, rate = pyo.ConcreteModel(), model.learned["k"]
    m.a = pyo.Var(initialize=2, bounds=(0, 4))
    m.wanted = pyo.Constraint(expr=rate.expression({"A": m.a}) == 0.15)
    pyo.assert_optimal_termination(pyo.SolverFactory("gpmhe.ipopt").solve(m))
    assert m.a.value == pytest.approx(1, abs=0.05)
    assert rate.predict({"A": m.a.value})["value"].item() == pytest.approx(0.15)


def test_the_algebraic_block_holds_the_rate_as_an_expression(model):
    found = {}
    for form in ("vectorized", "algebraic"):
        m, solver = pyo.ConcreteModel(), pyo.SolverFactory("gpmhe.ipopt")
        m.mhe = gm.MHEBlock()
        m.mhe.build(model, horizon=2, form=form, prior=CHARGE, prior_cov=0.01)
        for time, row in NEW[["duty"]].iloc[:4].iterrows():
            m.mhe.shift(row, time=time)
            pyo.assert_optimal_termination(solver.solve(m))
        found[form] = m.mhe.estimate().state
    assert found["algebraic"] == pytest.approx(found["vectorized"], abs=1e-4)
    assert not list(m.component_objects(pyo.ExternalFunction))
    expected = true_k(found["algebraic"]["A"])
    assert pyo.value(m.mhe.learned[2, "k"]) == pytest.approx(expected, rel=0.03)


def test_saved_models_and_states_go_on_as_before(model, tmp_path):
    model.save(tmp_path / "m.gpmhe")
    loaded = gm.load(tmp_path / "m.gpmhe", physics=PHYSICS)
    first, second = (gm.Estimator(each, solver="realtime") for each in (model, loaded))
    first.reset(CHARGE)
    for duty in NEW["duty"].iloc[:5]:
        first.step({"duty": duty})
    second.restore_state(first.save_state())
    found, expected = (each.step({"duty": 0.6}).state for each in (second, first))
    assert found == pytest.approx(expected, rel=1e-4)
    assert loaded.summary() == model.summary() == pickle.loads(pickle.dumps(model)).summary()


def test_the_command_line_learns_reports_and_estimates(model, gpmhe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.py").write_text(SOURCE)
    LOG[["batch", "duty"]].to_csv("log.csv")
    LOG[["batch", "A"]].dropna().to_csv("lab.csv")
    pd.DataFrame(STARTS).T.to_csv("charges.csv", index_label="batch")
    common = "log.csv --run batch --physics plant.py:physics --starts charges.csv"
    learn = "--learn k=A --learn heat --bound k=0: --labs lab.csv -o m.gpmhe --report r.html"
    status, out, err = gpmhe("fit", *common.split(), *learn.split())
    assert status == 0, err
    assert f"{model.learned['heat'].value:.4g}" in out
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Learned rates" in page and "standard error" in page
    assert gpmhe("estimate", "m.gpmhe", *common.split(), "-o", "out.csv")[0] == 0
    assert pd.read_csv("out.csv")["A"].to_numpy() == pytest.approx(LOG["truth"], abs=0.1)


def test_the_figure_of_a_rate_shows_its_band(model):
    table = gm.Estimator(model, solver="realtime").run(NEW[["duty"]], starts=CHARGE)
    lower, upper, value, _ = gm.report.figures(model, table, NEW)["rates"].data
    expected = model.learned["k"].predict({"A": value.x})
    for trace, name in [(lower, "lower"), (upper, "upper"), (value, "value")]:
        assert trace.y == pytest.approx(expected[name].to_numpy())


def test_lab_values_that_the_estimator_never_saw_are_scored_at_their_own_row(model, tmp_path):
    table = gm.Estimator(model, solver="realtime").run(NEW[["duty"]], starts=CHARGE)
    gm.report.write_report(tmp_path / "r.html", model, table, labs=NEW[["A"]].dropna())
    error = np.sqrt(((table["A"] - NEW["A"]) ** 2).mean())
    assert f"<td>{error:.3g}</td>" in (tmp_path / "r.html").read_text("utf-8")


def test_constants_that_the_data_cannot_tell_apart_are_named():
    names = ["k", "f", "heat", "unused"]
    bounds = dict.fromkeys(names, (0, None))
    model = gm.fit(LOG, **ROLES, learn=names, bounds=bounds, starts=STARTS)
    assert "cannot tell 'k', 'f' apart" in model.summary()
    assert "says little about 'unused'" in model.summary()
    assert json.dumps(model.choices)


@pytest.mark.parametrize("bounds", [{"heat": (0, 2.5)}, {"heat": (None, 2)}, {"k": (0, 0.15)}])
def test_a_bound_that_excludes_the_truth_is_named(bounds):
    bounds = LEARN["bounds"] | bounds
    summary = gm.fit(LOG, **ROLES, learn=LEARN["learn"], bounds=bounds, starts=STARTS).summary()
    name, (_, upper) = next((name, pair) for name, pair in bounds.items() if pair[1])
    assert f"'{name}' ended at its bound of {upper}" in summary and "says little" not in summary


def test_a_wrong_value_that_was_taken_as_known_shows():
    model = gm.fit(LOG, **ROLES, learn={"k": ["A"]}, bounds=LEARN["bounds"], starts=STARTS)
    assert "misses 'duty'" in model.summary()


def test_the_size_of_the_units_does_not_matter(model):
    log = LOG.assign(A=1e11 * LOG["A"], duty=1e11 * LOG["duty"])
    starts = {number: {"A": 1e11 * a, "B": 0} for number, a in CHARGES.items()}
    found = gm.fit(log, **ROLES, **LEARN, starts=starts).learned["heat"]
    assert (found.value, found.std) == pytest.approx(
        (model.learned["heat"].value, model.learned["heat"].std), rel=1e-3
    )


def test_a_mistyped_lab_value_is_named_and_does_no_harm(model):
    log = LOG.copy()
    log.iloc[37, log.columns.get_loc("A")] = 15.0
    found = gm.fit(log, **ROLES, **LEARN, starts=STARTS, jobs=2)
    assert "A = 15 at 7.0 of run 2" in found.summary()
    assert found.learned["heat"].value == pytest.approx(model.learned["heat"].value, rel=0.01)
    assert found.validation["rmse"]["A"] < 0.05


def test_a_lab_result_of_zero_means_too_little_to_detect():
    found = gm.fit(LOG.assign(A=LOG["A"].mask(LOG["A"] < 0.25, 0)), **ROLES, **LEARN, starts=STARTS)
    assert found.learned["k"].predict({"A": 0.2})["value"].item() == pytest.approx(0.25, rel=0.1)
    assert found.labs["A"].variance_at(0) > 0.1**2 > 4 * found.labs["A"].variance_at(0.5)


def test_an_unstable_plant_that_is_only_seen_through_a_sensor():
    random, x, rows = np.random.default_rng(0), 0.0, []
    for target in np.repeat(random.uniform(-2.5, 2.5, 15), 20):
        rows.append({"y": 2 * x + random.normal(0, 0.05), "u": 0.6 * (target - x)})
        x = 1.05 * x + 0.3 * np.sin(x) + rows[-1]["u"] + random.normal(0, 0.01)
    physics = gm.Physics.discrete(
        lambda v: {"x": 1.05 * v["x"] + v["g"] + v["u"]},
        states=["x"],
        inputs=["u"],
        parameters={"g": 0},
        output=lambda v: {"y": 2 * v["x"]},
    )
    model, x = (
        gm.fit(pd.DataFrame(rows), physics=physics, learn={"g": "x"}),
        [-2, 0.5, 2],
    )
    found = model.learned["g"].predict({"x": x})["value"].to_numpy()
    assert found == pytest.approx(0.3 * np.sin(x), abs=0.02)


def test_an_oscillating_plant_from_guesses_that_are_far_off():
    def rates(v):
        eaten = v["prey"] * v["hunters"]
        return {
            "prey": v["a"] * v["prey"] - v["b"] * eaten,
            "hunters": v["c"] * eaten - v["d"] * v["hunters"],
        }

    names, true = ["prey", "hunters"], {"a": 1, "b": 0.5, "c": 0.25, "d": 0.8}
    guesses, time = {"a": 0.3, "b": 1, "c": 1, "d": 0.3}, 0.25 * np.arange(160)

    def slopes(_, x):
        return list(rates(true | dict(zip(names, x))).values())

    x = solve_ivp(slopes, (0, 40), [1.5, 1], t_eval=time, rtol=1e-8).y.T
    log = pd.DataFrame(x + np.random.default_rng(0).normal(0, 0.1, x.shape), time, names)
    log.loc[time % 3 > 0, "hunters"] = np.nan
    physics = gm.Physics.ode(rates, states=names, parameters=guesses, sample_time=0.25)
    model = gm.fit(log, states=names, measured=["prey"], physics=physics, learn=list(true))
    assert {name: each.value for name, each in model.learned.items()} == pytest.approx(
        true, rel=0.1
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"learn": {"kk": []}}, "no parameter 'kk'"),
        ({"learn": {"k": ["AA"]}}, "'AA'"),
        ({"learn": {"k": ["heat"]}}, "cannot depend on 'heat'"),
        ({"learn": ["k", "A"]}, "Learn either parameters"),
        ({"learn": ["k"], "bounds": {"k": (1, 2)}}, "outside its bounds"),
        ({"learn": ["k"], "state_lag": 1}, "'state_lag' has no say"),
        ({"learn": ["A"], "starts": STARTS}, "starts is for learning parameters"),
    ],
)
def test_a_bad_request_names_its_cause(options, words):
    with pytest.raises(gm.InputError, match=words):
        gm.fit(LOG, **ROLES, **options)


def test_a_rate_has_no_one_value_and_is_not_estimated_twice(model):
    with pytest.raises(gm.InputError, match="call its predict"):
        model.learned["k"].value  # noqa: B018
    with pytest.raises(gm.InputError, match="learned as a GP"):
        gm.Estimator(model, parameters=["k"])
