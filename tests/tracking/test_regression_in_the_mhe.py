"""A model of regressions runs wherever a model does, and lab results correct any fitted model."""

import io
import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from conftest import rmse
from filterpy.kalman import KalmanFilter
from plants import lab_sheet, quality_plant, tanks

import pyomo_gpmhe as gm
from pyomo_gpmhe.model.filters import FilterMemory

LOG, TRUTH = quality_plant(900, seed=1)
SHORT = LOG[:60]


def run(model, log=LOG, labs=None, lab_delay=0.0, **options):
    estimator = gm.Estimator(model, **{"solver": "realtime", **options})
    return estimator.run(log, labs=labs, lab_delay=lab_delay)


def test_with_lab_results_it_is_the_kalman_filter_on_the_offset(lab_model):
    history, lab, log = lab_model.history, lab_model.labs["q"], LOG[:200]
    memory, every = FilterMemory(history.filters, 2), np.ones(200, bool)
    features = memory.advance(log[history.signals].to_numpy().copy(), np.ones(200), every)
    readings, doubts = history.regressions["q"].predict(features)
    labs = (TRUTH[:200].iloc[15::30] + 0.05).to_frame()
    kalman, expected = KalmanFilter(2, 1), []
    kalman.x = np.array([lab_model.prior[0], 0.0])
    kalman.P = np.diag([lab_model.prior_cov[0, 0], lab.offset_variance])
    kalman.Q = np.diag([lab_model.process_cov[0, 0], lab.drift])
    for reading, doubt, result in zip(readings, doubts, labs["q"].reindex(log.index)):
        kalman.update(reading, history.noise[0] + doubt, np.array([[1.0, -1]]))
        if result == result:
            kalman.update(result, lab.noise_variance, np.array([[1.0, 0]]))
        excess = max(kalman.P[1, 1] - lab.offset_variance, 0)
        expected.append([kalman.x[0], np.sqrt(kalman.P[0, 0] - excess + lab.noise_variance)])
        kalman.predict()
    plain = replace(lab_model, calibration=None)  # Its bands are not widened for novelty.
    plain.history = replace(history, spreads=0 * history.spreads)  # Nor for the unknown past.
    table = run(plain, log, labs, solver_options={"tolerance": 1e-9})
    np.testing.assert_allclose(table[["q", "q_std"]], expected, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"scheme": "ekf"}, {"scheme": "ukf"}, {"horizon": 1}])
def test_solvers_and_filters_agree(lab_model, options):
    table = run(lab_model, SHORT, solver="ipopt", **options)
    exact = run(lab_model, SHORT, solver_options={"tolerance": 1e-9})
    pd.testing.assert_frame_equal(table, exact, atol=2e-3)


def test_a_scheme_that_cannot_see_the_newest_row_is_replaced_aloud(lab_model):
    with pytest.warns(gm.DataWarning, match="'filtering' is used"):
        table = run(lab_model, SHORT, scheme="propagated", process_cov_max=1e5)
    pd.testing.assert_frame_equal(table, run(lab_model, SHORT), atol=2e-3)


@pytest.mark.parametrize("form", ["algebraic", "vectorized"])
def test_it_runs_as_a_block_within_its_bounds(lab_model, form):
    top = float(TRUTH[:60].mean())
    expected = run(lab_model, SHORT, horizon=3, bounds={"q": (None, top)})["q"]
    assert expected.max() == pytest.approx(top)
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("gpmhe.ipopt")
    m.mhe = gm.MHEBlock()
    m.mhe.build(lab_model, form=form, horizon=3, bounds={"q": (None, top)})
    for row, (time, sample) in enumerate(SHORT.iterrows()):
        m.mhe.shift(sample, time=time)
        solver.solve(m)
        assert m.mhe.state[3, "q"].value == pytest.approx(expected.iloc[row], abs=5e-3)


def test_a_row_uses_no_later_one_and_all_of_its_own(lab_model):
    changed = SHORT.copy()
    changed.iloc[40:, 1] += 0.3
    before, after = run(lab_model, SHORT)["q"], run(lab_model, changed)["q"]
    assert before[:40].equals(after[:40])
    assert after.iloc[40] - before.iloc[40] == pytest.approx(-0.18, abs=0.08)


