"""The negative binomial model against SciPy's density and a general optimiser."""

import warnings

import dask.array as da
import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats
from sklearn.base import clone
from sklearn.model_selection import KFold

import blockopt_sklearn as blockopt
from blockopt_sklearn import NegativeBinomialRegressor, PathCV, regularization_path
from blockopt_sklearn._core import NegativeBinomial
from tests.catalogue import make_data

X, Y = make_data(NegativeBinomialRegressor(), 300)
WEIGHTS, OFFSET = 1.0 + np.arange(300) % 3, np.sin(np.arange(300.0)) / 2


def log_density(y, means, theta):
    return stats.nbinom.logpmf(y, theta, theta / (theta + means))


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, np.float32])
@pytest.mark.parametrize("alpha", [0.0, 0.3])
def test_theta_and_the_coefficients_are_jointly_best(alpha, layout):
    def objective(v):
        means = np.exp(X @ v[2:] + v[1] + OFFSET)
        fit = np.average(log_density(Y, means, np.exp(v[0])), weights=WEIGHTS)
        return alpha * v[2:] @ v[2:] / 2 - fit

    best = optimize.minimize(objective, np.zeros(8), tol=1e-9, jac="3-point").x
    model = NegativeBinomialRegressor(alpha).fit(layout(X), Y, WEIGHTS, OFFSET)
    assert model.converged_
    assert_allclose(
        [np.log(model.theta_), model.intercept_, *model.coef_], best, 0, 3e-4
    )


@given(st.integers(0, 10**6), st.floats(-2, 2), st.floats(-1, 5), st.floats(-4, 0))
def test_any_spread_and_size_of_the_counts(seed, log_theta, log_mean, log_alpha):
    rng, theta = np.random.default_rng(seed), 10**log_theta
    rows = rng.normal(size=(150, 4)) * 10 ** rng.uniform(-2, 2, 4)
    means = 10**log_mean * np.exp(rows[:, 0] / rows[:, 0].std() / 2)
    y = rng.poisson(rng.gamma(theta, means / theta))
    model = NegativeBinomialRegressor(10**log_alpha, l1_ratio=0.5).fit(rows, y)
    assert model.converged_
    fixed = clone(model).set_params(theta=model.theta_, tol=1e-12).fit(rows, y)
    assert_allclose(model.predict(rows), fixed.predict(rows), 0.01)
    if y.any() and model.theta_ < 1e5:
        near = model.theta_ * np.array([[1], [0.98], [1.02]])
        assert log_density(y, model.predict(rows), near).sum(axis=1).argmax() == 0


@pytest.mark.parametrize("theta", [1e-3, 2.0, 99.0, 101.0, 1e4])
def test_the_likelihood_and_its_derivatives_in_theta(theta):
    loss, means = NegativeBinomial(Y, WEIGHTS / WEIGHTS.sum(), theta), np.exp(OFFSET)
    steps = theta * 1e-2 * np.array([[-1], [0], [1]])
    low, value, high = log_density(Y, means, theta + steps) @ loss.weights
    assert_allclose(loss.log_likelihood(OFFSET, loss.weights, True), value, 1e-10)
    differences = (high - low) / 2 / steps[2], (high - 2 * value + low) / steps[2] ** 2
    assert_allclose(loss.theta_derivatives(means, theta), np.ravel(differences), 2e-3)


def test_counts_that_are_not_overdispersed_give_poissons_model():
    y = np.random.default_rng(0).binomial(8, 1 / (1 + np.exp(-X[:, 0] / 4)))
    model = NegativeBinomialRegressor(0.01).fit(X, y)
    assert model.converged_ and model.theta_ == 1e10
    assert_allclose(
        model.coef_, blockopt.PoissonRegressor(0.01).fit(X, y).coef_, 0, 1e-4
    )


