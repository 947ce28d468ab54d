"""Frames as they come: the model, its export and that export's copies predict alike."""

import numpy as np
import onnxruntime
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import blockopt_sklearn as blockopt
from tests.versions import to_onnx

RNG = np.random.default_rng(0)
Y, AGES = RNG.normal(size=300), RNG.integers(20, 70, 300)
#: Some values, the types that can store them, and a level that no fit sees.
COLUMNS = [
    (["b", "a", "c c", "é"], [object, "str", "category", "string"], "new"),
    (["1", "3", "x"], [object, "category"], "new"),
    ([3, 1, 20_000_001, 20_000_002], ["Int64", "category", object], 7),
    ([True, False], [object, "boolean"], True),
    ([0.1, 0.3, 2.0], [float, np.float32], 0.7),
    ([1, "1", "a", 2], [object], 5),
]


def messy(rng, kinds, n_rows):
    columns = {"age": rng.normal(size=n_rows).astype(np.float32)}
    for j, (values, dtype) in enumerate(kinds):
        drawn = [values[k] for k in rng.permutation(n_rows) % len(values)]
        columns[f"f{j}"] = pd.Series(drawn, dtype=object).astype(dtype)
    return pd.DataFrame(columns)


def through_onnx(plain, frame):
    """Return the predictions; ONNX takes text, and numbers of a plain type."""
    inputs = {}
    for name, column in frame.items():
        values = np.asarray(column, object)
        if name == "age" or any(isinstance(value, str) for value in values):
            inputs[name] = np.asarray(column) if name == "age" else values.astype(str)
        elif any(pd.isna(value) or value % 1 for value in values):
            return None  # its encoder takes only whole numbers
        else:
            inputs[name] = values.astype(np.int64)
    inputs = {
        n: v.astype(object) if v.dtype.kind == "U" else v for n, v in inputs.items()
    }
    sample = pd.DataFrame(
        {n: pd.Series(v[:1], dtype=v.dtype) for n, v in inputs.items()}
    )
    session = onnxruntime.InferenceSession(
        to_onnx(plain, sample).SerializeToString(), providers=["CPUExecutionProvider"]
    )
    return session.run(None, {n: v[:, None] for n, v in inputs.items()})[0].ravel()


@pytest.mark.filterwarnings("ignore:X has levels that fit did not see")
@given(st.integers(0, 10**6))
def test_exports_predict_alike(seed):
    rng, alpha = np.random.default_rng(seed), 0.01 * (seed % 3)
    seen, later = [], []
    for k in rng.choice(len(COLUMNS), 2):
        values, dtypes, unseen = COLUMNS[k]
        values, dtype = values + [None] * rng.integers(2), rng.choice(np.array(dtypes))
        seen.append((values, dtype))
        later.append((values + [unseen] * bool(alpha), dtype))
    model = blockopt.ElasticNet(alpha, l1_ratio=0, categorical_features=["f0", "f1"])
    plain = model.fit(messy(rng, seen, 300), Y).to_sklearn()
    frame = messy(rng, later, 30)
    expected = model.predict(frame)
    assert_allclose(plain.predict(frame), expected, atol=1e-6)
    if not any(dtype == "string" and None in values for values, dtype in seen):
        loaded = skops.io.loads(skops.io.dumps(plain), trusted=["numpy.dtype"])
        assert_allclose(loaded.predict(frame), expected, atol=1e-6)
    if (found := through_onnx(plain, frame)) is not None:
        assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("alpha", [0.0, 0.01])
@pytest.mark.parametrize(
    ("levels", "spelled"),
    [
        ([True, False, None], [1, 0, np.nan]),
        ([1, 2, 3], ["1", "2.0", "3"]),
        (["1", "2", "x"], [1, 2.0, "x"]),
        ([0.1, 0.3, 0.5], np.float32([0.1, 0.3, 0.5])),
        (np.float32([0.1, 0.3, 0.5]), [0.1, 0.3, 0.5]),
    ],
)
def test_a_level_may_be_stored_otherwise(levels, spelled, alpha):
    def frame(values, repeats=1):
        dtype = getattr(values, "dtype", object)
        return pd.DataFrame({"g": pd.Series(list(values) * repeats, dtype=dtype)})

    model = blockopt.ElasticNet(alpha, l1_ratio=0, categorical_features=["g"])
    expected = model.fit(frame(levels, 100), Y).predict(frame(levels))
    assert np.unique(expected).size == 3
    for each in (model, model.to_sklearn()):
        assert_allclose(each.predict(frame(spelled)), expected)


