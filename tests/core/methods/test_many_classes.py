"""Large multinomial fits, on their defaults, against a verified optimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets, linear_model

import blockopt_sklearn as blockopt
from benchmarks.support.exact import Objective
from benchmarks.support.generated import word_counts
from blockopt_sklearn._core import Matrix
from blockopt_sklearn._core.methods.auto import class_blocks
from blockopt_sklearn._core.solve.rules import forcing
from tests.reference import solve


def classes(n_rows, n_features, n_classes, density=1.0):
    rng = np.random.default_rng(0)
    X = sparse.random(n_rows, n_features, density, "csr", random_state=0)
    X = X.toarray() if density == 1 else X
    signal = X @ rng.normal(size=(n_features, n_classes))
    y = (
        3 * (signal - signal.mean(0)) / signal.std() + rng.gumbel(size=signal.shape)
    ).argmax(1)
    y[:n_classes] = np.arange(n_classes)
    return X, y


def assert_right(model, X, y):
    objective = Objective("multinomial", X, y, 1 / (model.C * y.size), model.l1_ratio)
    error, missing = objective.errors(model.coef_, model.intercept_)
    assert (model.converged_, error <= 1e-3, missing) == (True, True, 0)


@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("C", [0.01, 100.0])
def test_digits(C, layout):
    X, y = datasets.load_digits(return_X_y=True)
    assert_right(blockopt.LogisticRegression(C=C).fit(layout(X), y), X, y)


def test_a_hundred_classes():
    X, y = classes(1500, 20, 100)
    assert_right(blockopt.LogisticRegression().fit(X, y), X, y)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(("tol", "error"), [(1e-4, 1e-3), (1e-13, 1e-6)])
@pytest.mark.parametrize("route", ["dual ascent", "implicit span"])
def test_wide_and_sparse(route, tol, error, intercept):
    X, y = classes(1000, 1400, 11, 0.01)
    weights = np.arange(1000) % 3
    ours = blockopt.LogisticRegression(C=5, tol=tol, fit_intercept=intercept)
    theirs = linear_model.LogisticRegression(
        C=5, tol=1e-12, solver="newton-cg", fit_intercept=intercept
    )
    with forcing(avoided=["dual ascent"] * (route != "dual ascent")):
        ours.fit(X, y, weights)
    difference = ours.coef_ - theirs.fit(X, y, weights).coef_
    assert np.linalg.norm(difference) <= error * np.linalg.norm(theirs.coef_)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=3 * error)
    assert route in ours.plan_.routes


def test_a_tight_tolerance_on_wide_raw_intensities():
    X, y = classes(60, 3000, 6)
    model = blockopt.LogisticRegression(tol=1e-13).fit(1e4 * X**4, y)
    assert_right(model, 1e4 * X**4, y)
    assert model.n_iter_[0] < 30


@pytest.mark.parametrize("l1_ratio", [0.5, 1.0])
def test_an_l1_model_by_sweeps(l1_ratio):
    X, y = classes(1500, 60, 7)
    with forcing("sweeps"):
        assert_right(blockopt.LogisticRegression(l1_ratio=l1_ratio).fit(X, y), X, y)


@pytest.mark.parametrize("shape", [(4000, 150, 10, 1.0), (1500, 6000, 20, 0.01)])
def test_threads_change_nothing(shape):
    X, y = classes(*shape)
    one, two = (blockopt.LogisticRegression(n_jobs=n).fit(X, y).coef_ for n in (1, 2))
    assert_array_equal(one, two)


@pytest.mark.parametrize("count", [1, 3, 8, 21])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("form", ["csr", "csc"])
def test_sparse_products_with_many_vectors(form, dtype, count):
    X, rng = sparse.random(30, 700, 0.1, form, dtype, 0), np.random.default_rng(0)
    coef, rows = rng.normal(size=(count, 700)), rng.normal(size=(count, 30))
    assert_allclose(Matrix.wrap(X).dot(coef), coef @ X.toarray().T, atol=1e-12)
    assert_allclose(Matrix.wrap(X).tdot(rows), rows @ X.toarray(), atol=1e-12)


@pytest.mark.parametrize("overshoot", [60.0, 2000.0])
def test_a_coefficient_returns_from_where_its_probability_is_one(overshoot):
    X, y = classes(200, 300, 3, 0.3)
    X = sparse.hstack([sparse.eye(200, 1, -2), X], "csr")  # only in a row of class 2
    model = blockopt.LogisticRegression(C=1e3, l1_ratio=1.0, warm_start=True).fit(X, y)
    model.coef_[2, 0] = overshoot
    assert_right(model.fit(X, y), X, y)


@pytest.mark.parametrize("seed", [3, 4])
def test_a_wide_ridge_is_right_where_coefficients_can_stand_in_for_intercepts(seed):
    rng = np.random.default_rng(seed)
    X = sparse.random(3200, 30_000, 0.004, "csr", random_state=rng)
    X = 50 * sparse.diags(1.0 * (rng.random(3200) > 0.03)) @ X  # some texts are empty
    y = rng.integers(4, size=3200)
    assert_right(blockopt.LogisticRegression(C=10).fit(X, y), X, y)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_constant_columns_span_nothing(layout):
    X, y = layout(np.full((7, 80), 3.0)), np.arange(7) % 3
    model = blockopt.LogisticRegression().fit(X, y)
    assert not model.coef_.any()
    assert_allclose(model.predict_proba(X[:1]), [[3 / 7, 2 / 7, 2 / 7]])
    path = blockopt.regularization_path(model, X, y, alphas=[3.0, 2.0, 1.0])
    assert not abs(path.coefs).sum()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("C", "l1_ratio"), [(1.0, 1.0), (10.0, 1.0), (1.0, 0.5)])
def test_an_l1_penalty_on_the_counts_of_many_classes(C, l1_ratio, dtype):
    X, y = word_counts(700, 500, 16, 25)
    model = blockopt.LogisticRegression(C=C, l1_ratio=l1_ratio).fit(X.astype(dtype), y)
    assert "class blocks" in model.plan_.routes
    objective = Objective("multinomial", X, y, 1 / (C * y.size), l1_ratio)
    error, missing = objective.errors(model.coef_, model.intercept_)
    assert (error <= 1e-3, missing) == (True, 0)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("intercept", [True, False])
def test_a_class_in_several_blocks(intercept, layout, monkeypatch):
    for name in "_LARGEST_DENSE", "_LARGEST_SPARSE":
        monkeypatch.setattr(class_blocks, name, 7)
    X, y = word_counts(200, 40, 4)
    X, weights = X.toarray(), np.arange(200) % 3
    model = blockopt.LogisticRegression(l1_ratio=0.8, fit_intercept=intercept, tol=1e-9)
    with forcing("class blocks"):
        assert "class blocks" in model.fit(layout(X), y, weights).plan_.routes
    assert model.objective_ == pytest.approx(solve(model, X, y, weights)[0], abs=1e-7)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_blocks_beside_a_class_without_weight(layout):
    X, y = word_counts(200, 300, 6)
    X, model = layout(X.toarray()), blockopt.LogisticRegression(C=10, l1_ratio=0.9)
    with forcing("class blocks"):
        coef = model.fit(X, y, 1.0 * (y > 0)).coef_
    without = model.fit(X[y > 0], y[y > 0]).coef_
    assert not coef[0].any()
    assert np.linalg.norm(coef[1:] - without) <= 2e-3 * np.linalg.norm(without)
