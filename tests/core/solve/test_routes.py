"""Every route gives the right model wherever it can run, and runs where it should."""

import contextlib
import functools

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import OneHotEncoder

import blockopt_sklearn as blockopt
from benchmarks.support.exact import Objective
from blockopt_sklearn._core import LOSSES, Workers
from blockopt_sklearn._core.solve.rules import (
    LABEL_RULES,
    MACHINE_RULES,
    RIDGE_RULES,
    RULES,
    forcing,
)
from blockopt_sklearn._core.solve.run import run_of
from tests.catalogue import LOG_LINKS, build, make_data
from tests.core.solve.test_optimum import MODELS
from tests.distributed.frames import NO_CLUSTER
from tests.reference import solve

RIDGE = {"l1_ratio": 0.0}
EVERY_MODEL = MODELS | {
    "ridge-intercept": ("ElasticNet", 0, RIDGE),
    "ridge-logistic": ("LogisticRegression", 2, RIDGE),
    "ridge-multinomial": ("LogisticRegression", 3, RIDGE),
    "ridge-standardised": ("LogisticRegression", 4, RIDGE | {"standardize": True}),
    "ridge-poisson": ("PoissonRegressor", 0, RIDGE),
    "ridge-huber": ("HuberElasticNet", 0, RIDGE),
    "ridge-cox": ("CoxRegression", 0, RIDGE),
    "l1-logistic": ("LogisticRegression", 2, {"l1_ratio": 1.0}),
    "l1-multinomial": ("LogisticRegression", 3, {"l1_ratio": 1.0}),
    "cox": ("CoxRegression", 0, {}),
    "quantile": ("QuantileRegressor", 0, {}),
}
#: The form of X on which a route can run, if it is not the plain one.
FORMS = {
    "used columns": ["hashed"],
    "lone values": ["hashed"],
    "origin": ["far", "partitions"],
    "row span": ["wide", "wide sparse"],
    "late row span": ["wide"],
    "implicit span": ["wide sparse"],
    "swept metric": ["sparse", "wide sparse"],
    "factors": ["table"],
    "iterated metric": ["dense", "sparse", "wide sparse"],
    "covariances": ["sparse", "table"],
}
#: These serve only the papers' methods, which take only some losses.
NAMED_ONLY = "iterated metric", "swept metric"
NAMED_LOSSES = LOSSES["log_loss"], LOSSES["squared_error"]
PLAIN = ["dense", "sparse", "partitions"]


@functools.cache
def problem(key, form):
    """Return an unfitted model, its data, and the optimum by cvxpy."""
    name, n_classes, settings = EVERY_MODEL[key]
    model = build(name, tol=1e-10, **settings)
    X, y = make_data(model, n_classes=n_classes)
    rng, size = np.random.default_rng(1), 70 if "wide" in form else 40
    if form == "table":
        X = np.hstack([X, np.eye(size)[np.arange(60) % size]])
    elif "wide" in form or form == "hashed":
        share = 0.005 if form == "hashed" else 0.3
        X = np.hstack([X, rng.normal(size=(60, 90)) * (rng.random((60, 90)) < share)])
    by_feature = {"groups", "penalty_weights", "lower_bounds"} & settings.keys()
    if by_feature and X.shape[1] > 6:
        return None
    extra = {"offset": np.sin(np.arange(60.0))} if name in LOG_LINKS else {}
    weights = np.arange(60) % 4 * np.linspace(0.5, 1.5, 60)
    optimum = solve(clone(model).fit(X, y, weights, **extra), X, y, weights, **extra)[0]
    if form == "far":
        X = X + 1e5 * (np.arange(6) == 2) * model.fit_intercept
    elif form == "partitions":
        X = da.from_array(X, (25, -1))
    elif form not in ("dense", "wide"):
        X = sparse.csr_array(X)
    return model, (X, y, weights), extra, optimum


def can_take(route, model, given, extra):
    """Ask the rules, with the route forced."""
    model, (X, y, weights) = clone(model), given
    refuses = model._loss.nonsmooth or model._loss.couples_rows
    if isinstance(X, da.Array) and refuses:
        return False
    with model._prepare(X, y, weights, **extra) as data:
        (first, *_), _ = model._problems(data, Workers())
        run = run_of(first)(
            first, np.array([3.0, 2, 1]), model._method(), model._options(None)
        )
        return run.plan.allows(route)


def routes_of_a_path(model, X, y, weights, extra, capsys):
    """Return the coefficients at the end of a path to its own alpha, and what ran."""
    last = model._strength(weights.sum())
    path = blockopt.regularization_path(
        clone(model).set_params(verbose=1), X, y, alphas=last * np.array([4, 3, 2, 1]),
        sample_weight=weights, **extra,
    )  # fmt: skip
    ran = capsys.readouterr().out.partition("] ran ")[2]
    return sparse.csr_array(path.coefs.reshape(4, -1)).toarray()[-1], ran


