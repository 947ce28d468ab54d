"""Dual ascent: its sweeps against the plain recurrence, and whole fits on text."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import softmax
from sklearn import linear_model

import blockopt_sklearn as blockopt
from benchmarks.support.exact import Objective
from benchmarks.support.generated import word_counts
from blockopt_sklearn._core import Matrix
from blockopt_sklearn._core.losses.multinomial import Multinomial
from blockopt_sklearn._core.methods.ascent.classes import (
    DenseClassDuals,
    SparseClassDuals,
)
from blockopt_sklearn._core.methods.ascent.schedule import Ridge
from blockopt_sklearn._core.methods.classes.table import padded
from blockopt_sklearn._core.solve.rules import forcing


def orders(n_rows):
    """Yield the kernels' permutations."""
    order, seed = np.arange(n_rows), 1
    while True:
        for a in range(n_rows):
            seed = (seed * 1664525 + 1013904223) % 2**32
            b = seed * (a + 1) >> 32
            order[[a, b]] = order[[b, a]]
        yield order


@pytest.mark.parametrize("layout", ["dense", "sparse"])
@pytest.mark.parametrize("n_classes", [3, 11, 21])
def test_sweeps_follow_the_recurrence(layout, n_classes):
    rng, n_rows, width, l2 = np.random.default_rng(0), 53, 16, 0.01
    X = (rng.normal(size=(n_rows, width)) * (rng.random((n_rows, width)) < 0.4)).astype(
        np.float32
    )
    y, weights = np.arange(n_rows) % n_classes, rng.integers(3, size=n_rows) / n_rows
    loss, labels = Multinomial(y, weights, 0.0, n_classes), y.astype(np.uint32)
    ridge = Ridge.of(loss, l2, np.ones(width), np.square(X).sum(axis=1), True)
    if layout == "dense":
        room = np.zeros((n_rows, padded(n_classes)), np.float32)
        duals = DenseClassDuals(ridge, X, labels, n_classes, room)
    else:
        lines = Matrix.wrap(sparse.csr_array(X)).lines
        duals = SparseClassDuals(ridge, lines, labels, n_classes)
    rows = np.column_stack([X, np.full(n_rows, ridge.intercept_square**0.5)])
    own = np.eye(n_classes)[y]
    chances, coef = own.copy(), np.zeros((n_classes, width + 1))
    for _, order in zip(range(3), orders(n_rows), strict=False):
        gap = 0.0
        for i in order[weights[order] > 0]:
            p, q = softmax(coef @ rows[i]), chances[i].copy()
            damping = 1 / (1 + weights[i] / l2 * rows[i] @ rows[i] * (p + q) / 2)
            chances[i] += ((q @ damping) / (p @ damping) * p - q) * damping
            coef -= weights[i] / l2 * np.outer(chances[i] - q, rows[i])
            gap += weights[i] * ((p - q) ** 2 / (p + q)).sum()
        assert duals.sweep() == pytest.approx(gap, rel=1e-4)
        found = duals.values[weights > 0, :n_classes]
        assert_allclose(found, (chances - own)[weights > 0], atol=1e-5)


