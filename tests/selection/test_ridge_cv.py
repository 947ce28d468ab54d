"""The ridges' searches, against refits and against scikit-learn."""

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import datasets, linear_model
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.model_selection import GroupKFold, LeaveOneOut, cross_val_predict

import blockopt_sklearn as blockopt
from blockopt_sklearn import RidgeClassifier, RidgeClassifierCV, RidgeCV
from tests.awkward_columns import PROBLEMS, STORAGE, flawed
from tests.distributed.frames import NO_CLUSTER
from tests.estimators.test_ridge import by_svd

GRIDS = [[1.0], [10.0, 0.1, 1.0], np.geomspace(1e-2, 1e13, 40)]


@settings(max_examples=80, deadline=None, derandomize=True)
@given(PROBLEMS, STORAGE, st.sampled_from(GRIDS), st.booleans())
def test_leaving_out_a_row_is_exact(problem, store, alphas, intercept):
    X, y, weights = problem
    search = RidgeCV(
        alphas, fit_intercept=intercept, scoring="r2", store_cv_results=True
    )
    search.fit(store(X), y, weights)
    for row, number in (0, 0), (weights.argmin(), len(alphas) // 2), (4, -1):
        others = weights * (np.arange(len(y)) != row)
        coef, level, _ = by_svd(X, y, alphas[number], others, intercept)
        expected = (X[row] @ coef.T + level)[0]
        assert search.cv_results_[row, number] == pytest.approx(expected, 5e-3, 5e-3)


@pytest.mark.parametrize("shape", [(40, 8), (12, 30)])
@pytest.mark.parametrize(
    "options",
    [
        {"store_cv_results": True},
        {"store_cv_results": True, "alpha_per_target": True},
        {"alpha_per_target": True, "scoring": "neg_mean_absolute_error"},
        {"cv": 3},
        {"cv": 3, "scoring": "neg_mean_squared_error"},
    ],
    ids=str,
)
def test_the_search_is_scikit_learns(shape, options):
    X, y, weights = flawed(2, *shape, [])
    Y = np.column_stack([y, np.roll(y, 1), X[:, 0] + y / 9])
    ours, theirs = (
        library.RidgeCV([3.0, 0.03, 300.0, 0.3], **options).fit(X, Y, weights + 1)
        for library in (blockopt, linear_model)
    )
    names = ["alpha_", "best_score_", "coef_", "intercept_"]
    for name in names + ["cv_results_"] * ("store_cv_results" in options):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6)
    assert_allclose(ours.to_sklearn().alpha, ours.alpha_)


@pytest.mark.parametrize("cv", [None, 4])
@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_the_classifiers_search_is_scikit_learns(cv, class_weight):
    X, y = datasets.load_wine(return_X_y=True)
    ours, theirs = (
        library.RidgeClassifierCV([300, 0.1, 3], cv=cv, class_weight=class_weight).fit(
            X, y
        )
        for library in (blockopt, linear_model)
    )
    for name in ("alpha_", "best_score_", "coef_", "intercept_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6)


def test_a_scorer_sees_the_labels_of_the_rows_left_out():
    X, y, _ = flawed(0, 30, 5, [])
    labels = np.where(y > 0, "yes", "no")
    scores = cross_val_predict(
        RidgeClassifier(), X, labels, cv=LeaveOneOut(), method="decision_function"
    )
    search = RidgeClassifierCV(1.0, scoring="roc_auc").fit(X, labels)
    assert search.best_score_ == pytest.approx(roc_auc_score(labels, scores))
    search.set_params(scoring="f1_macro").fit(X, labels)
    assert search.best_score_ == pytest.approx(
        f1_score(y > 0, scores > 0, average="macro")
    )


def test_groups_and_refits_of_another_kind():
    X, y, _ = flawed(0, 40, 5, [])
    search = RidgeCV(store_cv_results=True).fit(X, y)
    search.set_params(store_cv_results=False, cv=GroupKFold(4))
    assert not hasattr(search.fit(X, y, groups=np.arange(40) % 4), "cv_results_")
    assert not hasattr(search.set_params(cv=None).fit(X, y), "cv_scores_")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alphas": [1.0, 0.0]}, r"alphas\[1\] == 0.0, must be > 0"),
        ({"alphas": [np.inf], "cv": 3}, "finite"),
        ({"alphas": []}, "empty"),
        ({"cv": 3, "alpha_per_target": True}, "incompatible"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        RidgeCV(**options).fit(*flawed(0, 20, 5, [])[:2])


def test_partitions_need_folds():
    X, y, _ = flawed(0, 90, 6, [])
    lazy = da.from_array(X, (30, -1))
    with dask.config.set(NO_CLUSTER):
        search = RidgeCV([1e-2, 1e5], cv=3).fit(lazy, y)
        with pytest.raises(ValueError, match="Set cv"):
            RidgeCV().fit(lazy, y)
    assert_allclose(search.coef_, by_svd(X, y, 1e-2)[0][0])


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, np.float32])
@pytest.mark.parametrize("shape", [(40, 90), (90, 20)])
@pytest.mark.parametrize("intercept", [True, False])
def test_folds_score_many_targets_as_each_alone(shape, layout, intercept):
    rng = np.random.default_rng(0)
    X = layout(rng.normal(3, 1, shape) * rng.uniform(0.1, 10, shape[1]))
    Y, weights = (
        X[:, :8] @ np.eye(8) + rng.normal(size=(shape[0], 8)),
        rng.random(shape[0]),
    )
    search = blockopt.RidgeCV(np.geomspace(1e-2, 1e4, 5), cv=3, fit_intercept=intercept)
    each = [search.fit(X, y, weights).cv_scores_ for y in Y.T]
    assert_allclose(search.fit(X, Y, weights).cv_scores_, np.mean(each, axis=0), 1e-4)
