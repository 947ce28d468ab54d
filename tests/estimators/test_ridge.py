"""Least squares and ridges, against an SVD and against scikit-learn."""

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from sklearn import datasets, linear_model
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import blockopt_sklearn as blockopt
from blockopt_sklearn import LinearRegression, Ridge, RidgeClassifier
from blockopt_sklearn._core.solve.rules import forcing
from blockopt_sklearn.inference import summary
from tests.awkward_columns import PROBLEMS, STORAGE, flawed, one_hot_table, texts
from tests.distributed.frames import NO_CLUSTER
from tests.tables import make_table


def by_svd(X, Y, alpha, weights=None, intercept=True):
    """Return the solution of least norm, by an SVD of unit columns over the ridge."""
    weights = np.ones(len(X)) if weights is None else weights
    X, Y = np.asarray(X, np.longdouble), Y.reshape(len(X), -1)
    mean, level = (intercept * weights @ part / weights.sum() for part in (X, Y))
    A = np.float64((X - mean) * np.sqrt(weights)[:, None])
    A[:, intercept & (np.ptp(X[weights > 0], axis=0) == 0)] = 0.0
    norms = np.sqrt((A**2).sum(axis=0) + alpha)
    norms[norms == 0] = 1.0
    stacked = np.vstack([A, alpha**0.5 * np.eye(norms.size)]) / norms
    left, values, right = np.linalg.svd(stacked, full_matrices=False)
    rank = np.count_nonzero(values > 1e-11)
    pulls = left[: len(A), :rank].T @ ((Y - level) * np.sqrt(weights)[:, None])
    coef = (right[:rank].T / values[:rank]) @ pulls / norms[:, None]
    null = np.linalg.qr(right[rank:].T / norms[:, None])[0]
    for _ in range(2):
        coef -= null @ (null.T @ coef)
    return coef.T, np.float64(level - mean @ coef), norms


def assert_solves(model, X, Y, alpha, weights=None, accuracy=1e-6):
    X = X.toarray() if sparse.issparse(X) else X
    coef, intercept, norms = by_svd(X, Y, alpha, weights, model.fit_intercept)
    error = np.linalg.norm((model.coef_ - coef) * norms)
    assert model.converged_
    assert error <= accuracy * np.linalg.norm(coef * norms) + 1e-12
    found = model.predict(X).reshape(len(X), -1)
    assert_allclose(found, X @ coef.T + intercept, atol=100 * accuracy * Y.std())


@settings(max_examples=150, deadline=None, derandomize=True)
@given(PROBLEMS, STORAGE, st.sampled_from([0.0, 0.01, 1.0, 1e4]), st.booleans())
def test_the_solution_on_awkward_columns(problem, store, alpha, intercept):
    X, y, weights = problem
    Y = np.column_stack([y, 1000 + y[::-1]])
    model = Ridge(alpha) if alpha else LinearRegression()
    model.set_params(fit_intercept=intercept).fit(store(X), Y, weights)
    assert_solves(model, X, Y, alpha, weights, 1e-4)


@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "route", ["block products", "block sweeps", "kernel", "spectrum", "float32 factor"]
)
def test_every_route(route, dtype, shape):
    X, y, weights = flawed(0, *shape, ["zeros", "constant"])
    X, Y = X.astype(dtype), np.column_stack([y, y**2, np.ones(len(y))])
    given = sparse.csr_array(X) if route.startswith("block") else X
    with forcing(route, *["block products"] * (route == "block sweeps")):
        model = Ridge(2.0).fit(given, Y, weights)
    assert route in model.plan_.routes
    assert model.coef_.dtype == dtype
    assert_solves(model, X, Y, 2.0, weights, 1e-3)
    errors = weights @ (Y - model.predict(X)) ** 2 + 2 * (model.coef_**2).sum(axis=1)
    assert_allclose(model.objective_, errors / 2 / weights.sum(), 1e-4, 1e-9)


