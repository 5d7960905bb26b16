import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

import pyomo_gpmhe as gm
from pyomo_gpmhe.gp.derivatives import Expander
from pyomo_gpmhe.gp.process import condition, posterior_of

KERNELS = {
    "rbf": 2.0 * sk.RBF([0.8, 1.5]),
    "matern32": sk.Matern([0.8, 1.5], nu=1.5) * 0.7,
    "matern52": sk.Matern(1.2, nu=2.5),
    "rq": sk.RationalQuadratic(0.9, 1.7),
    "linear": 0.3 * sk.DotProduct(0.5),
    "sum": 2.0 * (sk.RBF(0.7) + 0.5 * sk.DotProduct()) + sk.ConstantKernel(0.2),
}
random = np.random.default_rng(0)
X, AWAY = random.uniform(-2, 2, (25, 2)), random.uniform(-3, 3, (6, 2))


def truth(x):
    return 5 + 3 * np.sin(x[:, 0]) + x[:, 1] ** 2


def regressor(kernel, **options):
    return GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None, **options).fit(X, truth(X))


@pytest.fixture(params=KERNELS)
def gp(request):
    return gm.GaussianProcess.from_sklearn(regressor(KERNELS[request.param]))


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("white", [0, 0.05])
def test_matches_scikit_learn(name, normalize, white):
    kernel = KERNELS[name] + sk.WhiteKernel(white) if white else KERNELS[name]
    theirs = regressor(kernel, normalize_y=normalize)
    points = np.vstack([AWAY, X[:3]])
    mean, std = theirs.predict(points, return_std=True)
    ours = gm.GaussianProcess.from_sklearn(theirs).predict(points)
    np.testing.assert_allclose(ours[0], mean, rtol=1e-8)
    noise = white * (truth(X).var() if normalize else 1)
    np.testing.assert_allclose(ours[1] + noise, std**2, rtol=1e-8)


@pytest.mark.parametrize(
    "kernel, name",
    [
        (sk.ExpSineSquared(1, 30), "ExpSineSquared"),
        (sk.Matern(nu=0.5), "Matern"),
        (sk.RBF() * sk.RBF(), "Product"),
        (sk.RBF() ** 2, "Exponentiation"),
    ],
)
def test_other_kernels_are_refused_by_name(kernel, name):
    with pytest.raises(gm.InputError, match=name):
        gm.GaussianProcess.from_sklearn(regressor(kernel + sk.WhiteKernel()))


def expansions(gp, points):
    return Expander(posterior_of(gp, 2), 2).expand(points, 3, 2)


def test_derivatives_match_finite_differences(gp):
    for axis, step in enumerate(1e-5 * np.eye(2)):
        for here, up, down in zip(*(expansions(gp, AWAY + each) for each in (0, step, -step))):
            exact = here[:, 1:].reshape(len(AWAY), -1, 2)[:, :, axis]
            numeric = (up - down)[:, : exact.shape[1]] / 2e-5
            np.testing.assert_allclose(exact, numeric, rtol=1e-5, atol=1e-5)


def test_derivatives_are_finite_on_training_points(gp):
    assert all(np.isfinite(each).all() for each in expansions(gp, X))


def test_block_is_the_posterior(gp):
    m = pyo.ConcreteModel()
    m.d, m.gp = pyo.Var([0, 1]), gm.GPBlock()
    m.gp.build(gp, m.d)
    for point in (AWAY[0], X[0]):
        m.d.set_values(dict(enumerate(point.tolist())))
        found = pyo.value(m.gp.mean), pyo.value(m.gp.variance)
        np.testing.assert_allclose(found, np.ravel(gp.predict(point)), rtol=1e-8)


def test_variance_is_not_negative_when_badly_conditioned():
    fitted = GaussianProcessRegressor(1e4 * sk.RBF(30.0), optimizer=None).fit(X, X[:, 0])
    gp = gm.GaussianProcess.from_sklearn(fitted)
    m = pyo.ConcreteModel()
    m.d, m.gp = pyo.Var([0, 1]), gm.GPBlock()
    m.gp.build(gp, m.d)
    for point in X[:8].tolist():
        m.d.set_values(dict(enumerate(point)))
        assert pyo.value(m.gp.variance) >= 0
    assert (gp.predict(X)[1] >= 0).all()


