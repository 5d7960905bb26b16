"""Smoothing and forecasts."""

import numpy as np
import pandas as pd
import pytest
from conftest import A, B, C, Q, R, kalman_filter, linear_log, linear_model, rmse
from filterpy.kalman import KalmanFilter
from plants import lab_sheet, quality_plant, tanks
from scipy.linalg import block_diag
from scipy.optimize import lsq_linear

import pyomo_gpmhe as gm

COLUMNS = ["p", "p_std", "q", "q_std"]


def rauch_tung_striebel(log, lab_std=1.0):
    """filterpy's, which takes no input. So the input's own response is taken off first."""
    driven = np.zeros((len(log), 2))
    for t, u in enumerate(log["u"].iloc[:-1]):
        driven[t + 1] = A @ driven[t] + B[:, 0] * u
    h, r = np.vstack([C, [1, 0]]), block_diag(R, lab_std**2)
    kalman, means, covs = KalmanFilter(2, 3), [], []
    kalman.x, kalman.P, kalman.F, kalman.Q = np.array([1.0, -1]), 2 * np.eye(2), A, Q
    for y in log.reindex(columns=["y0", "y1", "lab"]).to_numpy() - driven @ h.T:
        seen = np.isfinite(y)
        kalman.update(
            np.nan_to_num(y), r * np.outer(seen, seen) + np.diag(~seen), h * seen[:, None]
        )
        means.append(kalman.x.copy())
        covs.append(kalman.P.copy())
        kalman.predict()
    x, cov, *_ = kalman.rts_smoother(np.array(means), np.array(covs))
    std = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
    return pd.DataFrame(np.stack([x + driven, std], axis=2).reshape(-1, 4), log.index, COLUMNS)


@pytest.mark.parametrize("rows", [1, 2, 9, 120])
@pytest.mark.parametrize("scheme", ["filtering", "propagated"])
def test_on_a_linear_plant_it_is_the_rauch_tung_striebel_smoother(rows, scheme):
    log = linear_log(rows)
    log.iloc[5:8, 3], log.iloc[30:50, 3:] = np.nan, np.nan
    table = gm.Estimator(linear_model(), scheme=scheme, horizon=4).smooth(log)
    pd.testing.assert_frame_equal(table[COLUMNS], rauch_tung_striebel(log), atol=1e-6)


def test_lab_results_count_before_and_after_they_were_drawn():
    log = linear_log(80)
    labs = log[["p"]].iloc[[10, 45, 79]].assign(arrived=500.0)
    table = gm.Estimator(linear_model(), lab_std={"p": 0.05}).smooth(log, labs=labs)
    expected = rauch_tung_striebel(log.assign(lab=labs["p"]), 0.05)
    pd.testing.assert_frame_equal(table[COLUMNS], expected, atol=1e-6)


def test_with_bounds_it_is_the_bounded_least_squares_solution():
    log, size = linear_log(150), 300
    step, read = (np.linalg.inv(np.linalg.cholesky(cov)) for cov in (Q, R))
    dynamics = np.kron(np.eye(149, 150, 1), step) - np.kron(np.eye(149, 150), step @ A)
    matrix = np.vstack([np.eye(2, size) / 2**0.5, dynamics, np.kron(np.eye(150), read @ C)])
    pushes, readings = (
        log[["u"]].to_numpy()[:-1] @ (step @ B).T,
        log[["y0", "y1"]].to_numpy() @ read.T,
    )
    target = np.r_[np.array([1, -1]) / 2**0.5, pushes.ravel(), readings.ravel()]
    theirs = lsq_linear(
        matrix, target, (np.tile([-0.3, -np.inf], 150), np.tile([np.inf, 0.2], 150)), "bvls"
    )
    table = gm.Estimator(linear_model(), bounds={"p": (-0.3, None), "q": (None, 0.2)}).smooth(log)
    assert (table["p"] == -0.3).sum() > 10
    np.testing.assert_allclose(table[["p", "q"]].to_numpy().ravel(), theirs.x, atol=1e-5)


def test_it_beats_the_filter_on_a_learned_plant_and_leaves_the_estimator_alone(tank_model):
    log, estimator = tanks(300, 4), gm.Estimator(tank_model, solver="realtime")
    log = log.drop(log.index[100:104])
    filtered, state = estimator.run(log), estimator.save_state()
    table = estimator.smooth(log)
    assert estimator.save_state() == state and table["status"].equals(filtered["status"])
    errors = [np.sqrt(np.mean((each["upper"] - log["upper"]) ** 2)) for each in (table, filtered)]
    assert errors[0] < errors[1] and (table["upper_std"] <= filtered["upper_std"] + 1e-12).all()
    assert ((table["upper"] - log["upper"]).abs() < 1.96 * table["upper_std"]).mean() > 0.85


