"""Where the status is ok, the band holds."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from conftest import linear_log, linear_model
from plants import quality_plant, steps
from scipy.linalg import expm

import pyomo_gpmhe as gm
from pyomo_gpmhe.fitting.blocks import block_edges

ROLES = {"states": ["a", "b"], "measured": ["b"], "inputs": ["u"]}
PLAIN = {"recipe": "linear", "smoothing": 1, "input_terms": [], "state_lag": 0}


def misses(model, log, name="a", **options):
    """In standard deviations, over the rows that are ok."""
    table = gm.Estimator(model, solver="realtime", **options).run(log)
    return ((table[name] - log[name]).abs() / table[f"{name}_std"])[table["status"] == "ok"]


def chain(u, seed=0, rate=0.1, lengths=None):
    """u drives a at this `rate`, and a drives b."""
    random, x, rows = np.random.default_rng(seed), np.full(2, u[0]), []
    rates = np.array([[-rate, 0, rate], [0.2, -0.2, 0], [0, 0, 0]])
    lengths = np.ones(len(u)) if lengths is None else lengths
    for push, length in zip(u, lengths):
        rows.append([x[0], x[1] + random.normal(0, 0.01), push])
        x = (expm(rates * length) @ [*x, push])[:2] + random.normal(0, 0.003, 2)
    return pd.DataFrame(rows, np.cumsum(np.r_[0, lengths[:-1]]), ["a", "b", "u"])


def moves(rows, seed=0):
    return steps(np.random.default_rng(seed), rows, 0.4, 1.6, 20)


def test_time_blocks_share_out_the_movement_of_a_mostly_steady_run():
    assert block_edges(moves(800)[:, None], 4) == [0, 200, 400, 600, 800]
    assert block_edges(np.r_[np.ones(600), moves(200)][:, None], 4)[1] > 600


def test_a_mostly_steady_campaign_of_a_nonlinear_plant():
    def squared(u, seed):
        return chain(u**2, seed).assign(u=u)

    model = gm.fit(squared(np.r_[np.ones(600), moves(200)], 0), **ROLES, **PLAIN)
    found = misses(model, squared(moves(400, 1), 1))
    assert len(found) > 100 and (found < 1.96).mean() > 0.85


def test_the_band_grows_with_the_level_of_a_state_that_spans_decades():
    def batch(seed):
        random = np.random.default_rng(seed)
        a = 0.1 * np.exp(np.cumsum(random.normal(0.05, 0.01, 100)))
        return pd.DataFrame({"a": a, "b": a * random.normal(1, 0.05, 100)})

    model = gm.fit([batch(s) for s in range(6)], states=["a"], measured=["b"], **PLAIN)
    tables = [gm.Estimator(model, solver="realtime").run(batch(s)) for s in range(10, 16)]
    assert tables[0]["a_std"].iloc[-5] > 5 * tables[0]["a_std"].iloc[25]
    late = pd.concat([misses(model, batch(s)).loc[75:] for s in range(10, 16)])
    assert len(late) > 75 and (late < 1.96).mean() > 0.85


def known_chain():
    def step(v):
        return {
            "a": 0.905 * v["a"] + 0.095 * v["u"],
            "b": 0.172 * v["a"] + 0.819 * v["b"] + 0.009 * v["u"],
        }

    physics = gm.Physics.discrete(step, states=["a", "b"], inputs=["u"], sample_time=1)
    noise = {"process_cov": 1e-5, "measurement_cov": 1e-4}
    return gm.Model.from_physics(physics, prior=[1, 1], prior_cov=1, measured=["b"], **noise)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("loss", ["gap", "input"])
@pytest.mark.parametrize("start", [35, 60])
def test_an_input_that_moved_while_it_was_not_seen(known, loss, start):
    model = known_chain() if known else gm.fit(chain(moves(500)), **ROLES, **PLAIN)
    log = chain(np.r_[np.full(61, 0.5), np.full(39, 1.5)], 1)
    lost = log.index[start:65]
    log = log.drop(lost) if loss == "gap" else log.assign(u=log["u"].drop(lost))
    after = misses(model, log).loc[65:]
    assert len(after) > 15 and after.max() < 4


def test_a_regression_doubts_its_memory_after_a_tag_was_lost(lab_model):
    log, truth = quality_plant(900, seed=1)
    log["feed"] = log["feed"].mask(np.arange(900) % 100 > 70)
    found = misses(lab_model, log.assign(q=truth), "q")
    assert len(found) > 500 and found.max() < 4


def test_uneven_steps_on_a_fast_state():
    model = gm.fit(chain(moves(500), rate=2.5), **ROLES, **PLAIN)
    log = chain(moves(300, 1), 1, 2.5, np.random.default_rng(0).uniform(0.7, 1.3, 300))
    found = misses(model, log)
    assert len(found) > 250 and found.max() < 4


@pytest.mark.parametrize("options", [PLAIN, {"recipe": "history"}])
def test_inputs_that_moved_together_and_then_part(options):
    log = chain(moves(500))
    model = gm.fit(log.assign(steam=2 * log["u"]), **ROLES | {"inputs": ["u", "steam"]}, **options)
    estimator = gm.Estimator(model, solver="realtime")
    for _, row in log[:80].iterrows():
        before = estimator.step({**row, "steam": 2 * row["u"]})
    after = estimator.step({**row, "steam": 2 * row["u"] + 0.2})
    assert before.status == "ok" and set(after.causes["extrapolation"]) == {"u", "steam"}


@pytest.mark.parametrize("solver", ["ipopt", "realtime"])
@pytest.mark.parametrize("bounds", [None, {"h": (0, None)}])
def test_an_empty_tank_is_followed_as_it_fills_and_drains(solver, bounds):
    def step(v):
        return {"h": v["h"] + v["u"] - 0.1 * pyo.sqrt(v["h"])}

    physics = gm.Physics.discrete(step, states=["h"], inputs=["u"], sample_time=1)
    u, levels = np.r_[np.full(25, 0.1), np.zeros(30), np.full(25, 0.1)], [0.0]
    for push in u[:-1]:
        levels.append(max(levels[-1] + push - 0.1 * levels[-1] ** 0.5, 0.0))
    noise = {"process_cov": 1e-4, "measurement_cov": 1e-4}
    model = gm.Model.from_physics(physics, prior=[0], prior_cov=0.1, measured=["h"], **noise)
    table = gm.Estimator(model, solver=solver, bounds=bounds).run(
        pd.DataFrame({"h": levels, "u": u})
    )
    for rows in (np.s_[8:30], np.s_[-9:]):
        np.testing.assert_allclose(table["h"][rows], levels[rows], atol=0.02)
        assert set(table["status"][rows]) == {"ok"}


@pytest.mark.parametrize("solver", ["ipopt", "realtime"])
@pytest.mark.parametrize("tiny", ["measurement_cov", "process_cov", "prior_cov"])
def test_a_tiny_variance_still_solves(solver, tiny):
    tables = [
        gm.Estimator(linear_model(c=[[0, 1]]), solver=solver, **{tiny: size}).run(linear_log(25))
        for size in (1e-30, 1e-9)
    ]
    assert "solve_failed" not in set(tables[0]["status"])
    np.testing.assert_allclose(*(each[["p", "q"]] for each in tables), atol=2e-3)


def test_a_coarse_sensor_is_frozen_only_if_the_plant_moves():
    def coarse(u, seed):
        log = chain(u, seed)
        return log.assign(b=((log["b"] + 0.1) * 5).round() / 5)

    model = gm.fit(coarse(moves(500), 0), **ROLES, **PLAIN)
    limit, estimator = model.sensor_limits.frozen_after["b"], gm.Estimator(model, solver="realtime")
    steady = coarse(np.full(3 * limit, 0.9), 1)
    assert steady["b"].nunique() == 1 and "frozen" not in set(estimator.run(steady)["status"])
    assert estimator.run(steady.assign(u=moves(3 * limit)))["status"].iloc[-1] == "frozen"
    strict = gm.Estimator(model, solver="realtime", frozen_after={"b": 30})
    assert strict.run(steady[:40])["status"].iloc[-1] == "frozen"


def test_an_ode_tank_that_runs_empty_is_not_called_ok_above_its_level_and_recovers():
    physics = gm.Physics.ode(
        lambda v: {"h": v["u"] - 0.2 * pyo.sqrt(v["h"])}, states=["h"], inputs=["u"], sample_time=1
    )
    u, levels = np.r_[np.zeros(16), np.full(20, 0.2)], [1.0]
    for push in u[:-1].repeat(100):
        levels.append(max(levels[-1] + 0.01 * (push - 0.2 * levels[-1] ** 0.5), 0.0))
    log = pd.DataFrame({"h": levels[::100], "u": u})
    noise = {"process_cov": 1e-5, "measurement_cov": 4e-4, "bounds": {"h": (0, 10)}}
    model = gm.Model.from_physics(physics, prior=[1], prior_cov=1, measured=["h"], **noise)
    found = misses(model, log, "h", horizon=5)
    assert found.max() < 4 and set(log.index[-10:]) <= set(found.index)
