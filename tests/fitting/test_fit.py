import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from conftest import linear_log
from plants import TANKS, tanks
from threadpoolctl import threadpool_limits

import pyomo_gpmhe as gm
from pyomo_gpmhe._parallel.child import Child
from pyomo_gpmhe.fitting.contest import best_model
from pyomo_gpmhe.fitting.gathering import gather
from pyomo_gpmhe.fitting.pairs import Structure, make_pairs
from pyomo_gpmhe.fitting.search import Search
from pyomo_gpmhe.model.file.writing import to_bytes
from pyomo_gpmhe.model.inputs import InputMemory, InputTerm

PLAIN = {"smoothing": 1, "input_terms": [], "state_lag": 0}
LINEAR = {"states": ["p", "q"], "measured": ["y0"], "inputs": ["u"]}


def error_and_coverage(model, log, name="upper"):
    table = gm.Estimator(model, solver="realtime").run(log.drop(columns=name))[20:]
    error = table[name] - log[name][20:]
    return np.sqrt(np.mean(error**2)), np.mean(error.abs() < 1.96 * table[f"{name}_std"])


def test_a_nonlinear_plant_gets_gps_and_honest_bands(tank_model):
    assert tank_model.choices["recipe"] == "gp"
    assert (
        tank_model.validation["rmse"]["upper"] < 0.3 * tank_model.validation["kalman_rmse"]["upper"]
    )
    assert "linear Kalman filter" in tank_model.summary()
    error, coverage = error_and_coverage(tank_model, tanks(1500, 1))
    assert error < 0.03 and 0.88 < coverage < 0.995


def test_a_linear_plant_gets_the_linear_model_and_fit_says_so():
    model = gm.fit(linear_log(600), **LINEAR)
    assert model.choices["recipe"] == "linear" and "did not help" in model.summary()
    np.testing.assert_allclose(model.transition["p"].slope[:3], [0.9, 0.2, 0.3], atol=0.03)


def test_sensor_noise_is_told_from_process_noise():
    log = linear_log(4000)
    log[["p", "q"]] += np.random.default_rng(5).normal(0, 0.2, (4000, 2))
    model = gm.fit(log, states=["p", "q"], measured=["p", "q"], inputs=["u"], recipe="linear")
    np.testing.assert_allclose(model.measurement_cov.diagonal(), 0.04, rtol=0.25)
    np.testing.assert_allclose(model.process_cov.diagonal(), [0.02, 0.01], rtol=0.5)


def test_a_delay_is_found_and_the_stored_choices_give_the_same_model(tmp_path):
    log = tanks(900, 0, delay=7)
    model = gm.fit(log, **TANKS, recipe="linear")
    assert ["pump", 7, 0] in model.choices["input_terms"]
    model.save(tmp_path / "m.gpmhe")
    loaded = gm.load(tmp_path / "m.gpmhe")
    assert loaded.summary() == model.summary()
    again = gm.fit(log, **TANKS, **loaded.choices)
    pd.testing.assert_frame_equal(*(gm.Estimator(each).run(log[:30]) for each in (loaded, again)))


def test_an_unlogged_state_is_made_up_for_by_lags():
    random, (x, v, z), rows = np.random.default_rng(0), np.zeros(3), []
    for u in np.repeat(random.uniform(-2, 2, 60), 20):
        rows.append([u, x, z])
        v += 0.3 * (u - x - 0.2 * v) + random.normal(0, 0.02)
        x, z = x + 0.3 * v, z + 0.1 * (x - z) + random.normal(0, 0.003)
    log = pd.DataFrame(rows, columns=["u", "x", "z"])
    roles = {"states": ["x", "z"], "measured": ["z"], "inputs": ["u"], "recipe": "linear"}
    lagged, plain = gm.fit(log[:800], **roles), gm.fit(log[:800], **roles, **PLAIN)
    assert lagged.choices["state_lag"]
    assert (
        error_and_coverage(lagged, log[800:], "x")[0]
        < 0.5 * error_and_coverage(plain, log[800:], "x")[0]
    )
    ipopt = gm.Estimator(lagged, prior={"x": 0.5}).run(log[800:840])
    assert list(ipopt) == ["x", "x_std", "z", "z_std", "status"] and "solve_failed" not in set(
        ipopt["status"]
    )


@pytest.mark.parametrize("driven", [False, True])
def test_warns_of_a_state_that_the_sensors_cannot_tell(driven):
    log = linear_log(800)
    drive = log["u"].shift(fill_value=0) if driven else np.random.default_rng(3).normal(size=800)
    log["apart"] = pd.Series(drive, log.index).ewm(alpha=0.1).mean() + np.random.default_rng(
        4
    ).normal(0, 0.01, 800)
    with pytest.warns(gm.DataWarning, match="'apart' cannot be told") as caught:
        gm.fit(log, **{**LINEAR, "states": ["p", "q", "apart"]}, recipe="linear", **PLAIN)
    assert len(caught) == 1


