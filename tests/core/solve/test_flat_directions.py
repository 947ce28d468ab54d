"""Directions that only a weak penalty curves: empty, nested and duplicated columns."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import expit

import blockopt_sklearn as blockopt
from benchmarks.support.exact import Objective

LOSSES = {
    "ElasticNet": "squared",
    "LogisticRegression": "logistic",
    "PoissonRegressor": "poisson",
}


def one_hot(codes, n_levels):
    places = np.arange(len(codes)), codes
    return sparse.csr_array((np.ones(len(codes)), places), (len(codes), n_levels))


def towns_in_regions(rng, n_rows, n_towns, n_declared):
    towns = rng.choice(n_declared, n_towns, replace=False)
    shares = rng.dirichlet(np.full(n_towns, 10.0))
    codes = rng.choice(towns, n_rows, p=shares)
    return sparse.hstack([one_hot(codes, n_declared), one_hot(codes % 3, 3)], "csr")


def singular_design(rng):
    n_rows, width = int(rng.choice([900, 4000])), int(rng.choice([20, 60, 250]))
    if rng.random() < 0.5:
        X = towns_in_regions(rng, n_rows, min(width, n_rows // 30), 4 * width)
    else:
        X = (
            sparse.csr_array(rng.random((n_rows, width)) < rng.choice([0.05, 0.3]))
            * 1.0
        )
    copies = X[:, rng.choice(X.shape[1], int(rng.choice([0, 2, 30])))]
    empty = sparse.csr_array((n_rows, int(rng.choice([0, 200]))))
    return sparse.hstack([X, copies * rng.choice([1.0, 3.0]), empty], "csr")


@given(st.integers(0, 10**6))
def test_either_storage_gives_the_solution(seed):
    rng = np.random.default_rng(seed)
    X, name = singular_design(rng), str(rng.choice(list(LOSSES)))
    scores = X @ rng.normal(size=X.shape[1])
    scores = (scores - scores.mean()) / scores.std() / 2
    y = {
        "ElasticNet": scores + rng.normal(size=scores.size),
        "LogisticRegression": np.where(rng.random(scores.size) < expit(scores), 1, -1),
        "PoissonRegressor": rng.poisson(3 * np.exp(scores)),
    }[name]
    alpha, l1_ratio = 10 ** rng.uniform(-9, -3), rng.choice([0, 0, 0.5, 1])
    model = getattr(blockopt, name)(l1_ratio=l1_ratio)
    is_logistic = name == "LogisticRegression"
    model.set_params(**{"C": 1 / alpha / y.size} if is_logistic else {"alpha": alpha})
    objective = Objective(LOSSES[name], X, y, alpha, l1_ratio)
    for storage in (X, X.toarray()):
        fit = model.fit(storage, y).coef_, model.intercept_
        if l1_ratio == 1:  # then only the predictions are unique
            assert objective.prediction_error(*fit) < 1e-3, type(storage)
        else:
            assert objective.errors(*fit)[0] < 1e-3, type(storage)


@pytest.mark.parametrize("alpha", [1e-5, 1e-7, 1e-9])
def test_a_weak_ridge_on_towns_in_regions(alpha):
    rng = np.random.default_rng(0)
    X = towns_in_regions(rng, 900, 40, 240)
    y = X @ rng.normal(size=243) + rng.normal(size=900)
    centred = X.toarray() - X.mean(axis=0)
    left, values, right = np.linalg.svd(centred, full_matrices=False)
    shrunk = (values > 1e-9) * values / (values**2 + 900 * alpha)
    expected = (y @ left * shrunk) @ right
    coef = blockopt.ElasticNet(alpha, l1_ratio=0).fit(X, y).coef_
    assert np.linalg.norm(coef - expected) < 1e-3 * np.linalg.norm(expected)
