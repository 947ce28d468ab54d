"""Gamma and Tweedie regression against scikit-learn's, and their scores."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model, metrics
from sklearn.model_selection import KFold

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
