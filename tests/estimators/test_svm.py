"""Support vector machines, against cvxpy and against liblinear."""

import cvxpy as cp
import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets, svm
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel

import blockopt_sklearn as blockopt
from blockopt_sklearn import LinearSVC, LinearSVR
from blockopt_sklearn._core.solve.rules import MACHINE_RULES, forcing
from tests.awkward_columns import PROBLEMS, STORAGE, flawed, one_hot_table, texts
from tests.distributed.frames import NO_CLUSTER

RIDGED = [
    LinearSVC(),
    LinearSVC(loss="hinge"),
    LinearSVR(),
    LinearSVR(epsilon=0.3),
    LinearSVR(epsilon=0.3, loss="squared_epsilon_insensitive"),
]
MODELS = [*RIDGED, LinearSVC("l1")]


def targets_for(model, signal):
    if not is_classifier(model):
        return signal + 3
    return np.append([1, -1], np.where(signal[2:] > 0.3, 1, -1))


def objectives(model, X, y, weights):
    """Return the model's objective, and that of cvxpy's solution."""
    norms = np.maximum(abs(X).max(axis=0), 1.0)
    scaled, b = cp.Variable(X.shape[1]), cp.Variable()
    m = (X / norms) @ scaled + b * float(model.fit_intercept)
    if is_classifier(model):
        losses = cp.pos(1 - cp.multiply(y, m))
    else:
        losses = cp.pos(cp.abs(y - m) - model.epsilon)
    losses = cp.square(losses) if "squared" in model.loss else losses
    v = cp.hstack([scaled / norms, b / model.intercept_scaling])
    penalty = cp.norm1(v) if model.penalty == "l1" else cp.sum_squares(v) / 2
    objective = (weights @ losses + penalty / model.C) / weights.sum()
    cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    theirs = objective.value
    scaled.value, b.value = model.coef_.ravel() * norms, model.intercept_[0]
    return objective.value, theirs


def assert_certified(model, X, y, weights, share=1e-4):
    ours, theirs = objectives(model, X, y, weights)
    assert model.converged_
    assert model.objective_ == pytest.approx(ours, 1e-6, 1e-12)
    assert model.dual_gap_ <= share * ours + 1e-12
    assert ours - model.dual_gap_ <= theirs * (1 + 1e-7) + 1e-12


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    PROBLEMS,
    STORAGE,
    st.sampled_from(MODELS),
    st.sampled_from([0.01, 1.0, 100.0]),
    st.sampled_from([None, 0.1, 1.0, 100.0]),
)
def test_the_gap_holds_on_awkward_columns(problem, store, model, C, scaling):
    X, signal, weights = problem
    y, model = targets_for(model, signal), clone(model).set_params(C=C)
    model.set_params(fit_intercept=bool(scaling), intercept_scaling=scaling or 1)
    assert_certified(model.fit(store(X), y, weights), X, y, weights)


@pytest.mark.parametrize("shape", [(70, 12), (30, 80)])
@pytest.mark.parametrize("model", RIDGED, ids=str)
@pytest.mark.parametrize("route", MACHINE_RULES)
def test_every_route(route, model, shape):
    X, signal, weights = flawed(0, *shape, ["zeros"])
    y, model = targets_for(model, signal), clone(model).set_params(intercept_scaling=9)
    for given_X in (X, sparse.csr_array(X)):
        with forcing(route):
            assert route in model.fit(given_X, y, weights).plan_.routes
        assert_certified(model, X, y, weights, 1e-6)


@pytest.mark.parametrize("model", RIDGED, ids=str)
def test_wide_data_beside_a_timestamp(model):
    X, signal, weights = flawed(0, 30, 400, ["timestamp"])
    y, model = targets_for(model, signal), clone(model)
    assert "kernel of free rows" in model.fit(X, y, weights).plan_.routes
    assert_certified(model, X, y, weights)


def test_a_one_hot_table_takes_the_factor_solver():
    X, y = one_hot_table(2500)
    X = sparse.hstack([X, np.full((2500, 1), 2.0)], "csr")
    with forcing("free rows by products"):
        model = LinearSVC().fit(X, y > 0)
    assert "factors" in model.plan_.routes
    exact = svm.LinearSVC(tol=1e-9, max_iter=10**5).fit(X, y > 0)
    assert np.linalg.norm(model.coef_ - exact.coef_) <= 2e-3 * np.linalg.norm(
        exact.coef_
    )


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_wide_text_on_the_defaults(loss, dtype):
    X, y = texts(900, 9000, 35)
    model = LinearSVC(loss=loss).fit(X.astype(dtype), y)
    assert {"dual sweeps", "lone values"} <= model.plan_.routes
    assert model.coef_.dtype == dtype
    exact = svm.LinearSVC(loss=loss, tol=1e-7, max_iter=10**5, random_state=0).fit(X, y)
    errors = np.linalg.norm(model.coef_ - exact.coef_, axis=1)
    assert np.all(errors <= 1e-3 * np.linalg.norm(exact.coef_, axis=1))
    threaded = clone(model).set_params(n_jobs=2).fit(X.astype(dtype), y)
    assert_array_equal(threaded.coef_, model.coef_)


