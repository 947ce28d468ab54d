"""The multi-task models against scikit-learn's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model

import blockopt_sklearn as blockopt
from tests.catalogue import MULTI_TASK, make_data

EXACT = {"tol": 1e-13, "max_iter": 10**5}


@pytest.mark.parametrize("shape", [(60, 6), (300, 80), (40, 400)])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.3, 0.0])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
def test_the_same_model_as_scikit_learns(shape, l1_ratio, layout):
    model = blockopt.MultiTaskElasticNet(0.05, l1_ratio=l1_ratio)
    X, y = make_data(model, *shape)
    X[:, 1] += 3 * X[:, 0]
    counts = np.arange(len(y)) % 3
    theirs = linear_model.MultiTaskElasticNet(0.05, l1_ratio=l1_ratio, **EXACT)
    theirs = theirs if l1_ratio else linear_model.Ridge(0.05 * counts.sum())
    theirs.fit(X.repeat(counts, axis=0), y.repeat(counts, axis=0))
    model.fit(layout(X), y + np.array([0, 1e9, 0]), counts)
    error = np.linalg.norm(model.coef_ - theirs.coef_)
    assert error <= 1e-3 * np.linalg.norm(theirs.coef_)
    assert_allclose(model.intercept_ - [0, 1e9, 0], theirs.intercept_, atol=5e-3)
    assert_array_equal(model.coef_.all(axis=0), model.coef_.any(axis=0))


@pytest.mark.parametrize("name", ["MultiTaskLassoCV", "MultiTaskElasticNetCV"])
@pytest.mark.parametrize("n_targets", [1, 3])
def test_the_same_search_as_scikit_learns(name, n_targets):
    ours = getattr(blockopt, name)(alphas=8)
    X, y = make_data(ours)
    y = y[:, :n_targets]
    theirs = getattr(linear_model, name)(**EXACT).set_params(
        alphas=ours.fit(X, y).alphas_
    )
    assert_allclose(ours.mse_path_, theirs.fit(X, y).mse_path_, rtol=1e-3)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-3)
    assert_allclose(ours.alphas_[0], theirs.path(X - X.mean(0), y - y.mean(0))[0][0])
    assert ours.predict(X).shape == theirs.predict(X).shape


def test_the_path_method_fits_columns_jointly():
    X, y = make_data(blockopt.MultiTaskLasso())
    expected = linear_model.enet_path(X, y, alphas=[0.3, 0.1], tol=1e-12)[1]
    assert_allclose(
        blockopt.ElasticNet.path(X, y, alphas=[0.3, 0.1])[1], expected, atol=1e-3
    )


@pytest.mark.parametrize("name", MULTI_TASK)
def test_one_target_needs_a_column(name):
    with pytest.raises(ValueError, match="For one target, use Lasso"):
        getattr(blockopt, name)().fit(np.eye(9), np.arange(9))
