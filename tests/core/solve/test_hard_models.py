"""The hard problems, for amounts, survival times and several targets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone

import blockopt_sklearn as blockopt
from tests.core.solve.test_stopping import SEEDS, assert_right
from tests.hard_problems import AMOUNTS, SHAPES, hard_problem


@pytest.mark.parametrize("kind", ["groups", "scales", "correlated"])
@pytest.mark.parametrize("loss", AMOUNTS)
@settings(max_examples=6)
@given(st.sampled_from(SHAPES), SEEDS)
def test_amounts(kind, loss, shape, seed):
    model, data, objective = hard_problem(kind, loss, shape, seed)
    assert model.fit(*data).converged_
    assert_right(model, objective, 1e-3)


def joint_problem(name, kind, shape, seed):
    """Return a model, its data, and a function from margins to weighted slopes."""
    lasso, (X, y, weights), _ = hard_problem(kind, "squared", shape, seed)
    shares, rng = weights[:, None] / weights.sum(), np.random.default_rng(seed)
    settings = {"alpha": lasso.alpha, "l1_ratio": lasso.l1_ratio}
    if name == "tasks":
        Y = np.column_stack([y, y * rng.normal() + rng.normal(size=len(y)), y[::-1]])
        centred = Y - np.median(Y, axis=0)

        def slopes(margins):
            return shares * (margins - centred - (shares * (margins - centred)).sum(0))

        return blockopt.MultiTaskElasticNet(**settings), (X, Y, weights), slopes
    times, events = (-y).argsort().argsort() // 2, rng.random(len(y)) < 0.7

    def slopes(margins):
        logs = np.where(
            times >= times[events, None], margins.T + np.log(weights), -np.inf
        )
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        expected = (chances / chances.sum(axis=1, keepdims=True)).T @ shares[events]
        return expected - shares * events[:, None]

    model = blockopt.CoxRegression(ties="breslow", **settings)
    return model, (X, np.column_stack([times, events]), weights), slopes


def error_of(model, data, slopes):
    """Return the distance to a point whose optimality conditions are verified here."""
    X = data[0].toarray() if sparse.issparse(data[0]) else data[0]
    X = X - X[0] - (X - X[0]).mean(axis=0)
    best = np.atleast_2d(clone(model).set_params(tol=1e-14).fit(*data).coef_)
    rows, deviations = slopes(X @ best.T), X.std(axis=0)
    l1, norms = model.alpha * model.l1_ratio, np.linalg.norm(best, axis=0)
    pulls = rows.T @ X + (model.alpha - l1) * best + l1 * best / (norms + 1e-300)
    misses = np.linalg.norm(pulls, axis=0) - l1 * (norms == 0)
    assert (
        misses <= 1e-7 * deviations * np.abs(rows).sum() + 1e-13 * norms @ deviations
    ).all()
    change = (np.atleast_2d(model.coef_) - best) * deviations
    return np.linalg.norm(change) / (np.linalg.norm(best * deviations) or 1)


@pytest.mark.parametrize(
    "kind", ["dominant", "outliers", "groups", "scales", "correlated"]
)
@pytest.mark.parametrize("name", ["cox", "tasks"])
@settings(max_examples=4)
@given(st.sampled_from(SHAPES[:5]), SEEDS)
def test_survival_times_and_several_targets(name, kind, shape, seed):
    model, data, slopes = joint_problem(name, kind, shape, seed)
    assert model.fit(*data).converged_
    assert error_of(model, data, slopes) <= 1e-3
