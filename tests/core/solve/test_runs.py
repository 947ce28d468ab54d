"""Compiled runs and compression, on their defaults, against a verified optimum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.base import clone

import blockopt_sklearn as blockopt
from benchmarks.support.exact import Objective
from tests.hard_problems import SHAPES, hard_problem

LOSSES = ["squared", "logistic", "multinomial", "poisson"]
LAYOUTS = pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])


def one_hot(n_rows=3000):
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(size)[rng.integers(size, size=n_rows)] for size in (2, 5, 9)])
    return X, X @ rng.normal(size=16) + rng.normal(size=n_rows)


@pytest.mark.parametrize("loss", LOSSES)
@settings(max_examples=6)
@given(st.sampled_from(SHAPES), st.sampled_from(range(1000)))
def test_every_model_of_a_path_is_right(loss, shape, seed):
    model, (X, y, weights), _ = hard_problem("correlated", loss, shape, seed)
    model.set_params(l1_ratio=model.l1_ratio or 0.9)
    path = blockopt.regularization_path(
        model, X, y, alphas=25, eps=0.01, sample_weight=weights
    )
    coefs = path.coefs.toarray() if sparse.issparse(X) else path.coefs
    for place in (3, 12, 24):
        objective = Objective(loss, X, y, path.alphas[place], model.l1_ratio, weights)
        coef = coefs[place].reshape(-1, shape[1])
        error, missing = objective.errors(coef, path.intercepts[place])
        assert (error <= 1e-3, missing) == (True, 0)


@LAYOUTS
@pytest.mark.parametrize("shape", [(150, 20), (60, 400)])
@pytest.mark.parametrize("loss", LOSSES)
def test_usual_paths_and_small_fits_stay_compiled(loss, shape, layout, capsys):
    model, (_, y, _), _ = hard_problem("correlated", loss, shape, 1)
    X = layout(np.random.default_rng(0).normal(size=shape))
    model.set_params(l1_ratio=1.0, verbose=1)
    assert blockopt.regularization_path(model, X, y, eps=0.02).n_iters.mean() <= 3
    ran = capsys.readouterr().out.partition("] ran ")[2]
    assert "compiled" in ran
    assert "newton" not in ran
    assert model.fit(X, y).converged_
    assert "newton" not in model.plan_.routes


@pytest.mark.parametrize("shape", [(150, 20), (60, 400)])
@pytest.mark.parametrize("loss", LOSSES)
def test_watching_a_fit_does_not_change_it(loss, shape, capsys):
    model, data, _ = hard_problem("correlated", loss, shape, 2)
    model.set_params(l1_ratio=0.9).fit(*data)
    watched = clone(model).set_params(verbose=2).fit(*data)
    assert_array_equal(watched.coef_, model.coef_)
    history = model.history_
    assert capsys.readouterr().out.count("] iteration") == history["gap"].size
    assert (np.diff(history["iteration"]) >= 0).all()
    assert history["gap"][-1] == model.dual_gap_
    best = clone(model).set_params(tol=1e-13).fit(*data).objective_
    assert (history["objective"] - history["gap"] <= best + 1e-12 * abs(best)).all()


@LAYOUTS
@pytest.mark.parametrize("l1_ratio", [0.5, 1.0])
def test_a_one_hot_path_reads_its_rows_once(l1_ratio, layout, capsys):
    X, y = one_hot()
    model = blockopt.ElasticNet(l1_ratio=l1_ratio, verbose=1)
    path = blockopt.regularization_path(model, layout(X), y)
    assert "ran    compression > compiled[gram]: 100 fits" in capsys.readouterr().out
    coefs = sparse.csr_array(path.coefs).toarray()
    for place in (10, 50, 99):
        theirs = linear_model.ElasticNet(
            path.alphas[place], l1_ratio=l1_ratio, tol=1e-12, max_iter=10**6
        ).fit(X, y)
        ours = X @ coefs[place] + path.intercepts[place]
        assert_allclose(ours, theirs.predict(X), atol=1e-6)


def test_compression_gives_way_where_it_would_blur_a_direction():
    rng = np.random.default_rng(0)
    common, apart = rng.normal(size=(2, 3000))
    X = np.column_stack((common, common + 1e-5 * apart))
    y = apart + rng.normal(size=3000)
    path = blockopt.regularization_path(blockopt.Lasso(), X, y, alphas=[1, 1e-3, 1e-7])
    # With the signs known, the optimum solves a linear system; QR keeps its digits.
    Q, R = np.linalg.qr(X - X.mean(axis=0))
    pull = np.linalg.solve(R.T, 3000 * 1e-7 * np.array([-1.0, 1.0]))
    assert_allclose(path.coefs[-1], np.linalg.solve(R, Q.T @ y - pull), rtol=1e-4)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_weak_penalty_on_wide_data(loss):
    model, (X, y, _), _ = hard_problem("correlated", loss, (60, 400), 3)
    alpha = (
        blockopt.regularization_path(
            model.set_params(l1_ratio=1), X, y, alphas=1
        ).alphas[0]
        / 1e5
    )
    model.set_params(
        **{"C": 1 / (60 * alpha)} if hasattr(model, "C") else {"alpha": alpha}
    )
    model.fit(X, y)
    assert (
        Objective(loss, X, y, alpha, 1).errors(model.coef_, model.intercept_)[0] <= 1e-3
    )
