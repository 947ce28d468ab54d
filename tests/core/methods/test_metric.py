"""The dense metric mends conditioning, and a fit that would still crawl says so."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import datasets, linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import OneHotEncoder

import blockopt_sklearn as blockopt
from blockopt_sklearn._core.linalg import Matrix
from blockopt_sklearn._core.methods import adaptive
from blockopt_sklearn._core.methods.first_order import pace
from blockopt_sklearn._core.methods.first_order.null_space import full_codes

from .test_defaults import record_calls, text

SOLVERS = ["adaptive", "vrccd", "avrbcd", "inertial", "arbc"]


def correlated(n_rows, n_features, n_classes, seed=0, noise=0.03):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 3)) @ rng.normal(size=(3, n_features))
    X += noise * rng.normal(size=X.shape)
    scores = X @ rng.normal(size=(n_features, n_classes)) / np.sqrt(n_features)
    return X, (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)


def error(model, optimum):
    return np.linalg.norm(model.coef_ - optimum.coef_) / np.linalg.norm(optimum.coef_)


@pytest.mark.parametrize("n_classes", [2, 12])
@pytest.mark.parametrize("solver", SOLVERS)
def test_correlated_columns_take_few_epochs(solver, n_classes):
    X, y = correlated(1500, 20, n_classes)
    model = blockopt.LogisticRegression(C=100, solver=solver, random_state=0).fit(X, y)
    newton = linear_model.LogisticRegression(C=100, solver="newton-cholesky", tol=1e-10)
    assert error(model, newton.fit(X, y)) < 1e-2
    assert model.n_iter_[0] < 150


@pytest.mark.parametrize("solver", SOLVERS)
def test_rare_classes_and_heavy_tails_take_few_passes(solver):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(4000, 4)), rng.standard_t(1.2, (4000, 4))])
    scores = 2 * X.clip(-30, 30) @ rng.normal(size=(8, 6)) - np.arange(6) ** 2
    y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    model = blockopt.LogisticRegression(solver=solver, random_state=0).fit(X, y)
    newton = linear_model.LogisticRegression(solver="newton-cg", tol=1e-10)
    assert error(model, newton.fit(X, y)) < 1e-2
    assert model.history_["passes"][-1] < 500


@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
def test_the_diagonal_metric_reaches_the_same_model_in_more_epochs(l1_ratio):
    X, y = correlated(500, 10, 2, noise=0.1)
    dense, diagonal = (
        blockopt.AdaptiveBCDLogisticRegression(
            l1_ratio=l1_ratio, precondition=metric, random_state=0
        ).fit(X, y)
        for metric in ("auto", "diagonal")
    )
    assert error(dense, diagonal) < 2e-2
    assert 3 * dense.n_iter_[0] < diagonal.n_iter_[0]


@given(
    st.sampled_from(SOLVERS),
    st.sampled_from([0.0, 0.5, 1.0]),
    st.sampled_from([np.asarray, sparse.csr_array]),
    st.integers(2, 4),
    st.integers(0, 1000),
)
def test_odd_units_reach_the_optimum(solver, l1_ratio, layout, n_classes, seed):
    X, y = correlated(120, 8, n_classes, seed, noise=0.3)
    X = layout(X * 10 ** np.random.default_rng(seed).uniform(-2, 3, 8))
    model = blockopt.LogisticRegression(l1_ratio=l1_ratio, random_state=seed)
    lowest = model.set_params(tol=1e-10).fit(X, y).objective_
    model.set_params(solver=solver, tol=1e-4).fit(X, y)
    assert_allclose(model.objective_, lowest, rtol=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_rare_columns_that_separate_a_rare_class(solver):
    rng = np.random.default_rng(0)
    X = (rng.random((8000, 30)) < np.geomspace(3e-4, 0.3, 30)).astype(float)
    y = (rng.random(8000) < 0.02) | X[:, :4].any(axis=1)
    model = blockopt.LogisticRegression(C=100, solver=solver, random_state=0)
    assert error(model.fit(X, y), blockopt.LogisticRegression(C=100).fit(X, y)) < 2e-2
    assert model.n_iter_[0] < 200


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_weak_l1_penalty_on_wide_separable_classes(solver):
    X, y = correlated(40, 500, 2, noise=1.0)
    model = blockopt.LogisticRegression(l1_ratio=1.0, random_state=0)
    lowest = model.fit(1000 * X, y).objective_
    model.set_params(solver=solver).fit(1000 * X, y)
    assert_allclose(model.objective_, lowest, rtol=2e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_zeros_outside_the_metric_stay_exact(solver):
    X, y = datasets.load_iris(return_X_y=True)
    model = blockopt.LogisticRegression(l1_ratio=1.0, random_state=0)
    zeros = model.fit(X, y).coef_ == 0
    assert np.array_equal(model.set_params(solver=solver).fit(X, y).coef_ == 0, zeros)


def many_levels():
    rng = np.random.default_rng(0)
    codes = (rng.zipf(1.3, (6000, 4)) - 1) % [1500, 2000, 100, 7]
    X = OneHotEncoder().fit_transform(codes)
    return X, X @ rng.normal(size=X.shape[1]) + rng.logistic(size=6000) > 0


def test_full_codes_are_found_among_other_columns():
    rng = np.random.default_rng(0)
    codes = [np.eye(levels)[rng.integers(levels, size=200)] for levels in (3, 5, 4)]
    X = np.c_[
        rng.normal(size=200), codes[0], codes[1][:, 1:], np.full(200, 9), codes[2]
    ]
    assert full_codes(Matrix.wrap(X)) == [slice(1, 4), slice(9, 13)]


@pytest.mark.parametrize("solver", SOLVERS[:3])
def test_thousands_of_levels_under_a_weak_ridge(solver):
    X, y = many_levels()
    model = blockopt.LogisticRegression(C=10, solver=solver, random_state=0).fit(X, y)
    optimum = blockopt.LogisticRegression(C=10, tol=1e-8).fit(X, y)
    assert error(model, optimum) < 2e-2
    assert model.n_iter_[0] < 150


@pytest.mark.parametrize(
    "data", [correlated(300, 6, 2), correlated(300, 6, 5), text(500)]
)
def test_the_adaptive_method_has_several_blocks(data, monkeypatch):
    counts = record_calls(
        monkeypatch,
        adaptive.AdaptiveRun,
        "advance",
        lambda _, run, *rest: run.geometry.n_blocks,
    )
    blockopt.AdaptiveBCDLogisticRegression(random_state=0).fit(*data)
    assert min(counts) >= 2


class TestPace:
    """The floor on the work is lowered, so that small problems reach it."""

    @pytest.fixture(autouse=True)
    def small_floor(self, monkeypatch):
        monkeypatch.setattr(pace, "_FEWEST_VALUES", 0)

    def fit(self, noise, **settings):
        rng = np.random.default_rng(0)
        X = rng.normal(size=(200, 1)) + noise * rng.normal(size=(200, 30))
        y = (X[:, 0] - X[:, 1]) / noise + rng.normal(size=200)
        self.model = blockopt.ARBCLasso(1e-7, working_set=False, random_state=0)
        return self.model.set_params(**settings).fit(X, y)

    def test_a_hopeless_fit_stops_at_its_best_point(self):
        with pytest.warns(ConvergenceWarning, match='measured rate.*solver="auto"'):
            model = self.fit(1e-4)
        assert model.n_iter_ < 5000
        assert not model.converged_
        assert model.objective_ == model.history_["objective"].min()

    def test_a_given_max_iter_is_spent(self):
        with pytest.warns(ConvergenceWarning, match='max_iter.*solver="auto"'):
            assert self.fit(1e-4, max_iter=8000).n_iter_ == 8000

    def test_a_slow_fit_that_will_finish_goes_on(self):
        assert self.fit(0.5).n_iter_ > 2 * pace._FEWEST_PASSES