def test_wide_data_beside_a_timestamp():
    X, y, _ = flawed(0, 20, 170, ["timestamp"])
    assert_solves(Ridge().fit(X, y), X, y, 1.0)


def test_weak_directions_are_kept_and_null_ones_are_not():
    x = np.linspace(0, 1, 200)
    X, y = x[:, None] ** np.append(np.arange(1, 11), 1), np.sin(9 * x)
    model = LinearRegression().fit(X, y)
    assert model.rank_ == 10
    assert model.coef_[0] == pytest.approx(model.coef_[-1], rel=1e-4)
    assert_allclose(
        model.predict(X), np.polynomial.Legendre.fit(x, y, 10)(x), atol=1e-7
    )


def test_a_sum_of_columns_in_float32_is_dependent():
    X, y, _ = flawed(0, 200, 5, [])
    X = np.column_stack([X, X[:, 0] + X[:, 1]])
    model = LinearRegression().fit(X.astype(np.float32), y)
    assert model.rank_ == 5
    assert_allclose(model.coef_, by_svd(X, y, 0.0)[0][0], atol=1e-5)


@pytest.mark.parametrize("shape", [(50, 8), (8, 50)])
@pytest.mark.parametrize(
    "flaws", [["twin columns"], ["units", "twin rows", "constant"]]
)
def test_rank_and_singular_values(shape, flaws):
    X, y, weights = flawed(1, *shape, flaws)
    model = LinearRegression().fit(X, y, weights)
    A = (X - weights @ X / weights.sum()) * np.sqrt(weights)[:, None]
    assert model.rank_ == np.linalg.matrix_rank(A)
    assert_allclose(model.singular_, np.linalg.svd(A)[1], rtol=1e-5, atol=1e-9)
    assert not hasattr(model.fit(sparse.csr_array(X), y), "rank_")


@pytest.mark.parametrize("alpha", [0.0, 1e-3, 1.0])
def test_a_one_hot_table_takes_the_factor_solver(alpha):
    X, y = one_hot_table(2500)
    with forcing("block products"):
        model = Ridge(alpha).fit(X, y)
    assert "factors" in model.plan_.routes
    assert_solves(model, X, y, alpha, accuracy=1e-3)


@pytest.mark.parametrize("n_classes", [2, 19])
def test_wide_text_on_the_defaults(n_classes):
    X, y = texts(1500, 9000, n_classes)
    model = RidgeClassifier().fit(X, y)
    assert "block sweeps" in model.plan_.routes
    exact = linear_model.RidgeClassifier(tol=1e-10).fit(X, y)
    errors = np.linalg.norm(model.coef_ - exact.coef_, axis=-1)
    assert np.all(errors <= 1e-3 * np.linalg.norm(exact.coef_, axis=-1))
    threaded = RidgeClassifier(n_jobs=2).fit(X, y)
    assert_array_equal(threaded.coef_, model.coef_)


def test_too_few_iterations_warn():
    X, y = texts(300, 900, 2)
    with forcing("block products"), pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not Ridge(max_iter=2).fit(X, y).converged_


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("positive", [False, True])
def test_an_alpha_for_each_target(count, positive):
    X, y, _ = flawed(0, 40, 6, ["units"])
    Y, alphas = np.column_stack([np.roll(y, k) for k in range(count)]), np.arange(count)
    model = Ridge(alphas, positive=positive, tol=1e-12).fit(X, Y)
    for k in (0, 1, count - 1):
        alone = clone(model).set_params(alpha=float(k)).fit(X, Y[:, k])
        assert_allclose(model.coef_[k], alone.coef_, rtol=1e-6, atol=1e-9)
    with pytest.raises(ValueError, match="do not correspond"):
        model.fit(X, Y[:, 1:])


