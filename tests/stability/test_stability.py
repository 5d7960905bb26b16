import numpy as np
import pytest
from conftest import A, B, C, linear_log, linear_model
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import pyomo_gpmhe as gm
from pyomo_gpmhe import stability

BOX = {"x1": (0.1, 4.5), "x2": (0.1, 4.5)}


@pytest.fixture(scope="module")
def reactor():
    plant = gm.reactors.reactor1()
    physics = gm.Physics.discrete(plant.step, states=plant.states, output=plant.output)
    return gm.Model.from_physics(
        physics, prior=[2, 2], prior_cov=1, process_cov=1e-5, measurement_cov=1e-3
    )


def test_minimal_horizon_and_rate():
    assert (
        stability.minimal_horizon(discount=0.91, cov_min=1e-5 * np.eye(2), cov_max=1e5 * np.eye(2))
        == 259
    )
    assert stability.minimal_horizon(0.5, 1, 2) == 4  # 8·0.5³ is 1, which is not below 1.
    assert stability.minimal_horizon(0.5, [1, 4], [2, 4], epsilon=3) == 5
    assert stability.contraction_rate(6, 0.5, 1, 2) == pytest.approx(2**-0.5)
    assert (
        stability.contraction_rate(259, 0.91, 1e-5, 1e5)
        < 1
        < stability.contraction_rate(258, 0.91, 1e-5, 1e5)
    )
    with pytest.raises(gm.InputError, match="below 1"):
        stability.minimal_horizon(1.0, 1, 2)


def test_error_bound_on_a_case_worked_by_hand():
    # μ = 1/16: the start fades by 1/4 a step, the noise by 1/2, and its gain is 24.
    bound = stability.error_bound(
        rate=1 / 16,
        initial_error=[8.0],
        prior_cov=4.0,
        process_noise=[0, 6, 0, 0, 0],
        process_cov=9.0,
        measurement_noise=[0.1, 0, 0, 0.75, 0],
        measurement_cov=1.0,
        model_error=0.4,
    )
    np.testing.assert_allclose(bound, [24, 9.6, 48, 24, 18, 9.6])


def test_smallest_discount_of_the_reactor_has_a_closed_form(reactor):
    # Along the unseen direction an error changes by 1 − c·g, with c free and g between these.
    low, high = (0.032 * x1 + 0.00064 for x1 in BOX["x1"])
    found = stability.detectability(reactor, bounds=BOX, discount=0.91)
    assert found.smallest_discount == pytest.approx(((high - low) / (high + low)) ** 2, abs=3e-3)
    assert (found.output, found.linear) == ("affine", False)
    w, random, plant = found.lyapunov, np.random.default_rng(0), gm.reactors.reactor1()
    for _ in range(500):  # The definition itself, between points that are off the grid.
        a, noise = (
            random.uniform(0.1, 4.5, 2),
            random.normal(size=2) * 10.0 ** random.uniform(-9, -1),
        )
        b = np.clip(a + random.normal() * np.array([1, -1]) + noise[::-1], 0.1, 4.5)
        f = [np.array(list(plant.step({"x1": x[0], "x2": x[1]}).values())) for x in (a, b)]
        after, before = f[0] - f[1] + noise, a - b
        supply = noise @ w.Q @ noise + w.R[0, 0] * before.sum() ** 2
        assert after @ w.P @ after <= 0.91 * before @ w.P @ before + supply


def test_an_undetectable_model_names_the_state():
    certificate = stability.certify(linear_model([[1.02, 0], [0, 0.5]], [[0, 1]]))
    assert certificate.detectability.undetectable == ["p"] and certificate.minimal_horizon is None
    assert "cannot see 'p'" in str(certificate)
    stable = stability.detectability(linear_model([[0.8, 0], [0, 0.5]], [[0, 1]]))
    assert stable.unseen == ["p"] and stable.smallest_discount == pytest.approx(0.64, abs=2e-3)


def test_certify_says_what_was_shown(gpmhe, reference_model, tmp_path):
    reference_model.save(tmp_path / "m.gpmhe")
    words = ["--bound", "x1=1:2.5", "--bound", "x2=1.5:3.5", "--output-map", "y=1,1"]
    status, out, _ = gpmhe("certify", tmp_path / "m.gpmhe", *words)
    assert status == 0
    for phrase in ("propagated", "not a proof", "affine output map", "Minimal horizon"):
        assert phrase in out


def test_theorem_1_holds_in_simulation():
    truth, wrong = linear_model(), linear_model(A + 0.01)
    caps, box = {"process_cov_max": 0.1, "measurement_cov_max": 1.0}, dict.fromkeys("pq", (-9, 9))
    certificate = stability.certify(wrong, discount=0.5, **caps)
    alpha = stability.model_error(wrong, truth, bounds=box)
    assert alpha == pytest.approx(0.18 * np.linalg.inv(truth.process_cov).sum() ** 0.5)
    estimator = gm.Estimator(
        wrong, scheme="propagated", horizon=certificate.horizon, discount=0.5, bounds=box, **caps
    )
    log = linear_log(60)
    x, errors = (
        log[["p", "q"]].to_numpy(),
        (estimator.run(log)[["p", "q"]] - log[["p", "q"]]).to_numpy(),
    )
    bound = stability.error_bound(
        rate=certificate.rate,
        initial_error=errors[0],
        prior_cov=wrong.prior_cov,
        process_noise=x[1:] - x[:-1] @ A.T - log[["u"]].to_numpy()[:-1] @ B.T,
        process_cov=wrong.process_cov,
        measurement_noise=(log[["y0", "y1"]] - x @ C.T).iloc[:-1],
        measurement_cov=wrong.measurement_cov,
        model_error=alpha,
    )
    assert (np.linalg.norm(errors, axis=1) / (0.1 + certificate.epsilon) ** 0.5 < bound).all()


