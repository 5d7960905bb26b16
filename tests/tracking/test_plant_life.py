from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import A, C, Q, R, kalman_filter, linear_log, linear_model
from plants import tanks

import pyomo_gpmhe as gm
from pyomo_gpmhe.model.calibration import Calibration


@pytest.fixture
def log():
    return tanks(300, 1)


@pytest.fixture
def run(tank_model):
    return lambda log, **options: gm.Estimator(tank_model, solver="realtime", **options).run(log)


def rmse(table, log, start=20):
    return np.sqrt(np.mean((table["upper"] - log["upper"]).dropna().iloc[start:] ** 2))


@pytest.mark.parametrize("solver", ["ipopt", "realtime"])
def test_spikes_are_rejected_and_flagged(tank_model, log, solver):
    spiked, estimator = log.copy(), gm.Estimator(tank_model, solver=solver)
    spiked.iloc[30::25, 2] += 3 * log["lower"].std()
    table = estimator.run(spiked)
    assert list(np.flatnonzero(table["status"] == "outlier")) == list(range(30, 300, 25))
    assert rmse(table, log) < 1.1 * rmse(estimator.run(log), log)


def test_without_the_robust_loss_spikes_hurt(run, log):
    spiked = log.copy()
    spiked.iloc[30::25, 2] += 2
    assert rmse(run(spiked, robust=False), log) > 3 * rmse(run(spiked), log)


def test_a_real_step_is_followed(run):
    log = pd.concat([tanks(150, 1), tanks(150, 2)], ignore_index=True)
    assert abs(log["lower"].diff()[150]) > 0.3
    table = run(log)
    assert list(table["status"][150:153]) == ["outlier", "outlier", "model_mismatch"]
    assert (table["lower"] - log["lower"])[153:].abs().max() < 0.06
    assert rmse(table, log, 190) < 0.04 and set(table["status"][190:]) == {"ok"}


def test_missing_measurements_widen_the_band(run, log):
    holes = log.copy()
    holes.iloc[100:140, 2] = np.nan
    table = run(holes)
    assert set(table["status"].iloc[100:140]) == {"missing"} and rmse(table, log) < 0.04
    assert table["lower_std"].iloc[139] > 2 * table["lower_std"].iloc[[99, 150]].max()


def test_a_missing_input_is_held_and_flagged(run, log):
    holes = log.copy()
    holes.iloc[103:112, 0] = np.nan  # The pump does not move in these rows.
    table, whole = run(holes), run(log)
    assert list(np.flatnonzero(table["status"] == "input_held")) == list(range(103, 112))
    assert (
        rmse(table, log) < 0.04 and table["upper_std"].iloc[111] > 2 * whole["upper_std"].iloc[111]
    )


def test_a_gap_is_bridged_as_the_kalman_filter_would():
    log = linear_log(30).assign(u=0.5)
    kept = log.drop(log.index[10:17])
    table = gm.Estimator(linear_model()).run(kept)
    expected = kalman_filter(kept.reindex(log.index).assign(u=0.5)).loc[kept.index]
    pd.testing.assert_frame_equal(table.drop(columns="status"), expected, atol=1e-6)
    assert table["status"].iloc[10] == "gap"


def test_jitter_scales_the_step():
    estimator = gm.Estimator(linear_model())
    start = np.array(list(estimator.step({"u": 0, "y0": 1, "y1": 1}, time=5).state.values()))
    later = estimator.step({"time": 6.3, "u": 0})
    np.testing.assert_allclose(
        list(later.state.values()), start + 1.3 * (A @ start - start), atol=1e-6
    )
    with pytest.raises(gm.InputError, match="order of time"):
        estimator.step({"u": 0}, time=6)
    assert np.isfinite(estimator.step({"u": 0, "y0": 1}, time=1e9).std["p"])


@pytest.mark.parametrize(
    "options", [{"horizon": 4}, {"horizon": 4, "solver": "realtime"}, {"scheme": "ekf"}]
)
@pytest.mark.parametrize("delay", [0, 2, 11])
def test_a_late_lab_sample_is_placed_where_it_was_drawn(options, delay):
    log = linear_log(30)
    labs = log.iloc[[8, 10], :1]
    table = gm.Estimator(linear_model(), lab_std={"p": 0.05}, **options).run(
        log, labs=labs, lab_delay=delay
    )
    without, knowing = kalman_filter(log), kalman_filter(log.assign(lab=labs["p"]), 0.05)
    expected = pd.concat([without.iloc[: 8 + delay], knowing.iloc[10 + delay :]])
    pd.testing.assert_frame_equal(table.loc[expected.index, expected.columns], expected, atol=2e-3)
    np.testing.assert_allclose(table["p_std"][expected.index], expected["p_std"], rtol=1e-8)


def test_a_lab_sample_from_before_the_memory_is_reported():
    estimator = gm.Estimator(linear_model(), horizon=2, lab_std={"p": 0.1}, lab_memory=3)
    estimator.run(linear_log(12))
    with pytest.warns(gm.DataWarning, match="lab_memory"):
        estimator.add_lab("p", 1.0, drawn=2)
    with pytest.raises(gm.InputError, match="lab_std"):
        estimator.add_lab("q", 1.0)


