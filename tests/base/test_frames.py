"""Settings by name, sparse columns, and frames without rows."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import sparse

import blockopt_sklearn as blockopt
from blockopt_sklearn._base.data.validation import check_matrix
from tests.catalogue import NAMES, build, make_data, outputs

X, Y = make_data(blockopt.Lasso(), n_features=4)
FRAME = pd.DataFrame(X, columns=list("abcd"))


@pytest.mark.parametrize("kind", [dict, pd.Series])
@pytest.mark.parametrize(
    ("named", "by_position"),
    [
        ({"penalty_weights": {"b": 2, "a": 0}}, {"penalty_weights": [0, 2, 1, 1]}),
        ({"groups": {"d": 0, "b": 1, "a": 0, "c": 1}}, {"groups": [0, 1, 1, 0]}),
        (
            {"groups": {"d": "u", "a": "u"}, "penalty_weights": {"c": 3, "u": 0}},
            {"groups": [[0, 3]], "penalty_weights": [0, 1, 3]},
        ),
        (
            {"groups": {"v": ["c"], "u": ["a", "b"]}, "penalty_weights": {"u": 0}},
            {"groups": [[2], [0, 1]], "penalty_weights": [1, 0]},
        ),
    ],
)
def test_settings_by_name(kind, named, by_position):
    settings = {key: kind(values) for key, values in named.items()}
    models = (blockopt.GroupLasso(0.2, **own) for own in (settings, by_position))
    assert_allclose(*(model.fit(FRAME, Y).coef_ for model in models))


@pytest.mark.parametrize(
    ("settings", "X", "message"),
    [
        ({"penalty_weights": pd.Series({"a": 1, "z": 2})}, FRAME, "unknown names.*z"),
        ({"penalty_weights": {"a": 1}}, X, "unknown names.*a"),
        ({"groups": {"z": 1}}, FRAME, "unknown names.*z"),
        ({"groups": 2, "penalty_weights": {"a": 1, "b": 2}}, FRAME, "two weights"),
        ({"penalty_weights": pd.Series([1, 2], ["a", "a"])}, FRAME, "more than once"),
    ],
)
def test_bad_names(settings, X, message):
    with pytest.raises(ValueError, match=message):
        blockopt.GroupLasso(**settings).fit(X, Y)


def test_labels_that_name_nothing_go_by_position():
    weights = pd.Series([0, 2, 1, 1], list("wxyz"))
    with pytest.warns(UserWarning, match="read by position"):
        model = blockopt.Lasso(0.2, penalty_weights=weights).fit(X, Y)
    expected = blockopt.Lasso(0.2, penalty_weights=weights.tolist()).fit(X, Y)
    assert_allclose(model.coef_, expected.coef_)


@pytest.mark.parametrize("others", [[], ["a", "c"]])
def test_sparse_dummies(others):
    levels = pd.DataFrame({"level": np.array(list("uvw"))[np.arange(60) % 3]})
    frame = pd.get_dummies(levels.join(FRAME[others]), sparse=True)
    frame, model = frame[sorted(frame.columns, key=hash_of)], blockopt.Lasso(0.01)
    dense = frame.to_numpy(float)
    assert sparse.issparse(check_matrix(frame))
    assert_allclose(check_matrix(frame).toarray(), dense)
    predictions = model.fit(frame, Y).predict(frame)
    assert_allclose(predictions, model.fit(dense, Y).predict(dense), atol=1e-3)


def hash_of(name):
    return ord(name[-1]) % 3  # it interleaves sparse columns with dense ones


def test_missing_values_that_a_sparse_column_leaves_out():
    with pytest.raises(ValueError, match="NaN"):
        blockopt.Lasso().fit(FRAME.mask(FRAME == 0).astype(pd.SparseDtype(float)), Y)


@pytest.mark.parametrize("name", NAMES)
def test_predictions_for_no_rows(name):
    model = build(name, tol=1e-2)
    X, y = make_data(model, n_classes=3)
    frame = pd.DataFrame(X).add_prefix("x")
    model.fit(frame, y)
    assert model.predict(frame[:0]).shape == model.predict(frame)[:0].shape
    assert outputs(model, frame[:0]).shape == outputs(model, frame)[:0].shape


@pytest.mark.skipif(
    "sparse_interface" not in sklearn.get_config(), reason="needs scikit-learn 1.9"
)
@pytest.mark.parametrize(
    ("interface", "kind"),
    [("sparray", sparse.csr_array), ("spmatrix", sparse.csr_matrix)],
)
def test_the_sparse_interface(interface, kind):
    with sklearn.config_context(sparse_interface=interface):
        assert type(blockopt.Lasso().fit(X, Y).sparse_coef_) is kind
        assert (
            type(blockopt.LogisticRegression().fit(X, Y > 2).sparsify().coef_) is kind
        )
