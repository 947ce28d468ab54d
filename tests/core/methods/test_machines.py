"""The kernels of support vector machines and of labels, beside scikit-learn alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model, svm

import blockopt_sklearn as blockopt
from blockopt_sklearn._core.solve.rules import MACHINE_RULES, forcing

RNG = np.random.default_rng(0)
X = RNG.integers(-4, 5, (150, 19)) * (RNG.random((150, 19)) < 0.5) / 4
LABELS = X[:, :5] + RNG.normal(size=(150, 5)) > 0.3
LAYOUTS = pytest.mark.parametrize(
    "layout", [np.asarray, np.float32, sparse.csr_array], ids=["dense", "single", "csr"]
)


@LAYOUTS
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize("route", [*MACHINE_RULES, None])
def test_a_machine_is_liblinears(route, loss, layout):
    exact = svm.LinearSVC(loss=loss, tol=1e-10, max_iter=10**6).fit(X, LABELS[:, 0])
    with forcing(route) if route else forcing(avoided=list(MACHINE_RULES)):
        model = blockopt.LinearSVC(loss=loss).fit(layout(X), LABELS[:, 0])
    assert (route or "gram") in model.plan_.routes
    assert_allclose(model.coef_, exact.coef_, atol=3e-3)


@LAYOUTS
def test_labels_that_share_their_sweeps(layout):
    with forcing("shared sweeps"):
        model = blockopt.LogisticRegression().fit(layout(X), LABELS)
    assert "shared sweeps" in model.plan_.routes
    for coef, y in zip(model.coef_, LABELS.T, strict=True):
        exact = linear_model.LogisticRegression(tol=1e-10).fit(X, y)
        assert_allclose(coef, exact.coef_[0], atol=2e-3)
