"""Each route is taken on the defaults where it should be, and gives the right model."""

import numpy as np
import pytest
from sklearn.preprocessing import OneHotEncoder

import blockopt_sklearn as blockopt
from blockopt_sklearn._core.methods.auto import hessians, preconditioner, row_span
from blockopt_sklearn._core.problem import products
from blockopt_sklearn._core.solve import driver, entry
from tests.exact import Objective
from tests.spies import spy_on


def has_result(results):
    return any(result is not None for result in results)


#: The function that is watched, what its results must show, and a logistic problem:
#: rows, features, classes, C and l1_ratio.
ROUTES = {
    "working set": (driver, "choose_groups", has_result, (400, 3000, 2, 0.1, 1.0)),
    "approach": (entry, "_approach", has_result, (50, 2000, 2, 1e3, 1.0)),
    "sampled Hessian": (
        hessians,
        "sample_factors",
        has_result,
        (20000, 120, 2, 1.0, 1.0),
    ),
    "BFGS": (hessians, "_follow_secant", len, (20000, 60, 2, 1.0, 0.0)),
    "class blocks": (preconditioner, "_class_block", len, (1500, 60, 10, 100.0, 0.0)),
    "active classes": (products, "even_spans", len, (1500, 60, 10, 100.0, 0.0)),
    "row span": (row_span.RowSpan, "outward", len, (60, 2000, 3, 1.0, 0.0)),
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_route_runs(route, monkeypatch):
    owner, name, shows, (n_rows, n_features, n_classes, C, l1_ratio) = ROUTES[route]
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_features))
    scores = 3 * X[:, :10] @ rng.normal(size=(10, n_classes))
    y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    results = spy_on(monkeypatch, owner, name)
    model = blockopt.LogisticRegression(C=C, l1_ratio=l1_ratio).fit(X, y)
    assert shows(results)
    loss, targets = ("multinomial", y) if n_classes > 2 else ("logistic", 2.0 * y - 1)
    objective = Objective(loss, X, targets, 1 / (C * n_rows), l1_ratio)
    error, missing = objective.errors(model.coef_, model.intercept_)
    assert (error <= 1e-3, missing) == (True, 0)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_table_of_many_small_factors_gets_a_block_preconditioner(loss, monkeypatch):
    rng = np.random.default_rng(0)
    answers = rng.normal(size=(3000, 3)) @ rng.normal(size=(3, 80))
    X = OneHotEncoder().fit_transform(np.round(answers / 2 + rng.random((3000, 80))))
    y, alpha = (answers[:, 0] + rng.normal(size=3000) > 0).astype(float), 1e-4
    model = {
        "logistic": blockopt.LogisticRegression(C=1 / (alpha * 3000)),
        "poisson": blockopt.PoissonRegressor(alpha),
    }[loss]
    blocks = spy_on(monkeypatch, preconditioner, "_class_block")
    model.fit(X, y)
    assert blocks
    objective = Objective(loss, X, 2 * y - 1 if loss == "logistic" else y, alpha, 0.0)
    error, missing = objective.errors(model.coef_, model.intercept_)
    assert (error <= 1e-3, missing) == (True, 0)
