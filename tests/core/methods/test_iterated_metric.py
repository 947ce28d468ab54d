"""The papers' methods in an iterated metric, and their products by BLAS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model

import blockopt_sklearn as blockopt
from benchmarks.support.generated import embeddings, word_counts
from blockopt_sklearn._core import ARBC, AVRBCD, VRCCD, Adaptive, Inertial, Matrix
from blockopt_sklearn._core.linalg import Design, design
from blockopt_sklearn._core.losses.multinomial import Multinomial
from blockopt_sklearn._core.methods.first_order import iterated_metric
from blockopt_sklearn._core.methods.first_order.method import Context
from blockopt_sklearn._core.penalties.penalty import make_penalty
from blockopt_sklearn._core.problem import Subproblem

SOLVERS = "adaptive", "vrccd", "avrbcd", "inertial", "arbc"


def assert_right(model, X, y, most_epochs=60):
    settings = {"C": model.C, "fit_intercept": model.fit_intercept}
    exact = linear_model.LogisticRegression(solver="newton-cg", tol=1e-10, **settings)
    expected = exact.fit(X.astype(float), y).coef_
    assert model.converged_ and model.n_iter_[0] <= most_epochs
    assert np.linalg.norm(model.coef_ - expected) <= 1e-2 * np.linalg.norm(expected)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("scale", "dtype"), [(1.0, np.float32), (30.0, float)])
def test_embeddings_on_the_defaults(solver, scale, dtype):
    X, y = embeddings(900, 60, 20)
    X = (scale * X).astype(dtype)
    model = blockopt.LogisticRegression(solver=solver, random_state=0).fit(X, y)
    assert model.plan_.routes == {solver, "iterated metric", "low rank"}
    assert_right(model, X, y)


@pytest.mark.parametrize("solver", SOLVERS)
def test_without_an_intercept(solver):
    X, y = embeddings(500, 70, 15)
    model = blockopt.LogisticRegression(solver=solver, fit_intercept=False, C=10.0)
    model.set_params(random_state=0).fit(X, y)
    assert "iterated metric" in model.plan_.routes
    assert_right(model, X, y)


@pytest.mark.parametrize("name", ["AdaptiveBCD", "InertialBCD", "ARBC"])
@pytest.mark.parametrize("n_classes", [2, 6])
def test_word_counts_on_the_defaults(name, n_classes):
    X, y = word_counts(3100, 9000, n_classes, length=10)
    model = getattr(blockopt, f"{name}LogisticRegression")(random_state=0).fit(X, y)
    assert model.settings_["metric"] == "products"
    assert_right(model, X, y)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_weak_penalty_on_text_turns_to_sweeps(solver):
    X, y = word_counts(3000, 9000, 2)
    settings = {"C": 10.0, "l1_ratio": 0.9, "random_state": 0}
    model = blockopt.LogisticRegression(solver=solver, **settings).fit(X, y)
    assert model.converged_ and "swept metric" in model.plan_.routes
    exact = blockopt.LogisticRegression(tol=1e-8, **settings).fit(X, y)
    assert model.objective_ == pytest.approx(exact.objective_, rel=1e-4)
    found, expected = (each.decision_function(X) for each in (model, exact))
    assert np.linalg.norm(found - expected) <= 1e-2 * np.linalg.norm(expected)


def test_a_path_ends_at_the_single_fit():
    X, y = embeddings(600, 60, 20)
    model = blockopt.AVRBCDLogisticRegression(C=100.0, random_state=0)
    path = blockopt.regularization_path(model, X, y, alphas=np.logspace(3, -2, 6) / 600)
    expected = blockopt.LogisticRegression(C=100.0).fit(X, y).coef_
    assert np.linalg.norm(path.coefs[-1] - expected) <= 1e-2 * np.linalg.norm(expected)


@pytest.mark.parametrize("step", ["step", "square", "dual_square"])
def test_an_interrupt_in_the_metric_is_heard(step, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(iterated_metric.RidgeMetric, step, interrupt)
    with pytest.raises(KeyboardInterrupt):
        blockopt.AdaptiveBCDLogisticRegression().fit(*embeddings(600, 60, 20))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "method",
    [
        Adaptive(2),
        Inertial(3),
        ARBC(2),
        AVRBCD(2, 150, epoch_length=4),
        VRCCD(2, False, None, 150, 0.3),
    ],
    ids=repr,
)
def test_tiles_give_the_iterates_of_sparse_products(method, dtype, monkeypatch):
    monkeypatch.setattr(design, "_PROMOTED_VALUES", 0)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(530, 1100)).astype(dtype)
    loss = Multinomial(np.arange(530.0) % 4, np.full(530, 1 / 530), n_outputs=4)
    penalty, found = make_penalty(1100, 0.5).times(0.01).on_design(None, True), []
    for given in X, sparse.csr_array(X):
        sub = Subproblem(Design(Matrix.wrap(given), True), loss, penalty)
        point = sub.at(np.zeros((4, 1101)))
        context = Context(np.random.default_rng(0), loss.weights / 2, False)
        found.append(method.start(sub, point, context).advance(point, 2).coef)
    assert found[0].any()
    assert_allclose(*found, atol=1e-8)
