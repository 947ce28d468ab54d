"""The solver for a logistic ridge on dense X: its float32 parts, and whole fits."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning

import blockopt_sklearn as blockopt
from benchmarks.support.exact import Objective
from benchmarks.support.generated import embeddings
from blockopt_sklearn._core import Matrix
from blockopt_sklearn._core.losses.multinomial import Multinomial
from blockopt_sklearn._core.methods.classes.curvature import Hessian, Preconditioner
from blockopt_sklearn._core.methods.classes.margins import Margins
from blockopt_sklearn._core.methods.classes.table import Table
from blockopt_sklearn._core.problem import Dataset
from blockopt_sklearn._core.solve.rules import forcing


def at_a_point(n_rows, n_features, n_classes):
    """Return margins at random coefficients, and the same in plain float64."""
    X, y = embeddings(n_rows, n_features, n_classes)
    rng = np.random.default_rng(1)
    weights = rng.integers(3, size=n_rows).astype(float)
    weights /= weights.sum()
    design = Dataset(Matrix.wrap(X), weights, True).design
    margins = Margins(Table(design), Multinomial(y, weights, 0.0, n_classes))
    coef = rng.normal(size=(n_classes, n_features + 1)) / n_features**0.5
    value = margins.reset(coef)
    rows = np.column_stack([(X - design.shift) * design.scale, np.ones(n_rows)])
    return margins, value, coef, rows, y, weights


@pytest.mark.parametrize("shape", [(7, 3, 3), (300, 23, 5), (1030, 40, 17)])
def test_loss_gradient_and_hessian_against_their_formulas(shape):
    margins, value, coef, rows, y, weights = at_a_point(*shape)
    raw = rows @ coef.T
    chances = softmax(raw, axis=1)
    losses = logsumexp(raw, axis=1) - raw[np.arange(y.size), y]
    assert value == pytest.approx(weights @ losses, rel=1e-6)
    gradient = (chances - np.eye(len(coef))[y]).T * weights @ rows
    assert_allclose(margins.gradient(), gradient, atol=1e-6)
    ridge = np.append(np.full(shape[1], 0.1), 0.0)
    direction = np.random.default_rng(2).normal(size=coef.shape)
    changes = rows @ direction.T
    changes -= (chances * changes).sum(axis=1, keepdims=True)
    product = (chances * changes).T * weights @ rows + ridge * direction
    hessian = Hessian(margins, ridge, 0.0, refinement=4)
    assert_allclose(hessian.whole(direction), product, atol=1e-5)


@pytest.mark.parametrize("n_rows", [12, 400], ids=["woodbury", "direct"])
def test_a_block_with_all_its_rows_is_the_inverse(n_rows):
    margins, _, coef, rows, _, weights = at_a_point(n_rows, 60, 3)
    ridge = np.append(np.full(60, 1e-3), 0.0)
    blocks = Preconditioner(Hessian(margins, ridge, 0.0, refinement=4), np.inf)
    chances = softmax(rows @ coef.T, axis=1)
    residual = np.random.default_rng(2).normal(size=coef.shape)
    solved = np.array(
        [
            np.linalg.solve(rows.T * (weights * p * (1 - p)) @ rows + np.diag(ridge), r)
            for p, r in zip(chances.T, residual, strict=True)
        ]
    )
    solved -= solved.mean(axis=0)
    assert np.linalg.norm(blocks(residual) - solved) <= 0.05 * np.linalg.norm(solved)


def assert_right(model, X, y, weights=None):
    if weights is not None:
        X, y = np.repeat(X, weights, axis=0), np.repeat(y, weights)
    X = X.astype(float)
    loss, y = ("multinomial", y) if y.max() > 1 else ("logistic", 2.0 * y - 1)
    objective = Objective(loss, X, y, 1 / (model.C * y.size), 0.0)
    assert model.converged_
    assert objective.errors(model.coef_, model.intercept_)[0] <= 1e-3


@pytest.fixture(params=["dual ascent", "low rank"])
def route(request):
    """The default plan, and the one that is left where dual ascent does not pay."""
    with forcing(avoided=["dual ascent"] * (request.param == "low rank")):
        yield request.param


def assert_in_float32(model, route):
    assert route in model.plan_.routes <= {"classes", "dual ascent", "low rank"}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("C", "scale"), [(1.0, 1.0), (100.0, 1.0), (1.0, 30.0)])
def test_embeddings_on_the_defaults(C, scale, dtype, route):
    X, y = embeddings(900, 40, 20)
    X = (scale * X).astype(dtype)
    model = blockopt.LogisticRegression(C=C).fit(X, y)
    assert_in_float32(model, route)
    assert model.coef_.dtype == dtype
    assert_right(model, X, y)


@pytest.mark.parametrize("n_classes", [2, 12])
@pytest.mark.parametrize("C", [1e-4, 1e-2, 1.0])
def test_dead_columns_of_embeddings(C, n_classes, route):
    X, y = embeddings(200, 220, n_classes)
    X = X.astype(float)
    X[:, :3] *= [1e-33, 1e-33, 1e-7]
    model = blockopt.LogisticRegression(C=C).fit(X, y)
    exact = linear_model.LogisticRegression(C=C, solver="newton-cg", tol=1e-13)
    expected = exact.fit(X, y).coef_
    assert model.converged_
    assert np.linalg.norm(model.coef_ - expected) <= 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("tol", [1e-4, 1e-12])
@pytest.mark.parametrize("C", [1.0, 1e3])
def test_a_rare_class_against_the_rest(C, tol):
    X, y = embeddings(1500, 250, 20)
    model = blockopt.LogisticRegression(C=C, tol=tol).fit(X, y := (y == 0).astype(int))
    assert model.plan_.routes == {"classes", "low rank"}
    assert_right(model, X, y)
    assert model.dual_gap_ <= tol * model.objective_


@pytest.mark.parametrize("forced", ["dual ascent", "low rank"])
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_awkward_tables(forced, seed):
    rng = np.random.default_rng(seed)
    X, y = embeddings(int(rng.integers(40, 400)), 12, int(rng.integers(2, 8)), seed)
    levels = np.eye(5)[rng.choice(5, y.size, p=[0.6, 0.3, 0.06, 0.03, 0.01])]
    X = np.column_stack([X, levels, 3 * X[:, 0], np.full(y.size, 7.0)])
    X = X * 10 ** rng.uniform(-1, 1.5, X.shape[1]) + 100 * (np.arange(19) == 1)
    X = X.astype(rng.choice([np.float32, np.float64]), order=rng.choice(["C", "F"]))
    weights = rng.integers(3, size=y.size)
    weights[np.unique(y, return_index=True)[1]] = 1
    model = blockopt.LogisticRegression(C=10 ** rng.uniform(-3, 3))
    with forcing(forced):
        assert forced in model.fit(X, y, weights).plan_.routes
    assert_right(model, X, y, weights)


@pytest.mark.parametrize("tol", [1e-1, 1e-4, 1e-12])
def test_the_objective_is_exact_and_the_gap_a_bound(tol, route):
    X, y = embeddings(600, 40, 15)
    exact = linear_model.LogisticRegression(C=10, solver="newton-cg", tol=1e-13)

    def objective(model):
        raw = X @ model.coef_.T + model.intercept_
        losses = logsumexp(raw, axis=1) - raw[np.arange(y.size), y]
        return losses.mean() + np.square(model.coef_).sum() / (2 * 10 * y.size)

    X = X.astype(float)
    model = blockopt.LogisticRegression(C=10, tol=tol).fit(X, y)
    assert_in_float32(model, route)
    assert model.objective_ == pytest.approx(objective(model), rel=1e-13)
    excess = model.objective_ - objective(exact.fit(X, y))
    assert excess - 1e-14 <= model.dual_gap_ <= tol * model.objective_


@pytest.mark.parametrize("forced", ["dual ascent", "low rank", "blocks"])
def test_a_start_that_errs_where_only_a_weak_ridge_curves(forced):
    rng = np.random.default_rng(0)
    X, y = embeddings(6000, 20, 5)
    X = np.column_stack([X + rng.normal(size=X.shape), np.zeros((y.size, 2))])
    X[:, -2:] = np.eye(2)[rng.integers(2, size=y.size)]
    model = blockopt.LogisticRegression(C=1e4, tol=1e-8, warm_start=True).fit(X, y)
    shift = np.array([1.0, -1, 0, 0, 0]) / 4  # it changes no prediction
    model.coef_[:, -2:] += shift[:, None]
    model.coef_[:, 0] *= 1.001
    model.intercept_ -= shift
    with forcing(forced):
        assert_right(model.set_params(tol=1e-4).fit(X, y), X, y)


def test_a_ridge_that_float32_cannot_see_is_left_to_float64():
    X, y = embeddings(600, 40, 15)
    model = blockopt.LogisticRegression(C=1e15).fit(X, y)
    assert "low rank: the ridge is too weak" in str(model.plan_)


def test_rows_without_weight_may_be_anything(route):
    X, y = embeddings(600, 40, 15)
    X, weights = X.astype(float), np.arange(600) % 5 > 0
    X[~weights] *= 1e60
    model = blockopt.LogisticRegression().fit(X, y, weights.astype(float))
    assert_right(model, X[weights], y[weights])


def test_a_search_and_its_threads(route):
    X, y = embeddings(3000, 60, 30)
    one, two = (
        blockopt.LogisticRegressionCV(
            Cs=4, cv=2, scoring="neg_log_loss", n_jobs=count
        ).fit(X, y)
        for count in (1, 2)
    )
    assert route in one.plan_.routes
    assert_array_equal(one.coef_, two.coef_)
    alone = blockopt.LogisticRegression(C=float(np.ravel(one.C_)[0])).fit(X, y)
    assert np.linalg.norm(one.coef_ - alone.coef_) <= 2e-3 * np.linalg.norm(one.coef_)


def test_max_iter_is_kept():
    X, y = embeddings(600, 40, 15)
    with forcing("low rank"), pytest.warns(ConvergenceWarning, match="2 iterations"):
        model = blockopt.LogisticRegression(max_iter=2).fit(X, y)
    assert model.n_iter_[0] == 2


def test_no_float64_array_has_an_entry_for_each_row_and_class(route):
    X, y = embeddings(8000, 16, 400)
    tracemalloc.start()
    try:
        blockopt.LogisticRegression().fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 16 * 8000 * 400  # two arrays in float32 take half of this
