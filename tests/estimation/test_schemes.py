import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from conftest import (
    REFERENCE,
    REFERENCE_OPTIONS,
    A,
    B,
    C,
    Q,
    R,
    kalman_filter,
    linear_log,
    linear_model,
)
from filterpy.kalman import MerweScaledSigmaPoints, unscented_transform

import pyomo_gpmhe as gm

Y = np.ravel(REFERENCE["y"]).tolist()
UNBOUNDED = {**REFERENCE_OPTIONS, "bounds": None, "discount": None}


@pytest.mark.parametrize(
    "options",
    [{"scheme": "ekf"}, {"scheme": "ukf"}, {"horizon": 5}, {"horizon": 5, "solver": "realtime"}],
    ids=str,
)
def test_equals_the_kalman_filter_on_a_linear_system(options):
    log = linear_log(40)
    log.iloc[[3, 9], 3] = log.iloc[[9, 12], 4] = log.iloc[20:28, 3:] = np.nan
    estimator = gm.Estimator(
        linear_model(),
        solver_options={"tolerance": 1e-12} if "solver" in options else {},
        **options,
    )
    pd.testing.assert_frame_equal(
        estimator.run(log).drop(columns="status"), kalman_filter(log), atol=1e-7
    )


@pytest.mark.parametrize("scheme", ["constant", "constant-ekf", "one-step", "propagated"])
def test_the_prior_comes_from_the_right_sample(scheme):
    horizon, log, estimates = 4, linear_log(8), []
    estimator = gm.Estimator(linear_model(), scheme=scheme, horizon=horizon)
    kalman = [2 * np.eye(2)]
    for t, (_, row) in enumerate(log.iterrows()):
        estimates.append(list(estimator.step(row).state.values()))
        p, origin, block = kalman[-1], max(t - horizon, 0), estimator.block
        kalman.append(A @ (p - p @ C.T @ np.linalg.solve(C @ p @ C.T + R, C @ p)) @ A.T + Q)
        if t == 0:
            continue
        carried = sum(
            np.linalg.matrix_power(A, k) @ Q @ np.linalg.matrix_power(A, k).T for k in range(origin)
        )
        later = {
            "constant": kalman[0],
            "constant-ekf": kalman[origin],
            "one-step": Q,
            "propagated": carried,
        }
        weight = np.zeros((2, 2))
        weight[np.tril_indices(2)] = [each.value for each in block.prior_weight.values()]
        np.testing.assert_allclose(
            np.linalg.inv(weight.T @ weight), later[scheme] if origin else kalman[0], atol=1e-10
        )
        assert [each.value for each in block.prior.values()] == estimates[origin]
        assert block.prior_age.value == min(t, horizon)


def test_model_based_mhe_is_the_discounted_least_squares_solution():
    log, size, eta = linear_log(4), 3, 0.8
    found = gm.Estimator(linear_model(), scheme="constant", discount=eta).run(log)
    rows, targets = [], []

    def add(cov, age, blocks, target):
        weight = eta ** (age / 2) * np.linalg.inv(np.linalg.cholesky(cov))
        rows.append(weight @ np.hstack([blocks.get(k, np.zeros((2, 2))) for k in range(size + 1)]))
        targets.append(weight @ target)

    add(2 * np.eye(2), size, {0: np.eye(2)}, [1, -1])
    for k in range(size):
        add(Q, size - 1 - k, {k: -A, k + 1: np.eye(2)}, B[:, 0] * log["u"].iloc[k])
        add(R, size - 1 - k, {k: C}, log[["y0", "y1"]].iloc[k])
    expected = np.linalg.lstsq(np.vstack(rows), np.concatenate(targets), rcond=None)[0]
    np.testing.assert_allclose(found[["p", "q"]].iloc[-1], expected[-2:], atol=1e-6)


