import numpy as np
import pytest
from sklearn import datasets
from sklearn.base import clone, is_classifier
from sklearn.utils.estimator_checks import parametrize_with_checks

import blockopt_sklearn as blockopt
from blockopt_sklearn._base.data.validation import check_real_target
from tests.catalogue import LINEAR, MULTI_TASK, NAMES, NETWORKS, SEARCHES, default

WEIGHT_CHECKS = (
    "check_sample_weight_equivalence_on_dense_data",
    "check_sample_weight_equivalence_on_sparse_data",
)


def expected_failures(model):
    reason = (
        "repeating rows changes the batches, and a nonconvex fit then ends elsewhere"
    )
    return (
        dict.fromkeys(WEIGHT_CHECKS, reason) if type(model).__name__ in NETWORKS else {}
    )


class CoxOnOneColumn(blockopt.CoxRegression):
    """The checks pass one column, so this takes it for the order of the events."""

    def _check_target(self, y, n_rows, reset):
        times = np.exp(np.tanh(check_real_target(self, y, n_rows) / 100))
        return np.column_stack([times, np.ones(n_rows)])

    def score(self, X, y, sample_weight=None):
        return super().score(X, self._check_target(y, len(np.asarray(y)), False))


@parametrize_with_checks(
    [
        CoxOnOneColumn(ties="breslow") if "Cox" in name else default(name)
        for name in NAMES
    ],
    expected_failed_checks=expected_failures,
)
def test_common_checks(estimator, check):
    name, asked = type(estimator).__name__, getattr(check, "func", check).__name__
    if name.startswith(("VRCCD", "AVRBCD")) and asked in WEIGHT_CHECKS:
        # Repeated rows change the draws, and the check asks for seven digits.
        estimator = clone(estimator).set_params(tol=1e-16)
    if name == "LogisticRegressionCV" and asked == "check_sparsify_coefficients":
        estimator = clone(estimator).set_params(cv=3)  # its classes have three rows
    check(estimator)


@pytest.mark.parametrize("name", LINEAR + SEARCHES)
@pytest.mark.parametrize("data", ["breast_cancer", "wine", "diabetes"])
def test_defaults_converge_on_unscaled_data(name, data):
    model = default(name)
    options = {"scaled": False} if data == "diabetes" else {}
    X, y = getattr(datasets, f"load_{data}")(return_X_y=True, **options)
    if data == "diabetes" and is_classifier(model):
        y = y > 140
    if name in ("CoxRegression", *MULTI_TASK):
        y = np.column_stack([y, np.arange(len(y)) % 3 > 0])
    assert model.fit(X, y + 1 if name == "GammaRegressor" else y).converged_
