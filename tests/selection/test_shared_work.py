"""Folds that share their moments, and scores for a whole path at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model, metrics
from sklearn.model_selection import KFold, ShuffleSplit

import blockopt_sklearn as blockopt
from blockopt_sklearn._core import Moments
from tests.catalogue import make_data

pytestmark = pytest.mark.filterwarnings("ignore:The best score")


def table(kind):
    rng = np.random.default_rng(0)
    levels = np.eye(4)[rng.integers(4, size=1500)]
    X = np.column_stack((rng.normal(size=(1500, 3)), levels, np.arange(1500) < 9))
    y = X @ rng.normal(size=8) + rng.normal(size=1500)
    if kind == "outlier":
        X[5, 0] = 1e9
    return X + (kind == "far") * 1e9 * (np.arange(8) == 1), y


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", ["plain", "far", "outlier"])
@pytest.mark.parametrize(
    "cv", [5, KFold(3, shuffle=True, random_state=0), ShuffleSplit(2, random_state=0)]
)
def test_errors_are_those_of_separate_fits(cv, kind, layout):
    (X, y), weights, alphas = table(kind), np.arange(1500) % 3, [0.5, 0.05, 0.002]
    search = blockopt.ElasticNetCV(alphas=alphas, cv=cv).fit(layout(X), y, weights)
    for fold, (train, test) in enumerate((KFold(5) if cv == 5 else cv).split(X)):
        for place, alpha in enumerate(alphas):
            model = linear_model.ElasticNet(alpha, tol=1e-13, max_iter=10**5)
            model.fit(X[train], y[train], weights[train])
            error = metrics.mean_squared_error(
                y[test], model.predict(X[test]), sample_weight=weights[test]
            )
            assert_allclose(search.mse_path_[place, fold], error, rtol=1e-5)


def test_a_least_squares_search_takes_the_moments_of_each_row_once(monkeypatch):
    heights, of = [], Moments.of
    monkeypatch.setattr(
        Moments,
        "of",
        lambda matrix, *rest: heights.append(matrix.n_rows) or of(matrix, *rest),
    )
    blockopt.ElasticNetCV(l1_ratio=[0.5, 1.0]).fit(*table("plain"))
    assert heights == [300] * 5


@pytest.mark.parametrize("weights", [None, np.arange(60) % 4])
@pytest.mark.parametrize(
    ("name", "n_classes", "scoring"),
    [("LogisticRegression", 2, "roc_auc")]
    + [
        ("LogisticRegression", count, scoring)
        for count in (2, 3)
        for scoring in ("accuracy", "neg_log_loss")
    ]
    + [
        ("GroupLogisticRegression", 3, "neg_log_loss"),
        ("PoissonRegressor", 0, "neg_mean_poisson_deviance"),
    ]
    + [
        (name, 0, scoring)
        for name in ("Lasso", "PoissonRegressor")
        for scoring in (
            "r2",
            "neg_mean_squared_error",
            "neg_root_mean_squared_error",
            "neg_mean_absolute_error",
        )
    ],
)
def test_path_scores_are_scikit_learns(name, n_classes, scoring, weights):
    model = getattr(blockopt, name)(l1_ratio=1.0)
    X, y = make_data(model, n_classes=n_classes or 2)
    if name == "Lasso":
        y = np.column_stack((y, X[:, 1] + y**2))
    whole, singly = (
        blockopt.PathCV(
            model, alphas=np.geomspace(0.2, 0.01, 6), scoring=how, cv=3
        ).fit(X, y, weights)
        for how in (scoring, metrics.get_scorer(scoring))
    )
    assert_allclose(whole.cv_scores_, singly.cv_scores_, atol=1e-12)