@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 5.0}])
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("given", [("l2", "hinge"), ("l2",), ("l1",)], ids=str)
def test_classes_are_weighted_as_by_liblinear(given, n_classes, class_weight):
    X, signal, _ = flawed(3, 80, 5, [])
    y = np.digitize(signal, [-0.5, 0.1][: n_classes - 1])
    options = {"class_weight": class_weight, "tol": 1e-9, "max_iter": 10**6}
    ours = LinearSVC(*given, **options).fit(X, y)
    theirs = svm.LinearSVC(*given, **options, random_state=0).fit(X, y)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-4)
    plain = ours.to_sklearn()
    assert (plain.penalty, plain.loss) == (theirs.penalty, theirs.loss)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_unscaled_real_data_on_the_defaults(model):
    X, y = datasets.load_breast_cancer(return_X_y=True)
    if not is_classifier(model):
        X, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    y = 2 * y - 1
    assert_certified(clone(model).fit(X, y), X, y, np.ones(len(y)))


@pytest.mark.parametrize("model", RIDGED, ids=str)
def test_one_iteration_or_no_tolerance(model):
    X, signal, _ = flawed(0, 70, 12, [])
    y, model = targets_for(model, signal), clone(model)
    with pytest.warns(ConvergenceWarning, match=r"gap is \d.*max_iter"):
        assert model.set_params(max_iter=1).fit(X, y).n_iter_ == 1
    assert model.set_params(max_iter=10**9, tol=0).fit(X, y).n_iter_ < 200


@pytest.mark.parametrize("value", [0.0, 3.3])
def test_a_constant_target(value):
    X, _, weights = flawed(0, 40, 5, [])
    y = np.full(40, value)
    assert_certified(LinearSVR().fit(X, y, weights), X, y, weights)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_a_search_refits_what_it_chose(model):
    X, signal, _ = flawed(0, 70, 8, [])
    y = targets_for(model, signal)
    search = blockopt.PathCV(model, alphas=[1.0, 0.01], cv=2).fit(X, y)
    alone = clone(model).set_params(C=1 / (70 * search.alpha_)).fit(X, y)
    assert_allclose(search.coef_, alone.coef_, atol=2e-3)


def test_the_l1_penalty_selects():
    X, signal, _ = flawed(0, 70, 20, [])
    model = LinearSVC("l1", C=0.05).fit(X, signal > 0)
    used = model.coef_[0] != 0
    assert 0 < used.sum() < 20
    assert_array_equal(SelectFromModel(model, prefit=True).get_support(), used)
    for wrap in (blockopt.Relaxed, blockopt.Reweighted):
        wrapped = wrap(model).fit(X, signal > 0)
        assert wrapped.converged_
        assert abs(wrapped.coef_).sum() > abs(model.coef_).sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"multi_class": "crammer_singer"}, "not supported"),
        ({"penalty": "l1", "loss": "hinge"}, "Unsupported"),
        ({"C": np.inf}, "'C' parameter"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        LinearSVC(**options).fit(np.eye(2), [0, 1])


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_partitions_run_or_are_refused(model):
    X, signal, _ = flawed(0, 90, 6, [])
    y, model = targets_for(model, signal), clone(model).set_params(tol=1e-8)
    lazy = da.from_array(X, (25, -1))
    with dask.config.set(NO_CLUSTER):
        with pytest.raises(ValueError, match="intercept is penalised"):
            model.fit(lazy, y)
        model.set_params(fit_intercept=False)
        if "squared" not in model.loss:
            with pytest.raises(ValueError, match="kink"):
                model.fit(lazy, y)
            return
        assert_allclose(
            model.fit(lazy, y).coef_, clone(model).fit(X, y).coef_, atol=1e-4
        )


@pytest.mark.parametrize(
    "layout", [np.ascontiguousarray, np.asfortranarray, np.float32]
)
@pytest.mark.parametrize("model", RIDGED, ids=str)
def test_a_dense_array_that_is_nearly_all_zeros(model, layout):
    rng = np.random.default_rng(0)
    X = rng.integers(1, 4, (80, 120)) * (rng.random((80, 120)) < 0.02) / 2
    y, model = targets_for(model, X @ rng.normal(size=120)), clone(model)
    assert_certified(model.fit(layout(X), y), X, y, np.ones(80))


@pytest.mark.parametrize("power", [4, 7])
def test_wide_columns_whose_sizes_fall_by_degrees(power):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 400)) * 1e10 / np.arange(1.0, 401) ** power
    y = rng.random(120) < 0.5
    model = LinearSVC().fit(X, y)
    assert model.converged_
    # Given the rows inside the margin, the optimum is a ridge's on those rows.
    signs = np.where(y, 1.0, -1.0)
    inside = signs * model.decision_function(X) < 1 + 1e-5
    A = np.column_stack([X, np.ones(120)])
    norms = np.sqrt(np.square(A).sum(axis=0) + 0.5)
    stacked = np.vstack([A[inside], 0.5**0.5 * np.eye(401)]) / norms
    exact = np.linalg.lstsq(stacked, np.pad(signs[inside], (0, 401)), 1e-15)[0] / norms
    assert (signs * (A @ exact))[~inside].min(initial=2) >= 1
    found = np.append(model.coef_, model.intercept_)
    assert np.linalg.norm(found - exact) <= 2e-3 * np.linalg.norm(exact)
