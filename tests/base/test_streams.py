"""``partial_fit`` on wide sparse chunks."""

import copy
import pickle
import tracemalloc

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import SGDClassifier
from sklearn.preprocessing import normalize

from benchmarks.support.common import hashed
from benchmarks.support.generated import word_counts
from blockopt_sklearn import VRCCDClassifier, VRCCDRegressor


def chunks(n_classes, n_columns=2**18, n_rows=3000, size=500):
    X, y = word_counts(n_rows, 5000, n_classes)
    X = hashed(normalize(X), n_columns)
    return [(X[i : i + size], y[i : i + size]) for i in range(0, n_rows, size)]


def streamed(model, parts, n_classes=2):
    extra = {} if isinstance(model, VRCCDRegressor) else {"classes": range(n_classes)}
    for X, y in parts:
        model.partial_fit(X, y, **extra)
    return model


@pytest.mark.parametrize("n_classes", [2, 20])
def test_one_pass_is_as_accurate_as_sgd(n_classes):
    *parts, held_out = chunks(n_classes, 2**15, 6000, 1000)
    models = VRCCDClassifier(random_state=0), SGDClassifier(random_state=0)
    ours, theirs = (streamed(m, parts, n_classes).score(*held_out) for m in models)
    assert ours >= theirs - 0.005


@pytest.mark.parametrize("kind", [VRCCDClassifier, VRCCDRegressor])
@pytest.mark.parametrize("settings", [{}, {"l1_ratio": 0.5, "standardize": True}])
def test_a_chunk_allocates_nothing_as_wide_as_the_model(kind, settings):
    *parts, last = chunks(2, 2**22, 600, 200)
    model = streamed(kind(**settings), parts)
    tracemalloc.start()
    streamed(model, [last])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**22


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_matrix])
def test_the_moments_count_the_chunks_that_lack_a_column(layout):
    parts = [(layout(X), y) for X, y in chunks(2)]
    stream = streamed(VRCCDClassifier(), parts)._stream_
    X, last = sparse.vstack([X for X, _ in parts]), parts[-1][0]
    columns = np.unique(last.tocsr().indices)
    values = X.tocsc()[:, columns].toarray()
    assert_allclose(stream["mean"][columns], values.mean(axis=0), atol=1e-15)
    assert_allclose(stream["variance"][columns], values.var(axis=0), atol=1e-15)
    assert stream["n_seen"] == np.unique(X.tocsr().indices).size


@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
def test_a_column_that_never_returns_is_still_penalised(l1_ratio):
    rng, width = np.random.default_rng(0), 10_000
    model, y = (
        VRCCDRegressor(0.02, l1_ratio=l1_ratio, random_state=0),
        np.arange(50) % 2,
    )

    def chunk(column):
        parts = y + rng.normal(0, 0.1, 50), (np.arange(50), np.full(50, column))
        return sparse.csr_array(parts, (50, width)), y

    first = streamed(model, [chunk(9000)]).coef_[9000]
    assert first > 0.3
    last = streamed(model, [chunk(5) for _ in range(30)]).coef_[9000]
    assert last == 0 if l1_ratio else 0 <= last < 0.01 * first


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csr_matrix.toarray])
def test_a_fit_keeps_the_coefficients_that_a_chunk_lacks(layout):
    (X, y), (other, labels), *_ = chunks(2, 2**12)
    model = VRCCDClassifier(random_state=0).fit(X, y)
    before, absent = model.coef_.copy(), np.setdiff1d(X.indices, other.indices)
    model.partial_fit(layout(other), labels)
    assert_array_equal(model.coef_[:, absent], before[:, absent])


def test_what_a_caller_holds_is_not_written():
    first, second, third, *_ = chunks(3)
    model = streamed(VRCCDClassifier(random_state=0), [first], 3)
    twin, saved = copy.copy(model), pickle.dumps(model)
    streamed(model, [second], 3)
    assert pickle.dumps(twin) == saved
    assert_array_equal(streamed(twin, [second], 3).coef_, model.coef_)
    row, expected = model.coef_[1], model.coef_[1].copy()
    assert not np.array_equal(streamed(model, [third], 3).coef_[1], expected)
    assert_array_equal(row, expected)


def test_a_failed_chunk_changes_nothing():
    first, second, *_ = chunks(2)
    model = streamed(VRCCDRegressor(random_state=0), [first]).set_params(
        step_scale=1e30
    )
    saved = pickle.dumps(model)
    with pytest.raises(ValueError, match="diverged"), np.errstate(all="ignore"):
        model.partial_fit(*second)
    assert pickle.dumps(model) == saved


@pytest.mark.parametrize("is_older", [False, True])
def test_a_saved_stream_goes_on(is_older, tmp_path):
    first, *others = chunks(2)
    model = streamed(VRCCDClassifier(random_state=0), [first])
    model._stream_["turn"] = 0  # an older one has none
    twin = copy.deepcopy(model)
    if is_older:
        names = "mass", "mean", "variance", "chunks"
        twin._stream_ = {name: twin._stream_[name] for name in names}
    joblib.dump(twin, tmp_path / "model")
    twin = joblib.load(tmp_path / "model", mmap_mode="r")
    found, expected = (streamed(each, others).coef_ for each in (twin, model))
    assert_allclose(found, expected, atol=1e-9)