@pytest.mark.parametrize("scheme", ["ekf", "ukf"])
def test_filters_follow_their_textbook_form_on_gps(reference_model, scheme):
    options, sigma = UNBOUNDED, MerweScaledSigmaPoints(2, alpha=1, beta=2, kappa=0)
    mean, cov = np.array(REFERENCE["prior"]), np.array(options["prior_cov"])

    def through(gps, noise):
        def f(x):
            return np.array([gp.predict(x)[0] for gp in gps.values()]).T

        noise = noise + np.diag([gp.predict(mean)[1][0] for gp in gps.values()])
        if scheme == "ekf":
            slope = (f(mean + 1e-4 * np.eye(2)) - f(mean - 1e-4 * np.eye(2))).T / 2e-4
            return f(mean)[0], slope @ cov @ slope.T + noise, cov @ slope.T
        points = sigma.sigma_points(mean, cov)
        centre, spread = unscented_transform(f(points), sigma.Wm, sigma.Wc, noise)
        return centre, spread, (points - mean).T * sigma.Wc @ (f(points) - centre)

    estimator = gm.Estimator(reference_model, scheme=scheme, **options)
    for y in Y[:12]:
        predicted, spread, cross = through(reference_model.output, options["measurement_cov"])
        gain = cross / spread
        mean, cov = mean + gain @ (y - predicted), cov - gain @ spread @ gain.T
        estimate = estimator.step({"y": y})
        np.testing.assert_allclose(list(estimate.state.values()), mean, rtol=1e-4)
        np.testing.assert_allclose(list(estimate.std.values()), cov.diagonal() ** 0.5, rtol=1e-4)
        mean, cov, _ = through(reference_model.transition, options["process_cov"])


def test_the_cap_replaces_a_whole_covariance_that_is_not_below_it():
    cap = np.diag([0.05, 1.0])
    estimator = gm.Estimator(linear_model(), scheme="propagated", horizon=5, process_cov_max=cap)
    estimator.run(linear_log(8))
    expected, block = np.zeros((2, 2)), estimator.block
    for k in block.intervals:
        expected = Q + A @ expected @ A.T
        expected = expected if np.linalg.eigvalsh(cap - expected)[0] >= 0 else cap
        found = [pyo.value(block.process_cov[k, a, b]) for a, b in block.state_pairs]
        np.testing.assert_allclose(found, expected[np.tril_indices(2)], atol=1e-6)
    assert expected is cap


def test_caps_at_the_noise_give_constant_weights(reference_model):
    noise = {name: np.array(REFERENCE[name]) for name in ("process_cov", "measurement_cov")}
    caps = {f"{name}_max": cov for name, cov in noise.items()}
    log = pd.DataFrame({"y": Y[: REFERENCE["horizon"]]})
    capped = gm.Estimator(reference_model, scheme="propagated", **caps, **REFERENCE_OPTIONS)
    constant = gm.Estimator(reference_model, scheme="constant", **REFERENCE_OPTIONS)
    np.testing.assert_allclose(capped.run(log)["x1"], constant.run(log)["x1"], atol=1e-4)


def test_noise_bounds_hold():
    limits = {
        "process_noise_bounds": {"p": (-0.01, 0.02)},
        "measurement_noise_bounds": {"y0": (-0.3, 0.3)},
    }
    estimator = gm.Estimator(linear_model(), **limits)
    assert set(estimator.run(linear_log(20))["status"]) == {"ok"}
    w, v = (
        estimator.block.process_noise[:, "p"].value,
        estimator.block.measurement_noise[:, "y0"].value,
    )
    assert (min(w), max(w), max(map(abs, v))) == pytest.approx((-0.01, 0.02, 0.3), abs=1e-4)


def test_filtering_beats_the_filters_on_reactor_2():
    reactor = gm.reactors.reactor2()
    model = gm.fit(reactor.campaign(), states=reactor.states, measured=["y"], recipe="paper")
    log, states, errors = reactor.simulate((0.5, 0.05, 0), 60), list(reactor.states), {}
    for scheme in ("filtering", "ekf", "ukf"):
        bounds = dict.fromkeys(states, (0, None)) if scheme == "filtering" else None
        table = gm.Estimator(
            model, scheme=scheme, prior=[1, 0, 4], prior_cov=0.25, bounds=bounds
        ).run(log)
        errors[scheme] = np.mean((table[states] - log[states]).to_numpy() ** 2)
    assert errors["filtering"] < 0.2 * min(errors["ekf"], errors["ukf"])
