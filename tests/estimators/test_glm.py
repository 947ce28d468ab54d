"""Gamma and Tweedie regression against scikit-learn's, and their scores."""

import warnings

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model, metrics
from sklearn.model_selection import GridSearchCV, KFold

import blockopt_sklearn as blockopt
from tests.catalogue import SOLVERS, make_data
from tests.reference import assert_optimal

WEIGHTS = np.arange(200) % 4 * np.linspace(0.5, 1.5, 200)
OFFSET = np.sin(np.arange(200))


@pytest.mark.parametrize(
    ("power", "link"),
    [(p, "auto") for p in (-1, 0, 1, 1.01, 1.5, 1.99, 2, 3)]
    + [(0, "log"), (2, "identity")],
)
def test_the_same_model_as_scikit_learns(power, link):
    model = blockopt.TweedieRegressor(0.1, power=power, link=link)
    X, y = make_data(model, n_rows=200)
    y += 5 * (link == "identity" or power < 0)
    theirs = linear_model.TweedieRegressor(
        alpha=0.1, power=power, link=link, tol=1e-10, max_iter=1000
    ).fit(X, y, WEIGHTS)
    model.fit(X, y, WEIGHTS)
    assert_allclose(model.coef_, theirs.coef_, atol=1e-3 * np.linalg.norm(theirs.coef_))
    assert_allclose(model.score(X, y, WEIGHTS), theirs.score(X, y, WEIGHTS), atol=1e-4)
    assert_allclose(model.to_sklearn().predict(X), model.predict(X))
    deviance = metrics.mean_tweedie_deviance(
        y, model.predict(X), sample_weight=WEIGHTS, power=power
    )
    assert_allclose(model.objective_, deviance / 2 + 0.05 * model.coef_ @ model.coef_)
    assert np.isfinite(model.dual_gap_) == (link == "auto" and 0 <= power <= 2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_nonconvex_power_under_every_solver(solver):
    model = blockopt.TweedieRegressor(0.1, power=3, solver=solver, random_state=0)
    X, y = make_data(model, n_rows=200)
    theirs = linear_model.TweedieRegressor(alpha=0.1, power=3, tol=1e-10).fit(X, y)
    assert_allclose(model.fit(X, y).coef_, theirs.coef_, atol=2e-3)


@pytest.mark.parametrize("power", [0, 1, 1.5, 2])
def test_offsets(power):
    model = blockopt.TweedieRegressor(0.02, power=power, l1_ratio=1, tol=1e-10)
    X, y = make_data(model, n_rows=200)
    assert_optimal(model.fit(X, y, WEIGHTS, OFFSET), X, y, WEIGHTS, OFFSET)
    model.set_params(alpha=1e3).fit(X, y, WEIGHTS, OFFSET)
    assert abs(model.score(X, y, WEIGHTS, OFFSET)) < 1e-12


def test_searches_compare_deviances():
    model = blockopt.TweedieRegressor(0.05, power=1.5, tol=1e-10)
    X, y = make_data(model, n_rows=200)
    search = blockopt.PathCV(model, alphas=[0.05], cv=2).fit(
        X, y, WEIGHTS, offset=OFFSET
    )
    for score, (train, test) in zip(
        search.cv_scores_[0, 0], KFold(2).split(X), strict=True
    ):
        model.fit(X[train], y[train], WEIGHTS[train], OFFSET[train])
        deviance = metrics.mean_tweedie_deviance(
            y[test],
            model.predict(X[test], OFFSET[test]),
            sample_weight=WEIGHTS[test],
            power=1.5,
        )
        assert_allclose(-score, deviance, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "lowest", "message"),
    [
        (blockopt.GammaRegressor(), 0, "y has zeros"),
        (blockopt.GammaRegressor(), -1, "y has negative"),
        (blockopt.TweedieRegressor(power=1.5), -1, "y has negative"),
        (blockopt.TweedieRegressor(power=3), 0, "y has zeros"),
        (blockopt.TweedieRegressor(power=-1, fit_intercept=False), 1, "fit_intercept"),
    ],
)
def test_targets_outside_the_domain(model, lowest, message):
    with pytest.raises(ValueError, match=message):
        model.fit(np.eye(3), [lowest, 2, 3])


STEPS, FALLING = np.arange(8.0)[:, None], np.array([9.0, 6, 5, 2, 1, 0, 0, 0])


@pytest.mark.parametrize("power", [-1, 0.5, 1, 1.5])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e8])
def test_the_identity_link_reaches_a_mean_of_zero(power, unit):
    # With the last mean at zero, the others are a multiple of their distance from it.
    distances = 7 - STEPS[:7, 0]
    slope = FALLING[:7] @ distances ** (1 - power) / (distances ** (2 - power)).sum()
    model = blockopt.TweedieRegressor(0, power=power, link="identity")
    for X in (STEPS, da.from_array(STEPS, 4))[: 1 + (unit == 1)]:
        assert_allclose(model.fit(X, unit * FALLING).coef_, -unit * slope, rtol=1e-4)
        assert model.predict(STEPS).min() > 0


@pytest.mark.parametrize("seed", range(3))
def test_many_means_at_zero_against_cvxpy(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(200, 5))
    y = rng.poisson(np.maximum(1 + 2 * X[:, 0] - X[:, 1], 0))
    coef, intercept = cp.Variable(5), cp.Variable()
    means = X @ coef + intercept
    loss = cp.sum(means) - y[y > 0] @ cp.log(means[y > 0])
    cp.Problem(cp.Minimize(loss / 200 + 0.02 * cp.norm1(coef)), [means >= 0]).solve()
    model = blockopt.TweedieRegressor(0.02, power=1, link="identity", l1_ratio=1)
    path = blockopt.regularization_path(model, X, y, alphas=[0.1, 0.02])
    for found in (model.fit(X, y).coef_, path.coefs[1]):
        assert_allclose(found, coef.value, atol=1e-3 * np.linalg.norm(coef.value))


def test_a_score_without_the_offset_of_the_fit():
    model = blockopt.PoissonRegressor()
    X, y = make_data(model, n_rows=200)
    with pytest.warns(UserWarning, match="fitted with an offset.*set_score_request"):
        GridSearchCV(model, {"alpha": [0.1]}).fit(X, y, offset=OFFSET)
    with warnings.catch_warnings(action="error"):
        model.fit(X, y, offset=OFFSET).score(X, y, offset=OFFSET)
        model.fit(X, y).score(X, y)