def test_bounds_and_weights_on_the_ridge():
    X, y, _ = flawed(0, 40, 6, [])
    model = LinearRegression(positive=True, fit_intercept=False).fit(X, y)
    assert_allclose(model.coef_, optimize.nnls(X, y)[0], atol=1e-7)
    for factors in (np.arange(1.0, 7), np.arange(6.0)):
        model = Ridge(3.0, penalty_weights=factors, standardize=True).fit(X, y)
        A, ridge = X - X.mean(axis=0), np.diag(3 * factors * X.var(axis=0))
        assert_allclose(model.coef_, np.linalg.solve(A.T @ A + ridge, A.T @ y), 1e-4)


@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 3.0}])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_classifier_is_scikit_learns(n_classes, class_weight):
    X, y = datasets.load_wine(return_X_y=True)
    ours, theirs = (
        library.RidgeClassifier(class_weight=class_weight).fit(X, y % n_classes)
        for library in (blockopt, linear_model)
    )
    assert_allclose(ours.coef_.ravel(), theirs.coef_.ravel(), rtol=1e-7)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-8)
    assert not hasattr(ours, "predict_proba")
    assert type(ours.to_sklearn()) is type(theirs)
    with pytest.raises(ValueError, match="another loss"):
        summary(ours.set_params(alpha=0), X, y % 2)


def test_a_frame_has_references_and_a_table():
    frame, one_hot, y = make_table(model := LinearRegression())
    model.fit(frame, y)
    assert_allclose(model.predict(frame), clone(model).fit(one_hot, y).predict(one_hot))
    assert model.coef_.size < one_hot.shape[1]
    assert_allclose(model.to_sklearn().predict(frame), model.predict(frame))
    assert_allclose(summary(model, frame, y).coef[1:], model.coef_, atol=1e-6)


def test_a_path_is_a_series_of_fits():
    X, y, _ = flawed(0, 40, 6, ["units"])
    path = blockopt.regularization_path(Ridge(), X, y, alphas=50)
    for alpha, coef in zip(path.alphas[::7], path.coefs[::7], strict=True):
        assert_allclose(coef, by_svd(X, y, 40 * alpha)[0][0], rtol=1e-6)
    with pytest.raises(ValueError, match="Use Ridge"):
        blockopt.regularization_path(LinearRegression(), X, y)
    with pytest.raises(ValueError, match="no l1_ratio"):
        blockopt.PathCV(Ridge(), l1_ratio=[0.5]).fit(X, y)


@pytest.mark.parametrize(
    "model", [LinearRegression(), Ridge([1.0, 9.0]), RidgeClassifier(tol=1e-8)], ids=str
)
def test_partitions(model):
    X, y, weights = flawed(0, 90, 6, ["twin columns", "far"])
    y = np.digitize(y, [-0.3, 0.3]) if "Class" in str(model) else np.c_[y, y**2]
    with dask.config.set(NO_CLUSTER):
        lazy = clone(model).fit(da.from_array(X, (25, -1)), y, weights)
    assert_allclose(lazy.coef_, clone(model).fit(X, y, weights).coef_, atol=1e-5)


@pytest.mark.parametrize("size", [1e-33, 1e-12, 1e12, 1e20])
@pytest.mark.parametrize("shape", [(60, 40), (30, 50)])
@pytest.mark.parametrize("seed", range(3))
def test_repeated_rows_beside_columns_of_extreme_size(seed, shape, size):
    """Sentence embeddings have both, with dead columns of about 1e-33."""
    rng = np.random.default_rng(seed)
    X, y = (
        rng.normal(size=(25, shape[1]))[np.arange(shape[0]) % 25],
        rng.random(shape[0]),
    )
    X[:, -1] = X[:, 0] - X[:, 1]
    X[:, 2:5] *= size
    means = np.bincount(rows := np.arange(y.size) % 25, y) / np.bincount(rows)
    for model in (blockopt.LinearRegression(), blockopt.Ridge(1e-7)):
        assert model.fit(X, y).converged_
        assert_allclose(model.predict(X), means[rows], atol=1e-5)
