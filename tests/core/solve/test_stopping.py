"""On its defaults a converged fit has the right model, and no fit grinds on."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets, linear_model
from sklearn.base import clone, is_regressor
from sklearn.exceptions import ConvergenceWarning

import blockopt_sklearn as blockopt
from benchmarks.support.exact import Objective
from tests.catalogue import (
    LINEAR,
    LOG_LINKS,
    MULTI_TASK,
    SOLVERS,
    build,
    default,
    make_data,
    outputs,
)
from tests.hard_problems import KINDS, SHAPES, federated, hard_problem

PAIRS = [(kind, loss) for kind, losses in KINDS.items() for loss in losses]
# Not st.integers, whose draws change with the constants in the source.
SEEDS = st.sampled_from(range(10_000))


def assert_right(model, objective, tolerance):
    error, missing = objective.errors(model.coef_, model.intercept_)
    assert error <= tolerance
    assert missing == 0


def with_every_solver(model):
    """Yield a regressor under each solver, and as its federated twin."""
    for solver in SOLVERS:
        yield clone(model).set_params(solver=solver, random_state=0)
    yield federated(model)


@pytest.mark.parametrize(("kind", "loss"), PAIRS)
@settings(max_examples=8)
@given(st.sampled_from(SHAPES), SEEDS)
def test_the_default_solver_on_hard_problems(kind, loss, shape, seed):
    model, data, objective = hard_problem(kind, loss, shape, seed)
    assert model.fit(*data).converged_
    assert_right(model, objective, 1e-3)


@pytest.mark.parametrize("seed", [0, 1, 2340])
def test_outliers_that_a_wide_fit_interpolates(seed):
    model, data, objective = hard_problem("outliers", "huber", (60, 400), seed)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(*data)
    # From about 1e10 on, the residuals that decide are near the rounding of y.
    assert model.converged_ or (np.ptp(data[1]) > 1e10 and model.n_iter_ < 600)
    if model.converged_:
        assert_right(model, objective, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [*SOLVERS[1:], "federated"])
def test_the_named_methods_on_hard_problems(solver):
    converged = 0
    for seed, (kind, loss) in enumerate(PAIRS):
        shape = SHAPES[(seed + len(solver)) % len(SHAPES)]
        model, data, objective = hard_problem(kind, loss, shape, seed)
        if solver == "federated" and loss == "poisson":
            continue
        if solver == "federated":
            model = federated(model, data[2].sum()).set_params(max_iter=100)
        else:  # these methods are slow on some of the problems, and may say so
            model.set_params(solver=solver, max_iter=1000)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(*data)
        if model.converged_:
            assert_right(model, objective, 1e-2)
            converged += 1
    assert converged >= len(PAIRS) // 4


def dominant_coefficient(n_rows=1000, n_features=200):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_features))
    return X, X[:, :4] @ [1000, 3, -2, 1] + rng.normal(size=n_rows)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_a_dominant_coefficient_hides_no_other(layout):
    X, y = dominant_coefficient()
    exact = linear_model.Lasso(0.1, tol=1e-14).fit(X, y).coef_
    assert_allclose(exact[:4], [999.84, 2.88, -1.93, 0.93], atol=0.005)
    for model in with_every_solver(blockopt.Lasso(0.1)):
        assert_array_equal(model.fit(layout(X), y).coef_.nonzero()[0], np.arange(4))
        assert_allclose(model.coef_, exact, atol=0.005)


def test_a_dominant_group_hides_no_other():
    X, y = dominant_coefficient()
    for solver in SOLVERS:
        coef = blockopt.GroupLasso(0.1, groups=2, solver=solver).fit(X, y).coef_
        pulls = (X.T @ (y - y.mean() - (X - X.mean(axis=0)) @ coef) / 1000).reshape(
            -1, 2
        )
        groups = coef.reshape(-1, 2)
        norms = np.linalg.norm(groups[:2], axis=1, keepdims=True)
        assert_allclose(pulls[:2], 0.1 * 2**0.5 * groups[:2] / norms, atol=2e-3)
        assert np.linalg.norm(pulls[2:], axis=1).max() <= 0.1 * 2**0.5 * 1.01


@pytest.mark.parametrize("shape", [(1000, 200), (8000, 10), (100, 500)])
def test_paths_folds_and_refits_follow_the_rule(shape):
    X, y = dominant_coefficient(*shape)
    alphas = np.geomspace(1000, 0.1, 12)
    theirs = linear_model.LassoCV(alphas=alphas, tol=1e-15, max_iter=10**5).fit(X, y)
    ours = blockopt.LassoCV(alphas=alphas).fit(X, y)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-3)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-3)
    path = blockopt.regularization_path(blockopt.Lasso(), X, y, alphas=alphas)
    for alpha, coef, intercept in zip(alphas, path.coefs, path.intercepts, strict=True):
        error, missing = Objective("squared", X, y, alpha, 1.0).errors(coef, intercept)
        assert (error <= 1e-3, missing) == (True, 0)


@pytest.mark.parametrize("outlier", [999_999_999, -1e30])
def test_gross_outliers(outlier):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3))
    y = X @ [3, -2, 1] + rng.normal(size=200) / 2
    y[:2] = outlier
    for model in with_every_solver(blockopt.HuberElasticNet(1e-3)):
        assert_allclose(model.fit(X, y).coef_, [3, -2, 1], atol=0.15)
        assert_right(model, Objective("huber", X, y, 1e-3, 0.5, epsilon=1.35), 1e-2)
    for model in (
        blockopt.AccFedDRRegressor(loss="quantile", n_clients=2),
        blockopt.VRCCDRegressor(loss="cauchy", random_state=0),
    ):
        assert_allclose(model.fit(X, y).coef_, [3, -2, 1], atol=0.2)


@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
@pytest.mark.parametrize("n_classes", [2, 4])
def test_wide_raw_intensities(l1_ratio, n_classes):
    rng = np.random.default_rng(0)
    X = rng.lognormal(size=(70, 1500)) * 10 ** rng.uniform(1, 4, 1500)
    y = np.arange(70) % n_classes
    model = blockopt.LogisticRegression(l1_ratio=l1_ratio).fit(X, y)
    loss, y = ("logistic", 2.0 * y - 1) if n_classes == 2 else ("multinomial", y)
    assert_right(model, Objective(loss, X, y, 1 / 70, l1_ratio), 1e-3)


@pytest.mark.parametrize("scale", [1.0, 1e4, 1e8])
def test_a_wide_ridge_is_the_interpolant_of_least_norm(scale):
    rng = np.random.default_rng(0)
    X, y = scale * rng.normal(size=(40, 400)), rng.normal(size=40)
    exact = linear_model.Ridge(1.0, solver="svd").fit(X, y).coef_
    coef = blockopt.ElasticNet(1 / 40, l1_ratio=0).fit(X, y).coef_
    assert np.linalg.norm(coef - exact) <= 1e-3 * np.linalg.norm(exact)


@pytest.mark.parametrize("solver", SOLVERS)
def test_predicted_totals_match_the_observed(solver):
    X = np.arange(4.0)[:, None]
    model = blockopt.PoissonRegressor(solver=solver).fit(X, [0, 1, 1, 5])
    assert_allclose(model.predict(X).sum(), 7, rtol=1e-4)
    X, rare = np.random.default_rng(0).normal(size=(5000, 3)), np.arange(5000) < 5
    model = blockopt.LogisticRegression(solver=solver).fit(X, rare)
    assert_allclose(model.predict_proba(X)[:, 1].sum(), 5, rtol=3e-4)


@pytest.mark.parametrize(
    "layout", [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array]
)
@pytest.mark.parametrize("n_others", [1, 200])
@pytest.mark.parametrize(
    "name", ["Lasso", "LogisticRegression", "PoissonRegressor", "AccFedDRRegressor"]
)
def test_timestamps_and_ids_take_a_few_steps(name, n_others, layout):
    rng = np.random.default_rng(0)
    model = build(name, alpha=0.01, l1_ratio=1.0, tol=1e-4)
    X, y = make_data(model, 500, n_others)
    near = np.column_stack([X, rng.integers(3e10, size=500), np.arange(500), 0 * y])
    far = near + np.append(np.zeros(n_others), [1.7e12, 1e15, 1e15])
    expected = clone(model).fit(near, y)
    assert model.fit(layout(far), y).converged_
    assert np.max(model.n_iter_) <= max(10, 1.5 * np.max(expected.n_iter_))
    assert_allclose(model.coef_ * near.std(0), expected.coef_ * near.std(0), atol=2e-3)
    assert_allclose(outputs(model, far), outputs(expected, near), atol=0.01)


@pytest.mark.parametrize(
    "name",  # LinearSVR penalises its intercept
    [name for name in LINEAR if is_regressor(default(name)) and name != "LinearSVR"],
)
def test_a_shift_of_y_changes_nothing(name):
    X, y = datasets.load_diabetes(return_X_y=True)
    model = build(name, alpha=0.1, l1_ratio=1.0, tol=1e-11)
    y = np.column_stack([y, y[::-1]]) if name in MULTI_TASK else y
    plain = clone(model).fit(X, y + 1e9 * (name in LOG_LINKS))
    assert model.fit(X, y + 1e9).converged_
    assert model.n_iter_ <= 1.5 * plain.n_iter_
    assert_allclose(model.coef_, plain.coef_, atol=1e-3)


@pytest.mark.parametrize("alpha", [0.0, 1e-12])
def test_a_fit_without_noise_stops_at_its_floor(alpha):
    X = np.random.default_rng(0).normal(size=(100, 5))
    for model in with_every_solver(blockopt.ElasticNet(alpha, tol=0.0)):
        assert model.fit(X, X @ np.arange(5.0)).converged_
        assert_allclose(model.coef_, np.arange(5.0), atol=1e-9)
        assert model.n_iter_ <= (5 if getattr(model, "solver", "") == "auto" else 1000)


def test_clients_converge_on_raw_breast_cancer():
    X, y = datasets.load_breast_cancer(return_X_y=True)
    model = blockopt.AccFedDRClassifier(n_clients=5).fit(X, y)
    assert_right(model, Objective("logistic", X, 2.0 * y - 1, 1e-4, 0.0), 1e-2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_looser_tol_stops_sooner(solver):
    X, y = datasets.load_breast_cancer(return_X_y=True)
    model = blockopt.LogisticRegression(
        C=0.1, standardize=True, solver=solver, random_state=0
    )
    steps = [
        model.set_params(tol=tol).fit(X, y).n_iter_[0] for tol in (0.1, 1e-4, 1e-12)
    ]
    assert steps[0] < steps[1] < steps[2]


@pytest.mark.parametrize("C", [0.001, 0.01, 0.1])
def test_a_strong_ridge_on_wide_text(C):
    rng = np.random.default_rng(0)
    words = rng.zipf(1.3, (1200, 40)) % 5000
    X = sparse.csr_array((np.full(48_000, 0.1), words.ravel(), np.arange(1201) * 40))
    X.sum_duplicates()
    y = np.sign(X @ rng.normal(size=X.shape[1]) + rng.normal(size=1200) / 4)
    model = blockopt.LogisticRegression(C=C).fit(X, y)
    assert_right(model, Objective("logistic", X, y, 1 / (C * 1200), 0), 1e-3)
