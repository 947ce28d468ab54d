"""Classes and events that a fit, a fold or a chunk does not see."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.ensemble import BaggingClassifier
from sklearn.model_selection import KFold, TimeSeriesSplit

import blockopt_sklearn as blockopt
from tests.catalogue import SOLVERS, build, make_data

X, Y = make_data(blockopt.LogisticRegression(), n_rows=90, n_classes=3)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("name", ["LogisticRegression", "AccFedDRClassifier"])
def test_bagging_on_six_rows(name, n_classes):
    model = BaggingClassifier(build(name, tol=1e-4), n_estimators=30, random_state=0)
    assert (
        model.fit(X[:6], np.arange(6) % n_classes).predict_proba(X).shape[1]
        == n_classes
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_class_of_weight_zero_is_as_if_dropped(solver):
    model = blockopt.LogisticRegression(class_weight={3: 0}, solver=solver)
    y = np.where(np.arange(90) < 9, 3, Y)
    chances = model.fit(X, y).predict_proba(X)
    theirs = linear_model.LogisticRegression(tol=1e-10).fit(X[9:], y[9:])
    assert_allclose(chances[:, :3], theirs.predict_proba(X), atol=5e-3)
    assert chances[:, 3].max() < 1e-12


@pytest.mark.parametrize("loss", ["squared_hinge", "sigmoid"])
def test_one_against_the_rest_never_predicts_a_class_without_weight(loss):
    model = blockopt.VRCCDClassifier(0.01, loss=loss, random_state=0).fit(X, Y, Y != 1)
    assert model.converged_
    assert 1 not in model.predict(X[Y != 1])


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_warm_start_as_a_class_goes_and_comes(n_classes):
    y = np.minimum(Y, n_classes - 1)
    model = blockopt.LogisticRegression(warm_start=True)
    whole = model.fit(X, y).predict_proba(X)
    assert model.fit(X, y, y != 0).predict_proba(X)[:, 0].max() < 1e-4
    assert_allclose(model.fit(X, y).predict_proba(X), whole, atol=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning:sklearn")
@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
@pytest.mark.parametrize("cv", [None, TimeSeriesSplit(4), KFold(3)])
@pytest.mark.parametrize("n_classes", [2, 4])
def test_a_class_of_three_rows_that_comes_late(n_classes, cv, scoring):
    y = np.append(Y[:87] % (n_classes - 1), [n_classes - 1] * 3)
    for search in (
        blockopt.LogisticRegressionCV(cv=cv, scoring=scoring, class_weight="balanced"),
        blockopt.PathCV(
            blockopt.LogisticRegression(), alphas=5, cv=cv, scoring=scoring
        ),
    ):
        assert np.isfinite(search.fit(X, y).cv_scores_).all()
        assert np.isfinite(search.score(X[:5], y[:5]))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_folds_without_a_score_are_left_out():
    y = np.where(np.arange(90) < 30, 0, Y > 0)
    search = blockopt.LogisticRegressionCV(cv=KFold(3), scoring="roc_auc").fit(X, y)
    assert np.isnan(search.cv_scores_[0, :, 0]).all()
    assert search.best_index_[1] == search.cv_scores_[0, :, 1:].mean(axis=1).argmax()
    search = blockopt.LassoCV(cv=3).fit(X, Y, np.arange(90) >= 30)
    assert (
        search.alpha_ == search.alphas_[search.mse_path_[:, 1:].mean(axis=1).argmin()]
    )


@pytest.mark.parametrize("events", [slice(30, 90), slice(80, 90)])
def test_folds_without_events(events):
    y = np.zeros(90)
    y[events] = Y[events]
    search = blockopt.PathCV(blockopt.PoissonRegressor(), alphas=10, cv=3).fit(X, y)
    assert np.isfinite(search.cv_scores_).all()
    assert search.score(X[:30], y[:30]) == 0


@pytest.mark.parametrize("first", [1, 5])
@pytest.mark.parametrize("scale", [1.0, 1000.0])
def test_a_network_learns_after_a_first_chunk_that_says_nothing(first, scale):
    features = np.random.default_rng(0).normal(size=(400, 4))
    y = scale * (features @ [1.0, -2, 0, 1])
    model = blockopt.VRCCDMLPRegressor(random_state=0)
    model.partial_fit(features[:first], np.full(first, y[0]))
    for rows in np.array_split(np.tile(np.arange(400), 10), 100):
        model.partial_fit(features[rows], y[rows])
    assert model.score(features, y) > 0.9


def test_a_network_learns_from_single_rows():
    features = np.random.default_rng(0).normal(size=(800, 4))
    y = features @ [1.0, -2, 0, 1]
    model = blockopt.VRCCDMLPRegressor(random_state=0)
    for row in range(800):
        model.partial_fit(features[row : row + 1], y[row : row + 1])
    assert model.score(features, y) > 0.8


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_network_learns_a_class_that_had_no_weight_before(n_classes):
    model = blockopt.VRCCDMLPClassifier(warm_start=True, random_state=0)
    X, y = make_data(model, n_classes=n_classes)
    assert model.fit(X, y, y != 0).predict_proba(X)[:, 0].max() < 1e-6
    assert model.fit(X, y).predict_proba(X[y == 0])[:, 0].mean() > 0.5
