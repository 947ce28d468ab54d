"""The papers' methods where the ridge alone determines some directions."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning

import blockopt_sklearn as blockopt

SOLVERS = ["adaptive", "vrccd", "avrbcd", "inertial"]


def labelled(X, n_classes=2):
    rng = np.random.default_rng(1)
    scores = X @ rng.normal(size=(X.shape[1], n_classes))
    return X, (scores / scores.std() + rng.gumbel(size=scores.shape)).argmax(axis=1)


def wide(n_classes=2):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 800)) * rng.lognormal(size=800) + rng.normal(size=(30, 1))
    return labelled(X, n_classes)


def one_hot():
    rng = np.random.default_rng(0)
    shares = 0.5 ** np.arange(5) / (0.5 ** np.arange(5)).sum()
    codes = rng.choice(5, p=shares, size=(4, 2000))
    return labelled(np.hstack(np.eye(5)[codes]))


def assert_is_optimum(coef, X, y, C):
    exact = linear_model.LogisticRegression(C=C, solver="newton-cg", tol=1e-12)
    exact = exact.fit(X, y).coef_
    assert np.linalg.norm(coef - exact) <= 1e-2 * np.linalg.norm(exact)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_wide_ridge_is_solved_on_columns_of_any_scale(solver, n_classes):
    X, y = wide(n_classes)
    model = blockopt.LogisticRegression(solver=solver, random_state=0).fit(X, y)
    assert model.converged_
    assert model.solver_ == solver
    assert_is_optimum(model.coef_, X, y, 1.0)


def test_a_wide_ridge_has_paths_warm_starts_and_a_limit_on_iterations():
    X, y = wide()
    model = blockopt.AdaptiveBCDLogisticRegression(random_state=0, warm_start=True)
    strengths = np.array([0.01, 0.1, 1.0])
    path = blockopt.regularization_path(model, X, y, alphas=1 / (len(y) * strengths))
    for index, C in enumerate(strengths):
        assert_is_optimum(path.coefs[index], X, y, C)
    cold = model.fit(X, y).n_iter_
    assert model.fit(X, y).n_iter_ < cold
    with pytest.warns(ConvergenceWarning):
        model.set_params(warm_start=False, max_iter=2).fit(X, y)
    assert model.n_iter_ == 2


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_weak_ridge_on_one_hot_columns_needs_few_epochs(solver, container):
    X, y = one_hot()
    model = blockopt.LogisticRegression(C=100, solver=solver, random_state=0)
    assert model.fit(container(X), y).converged_
    assert model.n_iter_ < 80
    assert_is_optimum(model.coef_, X, y, 100)
