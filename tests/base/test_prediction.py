"""Prediction reads only what a row needs; a verbose fit is never silent for long."""

import time
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import blockopt_sklearn as blockopt
from blockopt_sklearn._base import heartbeat

WIDTH = 2**16


def hashed(dtype=np.float64):
    rng = np.random.default_rng(0)
    y = np.arange(200) % 10
    words = rng.integers(WIDTH, size=60)[
        rng.integers(20, size=(200, 5)) + 4 * y[:, None]
    ]
    parts = np.ones(1000, dtype), words.ravel(), np.arange(0, 1001, 5)
    return sparse.csr_array(parts, (200, WIDTH)), y  # unsorted, and with repeats


def peak_of(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_matrix])
@pytest.mark.parametrize("kind", ["classes", "binary", "target", "targets"])
def test_sparse_rows_predict_as_dense_ones(kind, layout):
    X, y = hashed()
    y = {"binary": y > 4, "targets": np.column_stack([y, y % 3])}.get(kind, y)
    if kind.startswith("target"):
        predict = blockopt.ElasticNet(1e-3).fit(X, y).predict
    else:
        predict = blockopt.LogisticRegression().fit(X, y).decision_function
    for rows in (X[:1], X[3:20], 0 * X[:2], sparse.csr_array((2, WIDTH))):
        assert_allclose(predict(layout(rows)), predict(rows.toarray()), atol=1e-12)


@pytest.mark.parametrize("is_sparsified", [False, True])
def test_a_row_copies_no_coefficients(is_sparsified):
    X, y = hashed()
    model = blockopt.LogisticRegression().fit(X, y)
    size, expected = model.coef_.nbytes, model.predict_proba(X[:3].toarray())
    model = model.sparsify() if is_sparsified else model
    assert_allclose(model.predict_proba(X[:3]), expected)
    assert_allclose(model.predict_proba(X[:3].toarray()), expected)
    assert peak_of(model.predict_proba, X[:1]) < size / 10


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_empty_columns_cost_only_their_place(dtype):
    model = blockopt.LogisticRegression()
    peak = peak_of(model.fit, *hashed(dtype))
    assert model.coef_.dtype == dtype
    assert peak < model.coef_.nbytes + 5 * 8 * WIDTH  # and a few vectors


def test_a_silence_is_broken(capsys, monkeypatch):
    monkeypatch.setattr(heartbeat, "LONGEST_SILENCE", 0.01)
    printed = ""

    class Slow(blockopt.Lasso):
        def _solve(self, *arguments):
            nonlocal printed
            for _ in range(3000):
                if "working" in (printed := printed + capsys.readouterr().out):
                    break
                time.sleep(0.01)
            return super()._solve(*arguments)

    Slow(verbose=1).fit(np.eye(3), np.arange(3.0))
    assert printed.startswith("[Slow] working, ")