def test_it_is_saved_and_its_state_restored(lab_model, tmp_path):
    lab_model.save(tmp_path / "m.gpmhe")
    first = gm.Estimator(lab_model, solver="realtime", lab_memory=12)
    second = gm.Estimator(gm.load(tmp_path / "m.gpmhe"), solver="realtime", lab_memory=12)
    for time, sample in LOG[:50].iterrows():
        first.step(sample, time=time)
    second.restore_state(first.save_state())
    for estimator in (first, second):
        estimator.add_lab("q", TRUTH.iloc[28] + 0.05, drawn=LOG.index[28])
    for time, sample in LOG[50:60].iterrows():
        assert first.step(sample, time=time) == second.step(sample, time=time)


def test_it_is_served_and_takes_lab_results(lab_model, gpmhe, tmp_path, monkeypatch):
    lab_model.save(tmp_path / "m.gpmhe")
    lines = [{"time": time.isoformat(), **sample} for time, sample in SHORT.iterrows()]
    labs = (TRUTH.iloc[[34]] + 0.1).to_frame()
    lines.insert(40, {"time": labs.index[0].isoformat(), "lab": {"q": labs.iat[0, 0]}})
    text = "\n".join(map(json.dumps, lines))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    out = gpmhe(
        "serve", tmp_path / "m.gpmhe", "--store", tmp_path / "s.db", "--solver", "realtime"
    )[1]
    served = [json.loads(line)["q"] for line in out.splitlines()]
    np.testing.assert_allclose(served, run(lab_model, SHORT, labs, 360)["q"], atol=1e-9)
    assert served[-1] > run(lab_model, SHORT)["q"].iloc[-1] + 0.01


def test_a_lost_tag_and_a_strange_plant_are_flagged_and_widen_the_band(lab_model):
    usual, lost, strange = run(lab_model, LOG[:200]), LOG[:200].copy(), LOG[:200].copy()
    lost.iloc[100:, 0] = np.nan
    strange.iloc[100:, 0] += 4
    for log, status in ((lost, "input_held"), (strange, "extrapolation")):
        last = run(lab_model, log).iloc[-1]
        assert last["status"] == status and last["q_std"] > 2 * usual["q_std"].iloc[-1]


def test_a_spike_in_a_tag_is_left_out(lab_model):
    spiked = SHORT.copy()
    spiked.iloc[30, 1] += 20
    table = run(lab_model, spiked)
    assert table["status"].iloc[30] == "outlier"
    np.testing.assert_allclose(table["q"], run(lab_model, SHORT)["q"], atol=0.03)


@pytest.mark.filterwarnings("ignore:.*far from the estimate")
@pytest.mark.parametrize("shift", [0.1, 1.0])
def test_lab_results_remove_a_shift_with_no_further_flag(lab_model, shift):
    labs = lab_sheet(TRUTH + shift, 22)
    table = run(lab_model, labs=labs, lab_delay=1200)
    assert rmse(table["q"][300:], TRUTH[300:] + shift) < 0.04 + 0.1 * shift


def test_the_band_does_not_grow_while_no_result_comes(lab_model):
    steady = pd.DataFrame(0.0, range(3000), lab_model.inputs)
    std = run(lab_model, steady, frozen_after=dict.fromkeys(steady, 0))["q_std"]
    assert std.iloc[-1] == pytest.approx(std.iloc[500], rel=0.01)


def test_lab_results_cost_little_when_nothing_drifts(lab_model):
    with_labs = run(lab_model, labs=lab_sheet(TRUTH, 22), lab_delay=1200)
    assert rmse(with_labs["q"], TRUTH) < rmse(run(lab_model)["q"], TRUTH) + 0.01


