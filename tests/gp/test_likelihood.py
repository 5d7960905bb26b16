import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk

from pyomo_gpmhe.gp.kernels import KINDS
from pyomo_gpmhe.gp.likelihood import MarginalLikelihood

X = np.random.default_rng(0).normal(size=(30, 2))
Y = np.sin(X[:, 0]) + X[:, 1] ** 2


def likelihood_and_parameters(names):
    likelihood = MarginalLikelihood(X, Y, [KINDS.index(name) for name in names])
    shift = np.random.default_rng(1).normal(0, 0.5, len(likelihood.start))
    return likelihood, likelihood.start + shift


@pytest.mark.parametrize(
    "name, kernel",
    [
        ("squared-exponential", sk.RBF([1, 1])),
        ("matern32", sk.Matern([1, 1], nu=1.5)),
        ("matern52", sk.Matern([1, 1], nu=2.5)),
        ("linear", sk.DotProduct(1.0, "fixed")),
    ],
)
def test_the_loss_and_its_gradient_are_scikit_learns(name, kernel):
    likelihood, theta = likelihood_and_parameters([name])
    theirs = GaussianProcessRegressor(sk.WhiteKernel() + 1.0 * kernel, optimizer=None).fit(X, Y)
    value, gradient = theirs.log_marginal_likelihood(theta, eval_gradient=True)
    np.testing.assert_allclose(np.r_[likelihood.loss(theta)], -np.r_[value, gradient], rtol=1e-7)


def test_the_gradient_of_a_sum_matches_finite_differences():
    likelihood, theta = likelihood_and_parameters(["rational-quadratic", "linear", "matern52"])
    differences = [
        (likelihood.loss(theta + step)[0] - likelihood.loss(theta - step)[0]) / 2e-6
        for step in 1e-6 * np.eye(len(theta))
    ]
    np.testing.assert_allclose(likelihood.loss(theta)[1], differences, atol=1e-6)


def test_the_kernel_has_the_same_likelihood_in_the_units_of_the_data():
    likelihood, theta = likelihood_and_parameters(["linear", "rational-quadratic"])
    centre, x_scale, y_scale = np.array([5.0, -2.0]), np.array([0.1, 30.0]), 4.0
    kernel, noise = likelihood.kernel(theta, centre, x_scale, y_scale)
    x = centre + x_scale * X
    density = multivariate_normal(cov=kernel.matrix(x, x) + noise * np.eye(len(x)))
    expected = -density.logpdf(y_scale * Y) - len(Y) * np.log(y_scale)
    assert likelihood.loss(theta)[0] == pytest.approx(expected)