def test_block_can_be_optimised_from_a_training_point():
    gp = gm.GaussianProcess.from_sklearn(regressor(KERNELS["matern52"], normalize_y=True))
    m = pyo.ConcreteModel()
    m.d = pyo.Var([0, 1], bounds=(-2, 2), initialize=X[truth(X).argmin()].tolist())
    m.gp = gm.GPBlock()
    m.gp.build(gp, [m.d[0], m.d[1]])
    m.cost = pyo.Objective(expr=m.gp.mean + m.gp.variance)
    pyo.assert_optimal_termination(pyo.SolverFactory("gpmhe.ipopt").solve(m))
    grid = np.mgrid[-2:2:200j, -2:2:200j].reshape(2, -1).T
    assert pyo.value(m.cost) == pytest.approx(sum(gp.predict(grid)).min(), abs=1e-3)


@pytest.mark.parametrize(
    "kernel", ["squared-exponential", "matern32", "matern52+linear", "rational-quadratic"]
)
def test_fit_finds_the_function_and_the_noise_in_any_units(kernel):
    random = np.random.default_rng(1)
    x, scale = random.uniform(-2, 2, (120, 2)), np.array([1e4, 1e-3])
    y = 1e-5 * (truth(x) + random.normal(0, 0.1, len(x)))
    gp = gm.GaussianProcess.fit(x * scale + 300, y, kernel=kernel, restarts=1)
    np.testing.assert_allclose(gp.predict(0.8 * X * scale + 300)[0] * 1e5, truth(0.8 * X), atol=0.2)
    assert gp.noise_variance**0.5 == pytest.approx(1e-6, rel=0.3)


def test_inducing_points_use_every_row_and_match_the_exact_posterior():
    random = np.random.default_rng(2)
    x = random.uniform(-2, 2, (1200, 2))
    y = truth(x) + random.normal(0, 0.3, len(x))
    sparse = gm.GaussianProcess.fit(x, y, restarts=0)
    exact = condition(sparse, sparse.kernel, sparse.noise_variance, x, y, 1200)
    assert len(sparse.points) <= 200 and sparse.rows == len(exact.points) == 1200
    np.testing.assert_allclose(sparse.predict(X)[0], exact.predict(X)[0], atol=2e-3)
    np.testing.assert_allclose(sparse.predict(X)[1], exact.predict(X)[1], rtol=0.05)


def named_regressor(columns):
    """Of 0.9 times the last column, and 0.1 times the first."""
    data = pd.DataFrame(np.random.default_rng(0).uniform(size=(60, 3)), columns=columns)
    regressor = GaussianProcessRegressor(sk.RBF([3.0, 9.0, 4.0]), alpha=1e-8, optimizer=None)
    return regressor.fit(data, 0.9 * data.iloc[:, 2] + 0.1 * data.iloc[:, 0])


def test_the_columns_that_a_regressor_was_fitted_on_are_matched_by_name():
    regressor, point = named_regressor(["u", "v", "x"]), {"x": 0.8, "u": 0.1, "v": 0.5}
    gp, expected = gm.GaussianProcess.from_sklearn(regressor), pytest.approx(0.73, abs=1e-3)
    model = gm.Model.from_sklearn({"x": regressor}, output={"x": None}, inputs=["u", "v"])
    assert model.transition["x"].predict(list(point.values()))[0] == expected
    assert gp.predict(pd.DataFrame([point]))[0] == expected
    assert gp.predict(pd.Series(point))[0] == expected
    surrogate = gm.surrogate.GPSurrogate({"z": gp}, list(point))
    assert surrogate.evaluate_surrogate(pd.DataFrame([point]))["z"][0] == expected
    m = pyo.ConcreteModel()
    m.all, m.gp = pyo.Var(list(point), initialize=point), gm.GPBlock(range(3))
    m.x, m.u, m.v = (pyo.Var(initialize=value) for value in point.values())
    for block, inputs in zip(m.gp.values(), (m.all, point, [m.x, m.u, m.v])):
        block.build(gp, inputs)
        assert pyo.value(block.mean) == expected


def test_column_names_that_do_not_match_are_never_passed_over():
    roles = {"output": {"x": None}, "inputs": ["u", "v"]}
    with pytest.raises(gm.InputError, match="fitted on the columns 'u', 'w', 'x'"):
        gm.Model.from_sklearn({"x": named_regressor(["u", "w", "x"])}, **roles)
    with pytest.warns(gm.DataWarning, match="taken in that order"):
        gm.Model.from_sklearn({"x": named_regressor(["x_now", "u", "v"])}, **roles)
