"""Quantile regression against linear programming and cvxpy."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model, metrics
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import blockopt_sklearn as blockopt
from benchmarks.support.awkward import KINDS, awkward_data
from benchmarks.support.generated import word_counts
from tests.catalogue import build, make_data
from tests.core.solve.test_optimum import BOX, FREE, GROUPS, LAYOUTS, WEIGHTS
from tests.reference import assert_optimal, solve

X, Y = make_data(blockopt.QuantileRegressor())


@settings(max_examples=25)
@given(
    st.sampled_from([(300, 3), (200, 20), (600, 60), (50, 300)]),
    st.sampled_from([0.05, 0.5, 0.9]),
    st.sampled_from([1e-4, 3e-3, 0.03]),
    st.sampled_from([np.asarray, sparse.csc_array]),
    st.sampled_from(range(1000)),
)
def test_the_defaults_find_the_linear_programs_vertex(
    shape, quantile, alpha, layout, seed
):
    model = blockopt.QuantileRegressor(alpha, quantile=quantile)
    X, y = make_data(model, *shape, seed=seed)
    weights = np.random.default_rng(seed).uniform(0.5, 2, len(y)) * (
        np.arange(len(y)) > 2
    )
    y[3:5], y = 10 ** (seed % 7), y + X[:, 0] * 10 ** (seed % 5)
    theirs = linear_model.QuantileRegressor(alpha=alpha, quantile=quantile)
    expected = theirs.fit(X, y, weights).coef_
    model.fit(layout(X), y, weights)
    assert_allclose(
        model.coef_, expected, atol=1e-3 * np.linalg.norm(expected[1:]) + 1e-9
    )
    assert_array_equal(np.abs(model.coef_) > 1e-3, np.abs(expected) > 1e-3)
    assert not model.coef_[expected == 0].any()


@LAYOUTS
@pytest.mark.parametrize(
    "own",
    [
        {"l1_ratio": 0.0, "fit_intercept": False},
        {"penalty_weights": FREE, "standardize": True, "quantile": 0.2},
        {"groups": GROUPS, "l1_ratio": 1.0},
        {"l1_ratio": 1.0, **BOX},
        {"alpha": 0.0},
    ],
    ids=["ridge", "free", "groups", "box", "none"],
)
def test_the_optimum(own, layout):
    model = build("QuantileRegressor", tol=1e-8, **own).fit(layout(X), Y, WEIGHTS)
    assert_optimal(model, X, Y, WEIGHTS)


@pytest.mark.parametrize("max_iter", [1, 5])
def test_the_gap_is_a_bound(max_iter):
    model = blockopt.QuantileRegressor(0.01, max_iter=max_iter)
    with pytest.warns(ConvergenceWarning):
        model.fit(X, Y)
    best = clone(model).set_params(max_iter=1000).fit(X, Y)
    assert 0 < model.objective_ - best.objective_ <= model.dual_gap_


def test_targets_with_many_ties():
    X, y = make_data(blockopt.Lasso(), n_rows=500)
    X, y = np.round(X), np.maximum(np.round(y) - 2, 0)
    path = blockopt.regularization_path(blockopt.QuantileRegressor(), X, y, alphas=5)
    assert not path.coefs[0].any()
    for alpha, coef, intercept in zip(
        path.alphas, path.coefs, path.intercepts, strict=True
    ):
        theirs = linear_model.QuantileRegressor(alpha=alpha).fit(X, y)
        ours, best = (
            metrics.mean_pinball_loss(y, X @ w + b) + alpha * np.abs(w).sum()
            for w, b in ((coef, intercept), (theirs.coef_, theirs.intercept_))
        )
        assert_allclose(ours, best, rtol=1e-6)


def test_searches_compare_pinball_losses():
    model = blockopt.QuantileRegressor(0.01, quantile=0.8)
    search = blockopt.PathCV(model, alphas=[0.01], cv=2).fit(X, Y)
    predicted = model.fit(X[30:], Y[30:]).predict(X[:30])
    expected = metrics.mean_pinball_loss(Y[:30], predicted, alpha=0.8)
    assert_allclose(-search.cv_scores_[0, 0, 0], expected, rtol=1e-5)


def test_what_it_cannot_do():
    with pytest.raises(ValueError, match="needs a smooth loss"):
        blockopt.QuantileRegressor(solver="adaptive").fit(X, Y)
    for model in (
        blockopt.QuantileRegressor(),
        blockopt.PathCV(blockopt.QuantileRegressor()),
    ):
        with pytest.raises(ValueError, match=r"cannot run on Dask.*AccFedDR"):
            model.fit(da.from_array(X), Y)


@settings(max_examples=25)
@given(
    st.sampled_from(KINDS),
    st.sampled_from([0.1, 0.5, 0.9]),
    st.sampled_from(range(1000)),
)
def test_zeros_are_exact_along_a_path(kind, quantile, seed):
    model = blockopt.QuantileRegressor(quantile=quantile)
    X, y = awkward_data(model, kind, seed)
    path = blockopt.regularization_path(model, X, y, alphas=8)
    assert path.n_iters.max() < 200
    for alpha, coef in zip(path.alphas[1::2], path.coefs[1::2], strict=True):
        cold = model.set_params(alpha=alpha).fit(X, y).coef_
        assert (np.abs([*coef[coef != 0], *cold[cold != 0]]) > 1e-7).all()


def test_counts_on_indicators_give_the_vertex():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(400, 20))
    y = rng.poisson(1 + 3 * X[:, 0] + 0.6 * X[:, 1:6].sum(axis=1))
    support = np.abs(linear_model.QuantileRegressor(alpha=0.03).fit(X, y).coef_) > 1e-9
    model = blockopt.QuantileRegressor(0.03)
    assert_array_equal(model.fit(X, y).coef_ != 0, support)
    assert not blockopt.Relaxed(model).fit(X, y).coef_[~support].any()


def test_mostly_zero_targets_give_an_empty_model():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5))
    y = np.maximum(X[:, 0] + rng.normal(size=300) - 1, 0)
    model = blockopt.QuantileRegressor(0.01)
    assert not model.fit(X, y).coef_.any()
    assert blockopt.PathCV(model, alphas=10).fit(X, y).converged_


def test_a_feature_beside_a_dominant_one():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 5))
    y = X[:, 1] + rng.normal(size=200) / 3
    model = blockopt.QuantileRegressor(0.01)
    expected = model.fit(X, y + 10 * X[:, 0]).coef_[1:]
    assert_allclose(model.fit(X, y + 1e9 * X[:, 0]).coef_[1:], expected, atol=0.03)


def test_a_ridge_on_wide_text():
    X, y = word_counts(200, 4000, 3)
    model = blockopt.QuantileRegressor(alpha=0.01, l1_ratio=0).fit(X, y := y + 0.0)
    # A ridge is the same on rotated columns, of which few are left.
    rotated = np.multiply(*np.linalg.svd(X.toarray(), full_matrices=False)[:2])
    optimum = solve(clone(model).fit(rotated, y), rotated, y, np.ones(200))[0]
    assert model.objective_ == pytest.approx(optimum, rel=1e-4)
