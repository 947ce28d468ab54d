"""``lower_bounds`` and ``upper_bounds``."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import blockopt_sklearn as blockopt
from tests.catalogue import (
    ELASTIC,
    ELASTIC_SEARCHES,
    build,
    make_data,
)
from tests.core.solve.test_optimum import BOX
from tests.reference import assert_optimal, solve

X, Y = make_data(blockopt.Lasso())
FRAME = pd.DataFrame(X, columns=list("abcdef"))


def random_box(rng, size):
    """Return bounds of every kind: none, one-sided, on zero, beside it, and equal."""
    ends = np.sort(rng.choice([-1, -0.2, -0.05, 0, 0, 0.1, 0.3], (2, size)), axis=0)
    return np.where(rng.random((2, size)) < 0.6, [[-np.inf], [np.inf]], ends)


@pytest.mark.parametrize("name", ELASTIC)
def test_every_linear_class(name):
    model = build(name, tol=1e-10, **BOX)
    if hasattr(model, "groups") and model.groups == 1:
        model.set_params(groups=[[0, 4], [2], [1, 3, 5]])
    X, y = make_data(model)
    assert_optimal(model.fit(X, y), X, y)


@pytest.mark.parametrize("name", ELASTIC_SEARCHES)
def test_every_search(name):
    model = build(name, tol=1e-4, **BOX)
    coef = model.fit(*make_data(model)).coef_
    assert_array_equal(np.clip(coef, *BOX.values()), coef)


@pytest.mark.slow
@given(
    st.sampled_from(
        ["Lasso", "LogisticRegression", "HuberElasticNet", "GammaRegressor"]
    ),
    st.sampled_from([5, 30, 160]),
    st.sampled_from([0.0, 0.5, 1.0]),
    st.sampled_from([1, 3, 1000]),
    st.sampled_from(range(1000)),
)
def test_the_gap_is_a_bound_and_closes(name, n_features, l1_ratio, max_iter, seed):
    lower, upper = random_box(np.random.default_rng(seed), n_features)
    model = build(name, l1_ratio=l1_ratio, max_iter=max_iter, tol=1e-4)
    X, y = make_data(model, 40, n_features, seed=seed)
    model.set_params(lower_bounds=lower, upper_bounds=upper)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(sparse.csr_array(X) if seed % 2 else X, y)
    optimum, reached = solve(model, X, y)
    assert_allclose(model.objective_, reached)
    assert model.dual_gap_ >= reached - optimum - 1e-7
    assert model.converged_ or max_iter < 1000
    assert_array_equal(np.clip(model.coef_, lower, upper), model.coef_)


@pytest.mark.parametrize("seed", range(4))
def test_bounded_least_squares_on_its_defaults(seed):
    X, y = make_data(blockopt.Lasso(), 300, 40, seed=seed)
    X += 5 * X[:, :1]
    lower, upper = random_box(np.random.default_rng(seed), 40)
    upper[lower == upper] += 0.01
    expected = optimize.lsq_linear(X, y, (lower, upper), "bvls").x
    model = blockopt.Lasso(
        0.0, fit_intercept=False, lower_bounds=lower, upper_bounds=upper
    )
    assert_allclose(
        model.fit(X, y).coef_, expected, atol=1e-3 * np.linalg.norm(expected)
    )


@pytest.mark.parametrize("name", ["Lasso", "HuberElasticNet", "AccFedDRRegressor"])
def test_a_constant_column_takes_the_value_that_is_forced(name):
    model = build(name, tol=1e-10, lower_bounds=[-9] * 6 + [2])
    padded = np.column_stack([X, np.full(60, 7.0)])
    assert_optimal(model.fit(padded, Y), padded, Y)
    assert model.coef_[6] == 2


def test_a_path_starts_at_the_point_nearest_to_zero():
    model = blockopt.Lasso(**BOX)
    path = blockopt.regularization_path(model, X, Y, alphas=3, eps=0.9)
    assert_allclose(path.coefs[0], [0, 0, 0, 0.1, 0, -0.3], atol=1e-12)
    assert np.count_nonzero(path.coefs[1]) > 2
    assert_allclose(
        path.coefs[2], model.set_params(alpha=path.alphas[2]).fit(X, Y).coef_
    )


def test_the_ways_to_give_bounds():
    expected = blockopt.Lasso(
        0.01, lower_bounds=[-np.inf, 0.5, *[-np.inf] * 4], upper_bounds=0.6
    )
    for bounds in ({"b": 0.5}, pd.Series({"b": 0.5})):
        model = clone(expected).set_params(lower_bounds=bounds).fit(FRAME, Y)
        assert_array_equal(model.coef_, expected.fit(FRAME, Y).coef_)
    assert model.coef_[:2].tolist() == [0.6, 0.5]
    assert model.set_params(positive=True).fit(FRAME, Y).coef_.min() >= 0


def test_bounds_give_separable_classes_an_optimum():
    model = build("LogisticRegression", C=np.inf, lower_bounds=-20, upper_bounds=20)
    assert_optimal(model.fit(X, X[:, 0] > 0.5), X, 1 * (X[:, 0] > 0.5))
    model = blockopt.LogisticRegression(l1_ratio=1, penalty_weights=[0, 9, 9, 9, 9, 9])
    with pytest.warns(ConvergenceWarning, match="separation"):
        model.fit(X, X[:, 0] > 0.5)


def test_streams():
    model = blockopt.VRCCDRegressor(**BOX).partial_fit(X, Y).partial_fit(X, Y)
    assert_array_equal(np.clip(model.coef_, *BOX.values()), model.coef_)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"lower_bounds": {"c": 2}, "upper_bounds": 1},
            "above upper_bounds for feature 'c'",
        ),
        ({"positive": True, "upper_bounds": -1}, "positive=True is above"),
        ({"lower_bounds": {"z": 0}}, r"unknown names \['z'\]"),
        ({"upper_bounds": [1, 2]}, "X has 6 features"),
        ({"upper_bounds": [np.nan] * 6}, "contains NaN"),
        ({"lower_bounds": np.inf}, "lower_bounds contains NaN or inf"),
        ({"lower_bounds": ["a"] * 6}, "must hold numbers"),
    ],
)
def test_bad_bounds(settings, message):
    with pytest.raises(ValueError, match=message):
        blockopt.Lasso(**settings).fit(FRAME, Y)
