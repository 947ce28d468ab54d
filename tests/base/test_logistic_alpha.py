"""The logistic classes' ``alpha`` and ``alphas``, which are 1 / C on every version."""

import inspect
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import blockopt_sklearn as blockopt
from blockopt_sklearn import LogisticRegression, LogisticRegressionCV, inference
from tests.catalogue import make_data
from tests.save_models import FOLDER
from tests.versions import SINCE_1_10

X, Y = make_data(LogisticRegression(), n_rows=120)
CLASSES = make_data(LogisticRegression(), n_rows=120, n_classes=3)[1]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(("alpha", "C"), [(4.0, 0.25), (1, 1), (0, np.inf)])
@pytest.mark.parametrize("y", [Y, CLASSES])
@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
def test_alpha_is_the_inverse_of_C(alpha, C, y, l1_ratio):
    frame = pd.DataFrame(X[:, 1:], columns=list("abcde")).assign(g=list("uvw") * 40)
    weights = 1 + np.arange(120) % 3
    by_alpha, by_C = (
        LogisticRegression(l1_ratio=l1_ratio, **strength).fit(frame, y, weights)
        for strength in ({"alpha": alpha}, {"C": C})
    )
    assert_array_equal(by_alpha.coef_, by_C.coef_)
    settings = [model.to_sklearn()[-1].get_params() for model in (by_alpha, by_C)]
    assert settings[0] == settings[1]


@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(alpha=1.0, C=2.0),
        LogisticRegression(alpha=0.5, C=2.0),
        LogisticRegressionCV(alphas=10, Cs=5),
        LogisticRegressionCV(alphas=[1.0], Cs=np.array([1.0, 10.0])),
        blockopt.PathCV(LogisticRegression(alpha=1.0, C=2.0)),
    ],
)
def test_both_forms_are_refused(model):
    with pytest.raises(ValueError, match="Give only one"):
        model.fit(X, Y)


def test_the_first_argument_is_still_the_penalty():
    assert LogisticRegression("l1").get_params()["penalty"] == "l1"
    assert blockopt.Lasso(0.3).alpha == 0.3


@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(C="deprecated", dual="deprecated"),
        LogisticRegression(alpha=1.0, C="deprecated", intercept_scaling="deprecated"),
        LogisticRegressionCV(Cs="deprecated", use_legacy_attributes="deprecated"),
    ],
)
def test_their_word_for_a_retired_argument_is_our_default(model):
    assert_array_equal(model.fit(X, Y).coef_, type(model)().fit(X, Y).coef_)


def test_alpha_in_searches_paths_and_tables():
    grid = GridSearchCV(
        LogisticRegression(), {"alpha": [1e3, 2.0]}, scoring="neg_log_loss"
    )
    assert grid.fit(X, Y).best_params_ == {"alpha": 2.0}
    search = blockopt.PathCV(LogisticRegression(alpha=9.0), alphas=[0.05]).fit(X, Y)
    assert search.best_estimator_.alpha == pytest.approx(0.05 * 120)
    assert_allclose(clone(search.best_estimator_).fit(X, Y).coef_, search.coef_)
    by_alpha, by_C = (
        inference.summary(LogisticRegression(**strength).fit(X, Y), X, Y)
        for strength in ({"alpha": 0}, {"C": np.inf})
    )
    assert_array_equal(by_alpha.p_value, by_C.p_value)


@pytest.mark.parametrize("strength", [{"C": np.inf}, {"alpha": 0}])
def test_a_path_ignores_its_estimators_strength(strength):
    plain, other = (
        blockopt.regularization_path(
            LogisticRegression(l1_ratio=1.0, **settings), X, CLASSES, alphas=[0.05]
        )
        for settings in ({}, strength)
    )
    assert_array_equal(other.coefs, plain.coefs)


@pytest.mark.parametrize("alphas", [[0.3, 30.0, 0.0, 3.0], 5])
def test_a_search_by_alphas_reports_on_their_scale(alphas):
    search = LogisticRegressionCV(alphas=alphas, scoring="neg_log_loss").fit(X, Y)
    expected = np.logspace(4, -4, 5) if alphas == 5 else alphas
    assert_array_equal(search.alphas_, expected)
    assert search.alpha_ == expected[search.scores_.mean(axis=0).argmax()]
    assert search.alpha_ == search.cv_alphas_[search.best_index_]
    by_C = LogisticRegressionCV(Cs=search.Cs_, scoring="neg_log_loss").fit(X, Y)
    assert_allclose(by_C.scores_, search.scores_, rtol=1e-6)
    assert by_C.C_ == search.C_ == 1 / search.alpha_
    plain = clone(search.to_sklearn()).set_params(tol=1e-9).fit(X, Y)
    assert_allclose(plain.coef_, search.coef_, atol=2e-3)


def test_the_released_scale_of_alpha_is_kept_and_told():
    search = pickle.loads(pickle.dumps(LogisticRegressionCV(Cs=[0.5], verbose=1)))
    assert not hasattr(search, "alpha_")
    search.fit(X, Y).to_sklearn()
    inspect.getmembers(search), search._repr_html_()
    with pytest.warns(UserWarning, match="differs from scikit-learn's alpha_"):
        assert search.alpha_ == pytest.approx(1 / (0.5 * 120))
    saved = joblib.load(FOLDER / "LogisticRegressionCV-format1.joblib")[0]
    assert_array_equal(saved.alphas_, [10, 1])


@pytest.mark.skipif(not SINCE_1_10, reason="it needs scikit-learn 1.10")
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("refit", [True, False])
def test_a_search_by_alphas_agrees_with_theirs(refit):
    settings = {"alphas": [0.3, 30, 3], "scoring": "neg_log_loss", "refit": refit}
    settings |= {"solver": "newton-cd-gram", "l1_ratios": [0.5], "tol": 1e-9}
    ours, theirs = (
        library.LogisticRegressionCV(**settings).fit(X, Y)
        for library in (blockopt, linear_model)
    )
    for name in ("alpha_", "alphas_", "scores_", "coef_", "coefs_paths_"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-4)
