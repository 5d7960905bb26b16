"""The parts of a regression on history, each against something independent."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct
from sklearn.linear_model import Ridge

from pyomo_gpmhe.fitting.drift import lab_model
from pyomo_gpmhe.fitting.linear import fit_over_steps, fit_ridge
from pyomo_gpmhe.fitting.regression.ranking import beyond_chance, ranked
from pyomo_gpmhe.fitting.regression.ridge import Bend, Design, ridge_path
from pyomo_gpmhe.model.filters import FilterMemory, Filters

FILTERS = Filters(3, np.array([1.0, 2, 12]), np.array([10.0, 150]))


def features(values, lengths=None):
    lengths = np.r_[0, np.ones(len(values) - 1)] if lengths is None else lengths
    memory = FilterMemory(FILTERS, values.shape[1])
    return memory.advance(values, lengths, np.ones(len(values), bool))


def test_the_filters_are_delays_chains_of_lags_totals_and_ages():
    u = np.random.default_rng(0).normal(3, 1, 200)
    expected = [pd.Series(u).shift(k).bfill() for k in range(4)]
    for memory, stages in ((1, 1), (2, 2), (12, 4)):
        kept, chain = memory / (stages + memory), u - u[0]
        for _ in range(stages):
            chain = lfilter([1 - kept], [1, -kept], chain)
        expected.append(chain + u[0])
    age = np.arange(200)
    expected += [np.cumsum(u * ((age > 0) & (age <= 150))), age.clip(max=10), age.clip(max=150)]
    np.testing.assert_allclose(features(u[:, None]), np.transpose(expected), atol=1e-12)


@pytest.mark.parametrize("step", [1.0, 0.25])
def test_a_chain_trails_a_ramp_by_its_mean_delay(step):
    ramp = np.arange(0, 200, step)
    found = features(ramp[:, None], np.full(len(ramp), step))
    assert ramp[-1] - found[-1, 6] == pytest.approx(12, rel=1e-6 if step == 1 else 0.15)


def test_a_missing_value_is_held_and_a_late_signal_starts_steady():
    found = features(np.array([[np.nan], [2.0], [np.nan], [np.nan]]))
    assert np.isnan(found[0, :8]).all()
    np.testing.assert_allclose(found[1:, :7], 2)


def test_revising_the_newest_value_is_as_if_it_had_been_given():
    u = np.random.default_rng(0).normal(size=(9, 2))
    memory, ones = FilterMemory(FILTERS, 2), np.ones(8)
    memory.advance(np.vstack([u[:7], [0, 0]]), np.r_[0, ones[1:]], ones > 0)
    memory.revise(u[7])
    np.testing.assert_allclose(memory.advance(u[8:], ones[:1], ones[:1] > 0)[0], features(u)[-1])


@pytest.mark.parametrize("shape", [(40, 5), (12, 30)])
def test_ridge_is_scikit_learns(shape):
    random = np.random.default_rng(0)
    x, y = random.normal(2, 1, shape), random.normal(size=shape[0])
    for penalty, found in zip((1e-3, 1.0), ridge_path(x, y, np.array([1e-3, 1.0])).T):
        theirs = Ridge(penalty * len(y)).fit(x, y)
        np.testing.assert_allclose(found, np.r_[theirs.intercept_, theirs.coef_], atol=1e-9)


def test_the_bent_regression_is_a_gaussian_process_mean():
    random = np.random.default_rng(0)
    z, fresh = random.normal(size=(60, 2)), random.normal(size=(9, 2))
    y = np.sin(2 * z[:, 0]) + z[:, 1]
    design = Design.of(z, np.arange(60), np.arange(2), Bend(length=0.5, amplitude=3))
    solution = ridge_path(design.at(z), y, np.array([1e-3]))[:, 0]
    kernel = 0.5 * DotProduct(1e3) + 9 * RBF(0.5 * 2**0.5)
    theirs = GaussianProcessRegressor(kernel, alpha=60e-3, optimizer=None).fit(z, y).predict(fresh)
    np.testing.assert_allclose(solution[0] + design.at(fresh) @ solution[1:], theirs, atol=1e-4)


def test_signals_are_ranked_by_what_they_add():
    random = np.random.default_rng(0)
    z = random.normal(size=(300, 8))
    z[:, 1] = z[:, 5] + random.normal(0, 0.3, 300)  # Alone it would be second.
    y = 3 * z[:, 5] + z[:, 2] ** 2 - 0.5 * z[:, 7] + random.normal(0, 0.1, 300)
    assert ranked(z, y, 8)[:3].tolist() == [5, 2, 7]
    assert {5, 2, 7} <= set(beyond_chance(z, y, 8)) and len(beyond_chance(z, y, 8)) < 7


def test_fitting_over_many_steps_finds_the_pole_that_noise_hides_from_one():
    random = np.random.default_rng(0)
    u = np.repeat(random.normal(size=100), 40)
    x = lfilter([0, 0.05], [1, -0.95], u) + 2 + random.normal(0, 0.15, len(u))
    d, change = np.c_[x, u], np.diff(x, append=np.nan)
    assert 1 + fit_ridge(d[:-1], change[:-1]).slope[0] < 0.91
    line = fit_over_steps(d, change, 0, 40)
    assert 1 + line.slope[0] == pytest.approx(0.95, abs=0.01)
    assert -np.r_[line.slope[1], line.intercept] / line.slope[0] == pytest.approx([1, 2], rel=0.03)


def test_the_penalty_helps_with_many_tags_and_few_rows_and_vanishes_without_noise():
    random = np.random.default_rng(0)
    x, slope = random.normal(size=(40, 30)), random.normal(0, 0.2, 30)
    y = x @ slope + random.normal(size=40)
    plain = np.linalg.lstsq(np.c_[x, np.ones(40)], y)[0][:30]
    assert np.linalg.norm(fit_ridge(x, y).slope - slope) < 0.7 * np.linalg.norm(plain - slope)
    np.testing.assert_allclose(fit_ridge(x, x @ slope).slope, slope, atol=1e-10)


def test_an_error_that_wanders_gives_the_offset_more_than_one_that_is_white():
    random, run, times = np.random.default_rng(1), np.zeros(200), 100.0 * np.arange(200)
    white = lab_model(random.normal(size=200), run, times, 4.0)
    wandering = lab_model(lfilter([1], [1, -0.9], random.normal(size=200)), run, times, 4.0)
    assert (white.noise_variance, white.drift) == pytest.approx((4 * 0.7, 4 * 0.02 / 100))
    assert wandering.noise_variance < white.noise_variance / 2 and wandering.drift > 2 * white.drift
