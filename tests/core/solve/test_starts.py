"""Any start, bound or offset gives the cold fit's model, a warning or a clear error."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import logsumexp
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import blockopt_sklearn as blockopt
from tests.catalogue import LOG_LINKS, make_data

MODELS = [
    *LOG_LINKS * 3,
    *("ElasticNet", "LogisticRegression", "HuberElasticNet", "QuantileRegressor"),
    *("CoxRegression", "VRCCDClassifier", "AVRBCDLasso", "AccFedDRRegressor"),
]
SEEDS = st.integers(0, 10**6)


def draw(seed):
    """Return a random generator, and from it a strictly convex model and its data."""
    rng = np.random.default_rng(seed)
    name = str(rng.choice(MODELS))
    model = getattr(blockopt, name)(l1_ratio=rng.choice([0, 0.5]), random_state=0)
    model.set_params(alpha=10 ** rng.uniform(-4, -1))
    if name == "TweedieRegressor":
        model.set_params(power=rng.choice([1.2, 1.5, 1.9]))
    if name in LOG_LINKS and rng.random() < 0.3:
        model.set_params(solver=str(rng.choice(["ccd", "adaptive", "vrccd"])))
    if name != "CoxRegression" and rng.random() < 0.2:
        model.set_params(fit_intercept=False)
    X, y = make_data(model, 80, int(rng.choice([1, 4])), seed=seed)
    return rng, model, X, y


def trusted_fit(model, X, y, **fit_params):
    """Return the fitted model; None if it has owned up to a failure."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            model.fit(X, y, **fit_params)
        except ValueError as error:
            assert "overflows" in str(error), error
            return None
    warned = any(each.category is ConvergenceWarning for each in caught)
    assert warned != model.converged_
    if not warned:
        assert np.isfinite([model.objective_, model.dual_gap_]).all()
    return None if warned else model


def assert_alike(model, other, X):
    scale = X.std(axis=0)
    size = np.linalg.norm(other.coef_ * scale)
    share = 2e-3 if model.solver_ == "auto" else 2e-2
    assert np.linalg.norm((model.coef_ - other.coef_) * scale) <= share * size + 1e-9


@given(SEEDS)
def test_a_start_from_other_data_or_from_anywhere(seed):
    rng, model, X, y = draw(seed)
    model.set_params(warm_start=True).fit(X, y)
    size = rng.choice([-1, 1]) * 10 ** rng.uniform(1, rng.choice([4, 12]))
    change = rng.integers(5)
    if change == 0:
        X[0, 0] = size
    elif change == 1:
        X = X + size
    elif change == 2:
        X = X * size
    elif change == 3 or not hasattr(model, "intercept_"):
        model.coef_ = size**3 * rng.normal(size=model.coef_.shape)
    else:
        model.intercept_ = model.intercept_ + size**3
    given = sparse.csr_array(X) if rng.random() < 0.3 else X
    if cold := trusted_fit(clone(model), given, y):
        assert trusted_fit(model, given, y)
        assert_alike(model, cold, X)


@given(SEEDS)
def test_a_fixed_coefficient_is_an_offset(seed):
    rng, model, X, y = draw(seed)
    offset = 10 ** rng.uniform(0, 3.5) * rng.normal(rng.choice([0, 3]), size=len(y))
    bounds = [1.0] + [np.inf] * X.shape[1]
    pinned = clone(model).set_params(
        upper_bounds=bounds,
        lower_bounds=np.negative(bounds) + np.eye(len(bounds))[0] * 2,
    )
    pinned = trusted_fit(pinned, np.column_stack([offset, X]), y)
    if pinned and trusted_fit(model, X, y, offset=offset):
        model.coef_ = np.append(1.0, model.coef_)
        assert_alike(pinned, model, np.column_stack([offset, X]))


@given(SEEDS)
def test_an_intercept_takes_up_a_constant_offset(seed):
    rng, model, X, y = draw(seed)
    if hasattr(model, "fit_intercept"):
        model.set_params(fit_intercept=True)
    # Beyond that, y less the offset would no longer hold y's digits.
    largest = 10 if model._loss.of_residual else 18
    offset = np.full(len(y), rng.choice([-1, 1]) * 10 ** rng.uniform(1, largest))
    if moved := trusted_fit(clone(model), X, y, offset=offset):
        assert_alike(moved, model.fit(X, y), X)


@pytest.mark.parametrize("offset", [-1e3, -1e12, -1e30])
@pytest.mark.parametrize("name", ["PoissonRegressor", "LogisticRegression"])
def test_rows_whose_offset_stands_for_no_exposure(name, offset):
    X, y = make_data(model := getattr(blockopt, name)(alpha=1e-9))
    idle = (y == 0) & (np.arange(len(y)) % 2 == 0)
    expected = clone(model).fit(X[~idle], y[~idle])
    assert_alike(model.fit(X, y, offset=idle * offset), expected, X)


def test_a_warm_start_whose_predictor_has_become_huge():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    y = rng.poisson(np.exp(X[:, 0] / 2))
    model = blockopt.PoissonRegressor(1e-6, warm_start=True).fit(X, y)
    X[0, 0] = 999
    assert_allclose(model.fit(X, y).coef_, clone(model).fit(X, y).coef_, atol=1e-6)
    assert abs(model.coef_[0]) < 1e-3


@pytest.mark.parametrize("name", ["PoissonRegressor", "GammaRegressor"])
def test_a_bound_that_forces_a_huge_predictor(name):
    rng = np.random.default_rng(0)
    X, y = 1000 * rng.normal(size=(50, 1)), 1 + rng.poisson(2, 50)
    model = getattr(blockopt, name)(0.01, lower_bounds=0.5).fit(X, y)
    best = logsumexp(-X[:, 0] / 2, b=y / 50)
    if name == "PoissonRegressor":
        best = np.log(y.sum()) - logsumexp(X / 2)
    assert (model.coef_[0], model.intercept_) == (0.5, pytest.approx(best))


def test_a_warm_start_whose_loss_is_infinite():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 1))
    y = 5e4 * rng.gamma(2, np.exp(-X[:, 0] / 2))
    model = blockopt.GammaRegressor(0.01, warm_start=True)
    before = model.fit(X, y).predict(X)
    assert_allclose(model.fit(X + 2000, y).predict(X + 2000), before, rtol=1e-3)


def test_a_warm_start_from_no_coefficients_is_cold():
    X, y = make_data(model := blockopt.LogisticRegression(warm_start=True))
    first = model.fit(X, y).coef_
    model.coef_ = None
    assert_allclose(model.fit(X, y).coef_, first)
