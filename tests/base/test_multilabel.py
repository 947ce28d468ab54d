"""A multilabel y gives one binary model for each label, in every linear classifier."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model
from sklearn.base import clone, is_classifier
from sklearn.metrics import f1_score
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier

import blockopt_sklearn as blockopt
from blockopt_sklearn import LogisticRegression
from blockopt_sklearn._core.solve.rules import forcing
from tests.awkward_columns import flawed, texts
from tests.catalogue import LINEAR, SEARCHES, build, default

CLASSIFIERS = [name for name in LINEAR if is_classifier(default(name))]
X, _, WEIGHTS = flawed(0, 80, 6, ["zeros"])
Y = 1 * (X[:, :4] + np.random.default_rng(1).normal(size=(80, 4)) > 0.4)


@pytest.mark.parametrize("n_labels", [2, 4])
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_each_label_has_its_binary_model(name, n_labels):
    model, labels = build(name, tol=1e-9), Y[:, :n_labels]
    if n_labels == 2 and name != "RidgeClassifier":
        model.set_params(class_weight={1: 3.0})
    fitted = pickle.loads(pickle.dumps(clone(model).fit(X, labels, WEIGHTS)))
    alone = [clone(model).fit(X, label, WEIGHTS) for label in labels.T]
    for method in ("decision_function", "predict"):
        expected = np.transpose([getattr(each, method)(X) for each in alone])
        assert_allclose(getattr(fitted, method)(X), expected, atol=1e-3)
    if hasattr(model, "predict_proba"):
        expected = np.transpose([each.predict_proba(X)[:, 1] for each in alone])
        assert_allclose(fitted.predict_proba(X), expected, atol=1e-3)
        assert_allclose(np.exp(fitted.predict_log_proba(X)), expected, atol=1e-3)
    assert fitted.classes_.tolist() == list(range(n_labels))
    assert fitted.score(X, labels) == (fitted.predict(X) == labels).all(axis=1).mean()
    plain = fitted.to_sklearn()
    assert b"blockopt" not in pickle.dumps(plain)
    assert_allclose(plain.decision_function(X), fitted.decision_function(X), atol=1e-12)
    predicted = sparse.csr_array(plain.predict(X)).toarray()
    assert_array_equal(predicted, fitted.predict(X))
    assert fitted.fit(X, labels[:, 0]).predict(X).ndim == 1


@pytest.mark.parametrize(
    "form",
    [
        sparse.csr_matrix, sparse.coo_array, pd.DataFrame, pl.DataFrame, np.float32,
        np.bool_, np.ndarray.tolist, lambda y: pd.DataFrame(y, dtype="boolean"),
    ],
)  # fmt: skip
def test_every_form_of_y(form):
    model = LogisticRegression().fit(X, form(Y))
    assert_array_equal(model.coef_, LogisticRegression().fit(X, Y).coef_)


@pytest.mark.parametrize("bad", [2 * Y, Y - 0.5, np.where(Y, np.nan, 0), Y.astype(str)])
def test_other_values_are_refused(bad):
    with pytest.raises(ValueError, match="only 0 and 1"):
        LogisticRegression().fit(X, bad)


def test_what_cannot_be_done_is_refused():
    model = LogisticRegression(warm_start=True).fit(X, Y)
    with pytest.raises(ValueError, match="multilabel"):
        model.fit(X, Y.sum(axis=1) % 4)
    with pytest.raises(ValueError, match="inconsistent"):
        model.fit(X, sparse.csr_array(Y[1:]))
    with pytest.raises(ValueError, match="offset"):
        model.fit(X, Y, offset=np.ones(80))
    for model in (LogisticRegression(), blockopt.AccFedDRClassifier()):
        with pytest.raises(ValueError, match="multilabel y cannot be fitted on Dask"):
            model.fit(da.from_array(X), Y)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_label_that_never_or_always_occurs(name):
    labels = np.column_stack([Y, np.zeros(80), np.ones(80)])
    model = build(name, tol=1e-4).fit(X, labels)
    assert model.converged_
    assert_array_equal(model.predict(X)[:, -2:], labels[:, -2:])


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("dense", [False, True])
def test_many_labels_share_their_sweeps(dense, intercept):
    counts, classes = texts(600, 250, 70)
    labels = (classes[:, None] * [1, 3] % 70)[..., None] == np.arange(70)
    counts = (counts.toarray() if dense else counts).astype(np.float32) / 4
    labels, weights = labels.any(axis=1), 1 + np.arange(600) % 3
    model = LogisticRegression(fit_intercept=intercept).fit(counts, labels, weights)
    assert model.plan_.routes == {"shared sweeps"}
    with forcing(avoided=["shared sweeps"]):
        exact = clone(model).set_params(tol=1e-10).fit(counts, labels, weights)
    errors = np.linalg.norm(model.coef_ - exact.coef_, axis=1)
    assert np.all(errors <= 1e-3 * np.linalg.norm(exact.coef_, axis=1))
    assert 0 <= model.objective_ - exact.objective_ <= model.dual_gap_
    threaded = clone(model).set_params(n_jobs=2).fit(counts, labels, weights)
    assert_array_equal(threaded.coef_, model.coef_)


@pytest.mark.parametrize("flaw", ["timestamp", "units", "far"])
def test_labels_that_the_sweeps_leave_are_finished(flaw):
    awkward = flawed(0, 80, 6, [flaw])[0]
    model = LogisticRegression().fit(awkward, Y)
    assert model.converged_
    for label, scores in zip(Y.T, model.decision_function(awkward).T, strict=True):
        alone = LogisticRegression(tol=1e-10).fit(awkward, label)
        assert_allclose(scores, alone.decision_function(awkward), atol=2e-3)


def test_balanced_labels_are_scikit_learns():
    theirs = linear_model.LogisticRegression(class_weight="balanced", tol=1e-9)
    ours = LogisticRegression(class_weight="balanced").fit(X, Y)
    expected = OneVsRestClassifier(theirs).fit(X, Y).predict_proba(X)
    assert_allclose(ours.predict_proba(X), expected, atol=1e-3)
    ours, theirs = (
        library.RidgeClassifier(class_weight="balanced").fit(X, Y)
        for library in (blockopt, linear_model)
    )
    assert_allclose(ours.coef_, theirs.coef_)


def label_likelihood(model, X, Y):
    chances = model.predict_proba(X)
    return np.log(np.where(Y, chances, 1 - chances)).mean()


@pytest.mark.parametrize(
    "scoring", [None, "f1_micro", "neg_log_loss", "average_precision"]
)
def test_a_search_against_a_grid_search(scoring):
    options = {"cv": 3, "scoring": scoring}
    ours = blockopt.LogisticRegressionCV(Cs=[0.1, 10.0], tol=1e-8, **options)
    if scoring == "neg_log_loss":
        options["scoring"] = label_likelihood
    theirs = GridSearchCV(LogisticRegression(tol=1e-8), {"C": [0.1, 10.0]}, **options)
    means = ours.fit(X, sparse.csr_array(Y)).cv_scores_[0].mean(axis=1)
    assert_allclose(means, theirs.fit(X, Y).cv_results_["mean_test_score"], atol=1e-4)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-3)
    assert ours.score(X, Y) == pytest.approx(theirs.score(X, Y), abs=1e-4)
    assert_array_equal(ours.to_sklearn().predict(X), ours.predict(X))


@pytest.mark.parametrize("name", [name for name in SEARCHES if "Classifier" in name])
@pytest.mark.parametrize("cv", [None, 3])
def test_the_ridges_search(name, cv):
    search = build(name, cv=cv, scoring="f1_micro").fit(X, Y)
    refit = blockopt.RidgeClassifier(search.alpha_).fit(X, Y)
    assert_allclose(search.coef_, refit.coef_)
    assert 0 < search.best_score_ < f1_score(Y, refit.predict(X), average="micro")


@pytest.mark.parametrize("wrap", [blockopt.Relaxed, blockopt.Reweighted])
def test_wrappers(wrap):
    model = wrap(LogisticRegression(C=0.3, l1_ratio=1.0, tol=1e-8))
    alone = [clone(model).fit(X, label).coef_[0] for label in Y.T]
    assert_allclose(model.fit(X, Y).coef_, alone, atol=1e-3)
    assert model.predict(X).shape == Y.shape


def test_a_stream():
    model = blockopt.VRCCDClassifier(alpha=0.01, class_weight={1: 2.0}, random_state=0)
    for _ in range(60):
        model.partial_fit(X, Y)
    assert_allclose(model.coef_, clone(model).fit(X, Y).coef_, atol=0.1)
    with pytest.raises(ValueError, match="classes"):
        model.partial_fit(X, Y[:, :3])
