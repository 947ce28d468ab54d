"""The best alpha and that by one standard error, from one search."""

import pickle

import numpy as np
import pytest
from sklearn import linear_model
from sklearn.base import clone

import blockopt_sklearn as blockopt
from tests.catalogue import ELASTIC_SEARCHES, build, make_data

pytestmark = pytest.mark.filterwarnings("ignore:.*(not given alphas|weak end)")
ALPHAS = np.geomspace(0.1, 1e4, 30)


@pytest.mark.parametrize("name", ELASTIC_SEARCHES)
def test_either_search_knows_the_others_choice(name):
    search = build(name, tol=1e-4, alphas=20, eps=0.01, Cs=20)
    X, y = make_data(search)
    simpler = clone(search).set_params(one_standard_error=True).fit(X, y)
    older = clone(search.fit(X, y))
    older.__setstate__({k: v for k, v in vars(search).items() if k[-5:] != "best_"})
    for each in (search, simpler, older, pickle.loads(pickle.dumps(search))):
        assert (each.alpha_best_, each.alpha_one_se_) == (search.alpha_, simpler.alpha_)
    assert search.alpha_ <= simpler.alpha_


def test_the_logistic_search_has_them_as_C_too():
    X, y = make_data(search := blockopt.LogisticRegressionCV(scoring="neg_log_loss"))
    simpler = clone(search).set_params(one_standard_error=True).fit(X, y)
    assert (search.fit(X, y).C_best_, search.C_one_se_) == (search.C_, simpler.C_)
    with pytest.warns(UserWarning, match="Read C_one_se_"):
        assert search.alpha_one_se_ == pytest.approx(1 / search.C_one_se_ / len(y))


@pytest.mark.parametrize("each_target", [False, True])
def test_leave_one_out_takes_the_error_over_the_rows(each_target):
    X, y = make_data(blockopt.MultiTaskLasso())
    weights = np.linspace(0.5, 2, len(y))
    search = blockopt.RidgeCV(ALPHAS, alpha_per_target=each_target).fit(X, y, weights)
    rows = (
        linear_model.RidgeCV(ALPHAS, store_cv_results=True)
        .fit(X, y, weights)
        .cv_results_
    )
    rows = rows if each_target else rows.mean(axis=1, keepdims=True)
    for k, own in enumerate(rows.transpose(1, 2, 0)):
        best = own[own.mean(axis=1).argmin()]
        limit = best.mean() + best.std(ddof=1) / len(y) ** 0.5
        assert np.ravel(search.alpha_one_se_)[k] == ALPHAS[own.mean(1) <= limit].max()
    assert np.array_equal(search.alpha_best_, search.alpha_)
    assert np.isnan(search.set_params(scoring="r2").fit(X, y).alpha_one_se_).all()


def test_a_ridge_search_by_folds():
    X, y = make_data(search := blockopt.RidgeCV(ALPHAS, cv=4))
    scores = search.fit(X, y).cv_scores_[0]
    best = scores[scores.mean(axis=1).argmax()]
    within = scores.mean(axis=1) >= best.mean() - best.std(ddof=1) / 2
    assert search.alpha_best_ == search.alpha_
    assert search.alpha_one_se_ == search.cv_alphas_[0, within].max()