def test_values_of_one_name_are_one_level():
    frame = pd.DataFrame({"g": [1, "1", "a"] * 100})
    model = blockopt.Lasso(0.0).fit(frame, Y)
    assert model.coef_names_.tolist() == ["g[a]"]
    assert model.intercept_ == pytest.approx(Y[frame.g != "a"].mean())


def test_declared_levels_decide_what_is_a_number():
    children = pd.Categorical(["0", "1", "2"] * 100, ["0", "1", "2", "3+"])
    model = blockopt.Lasso(0.001).fit(pd.DataFrame({"n": children}), Y)
    assert model.coef_names_.tolist() == ["n[0]", "n[1]", "n[2]"]
    with pytest.warns(UserWarning, match="did not see"):
        found = model.predict(pd.DataFrame({"n": pd.Categorical(["3+"])}))
    assert found == pytest.approx(model.intercept_)


@pytest.mark.parametrize("idle", ["a", "b"])
def test_a_level_without_weight_is_as_without_its_rows(idle):
    frame = pd.DataFrame({"g": list("abc") * 100, "age": AGES})
    kept = frame.g != idle
    model = blockopt.Lasso(0.0).fit(frame, Y, sample_weight=1.0 * kept)
    expected = blockopt.Lasso(0.0).fit(frame[kept], Y[kept])
    assert model.coef_names_.tolist() == expected.coef_names_.tolist()
    assert_allclose(model.coef_, expected.coef_)


def test_arrow_in_other_forms():
    sizes = pd.Categorical(
        ["small", "large", "mid"] * 100, ["small", "mid", "large"], True
    )
    table = pa.table({"size": sizes, "age": AGES})
    expected = blockopt.Lasso(0.0).fit(table, Y)
    for other in (table.to_pandas(types_mapper=pd.ArrowDtype), table.to_batches()[0]):
        model = blockopt.Lasso(0.0).fit(other, Y)
        assert model.coef_names_.tolist() == ["size[mid]", "size[large]", "age"]
        assert_allclose(model.predict(other), expected.predict(table))


@pytest.mark.parametrize("name", ["Lasso", "LassoCV", "VRCCDMLPRegressor"])
@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_durations_are_refused_by_name(library, name):
    with pytest.raises(ValueError, match=r"'wait'.*durations"):
        getattr(blockopt, name)().fit(library({"wait": AGES.astype("m8[ms]")}), Y)


def test_a_stray_in_a_column_of_numbers():
    frame = pd.DataFrame({"age": ["?", *map(str, AGES[1:])]})
    with pytest.warns(
        UserWarning, match=r"'age'.*factor of 51 levels.*except for '\?'"
    ):
        blockopt.Lasso().fit(frame, Y)
    with pytest.raises(ValueError, match=r"'pay'.*except for 'n/a'"):
        blockopt.Lasso().fit(pd.DataFrame({"pay": ["n/a", *map(str, Y[1:])]}), Y)


def test_an_error_names_its_column_whatever_the_text():
    model = blockopt.Lasso(warm_start=True, categorical_features=[])
    model.fit(pd.DataFrame({"age": AGES}), Y)
    frame = pd.DataFrame({"age": ["no feature", *AGES[1:]]})
    for call in (model.predict, lambda X: model.fit(X, Y)):
        with pytest.raises(ValueError, match="'age' of X must hold numbers") as error:
            call(frame)
        assert "warm_start" not in str(error.value)


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_sparse_indices_in_the_other_byte_order(layout):
    X = sparse.random_array((300, 5), density=0.5, format=layout, random_state=0)
    swapped, expected = X.copy(), blockopt.Lasso(1e-3).fit(X, Y)
    for name in ("indices", "indptr", "data"):
        values = getattr(X, name)
        setattr(swapped, name, values.astype(values.dtype.newbyteorder()))
    model = blockopt.Lasso(1e-3).fit(swapped, Y)
    assert_allclose(model.predict(swapped), expected.predict(X))
    assert not swapped.indices.dtype.isnative
