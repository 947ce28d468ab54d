"""``Reweighted`` and ``Relaxed``, against oracle fits and optimality conditions."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score

import blockopt_sklearn as blockopt
from blockopt_sklearn import Lasso, Relaxed, Reweighted
from tests.catalogue import ELASTIC, build, make_data

X, Y = make_data(Lasso(), n_rows=120, n_features=20)
WRAPPED = {
    "mcp": Reweighted,
    "adaptive": lambda model: Reweighted(model, shape="adaptive"),
    "relaxed": lambda model: Relaxed(model, blend=0.3),
}


@pytest.mark.parametrize("shape", ["mcp", "scad"])
@pytest.mark.parametrize("solver", ["auto", "adaptive"])
def test_the_oracle_fit(shape, solver):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 500)) + 0.5 * rng.normal(size=(150, 1))
    y = X[:, :5] @ [3, -2, 2, 4, -3] + rng.normal(size=150) / 2
    model = Reweighted(Lasso(0.25, solver=solver, random_state=0), shape=shape).fit(
        X, y
    )
    assert_array_equal(model.coef_.nonzero()[0], np.arange(5))
    oracle = linear_model.LinearRegression().fit(X[:, :5], y)
    assert_allclose(
        model.coef_[:5], oracle.coef_, rtol=1e-3 if solver == "auto" else 1e-2
    )
    assert model.converged_
    assert np.isnan(model.dual_gap_)


@given(
    st.sampled_from(["mcp", "scad"]),
    st.sampled_from([(80, 10), (3000, 8), (40, 300)]),
    st.sampled_from([1.0, 0.7]),
    st.booleans(),
    st.sampled_from(range(1000)),
)
def test_fits_and_paths_are_stationary(shape, size, l1_ratio, standardize, seed):
    X, y = make_data(Lasso(), *size, seed=seed)
    X, alphas = X * np.linspace(0.7, 2, size[1]), np.geomspace(0.6, 0.1, 6)
    inner = Lasso(0.1, l1_ratio=l1_ratio, standardize=standardize)
    model = Reweighted(inner, shape=shape).fit(
        sparse.csr_array(X) if seed % 2 else X, y
    )
    path = blockopt.regularization_path(model, X, y, alphas=alphas)
    units = X.std(axis=0) if standardize else 1.0
    points = zip(
        [*alphas, 0.1],
        [*path.coefs, model.coef_],
        [*path.intercepts, model.intercept_],
        strict=True,
    )
    for alpha, coef, intercept in points:
        a, sizes, residuals = (
            alpha * l1_ratio,
            np.abs(coef) * units,
            X @ coef + intercept - y,
        )
        pulls = X.T @ residuals / len(y) / units + (alpha - a) * coef * units
        slopes = (
            np.maximum(a - sizes / 3, 0)
            if shape == "mcp"
            else np.clip((3.7 * a - sizes) / 2.7, 0, a)
        )
        misses = np.where(
            coef, np.abs(pulls + slopes * np.sign(coef)), np.abs(pulls) - a
        )
        assert misses.max() < 3e-3 * a
    if shape == "mcp":
        capped = np.minimum(sizes, 3 * a)
        penalty = (a * capped - capped**2 / 6 + (alpha - a) * sizes**2 / 2).sum()
        assert_allclose(model.objective_, np.mean(residuals**2) / 2 + penalty)


def test_the_adaptive_lasso_is_a_lasso_on_rescaled_columns():
    scale = (linear_model.Lasso(0.05, tol=1e-12).fit(X, Y).coef_ / Y.std()) ** 2
    expected = linear_model.Lasso(0.05, tol=1e-12).fit(X * scale, Y).coef_ * scale
    model = Reweighted(Lasso(0.05), shape="adaptive", gamma=2).fit(X, Y)
    assert_allclose(model.coef_, expected, atol=1e-3)
    assert model.dual_gap_ < 1e-4


@pytest.mark.parametrize("shape", ["mcp", "scad"])
def test_the_default_gamma_follows_the_curvature(shape):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 30))
    y = rng.poisson(np.exp(6 + X[:, 0] / 2))
    inner = blockopt.PoissonRegressor(40, l1_ratio=1, standardize=True)
    oracle = blockopt.PoissonRegressor(0).fit(X[:, :1], y).coef_
    assert_allclose(Reweighted(inner, shape=shape).fit(X, y).coef_[0], oracle, 1e-3)
    literal = Reweighted(inner, shape=shape, gamma=3).fit(X, y)
    assert_allclose(literal.coef_, inner.fit(X, y).coef_, atol=1e-3)


@pytest.mark.parametrize("blend", [0, 0.25, 1])
def test_relaxing_an_elastic_net(blend):
    first = linear_model.ElasticNet(0.2, tol=1e-12).fit(X, Y)
    support = first.coef_ != 0
    refit = linear_model.LinearRegression().fit(X[:, support], Y)
    model = Relaxed(blockopt.ElasticNet(0.2), blend=blend).fit(X, Y)
    expected = blend * first.predict(X) + (1 - blend) * refit.predict(X[:, support])
    assert_allclose(model.predict(X), expected, atol=1e-3)


@pytest.mark.parametrize("name", ELASTIC)
def test_every_linear_estimator(name):
    model = build(name, tol=1e-6, alpha=0.08, C=0.15, l1_ratio=1.0)
    X, y = make_data(model, n_rows=120, n_features=10)
    used = np.atleast_2d(model.fit(X, y).coef_).any(axis=0)
    free = clone(model).set_params(
        **{"C": np.inf} if hasattr(model, "C") else {"alpha": 0}
    )
    relaxed = Relaxed(model).fit(X, y)
    assert_allclose(relaxed.coef_[..., used], free.fit(X[:, used], y).coef_, atol=0.02)
    assert not relaxed.coef_[..., ~used].any()
    concave = Reweighted(model).fit(X, y)
    assert concave.converged_
    assert concave.objective_ < model.objective_


@pytest.mark.parametrize("name", WRAPPED)
def test_searches_refine_inside_each_fold(name):
    model = WRAPPED[name](Lasso(0.15))
    scoring = "neg_mean_squared_error"
    search = blockopt.PathCV(model, alphas=[0.3, 0.15], cv=3, scoring=scoring).fit(X, Y)
    expected = cross_val_score(model, X, Y, cv=3, scoring=scoring)
    assert_allclose(search.cv_scores_[0, 1], expected, rtol=1e-3)
    best = search.best_estimator_
    assert type(best) is type(model)
    assert_allclose(clone(best).fit(X, Y).predict(X), search.predict(X), atol=1e-3)


@pytest.mark.filterwarnings("error:.*cannot run on Dask")
@pytest.mark.parametrize("name", WRAPPED)
def test_on_partitions(name):
    model = WRAPPED[name](blockopt.LogisticRegression("l1", C=0.15))
    expected = clone(model).fit(X, Y > 2).coef_
    model.fit(da.from_array(X, (60, 20)), Y > 2)
    assert_allclose(model.coef_, expected, atol=3e-3)


def test_a_warm_start():
    model = Reweighted(Lasso(0.1, warm_start=True))
    assert model.fit(X, Y).n_iter_ > 1
    assert model.fit(X, Y).n_iter_ == 1


def test_a_support_that_separates_the_classes():
    with pytest.warns(ConvergenceWarning, match="separation"):
        Relaxed(blockopt.LogisticRegression("l1")).fit(X, X[:, 0] > 0.5)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Reweighted(Lasso(), shape="scad", gamma=1), "gamma above 1"),
        (Reweighted(blockopt.LogisticRegression()), "its l1_ratio is 0"),
        (Relaxed(blockopt.LassoCV()), "put Relaxed inside PathCV"),
        (Relaxed(linear_model.Lasso()), "linear estimator of blockopt_sklearn"),
    ],
)
def test_bad_settings(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y > 2)
