"""Training on whole trajectories, against dense algebra, SciPy and closed forms."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo import dae
from scipy.optimize import curve_fit

import pyomo_gpmhe as gm
from pyomo_gpmhe.fitting.trajectories.riccati import LinearProblem, reduce

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_gpmhe.errors.DataWarning")


@pytest.mark.parametrize("seed", range(3))
def test_the_recursion_is_dense_least_squares(seed):
    random, rows, n, weights = np.random.default_rng(seed), 7, 3, 2
    moves = random.normal(size=(rows, n, n + weights + 1))
    moves[[0, 4]] = 0  # Two runs.
    std, noise = np.exp(random.normal(size=(rows, n))), random.normal(size=(rows, n))
    counts = random.integers(0, 5, rows)
    readings, first = random.normal(size=(counts.sum(), n + weights + 1)), np.r_[0, counts.cumsum()]
    found = reduce(LinearProblem(moves, std, noise, readings, first))

    # Each residual in terms of [all the noise's changes; θ; 1].
    unknowns = np.eye(rows * n + weights + 1)
    rest, state, residuals = unknowns[rows * n :], np.zeros((n, len(unknowns))), []
    for k in range(rows):
        change = unknowns[k * n : (k + 1) * n]
        state = moves[k] @ np.vstack([state, rest]) + std[k, :, None] * change
        residuals += [change + np.outer(noise[k], rest[-1])]
        residuals += [readings[first[k] : first[k + 1]] @ np.vstack([state, rest])]
    by_noise, by_rest = np.hsplit(np.vstack(residuals), [rows * n])
    left = by_rest - by_noise @ np.linalg.lstsq(by_noise, by_rest, rcond=None)[0]
    np.testing.assert_allclose(found.root.T @ found.root, left.T @ left, rtol=1e-8)
    assert found.log_determinant == pytest.approx(np.linalg.slogdet(by_noise.T @ by_noise)[1])


def settling(t, k, level):
    return level + (5 - level) * np.exp(-k * t)


def settling_physics(kind):
    names = {"states": ["c"], "inputs": ["u"], "parameters": {"k": 0.3, "level": 0.5}}
    if kind == "discrete":
        return gm.Physics.discrete(
            lambda v: {"c": v["level"] + (v["c"] - v["level"]) * pyo.exp(-v["k"]) + v["u"]},
            **names,
            sample_time=1,
        )
    if kind == "ode":
        return gm.Physics.ode(
            lambda v: {"c": v["k"] * (v["level"] - v["c"]) + v["u"]}, **names, sample_time=1
        )
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.c, m.u = pyo.Var(m.t, initialize=3), pyo.Var(m.t, initialize=0)
    m.k, m.level = pyo.Param(initialize=0.3, mutable=True), pyo.Var(initialize=0.5)
    m.level.fix()
    m.rate = dae.DerivativeVar(m.c)
    m.balance = pyo.Constraint(
        m.t, rule=lambda m, t: m.rate[t] == m.k * (m.level - m.c[t]) + m.u[t]
    )
    return gm.Physics.flowsheet(
        m, time=m.t, states={"c": m.c}, inputs={"u": m.u}, parameters={"k": m.k, "level": m.level}
    )


@pytest.mark.parametrize("kind", ["discrete", "ode", "flowsheet"])
def test_constants_and_their_standard_errors_are_scipys(kind):
    time = np.arange(40.0)
    lab = (settling(time, 0.1, 1.2) + np.random.default_rng(0).normal(0, 0.05, 40))[2::3]
    log = pd.DataFrame({"u": 0.0}, pd.Index(time, name="time"))
    log.loc[time[2::3], "c"] = lab
    model = gm.fit(
        log,
        states=["c"],
        physics=settling_physics(kind),
        learn=["k", "level"],
        bounds={"k": (0, None)},
        starts={"c": 5, "c_std": 1e-5},
        noise_std={"c": 0.05},
        process_cov=1e-12,
    )
    values, cov = curve_fit(settling, time[2::3], lab, [0.1, 1], np.full(13, 0.05), True)
    assert [each.value for each in model.learned.values()] == pytest.approx(values, rel=1e-3)
    assert [each.std for each in model.learned.values()] == pytest.approx(
        np.sqrt(cov.diagonal()), rel=0.02
    )


@pytest.fixture(scope="module")
def filling():
    """A tank gains an unknown function of its valve in each sample."""
    random = np.random.default_rng(0)
    valve = random.uniform(-1, 1, 120)
    level = np.r_[0, np.cumsum(np.sin(2 * valve))[:-1]] + random.normal(0, 0.05, 120)
    physics = gm.Physics.discrete(
        lambda v: {"level": v["level"] + v["flow"]}, states=["level"], parameters={"flow": 0}
    )
    log = pd.DataFrame({"valve": valve, "level": level})
    return gm.fit(log, states=["level"], physics=physics, learn={"flow": ["valve"]})


def test_a_rate_of_an_input_that_the_physics_does_not_know(filling):
    valve = np.linspace(-0.95, 0.95, 50)
    rate = filling.learned["flow"].predict({"valve": valve})
    assert rate["value"].to_numpy() == pytest.approx(np.sin(2 * valve), abs=0.03)
    assert np.mean(np.abs(rate["value"] - np.sin(2 * valve)) < 2.5 * rate["std"]) > 0.9


@pytest.mark.parametrize("valve", [0.3, 4.0])
def test_the_gps_variance_reaches_the_band_through_the_equation(filling, valve):
    flow, estimator = filling.learned["flow"], gm.Estimator(filling, prior=0, prior_cov=1e-12)
    estimator.step({"valve": valve})
    estimator.step({"valve": valve})
    # The flow's error is new in the first sample, and then follows e⁺ = kept·e + noise.
    wander = flow.link.scale**2 * flow.wander.variance
    at_start = flow.predict({"valve": filling.region.mean[1]})["std"].item() ** 2 + wander
    here = flow.predict({"valve": valve})["std"].item() ** 2 + wander
    expected = (1 + flow.wander.kept) ** 2 * at_start + flow.wander.renewed * here
    expected += 2 * filling.process_cov.item()
    found = estimator.step({"valve": valve}).std["level"] ** 2 / filling.calibration.white.item()
    assert found == pytest.approx(expected, rel=1e-3)


def test_beyond_the_data_the_band_is_wide(filling):
    std = filling.learned["flow"].predict({"valve": [0.3, 4.0]})["std"]
    assert std[1] > 20 * std[0]
