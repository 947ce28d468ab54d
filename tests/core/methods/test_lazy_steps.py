"""Steps that cost their rows' nonzeros are the plain ones, and serve wide text."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model

import blockopt_sklearn as blockopt
from benchmarks.support.exact import Objective
from benchmarks.support.generated import word_counts
from blockopt_sklearn._core import AVRBCD, VRCCD, Matrix, make_penalty
from blockopt_sklearn._core.linalg import Design
from blockopt_sklearn._core.losses.logistic import Logistic
from blockopt_sklearn._core.losses.multinomial import Multinomial
from blockopt_sklearn._core.methods import avrbcd, vrccd
from blockopt_sklearn._core.methods.first_order.lazy import kinds_of, on_few_levels
from blockopt_sklearn._core.methods.first_order.method import Context
from blockopt_sklearn._core.problem import Subproblem

METHODS = [
    *(AVRBCD(B, 2, True, active, None) for B in (1, 2, 7) for active in (True, False)),
    AVRBCD(1, 1, epoch_length=700),
    AVRBCD(3, 1, restart=2, epoch_length=700, step_scale=2.0),
    AVRBCD(3, 2, momentum=False),
    *(VRCCD(B, each, None, 2, 0.05) for B in (1, 3) for each in (False, True)),
    *(VRCCD(3, each, 9, 3, 0.3) for each in (False, True)),
]
STOCHASTIC = "AVRBCDLogisticRegression", "VRCCDClassifier"


def subproblem(rng, n_classes, alpha, l1_ratio, intercept, dtype=float):
    X = sparse.csr_array(sparse.random(40, 60, 0.06, random_state=rng)) * 3
    weights = rng.integers(3, size=40) + np.eye(40)[0]
    y, offset = np.arange(40.0) % n_classes, None
    if n_classes == 2:
        loss, offset = Logistic(2 * y - 1, weights / weights.sum()), rng.normal(size=40)
    else:
        loss = Multinomial(y, weights / weights.sum(), n_outputs=n_classes)
    penalty = make_penalty(60, l1_ratio, weights=rng.choice([0, 0.5, 1, 1], 60))
    design = Design(Matrix.wrap(X.astype(dtype)), intercept)
    return Subproblem(
        design, loss, penalty.times(alpha).on_design(None, intercept), offset
    )


def iterates(method, sub, start, kinds):
    context = Context(np.random.default_rng(1), sub.loss.weights / 2, as_printed=True)
    context.kinds = kinds
    run = method.start(sub, point := sub.at(start), context)
    for _ in range(6):
        point = run.advance(point, 1)
        is_avrbcd = isinstance(method, AVRBCD)
        yield np.array([run.x, run.z, run.snapshot.coef] if is_avrbcd else point.coef)


def assert_same_iterates(method, sub, rng):
    shape = sub.loss.n_outputs, sub.design.n_columns
    start = rng.normal(size=shape) * (rng.random(shape) < 0.5)
    both = (iterates(method, sub, start, k) for k in (kinds_of(sub.penalty), None))
    for lazy, plain in zip(*both, strict=True):
        assert_allclose(lazy, plain, atol=1e-9 * max(np.abs(plain).max(), 1))


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("l1_ratio", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("n_classes", [2, 11])
def test_lazy_iterates_are_the_plain_ones(method, l1_ratio, n_classes):
    rng = np.random.default_rng(0)
    assert_same_iterates(method, subproblem(rng, n_classes, 0.01, l1_ratio, True), rng)


@settings(max_examples=60)
@given(
    st.sampled_from(METHODS), st.integers(2, 4), st.integers(-12, 3),
    st.sampled_from([0.0, 0.01, 0.9, 1.0]), st.booleans(), st.integers(0, 999),
)  # fmt: skip
def test_so_they_are_at_any_strength(
    method, n_classes, power, l1_ratio, intercept, seed
):
    rng = np.random.default_rng(seed)
    sub = subproblem(rng, n_classes, 10.0**power, l1_ratio, intercept, np.float32)
    assert_same_iterates(method, sub, rng)


def test_scaled_columns_have_few_ridges():
    ridge = np.append(0.0, np.geomspace(1e-9, 0.9, 500))
    factors = on_few_levels(ridge)
    assert (factors > 0.5).all() and (factors <= 1).all()
    kinds = kinds_of(make_penalty(501, 0.0, weights=ridge * factors**2))
    assert kinds.ridges.size <= 18
    assert_allclose(kinds.ridges[kinds.of_columns], ridge * factors**2)
    assert kinds_of(make_penalty(501, 0.0, weights=ridge)) is None


def classifier(name, n_rows, **settings):
    strength = {"alpha": 1 / n_rows} if name == "VRCCDClassifier" else {}
    return getattr(blockopt, name)(random_state=0, **strength, **settings)


@pytest.mark.parametrize("name", STOCHASTIC)
@pytest.mark.parametrize(("n_classes", "dtype"), [(2, float), (12, np.float32)])
def test_a_ridge_on_text_on_the_defaults(name, n_classes, dtype):
    X, y = word_counts(900, 30_000, n_classes)
    model = classifier(name, 900).fit(X.astype(dtype), y)
    assert model.converged_ and model.coef_.dtype == dtype
    assert "lazy steps" in model.plan_.routes
    assert model.history_["passes"][-1] < 200
    exact = linear_model.LogisticRegression(solver="newton-cg", tol=1e-9).fit(X, y)
    error = np.linalg.norm(model.coef_ - exact.coef_)
    assert error <= 5e-3 * np.linalg.norm(exact.coef_)


def test_a_strong_ridge_stays_lazy_on_several_blocks(monkeypatch):
    monkeypatch.setattr(avrbcd, "Steps", lambda *_: pytest.fail("plain steps"))
    X, y = word_counts(3100, 30_000, 2, length=8)
    model = blockopt.AVRBCDLogisticRegression(C=1e-5, n_blocks=3, random_state=0)
    exact = linear_model.LogisticRegression(C=1e-5, solver="newton-cg", tol=1e-12)
    found, expected = (each.fit(X, y).coef_ for each in (model, exact))
    assert model.converged_ and "lazy steps" in model.plan_.routes
    assert np.linalg.norm(found - expected) <= 5e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("name", STOCHASTIC)
def test_a_large_column_beside_the_words_costs_few_epochs(name):
    X, y = word_counts(3100, 30_000, 2, length=8)
    price = np.random.default_rng(0).normal(500, 100, (3100, 1))
    alone = classifier(name, 3100).fit(X, y)
    beside = classifier(name, 3100).fit(sparse.hstack([X, price]), y)
    assert beside.converged_ and "lazy steps" in beside.plan_.routes
    assert beside.n_iter_ <= 2 * alone.n_iter_


@pytest.mark.parametrize("name", STOCHASTIC)
@pytest.mark.parametrize("l1_ratio", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("precondition", ["diagonal", "none"])
def test_no_step_is_as_wide_as_text(name, l1_ratio, precondition, monkeypatch):
    monkeypatch.setattr(avrbcd, "Steps", lambda *_: pytest.fail("plain steps"))
    monkeypatch.setattr(vrccd, "Cycles", lambda *_: pytest.fail("plain cycles"))
    X, y = word_counts(150, 30_000, 2, length=8)
    X = X.sign()
    model = classifier(
        name, 150, l1_ratio=l1_ratio, working_set=False, precondition=precondition,
        n_blocks=2,
    ).fit(X, y)  # fmt: skip
    assert model.converged_
    used = X.getnnz(axis=0) > 0
    objective = Objective(
        "logistic", X[:, used].toarray(), 2.0 * y - 1, 1 / 150, l1_ratio
    )
    assert not model.coef_[:, ~used].any()
    assert objective.errors(model.coef_[:, used], model.intercept_)[0] <= 1e-2
