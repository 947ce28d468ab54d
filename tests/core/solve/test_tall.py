"""Tall data: a start from a sample, and steps that read X once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import blockopt_sklearn as blockopt
from benchmarks.support.exact import Objective
from benchmarks.support.generated import draw_target, tall_rows
from blockopt_sklearn._core.linalg import Matrix
from blockopt_sklearn._core.losses import LOSSES
from blockopt_sklearn._core.methods.auto.sampled_start import Sample, dual_from_sample
from blockopt_sklearn._core.penalties.penalty import make_penalty
from blockopt_sklearn._core.problem import Dataset, Subproblem, passes

N_ROWS = 100_000
ROWS, RAW = tall_rows(N_ROWS, 21)


def arranged(trouble, kind):
    X, raw = ROWS.copy(), RAW.copy()
    if trouble == "rare column":
        X[:, 1] = np.arange(N_ROWS) % 10_000 == 7
        raw[:, 0] += 2 * X[:, 1]
    if trouble == "rare class":
        raw[:, 0] -= 16 if kind == "counts" else 9
    if trouble == "heavy tails":
        X[:, 1] = np.exp(3 * X[:, 1])
    y = draw_target(kind, raw)
    order = np.argsort(y) if trouble == "sorted" else slice(None)
    return X[order], y[order]


@pytest.mark.parametrize(
    "trouble", ["sorted", "rare column", "rare class", "heavy tails"]
)
@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
@pytest.mark.parametrize("kind", ["binary", "counts"])
def test_a_start_from_a_sample(kind, l1_ratio, trouble):
    X, y = arranged(trouble, kind)
    model, loss = blockopt.PoissonRegressor(1 / N_ROWS, l1_ratio=l1_ratio), "poisson"
    if kind == "binary":
        model, loss = blockopt.LogisticRegression(l1_ratio=l1_ratio), "logistic"
        y = 2.0 * y - 1
    model.fit(X, y)
    objective = Objective(loss, X, y, 1 / N_ROWS, l1_ratio)
    error, missing = objective.errors(model.coef_, model.intercept_)
    assert "sampled start" in model.plan_.routes
    assert (model.converged_, error <= 1e-3, missing) == (True, True, 0)


@pytest.mark.parametrize(
    "layout", [np.asfortranarray, sparse.csr_array, sparse.csc_array]
)
def test_other_layouts_and_a_rare_third_class(layout):
    y = draw_target("classes", RAW[:, :3] - [0, 0, 8])
    model = blockopt.LogisticRegression().fit(layout(ROWS), y)
    objective = Objective("multinomial", ROWS, y, 1 / N_ROWS, 0.0)
    assert objective.errors(model.coef_, model.intercept_)[0] <= 1e-3


@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
def test_a_dual_point_from_the_sample_gives_a_true_bound(l1_ratio):
    y = draw_target("binary", RAW)
    best = blockopt.LogisticRegression(l1_ratio=l1_ratio, tol=1e-10).fit(ROWS, y)
    model = blockopt.LogisticRegression(l1_ratio=l1_ratio, tol=0.02).fit(ROWS, y)
    assert "sampled start" in model.plan_.routes
    assert 0 <= model.objective_ - best.objective_ <= model.dual_gap_
    loss = LOSSES["log_loss"](2.0 * y - 1, np.full(N_ROWS, 1 / N_ROWS))
    design = Dataset(Matrix.wrap(ROWS), loss.weights, True).design
    penalty = make_penalty(21, l1_ratio).times(1 / N_ROWS).on_design(design.scale, True)
    sub = Subproblem(design, loss, penalty)
    point = sub.at(design.from_original(model.coef_, model.intercept_))
    dual = dual_from_sample(Sample.drawn(sub, point.terms, 8000), sub, point)
    products = dual.rows @ (ROWS - ROWS.mean(axis=0)) / ROWS.std(axis=0)
    assert_allclose(dual.gradient[:, :-1], products, atol=1e-13)
    assert abs(dual.rows.sum()) < 1e-12


def test_a_sample_cannot_bring_in_features():
    y = draw_target("binary", RAW)
    top = np.abs(ROWS.T @ (y - y.mean())).max()
    model = blockopt.LogisticRegression(C=0.999 / top, l1_ratio=1.0).fit(ROWS, y)
    assert model.converged_
    assert not model.coef_.any()


def test_threads_change_no_bit():
    X, raw = tall_rows(N_ROWS, 45)
    y = draw_target("binary", raw)
    one, two = (blockopt.LogisticRegression(n_jobs=n).fit(X, y) for n in (1, 2))
    assert_array_equal(one.coef_, two.coef_)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("count", [1, 2, 5, 11])
@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, sparse.csr_array])
def test_one_pass_is_two_products(layout, count, dtype):
    rng = np.random.default_rng(count)
    X = (ROWS[:1300] * (rng.random((1300, 21)) < 0.5)).astype(dtype)
    weights, y = rng.dirichlet(np.ones(1300)), rng.integers(max(count, 2), size=1300)
    kind = LOSSES["log_loss"].multiclass if count > 1 else LOSSES["poisson"]
    loss = kind(y, weights, n_outputs=count)
    design = Dataset(Matrix.wrap(layout(X)), weights, True).design
    sub = Subproblem(design, loss, make_penalty(22, 0.5))
    coef, step = rng.normal(size=(2, count, 22)) / 10
    found = passes.after_step(sub, sub.at(coef), step, coef + step)
    expected = sub.at(coef + step)
    assert found.objective == pytest.approx(expected.objective, rel=1e-13)
    assert_allclose(found.terms.curvature, expected.terms.curvature, rtol=1e-12)
    assert_allclose(found.gradient, sub.gradient(expected), atol=1e-13)
    curvature = expected.terms.curvature
    product = design.tdot(loss.times_curvature(curvature, design.dot(step)))
    found = passes.times_hessian(design, loss, curvature, step)
    assert_allclose(found, product, atol=1e-13)