#: The loops that these belong to have tests of their own.
OTHERS = MACHINE_RULES | RIDGE_RULES | LABEL_RULES


@pytest.mark.parametrize("route", [route for route in RULES if route not in OTHERS])
@pytest.mark.slow
def test_a_route_is_right_wherever_it_can_run(route, capsys):
    count = 0
    for form in FORMS.get(route, PLAIN):
        for key in EVERY_MODEL:
            with dask.config.set(NO_CLUSTER), contextlib.ExitStack() as stack:
                if (found := problem(key, form)) is None:
                    continue
                model, given, extra, optimum = found
                if route in NAMED_ONLY and model._loss in NAMED_LOSSES:
                    model = clone(model).set_params(solver="adaptive", random_state=0)
                stack.enter_context(forcing(route))
                if not can_take(route, model, given, extra):
                    continue
                model, case, count = clone(model), (key, form), count + 1
                assert model.fit(*given, **extra).converged_, case
                assert abs(model.objective_ - optimum) <= 1e-7, case
                if route != "trend":
                    assert route in model.plan_.routes, case
                    continue
                coef, ran = routes_of_a_path(model, *given, extra, capsys)
                assert "trend" in ran, case
                assert_allclose(coef, model.coef_.ravel(), atol=2e-4, err_msg=str(case))
    assert count >= 2


def test_a_route_that_cannot_run_is_not_forced():
    X, y = make_data(model := blockopt.LogisticRegression())
    with forcing("implicit span"):
        assert "implicit span" not in model.fit(X, y).plan_.routes
    assert "implicit span: X is dense" in str(model.plan_)


#: A logistic problem: rows, features, classes, C and l1_ratio.
BY_DEFAULT = {
    "working set": (400, 3000, 2, 0.1, 1.0),
    "approach": (50, 2000, 2, 1e3, 1.0),
    "class blocks": (900, 80, 12, 1.0, 1.0),
    "sampled hessian": (20000, 120, 2, 1.0, 1.0),
    "bfgs": (20000, 60, 2, 1.0, 0.0),
    "dual ascent": (600, 60, 10, 1.0, 0.0),
    "low rank": (1600, 60, 10, 100.0, 0.0),
    "blocks": (1500, 50, 10, 100.0, 0.0),
    "active classes": (1500, 50, 10, 100.0, 0.0),
    "row span": (60, 2000, 3, 1.0, 0.0),
}


@pytest.mark.parametrize("route", BY_DEFAULT)
def test_a_route_is_taken_by_default(route):
    n_rows, n_features, n_classes, C, l1_ratio = BY_DEFAULT[route]
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_features))
    scores = 3 * X[:, :10] @ rng.normal(size=(10, n_classes))
    y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    model = blockopt.LogisticRegression(C=C, l1_ratio=l1_ratio).fit(X, y)
    assert route in model.plan_.routes
    loss, targets = ("multinomial", y) if n_classes > 2 else ("logistic", 2.0 * y - 1)
    objective = Objective(loss, X, targets, 1 / (C * n_rows), l1_ratio)
    error, missing = objective.errors(model.coef_, model.intercept_)
    assert (error <= 1e-3, missing) == (True, 0)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_table_of_many_small_factors_gets_a_block_preconditioner(loss):
    rng = np.random.default_rng(0)
    answers = rng.normal(size=(3000, 3)) @ rng.normal(size=(3, 80))
    X = OneHotEncoder().fit_transform(np.round(answers / 2 + rng.random((3000, 80))))
    y, alpha = (answers[:, 0] + rng.normal(size=3000) > 0).astype(float), 1e-4
    model = {
        "logistic": blockopt.LogisticRegression(C=1 / (alpha * 3000)),
        "poisson": blockopt.PoissonRegressor(alpha),
    }[loss]
    with forcing(avoided=["dual ascent"]):
        assert "blocks" in model.fit(X, y).plan_.routes
    objective = Objective(loss, X, 2 * y - 1 if loss == "logistic" else y, alpha, 0.0)
    error, missing = objective.errors(model.coef_, model.intercept_)
    assert (error <= 1e-3, missing) == (True, 0)


@pytest.mark.parametrize("weight", [1.0, 2.0])
def test_even_penalty_weights_keep_dual_ascent(weight):
    X = sparse.random(1000, 1500, 0.01, "csr", random_state=0) / 2
    y = X @ np.random.default_rng(0).normal(size=1500) > 0
    model = blockopt.LogisticRegression(penalty_weights=np.full(1500, weight)).fit(X, y)
    assert "dual ascent" in model.plan_.routes
    objective = Objective("logistic", X, 2.0 * y - 1, weight / 1000, 0.0)
    assert objective.errors(model.coef_, model.intercept_)[0] <= 1e-3