def test_spikes_in_the_training_data_are_left_out():
    log = tanks(600, 0)
    clean = gm.fit(log, **TANKS, recipe="linear", **PLAIN)
    log.iloc[25::50, 2] += 3
    with pytest.warns(gm.DataWarning, match="12 values of 'lower'"):
        spiked = gm.fit(log, **TANKS, recipe="linear", **PLAIN)
    np.testing.assert_allclose(
        spiked.transition["lower"].slope, clean.transition["lower"].slope, atol=2e-3
    )


@pytest.mark.parametrize("case", ["state in one run", "signal in one run", "slow analyser"])
def test_columns_that_are_logged_only_in_part(case):
    logs = [linear_log(200, seed) for seed in range(3)]
    for log in logs:
        log[["p", "q"]] += np.random.default_rng(9).normal(0, 0.1, (200, 2))
        if case == "slow analyser":
            log["y0"] = log["y0"].iloc[::5]
        elif log is not logs[0]:
            log["p" if case == "state in one run" else "y0"] = np.nan
    model = gm.fit(logs, **LINEAR, recipe="linear", smoothing=4, state_lag=0)
    assert 0.1 < model.validation["rmse"]["p"] < 0.6
    assert model.output["y0"].slope[1] == pytest.approx(1, abs=0.2)


def test_a_state_too_sparse_for_the_recipe_is_named():
    log = linear_log(200)
    with pytest.raises(gm.InputError, match="'q' is missing most"):
        gm.fit(log.assign(q=log["q"].iloc[::5]), **LINEAR, recipe="linear")


def test_no_pair_spans_two_runs_or_a_gap():
    log = pd.DataFrame({"x": np.r_[:20, 100:120, 200:220] * 1.0, "batch": [1] * 20 + [2] * 40})
    log.index = pd.Index(np.r_[:40, 45:65] * 5.0, name="time")
    campaign = gather(log, ["x"], ["x"], [], "batch", {})
    for width in (1, 4):
        assert set(make_pairs(campaign, Structure(), None).smoothed(width).of(0)[1]) == {1.0}


def test_input_terms_are_the_same_row_by_row_as_at_once():
    terms, u = (
        [InputTerm("u", 3), InputTerm("u", 0, 5.0)],
        np.random.default_rng(0).normal(size=(30, 1)),
    )
    whole = InputMemory(["u"], terms).extend(u, np.ones(30))
    memory, series = InputMemory(["u"], terms), pd.Series(u[:, 0])
    np.testing.assert_array_equal(whole, [memory.extend(row[None], np.ones(1))[0] for row in u])
    np.testing.assert_array_equal(whole[:, 1], series.shift(3, fill_value=u[0, 0]))
    np.testing.assert_allclose(whole[:, 2], series.ewm(alpha=1 - np.exp(-0.2), adjust=False).mean())


def test_the_command_line_uses_every_core_and_gets_the_same_file(gpmhe, tmp_path, monkeypatch):
    replies, run = [], Child.run

    def recorded(child, call):
        replies.append(run(child, call))
        return replies[-1]

    def once_the_child_is_ready(*arguments):
        ready.wait(120)
        return best_model(*arguments)

    ready, wait_until_ready = threading.Event(), Child.wait_until_ready
    monkeypatch.setattr(Child, "run", recorded)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    tanks(300, 0).to_csv(tmp_path / "log.csv")
    command = ["fit", tmp_path / "log.csv", "--state", "upper", "--state", "lower"]
    command += ["--measured", "lower", "--input", "pump", "-o"]
    with threadpool_limits(2):  # As a user has it, and the child too.
        assert gpmhe(*command, tmp_path / "one.gpmhe", "--jobs", 1)[0] == 0 and not replies
    monkeypatch.setattr(Child, "wait_until_ready", lambda c: (wait_until_ready(c), ready.set()))
    monkeypatch.setattr("pyomo_gpmhe.fitting.fit.best_model", once_the_child_is_ready)
    assert gpmhe(*command, tmp_path / "all.gpmhe")[0] == 0 and replies and all(replies)
    assert (tmp_path / "one.gpmhe").read_bytes() == (tmp_path / "all.gpmhe").read_bytes()


def test_dropping_candidates_changes_nothing_but_their_scores(monkeypatch):
    log = tanks(400, 0, delay=4)
    hasty = gm.fit(log, **TANKS)
    monkeypatch.setattr(Search, "_limit", lambda search, entry: np.inf)
    thorough = gm.fit(log, **TANKS)
    least, whole = (each.validation.pop("candidates") for each in (hasty, thorough))
    assert to_bytes(hasty) == to_bytes(thorough)
    assert any("dropped early" in words for words in least)
    assert np.all(np.array(list(least.values())) <= list(whole.values()))


def test_a_hopeless_dynamic_model_is_not_refined(monkeypatch):
    """The state follows the input of its own row, which a dynamic model cannot know."""
    u, y, noise = np.random.default_rng(0).normal(size=(3, 400))
    log = pd.DataFrame({"u": u, "y": y, "x": u + 0.05 * noise})
    monkeypatch.delattr(Search, "_tune")
    monkeypatch.delattr(Search, "_try_gp_variants")
    model = gm.fit(log, states=["x"], measured=["y"], inputs=["u"])
    assert model.choices["recipe"] == "history"