def test_a_regressions_offset_is_carried_back_from_the_first_lab_result(lab_model):
    log, truth = quality_plant(400, seed=1)
    labs, estimator = lab_sheet(truth + 0.1, 10)[4:], gm.Estimator(lab_model, solver="realtime")
    table, filtered = estimator.smooth(log, labs=labs), estimator.run(log, labs=labs)
    assert rmse(table["q"][:150], truth[:150] + 0.1) < 0.7 * rmse(
        filtered["q"][:150], truth[:150] + 0.1
    )


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_command_smooths_each_run(tank_model, gpmhe, tmp_path, jobs):
    log = pd.concat([tanks(40, seed).assign(batch=seed) for seed in (1, 2)])
    log.to_csv(tmp_path / "log.csv")
    tank_model.save(tmp_path / "m.gpmhe")
    files = tmp_path / "m.gpmhe", tmp_path / "log.csv", "-o", tmp_path / "e.csv"
    assert gpmhe("estimate", *files, "--smooth", "--run", "batch", "--jobs", jobs)[0] == 0
    expected = gm.Estimator(tank_model).smooth(tanks(40, 2))["upper"]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "e.csv")["upper"][40:], expected, atol=1e-6)


def test_on_a_linear_plant_a_forecast_is_the_kalman_prediction():
    log, estimator = linear_log(60), gm.Estimator(linear_model())
    estimator.run(log.iloc[:30])
    state, blind = estimator.save_state(), log.copy()
    blind.iloc[30:, 3:] = np.nan
    table = estimator.forecast(log[["u"]].iloc[30:])
    pd.testing.assert_frame_equal(table[COLUMNS], kalman_filter(blind).iloc[30:], atol=1e-4)
    assert estimator.save_state() == state and set(table["status"]) == {"ok"}

    blind.iloc[30:, 2] = log["u"].iloc[29]
    pd.testing.assert_frame_equal(
        estimator.forecast(30)[COLUMNS], kalman_filter(blind).iloc[30:], atol=1e-4
    )
    blind.iloc[40:, 2] = 2.0
    plan = blind[["u"]].iloc[[34, 40, 59]]  # In between, the earlier input acts.
    expected = kalman_filter(blind).loc[plan.index]
    pd.testing.assert_frame_equal(estimator.forecast(plan)[COLUMNS], expected, atol=1e-4)


def test_a_learned_plants_forecast_holds_and_its_band_grows(tank_model):
    log, estimator = tanks(200, 4), gm.Estimator(tank_model, solver="realtime")
    estimator.run(log.iloc[:120])
    table = estimator.forecast(log[["pump"]].iloc[120:])
    assert (
        table["upper_std"].is_monotonic_increasing
        and table["lower_std"].iloc[-1] > 1.5 * table["lower_std"].iloc[0]
    )
    assert (
        (table["upper"] - log["upper"].iloc[120:]).abs() < 1.96 * table["upper_std"]
    ).mean() > 0.85


def test_a_regressions_forecast_keeps_the_clock_and_doubts_its_tags(lab_model):
    log, estimator = quality_plant(130, seed=1)[0], gm.Estimator(lab_model, solver="realtime")
    whole = estimator.run(log)
    estimator.run(log[:100])
    table = estimator.forecast(30)
    assert (
        table.index.equals(log.index[100:])
        and table["q_std"].iloc[-1] > 3 * whole["q_std"].median()
    )
    np.testing.assert_allclose(estimator.forecast(log[100:])["q"], whole["q"][100:], atol=1e-3)


@pytest.mark.parametrize(
    "future, message",
    [
        (0, "whole number from 1"),
        (2.5, "give a number of samples"),
        (linear_log(12)[["u"]].iloc[9:], "just after that sample"),
        (linear_log(12)[["p"]].iloc[10:], "no column 'u'"),
    ],
)
def test_a_bad_future_says_what_to_do(future, message):
    estimator = gm.Estimator(linear_model(), solver="realtime")
    with pytest.raises(gm.InputError, match="no sample yet"):
        estimator.forecast(future)
    estimator.run(linear_log(10))
    with pytest.raises(gm.InputError, match=message):
        estimator.forecast(future)


def test_a_plan_is_no_sensor_and_a_lost_input_stays_lost():
    log, checks = linear_log(20).assign(u=0.5), {"max_rate": {"u": 0.01}, "frozen_after": {"u": 25}}
    checked, plain = (
        gm.Estimator(linear_model(), solver="realtime", **each) for each in (checks, {})
    )
    plan = pd.DataFrame({"u": 3.0}, np.arange(20.0, 60))
    for estimator in (checked, plain):
        estimator.run(log)
    pd.testing.assert_frame_equal(checked.forecast(plan), plain.forecast(plan))
    plain.step({"u": None})
    assert set(plain.forecast(5)["status"]) == {"input_held"}


def test_a_plan_must_keep_time_as_the_samples_do():
    estimator, now = gm.Estimator(linear_model()), pd.Timestamp("2025-01-06", tz="Europe/Berlin")
    estimator.step({"u": 0, "y0": 1, "y1": 1}, time=now)
    with pytest.raises(gm.InputError, match="keep time differently"):
        estimator.forecast(pd.DataFrame({"u": [0.0]}, [pd.Timestamp("2025-01-06 00:00:01")]))