def test_corollary_1_holds_in_simulation_and_matches_its_formula():
    random, kernel = np.random.default_rng(0), RBF(1.0)
    centres, weights = np.array([[-1.0], [0.3], [1.5]]), np.array([1.0, -0.7, 0.4])
    norm, grid = (weights @ kernel(centres) @ weights) ** 0.5, np.linspace(-2, 2, 200)[:, None]
    for _ in range(30):
        x = random.uniform(-2, 2, (15, 1))
        y = kernel(x, centres) @ weights + random.normal(0, 0.1, 15)
        fitted = GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None).fit(x, y)
        bound = stability.probable_model_error(
            gm.Model.from_sklearn({"x": fitted}, {"x": None}),
            norms={"x": norm},
            noise={"x": 0.1},
            delta=0.05,
            bounds={"x": (-2, 2)},
            points=200,
        )
        mean, std = fitted.predict(grid, return_std=True)
        assert np.abs(mean - kernel(grid, centres) @ weights).max() / 0.1 < bound
    reach = np.linalg.norm(np.linalg.solve(kernel(x) + 0.01 * np.eye(15), kernel(x, grid)), axis=0)
    tail = 0.1 * (15 + 2 * (15 * np.log(20)) ** 0.5 + 2 * np.log(20)) ** 0.5
    assert bound == pytest.approx((norm * std + tail * reach).max() / 0.1)


def test_theorem_2_on_a_case_worked_by_hand():
    # e_x = (−0.05·p, 0), so σw(2‖Δe‖) = 3·(0.1·Δp)², against W = 2·‖Δx‖².
    truth, model = linear_model(), linear_model(A + [[0.05, 0], [0, 0]])
    lyapunov, box = stability.Lyapunov(0.9, 2 * np.eye(2), 3 * np.eye(2), np.eye(2)), {"p": (-2, 4)}
    found = stability.inherits_detectability(
        model, truth, lyapunov, bounds=box, disturbances={"p": (-1, 1)}
    )
    assert found.holds and found.discount == pytest.approx(0.915)
    assert found.disturbances["p"] == pytest.approx((-0.9, 0.8))
    assert not stability.inherits_detectability(
        model, truth, lyapunov, bounds=box, disturbances={"p": (-1, 0.1)}
    ).holds
    assert not stability.inherits_detectability(linear_model(A + 0.2), truth, lyapunov).holds


def two_states(step, sizes=(1.0, 1.0), noise=0.01):
    """In units that make a and b these `sizes` times larger."""

    def scaled(v):
        a, b = step(v["a"] / sizes[0], v["b"] / sizes[1])
        return {"a": a * sizes[0], "b": b * sizes[1]}

    squares = np.square(sizes)
    return gm.Model.from_physics(
        gm.Physics.discrete(scaled, states=["a", "b"]),
        prior=2 * np.array(sizes),
        prior_cov=squares,
        process_cov=noise**2 * squares,
        measurement_cov=(2 * noise) ** 2 * squares[1],
        measured=["b"],
    )


def test_the_certificate_is_the_same_in_any_units():
    models = [
        two_states(lambda a, b: (0.9 * a, 0.15 * a + 0.85 * b), each)
        for each in [(1, 1), (1e5, 1e5), (1e-3, 1e4)]
    ]
    first, *others = map(stability.certify, models)
    for other in others:
        assert (other.minimal_horizon, other.forgetting) == (
            first.minimal_horizon,
            first.forgetting,
        )
        assert other.rate == pytest.approx(first.rate, rel=1e-4)


def test_an_unseen_stable_state_is_forgotten_at_its_own_pace_and_needs_too_long_a_horizon():
    model = two_states(lambda a, b: (0.99 * a, 0.9 * b))
    certificate = stability.certify(model)
    assert certificate.forgetting == {"a": np.ceil(np.log(0.1) / np.log(0.99)), "b": 0}
    gm.Estimator(model, scheme="propagated", horizon=certificate.horizon)
    text = str(certificate)
    assert text.startswith("The sensors can see 'b'.") and "Measured, not proved" in text
    assert "at most 1000" in text and "long enough" not in text and "inside this box" in text


def test_a_weakly_coupled_state_is_not_called_undetectable():
    certificate = stability.certify(two_states(lambda a, b: (a, 0.5 * b + 2e-4 * a), noise=1e-5))
    assert certificate.detectability.undetectable == [] and certificate.forgetting["a"] < 60
