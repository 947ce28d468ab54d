import pytest
from sklearn import datasets
from sklearn.base import clone, is_classifier
from sklearn.utils.estimator_checks import parametrize_with_checks

from tests.catalogue import LINEAR, NAMES, NETWORKS, SEARCHES, default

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


@parametrize_with_checks(
    [default(name) for name in NAMES], expected_failed_checks=expected_failures
)
def test_common_checks(estimator, check):
    samples_rows = type(estimator).__name__.startswith(("VRCCD", "AVRBCD"))
    if samples_rows and getattr(check, "func", check).__name__ in WEIGHT_CHECKS:
        estimator = clone(estimator).set_params(tol=1e-14)
    check(estimator)


@pytest.mark.parametrize("name", LINEAR + SEARCHES)
@pytest.mark.parametrize("data", ["breast_cancer", "wine", "diabetes"])
def test_defaults_converge_on_unscaled_data(name, data):
    model = default(name)
    options = {"scaled": False} if data == "diabetes" else {}
    X, y = getattr(datasets, f"load_{data}")(return_X_y=True, **options)
    if data == "diabetes" and is_classifier(model):
        y = y > 140
    assert model.fit(X, y).converged_