@pytest.mark.parametrize("delay", [0, 3600])
def test_a_plainly_wrong_result_is_left_out_and_told(lab_model, delay):
    labs = lab_sheet(TRUTH, 22)
    wrong = labs.copy()
    wrong.iloc[9] = 50.0
    with pytest.warns(gm.DataWarning, match="lab result 50 for 'q' is far from the estimate"):
        table = run(lab_model, labs=wrong, lab_delay=delay)
    pd.testing.assert_frame_equal(table, run(lab_model, LOG, labs.drop(labs.index[9]), delay))


def test_a_held_column_given_as_lab_results_counts_once(lab_model):
    results = TRUTH.iloc[::40].to_frame()
    with pytest.warns(gm.DataWarning, match="holds its value"):
        table = run(lab_model, labs=results.reindex(LOG.index).ffill())
    pd.testing.assert_frame_equal(table, run(lab_model, labs=results))


@pytest.mark.filterwarnings("ignore:.*far from the estimate")
def test_lab_results_correct_a_dynamic_model_too(tank_model):
    log = tanks(700, 3)
    truth = log["upper"] + 0.3
    table = run(tank_model, log.drop(columns="upper"), truth.iloc[25::50].to_frame())
    assert tank_model.history is None and list(table)[-1] == "status" and table.shape[1] == 5
    assert rmse(table["upper"][200:], truth[200:]) < 0.1


def test_the_figures_hold_the_estimate_from_before_each_result(lab_model):
    labs = (TRUTH.iloc[[100, 400]] + 0.08).to_frame()
    table = run(lab_model, labs=labs)
    found = gm.report.figures(lab_model, table, LOG, labs=labs)
    points = found["against lab"].data[1]
    np.testing.assert_allclose([points.x, points.y], [labs["q"], table["q"].iloc[[99, 399]]])
    assert [len(each.y) for each in found["trends"].data if each.name == "lab"] == [2]


def test_only_a_dynamic_model_is_certified(lab_model, tank_model):
    pytest.importorskip("cvxpy")
    with pytest.raises(gm.InputError, match="theorem does not apply"):
        gm.stability.certify(lab_model)
    assert "Scheme covered" in str(gm.stability.certify(tank_model, points=16))


def test_a_wrong_result_that_is_listed_twice_does_not_confirm_itself(lab_model):
    labs = pd.DataFrame({"q": 50.0}, LOG.index[[20]])
    with pytest.warns(gm.DataWarning, match="check the sample from 2025-01-06 00:20:00"):
        table = run(lab_model, SHORT, [labs, labs, labs + 0.1])
    pd.testing.assert_frame_equal(table, run(lab_model, SHORT))


def test_a_chosen_tag_that_freezes_or_leaves_its_range_is_flagged(lab_model):
    log = LOG[:200].copy()
    log.iloc[100:, 0] = log.iloc[100, 0]
    assert (run(lab_model, log)["status"].iloc[135:] == "frozen").all()
    table = run(lab_model, SHORT, valid_range={"cooling": (None, 0)})
    assert (table["status"] == "out_of_range").equals(SHORT["cooling"] > 0)


def test_a_move_that_is_set_afterwards_counts_from_the_next_row(lab_model):
    estimator, found = gm.Estimator(lab_model, solver="realtime"), []
    for _, sample in LOG[:150].iterrows():
        found.append(estimator.step({"cooling": sample["cooling"]}).state["q"])
        estimator.set_input({"feed": sample["feed"]})
    assert rmse(found, run(lab_model, LOG[:150])["q"]) < 0.02


@pytest.mark.filterwarnings("ignore::pyomo_gpmhe.errors.DataWarning")
def test_a_bias_is_estimated_beside_a_regression_and_several_sensors():
    tags, truth = quality_plant(900)
    tags = tags.assign(second=tags["feed"] + tags["idle0"], third=tags["cooling"] + tags["idle1"])
    roles = {"states": ["q", "second", "third"], "measured": ["second", "third"]}
    model = gm.fit(tags, **roles, inputs=["feed", "cooling"], labs=lab_sheet(truth, 40))
    assert model.history and len(model.measured) == 2
    estimates = run(model, tags[:20], bias=["second"])
    assert estimates["second_bias_std"].iloc[0] == pytest.approx(tags["second"].std() / 10, rel=0.3)
