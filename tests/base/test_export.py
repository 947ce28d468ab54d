"""``to_sklearn``, and serving its result."""

import pickle

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError

import blockopt_sklearn as blockopt
from tests.catalogue import LINEAR, SEARCHES, WRAPPERS, build, make_data, outputs
from tests.versions import to_onnx


def assert_same_predictions(model, X):
    plain = model.to_sklearn()
    assert b"blockopt" not in pickle.dumps(plain)
    assert plain.predict(X).shape == model.predict(X).shape
    assert_allclose(outputs(plain, X), outputs(model, X), rtol=1e-12)
    assert hasattr(plain, "predict_proba") == hasattr(model, "predict_proba")
    if hasattr(model, "predict_proba"):
        assert_allclose(plain.predict_proba(X), model.predict_proba(X), rtol=1e-12)
    if is_classifier(model):
        assert_array_equal(plain.predict(X), model.predict(X))
    assert not np.shares_memory(plain.coef_, model.coef_)


@pytest.mark.filterwarnings("error:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "name", sorted({*LINEAR, *SEARCHES, *WRAPPERS} - {"CoxRegression"})
)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_it_predicts_the_same(name, n_classes):
    model = build(name, tol=1e-4)
    with pytest.raises(NotFittedError):
        model.to_sklearn()
    X, y = make_data(model, n_classes=n_classes)
    X = pd.DataFrame(X, columns=list("abcdef"))
    y = np.array(list("xyz"))[y] if is_classifier(model) else y
    assert_same_predictions(model.fit(X, y), X)


@pytest.mark.parametrize("loss", ["squared_hinge", "sigmoid"])
def test_classifiers_without_probabilities(loss):
    model = blockopt.VRCCDClassifier(0.05, loss=loss, random_state=0)
    X, y = make_data(model, n_classes=3)
    assert_same_predictions(model.fit(X, y), X)


def test_several_targets():
    X, y = make_data(blockopt.Lasso())
    assert_same_predictions(blockopt.Lasso(0.1).fit(X, np.c_[y, -y]), X)


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (blockopt.LassoCV(alphas=[0.1, 0.2]), linear_model.Lasso),
        (blockopt.Lasso(0.1, l1_ratio=0.3), linear_model.ElasticNet),
        (blockopt.LogisticRegression("l1", C=0.3), linear_model.LogisticRegression),
        (blockopt.PoissonRegressor(0.1), linear_model.PoissonRegressor),
    ],
)
def test_a_namesake_keeps_the_penalty(model, kind):
    X, y = make_data(model)
    plain = model.fit(X, y).to_sklearn()
    assert type(plain) is kind
    refitted = clone(plain).set_params(tol=1e-9, max_iter=10**5).fit(X, y)
    assert_allclose(refitted.coef_, model.coef_, atol=2e-3)


@pytest.mark.parametrize(
    ("name", "n_classes"),
    [
        ("LogisticRegression", 2),
        ("LogisticRegressionCV", 3),
        ("Lasso", 0),
        ("GroupLasso", 0),
        ("PoissonRegressor", 0),
        ("TweedieRegressor", 0),
    ],
)
def test_onnxruntime_gives_our_predictions(name, n_classes):
    model = build(name, tol=1e-4)
    X, y = make_data(model, n_classes=n_classes)
    rows, options = X.astype(np.float32), {"zipmap": False} if n_classes else None
    graph = to_onnx(model.fit(X, y).to_sklearn(), rows[:1], options=options)
    session = onnxruntime.InferenceSession(
        graph.SerializeToString(), providers=["CPUExecutionProvider"]
    )
    answers = session.run(None, {"X": rows})
    assert_allclose(answers[0].ravel(), model.predict(X), atol=1e-5)
    if n_classes:
        assert_allclose(answers[1], model.predict_proba(X), atol=1e-5)