@pytest.mark.parametrize("free", [None, [0, 1, 1, 1, 1, 1]])
def test_a_path_has_the_single_fits(free):
    model = NegativeBinomialRegressor(l1_ratio=1.0, penalty_weights=free)
    path = regularization_path(model, X, Y, alphas=6, offset=OFFSET)
    assert_allclose(path.coefs[0, 1:], 0, atol=1e-4)
    just_below = clone(model).set_params(alpha=0.98 * path.alphas[0])
    assert just_below.fit(X, Y, offset=OFFSET).coef_[bool(free) :].any()
    for alpha, coef in zip(path.alphas, path.coefs, strict=True):
        model.set_params(alpha=alpha).fit(X, Y, offset=OFFSET)
        assert_allclose(coef, model.coef_, atol=1e-3)


def test_a_search_scores_the_likelihood_at_each_training_theta(tmp_path):
    model, alphas = NegativeBinomialRegressor(l1_ratio=1.0), [0.3, 0.03]
    search = PathCV(model, alphas=alphas, cv=3).fit(X, Y, WEIGHTS, offset=OFFSET)
    thetas = PathCV(
        model, alphas=alphas, cv=3, scoring=lambda own, X, y, **_: own.theta_
    )
    thetas.fit(X, Y, WEIGHTS, offset=OFFSET)
    train, test = next(KFold(3).split(X))
    for k, alpha in enumerate(alphas):
        model.set_params(alpha=alpha).fit(
            X[train], Y[train], WEIGHTS[train], OFFSET[train]
        )
        own = log_density(Y[test], model.predict(X[test], OFFSET[test]), model.theta_)
        expected = np.average(own, weights=WEIGHTS[test])
        assert_allclose(search.cv_scores_[0, k, 0], expected, 1e-4)
        assert_allclose(thetas.cv_scores_[0, k, 0], model.theta_, 1e-3)
    joblib.dump(search, tmp_path / "search")
    assert joblib.load(tmp_path / "search").theta_ == search.best_estimator_.theta_
    assert_allclose(search.to_sklearn().predict(X), search.predict(X))


def test_the_score_is_the_share_of_the_deviance():
    model = NegativeBinomialRegressor(0.0).fit(X, Y, WEIGHTS, OFFSET)
    null = NegativeBinomialRegressor(1e9, theta=model.theta_, tol=1e-12)
    fits = (
        Y + 1e-300,
        *(m.predict(X, OFFSET) for m in (model, null.fit(X, Y, WEIGHTS, OFFSET))),
    )
    full, own, least = (WEIGHTS @ log_density(Y, fit, model.theta_) for fit in fits)
    assert_allclose(model.score(X, Y, WEIGHTS, OFFSET), (own - least) / (full - least))


@pytest.mark.parametrize("wrapper", [blockopt.Relaxed, blockopt.Reweighted])
def test_without_the_bias_it_is_the_plain_fit_on_its_support(wrapper):
    rows, y = make_data(NegativeBinomialRegressor(), 3000)
    model = wrapper(NegativeBinomialRegressor(0.04, l1_ratio=1.0)).fit(rows, y)
    plain = NegativeBinomialRegressor(0.0).fit(rows[:, :3], y)
    assert_allclose(model.coef_, np.pad(plain.coef_, (0, 3)), atol=2e-3)
    assert_allclose(model.theta_, plain.theta_, 2e-3)


def test_on_dask_theta_must_be_given():
    rows, model = da.from_array(X, chunks=(100, -1)), NegativeBinomialRegressor(0.01)
    with pytest.raises(ValueError, match='theta is "auto"'):
        model.fit(rows, Y)
    expected = clone(model.set_params(theta=2)).fit(X, Y, offset=OFFSET)
    with warnings.catch_warnings(action="error"):
        assert_allclose(
            model.fit(rows, Y, offset=OFFSET).coef_, expected.coef_, 0, 1e-3
        )
        score = model.score(rows, Y, offset=OFFSET)
        search = PathCV(model, alphas=[1.0, 0.01]).fit(rows, Y)
    assert_allclose(score, expected.score(X, Y, offset=OFFSET), 1e-4)
    assert search.alpha_ == 0.01


@pytest.mark.parametrize("theta", [0, -1.0, np.inf, "ml", None])
def test_a_bad_theta(theta):
    with pytest.raises(ValueError, match="'theta' parameter"):
        NegativeBinomialRegressor(theta=theta).fit(X, Y)