def assert_right(model, X, y, weights=None):
    if weights is not None:
        rows = np.repeat(np.arange(y.size), weights)
        X, y = X.tocsr()[rows], y[rows]
    loss, y = ("multinomial", y) if y.max() > 1 else ("logistic", 2.0 * y - 1)
    objective = Objective(loss, X.astype(float), y, 1 / (model.C * y.size), 0.0)
    assert model.converged_
    assert objective.errors(model.coef_, model.intercept_)[0] <= 1e-3


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n_classes", [2, 5, 20])
@pytest.mark.parametrize("C", [0.01, 1.0, 100.0])
def test_counts_on_the_defaults(C, n_classes, dtype):
    X, y = word_counts(400, 6000, n_classes)
    model = blockopt.LogisticRegression(C=C).fit(X.astype(dtype), y)
    assert {"lone values", "dual ascent"} <= model.plan_.routes
    assert model.coef_.dtype == dtype
    assert_right(model, X, y)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_awkward_text(seed):
    """It has empty and repeated rows, labels in conflict, weights and odd units."""
    rng = np.random.default_rng(seed)
    n_classes = int(rng.choice([2, 3, 5]))
    X, y = word_counts(150, int(rng.choice([40, 250])), n_classes, 12, seed)
    X = X[np.append(np.arange(150), rng.integers(150, size=20))]
    y = np.append(y, rng.integers(n_classes, size=20))
    X = sparse.diags(1.0 * (rng.random(170) > 0.03)) @ X
    X = X @ sparse.diags(10 ** rng.uniform(-1, rng.choice([0, 2]), X.shape[1]))
    X = X.astype(rng.choice([np.float32, np.float64])).asformat(
        rng.choice(["csr", "csc"])
    )
    weights = rng.integers(3, size=y.size) * (1 + 9 * (y == 0) * rng.integers(2))
    weights[np.unique(y, return_index=True)[1]] = 1
    model = blockopt.LogisticRegression(C=10 ** rng.uniform(-4, 3))
    with forcing("dual ascent", "lone values"):
        assert "dual ascent" in model.fit(X, y, weights).plan_.routes
    assert_right(model, X, y, weights)


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize(("scale", "C"), [(1e25, 1e-50), (1e-25, 1e50), (1e-10, 1.0)])
def test_units_that_float32_cannot_hold(scale, C, n_classes):
    X, y = word_counts(200, 2000, n_classes)
    model = blockopt.LogisticRegression(C=C).fit(scale * X, y)
    plain = blockopt.LogisticRegression(C=C * scale**2).fit(X, y)
    assert model.converged_
    assert_allclose(model.predict_proba(scale * X), plain.predict_proba(X), atol=2e-3)


@pytest.mark.parametrize("n_classes", [2, 6])
@pytest.mark.parametrize(
    "uneven", [{"standardize": True}, {"penalty_weights": 1 + np.arange(5000) % 7}]
)
def test_an_uneven_ridge_is_an_even_one_on_other_columns(uneven, n_classes):
    X, y = word_counts(300, 5000, n_classes)
    weights = uneven.get("penalty_weights", X.toarray().var(axis=0))
    units = 1 / np.sqrt(weights + (weights == 0))
    model = blockopt.LogisticRegression(C=0.01, **uneven).fit(X, y)
    assert {"lone values", "dual ascent"} <= model.plan_.routes
    theirs = linear_model.LogisticRegression(C=0.01, solver="newton-cg", tol=1e-10)
    theirs.fit(X @ sparse.diags(units), y)
    error = np.linalg.norm(model.coef_ / units - theirs.coef_)
    assert error <= 1e-3 * np.linalg.norm(theirs.coef_)


@pytest.mark.parametrize("intercept", [True, False])
def test_a_ridge_regression_with_several_targets(intercept):
    X, y = word_counts(300, 5000, 3)
    y = np.eye(3)[y] * [1, 1e-3, 50] + 9
    model = blockopt.ElasticNet(0.01, l1_ratio=0, fit_intercept=intercept).fit(X, y)
    assert {"lone values", "dual ascent"} <= model.plan_.routes
    exact = linear_model.Ridge(3.0, fit_intercept=intercept).fit(X.toarray(), y).coef_
    errors = np.linalg.norm(model.coef_ - exact, axis=1)
    assert (errors <= 1e-3 * np.linalg.norm(exact, axis=1)).all()


@pytest.mark.parametrize("n_classes", [2, 12])
def test_paths_warm_starts_and_threads(n_classes):
    X, y = word_counts(360, 8000, n_classes)
    one, two = (
        blockopt.LogisticRegressionCV(cv=3, scoring="neg_log_loss", n_jobs=count).fit(
            X, y
        )
        for count in (1, 2)
    )
    assert_array_equal(one.coef_, two.coef_)
    model = blockopt.LogisticRegression(C=float(np.ravel(one.C_)[0]), warm_start=True)
    error = np.linalg.norm(model.fit(X, y).coef_ - one.coef_)
    assert error <= 2e-3 * np.linalg.norm(one.coef_)
    for C in 30.0, 0.1:
        assert_right(model.set_params(C=C).fit(X[::2], y[:180]), X[::2], y[:180])