def test_lab_results_go_to_their_own_run():
    log = pd.concat([linear_log(6).assign(batch=batch) for batch in (1, 2)])
    estimator, labs = (
        gm.Estimator(linear_model(), lab_std={"p": 1e-3}),
        pd.DataFrame({"p": 7.0}, [3.0]),
    )
    with pytest.raises(gm.InputError, match="share times"):
        estimator.run(log, run="batch", labs=labs, jobs=2)
    first, second = estimator.run(log, run="batch", labs=labs.assign(batch=2.0))["p"][3.0]
    assert first < 3 and second == pytest.approx(7, abs=0.01)


def test_sensor_checks(run, log):
    faulty = log.copy()
    faulty.iloc[50, 2], faulty.iloc[80, 2], faulty.iloc[120:130, 2] = (
        -5,
        4.9,
        log["lower"].iloc[120],
    )
    faulty.iloc[200, 0] = -9999
    status = run(
        faulty, valid_range={"lower": (0, 5)}, max_rate={"lower": 0.1}, frozen_after={"lower": 3}
    )["status"]
    assert list(status.iloc[[50, 51, 80, 81, 123, 129, 200]]) == [
        "out_of_range",
        "ok",
        "rate_limit",
        "ok",
        "frozen",
        "frozen",
        "input_held",
    ]


def test_an_absurd_reading_does_no_harm_even_without_the_robust_loss():
    log = linear_log(25)
    log.iloc[5, 3] = 3e38
    table = gm.Estimator(linear_model()).run(log)
    assert table["status"].iloc[5] == "out_of_range"
    np.testing.assert_allclose(table["p"], kalman_filter(log.mask(log > 1e30))["p"], atol=1e-6)


def test_sensor_bias_is_estimated(run):
    log = tanks(700, 1)
    drifting = log.assign(lower=log["lower"] + np.linspace(0, 0.3, 700))
    table = run(drifting, bias=["lower"])
    assert table["lower_bias"].iloc[-50:].mean() == pytest.approx(0.29, abs=0.05)
    assert rmse(table, log) < 0.5 * rmse(run(drifting), log)


def test_a_disturbance_is_estimated(run):
    log = tanks(500, 1, leak=0.03)
    table = run(log, disturbance=["upper"])
    assert table["upper_disturbance"].iloc[-200:].mean() == pytest.approx(-0.03, abs=0.008)
    assert rmse(table, log, 100) < 0.5 * rmse(run(log), log, 100)


def test_a_plant_that_has_changed_is_a_mismatch(run, log):
    assert (
        run(log.assign(pump=log["pump"].to_numpy()[::-1]))["status"] == "model_mismatch"
    ).mean() > 0.5
    assert (run(log)["status"] == "ok").mean() > 0.97


def test_the_band_grows_outside_the_training_region(run):
    inside, outside = (
        run(pd.DataFrame({"pump": [pump] * 80, "lower": np.nan})).iloc[-1] for pump in (1.2, 4)
    )
    assert outside["upper_std"] > 5 * inside["upper_std"]


def test_extrapolation_is_flagged(tank_model):
    assert "extrapolation" in gm.Estimator(tank_model).step({"pump": 6.0, "lower": 2.0}).flags


def test_recovers_when_the_track_is_lost(reference_model):
    reactor = gm.reactors.reactor1()
    log = pd.concat(
        [reactor.simulate((1, 3), 40, 1), reactor.simulate((3, 1.6), 70, 2)], ignore_index=True
    )
    table = gm.Estimator(
        reference_model, solver="realtime", bounds=dict.fromkeys(["x1", "x2"], (0.1, 4.5))
    ).run(log)
    assert "model_mismatch" in set(table["status"][40:60])
    assert (table["x1"] - log["x1"])[-10:].abs().max() < 0.15


def test_the_persistent_error_has_the_variance_that_simulation_gives():
    calibration = Calibration(np.zeros(2), np.ones(2), 0.9, np.ones(2), np.full(2, np.inf), np.inf)
    estimator = gm.Estimator(replace(linear_model(), calibration=calibration), scheme="ekf")
    random, cov, error = np.random.default_rng(0), 2 * np.eye(2), np.zeros((2, 40_000))
    d = random.normal(size=(4, 40_000))
    for _ in range(12):
        std = list(estimator.step({"u": 0, "y0": 0, "y1": 0}).std.values())
        gain = cov @ C.T @ np.linalg.inv(C @ cov @ C.T + R)
        error = error - gain @ (C @ error + np.linalg.cholesky(R) @ d[2:])
        np.testing.assert_allclose(std, error.std(axis=1), rtol=0.02)
        error, cov = (
            A @ error + np.sqrt(Q.diagonal())[:, None] * d[:2],
            A @ (cov - gain @ C @ cov) @ A.T + Q,
        )
        d = 0.9 * d + 0.19**0.5 * random.normal(size=d.shape)


def test_a_misspelt_signal_is_not_taken_for_a_missing_one(tank_model):
    with pytest.raises(gm.InputError, match="lowr"):
        gm.Estimator(tank_model).step({"pump": 1.0, "lowr": 2.0})


def test_a_log_at_another_rate_is_scaled_or_refused(run, log):
    with pytest.warns(gm.DataWarning, match="scaled"):
        assert rmse(run(log.iloc[::2]), log) < 0.1
    with pytest.raises(gm.InputError, match="unit of time"):
        run(log.set_axis(log.index / 60))
