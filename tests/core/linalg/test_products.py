"""Every storage against NumPy, at lengths around the SIMD registers' edges."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from blockopt_sklearn._core import Dataset
from blockopt_sklearn._core.linalg.cholesky import factorise, solve_factored
from blockopt_sklearn._core.linalg.design import Design
from blockopt_sklearn._core.linalg.gram import gram
from blockopt_sklearn._core.linalg.matrix import Matrix
from blockopt_sklearn._core.linalg.products import dot_lines
from blockopt_sklearn._core.linalg.sparse_gram import sparse_gram
from blockopt_sklearn._core.linalg.storage import Dense
from blockopt_sklearn._core.linalg.table_rows import exclusive_runs
from blockopt_sklearn._core.runtime import Workers

LAYOUTS = [np.ascontiguousarray, np.asfortranarray, sparse.csr_array, sparse.csc_array]
LENGTHS = st.sampled_from([1, 2, 7, 8, 9, 31, 32, 33, 41, 513])
SEEDED = settings(max_examples=25, deadline=None, derandomize=True)


def draw(shape, layout, dtype):
    rng = np.random.default_rng(shape)
    X = ((rng.normal(size=shape) + 1) * (rng.random(shape) < 0.6)).astype(dtype)
    return X.astype(float), Matrix.wrap(layout(X)), rng


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("layout", LAYOUTS)
@SEEDED
@given(shape=st.tuples(LENGTHS, LENGTHS), count=st.sampled_from([1, 2, 3, 8, 9]))
def test_products_and_moments(layout, dtype, shape, count):
    X, matrix, rng = draw(shape, layout, dtype)
    rows, coef = (rng.normal(size=(count, length)) for length in shape)
    weights = rng.dirichlet(np.ones(shape[0]))
    assert_allclose(matrix.dot(coef), coef @ X.T, atol=1e-11)
    assert_allclose(matrix.tdot(rows), rows @ X, atol=1e-11)
    mean, variance = matrix.moments(weights)
    assert_allclose(mean, weights @ X, atol=1e-12)
    assert_allclose(variance, weights @ (X - mean) ** 2, atol=1e-11)
    columns = rng.permutation(shape[1])[: 1 + shape[1] // 2]
    taken = pickle.loads(pickle.dumps(matrix.take(columns)))
    assert_allclose(taken.tdot(rows), rows @ X[:, columns], atol=1e-11)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("layout", LAYOUTS)
@SEEDED
@given(shape=st.tuples(LENGTHS, st.integers(1, 40)), intercept=st.booleans())
def test_a_design_and_its_gram_matrix(layout, dtype, shape, intercept):
    X, matrix, rng = draw(shape, layout, dtype)
    weights = rng.dirichlet(np.ones(shape[0]))
    design = Dataset(matrix, weights, intercept).design
    shift, scale = design.transform
    A = np.hstack([(X - shift) * scale, np.ones((shape[0], int(intercept)))])
    assert_allclose(design.columns.squares(weights), weights @ A**2, atol=1e-10)
    assert_allclose(design.rows.squares(), np.sum(A**2, axis=1), atol=1e-10)
    columns = np.flatnonzero(rng.random(A.shape[1]) < 0.7)
    if columns.size:
        expected = (A.T * weights @ A)[np.ix_(columns, columns)]
        assert_allclose(gram(design, weights, columns), expected, atol=1e-10)


@pytest.mark.parametrize("size", [1, 8, 9, 70])
def test_cholesky(size):
    rng = np.random.default_rng(0)
    A, vector = rng.normal(size=(size + 20, size)), rng.normal(size=size)
    expected, factor = np.linalg.solve(A.T @ A, vector), factorise(A.T @ A)
    for dtype, tolerance in ((np.float64, 1e-12), (np.float32, 1e-5)):
        solve_factored(factor.astype(dtype), solution := vector.copy())
        assert_allclose(solution, expected, atol=tolerance)
    assert factorise(-A.T @ A) is None


def test_kernels_convert_what_they_read_and_refuse_what_they_cannot_write():
    lines, out = Dense(np.eye(3)), np.zeros((1, 3))
    dot_lines(lines, np.arange(6)[None, ::2], out, 0, 3)
    assert_array_equal(out, [[0, 2, 4]])
    for wrong in (np.zeros((1, 6))[:, ::2], out.astype(np.float32)):
        with pytest.raises(TypeError, match="output"):
            dot_lines(lines, out, wrong, 0, 3)
    with pytest.raises(ValueError, match="3 columns"):
        dot_lines(lines, np.zeros((1, 2)), out, 0, 3)
    with pytest.raises(ValueError, match="needs 3 entries"):
        lines.squares(np.ones(2))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("layout", LAYOUTS)
@SEEDED
@given(shape=st.tuples(LENGTHS, LENGTHS), intercept=st.booleans())
def test_rows_of_a_design(layout, dtype, shape, intercept):
    X, matrix, rng = draw(shape, layout, dtype)
    shift = rng.normal(size=shape[1]) * (rng.random(shape[1]) < 0.3) * intercept
    scale, rows = rng.random(shape[1]), np.flatnonzero(rng.random(shape[0]) < 0.5)
    expected = np.column_stack([(X - shift) * scale] + [np.ones(len(X))] * intercept)
    written = Matrix(Design(matrix, intercept, shift, scale).rows, True, Workers())
    assert_allclose(written.dot(np.eye(written.n_columns)).T, expected, atol=1e-12)
    assert_array_equal(matrix.take_rows(rows).dot(np.eye(shape[1])).T, X[rows])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@SEEDED
@given(shape=st.tuples(LENGTHS, LENGTHS), with_one=st.booleans())
def test_sparse_gram_matrix(dtype, shape, with_one):
    X, matrix, rng = draw(shape, sparse.csr_array, dtype)
    weights = rng.random(shape[0]) * (rng.random(shape[0]) < 0.8)
    found = sparse_gram(matrix.lines, weights, 1000.0, Workers(), with_one)
    X = np.column_stack([X] + [np.ones(len(X))] * with_one)
    assert_allclose(found.toarray(), X.T * weights @ X, atol=1e-10)
    assert found.has_canonical_format


def test_a_full_gram_matrix_is_given_up():
    _, matrix, _ = draw((9, 513), sparse.csr_array, np.float64)
    assert sparse_gram(matrix.lines, np.ones(9), 2.0, Workers(), True) is None


def test_exclusive_runs_are_the_factors():
    rng = np.random.default_rng(0)
    factors = [np.eye(count)[rng.integers(count, size=400)] for count in (5, 2, 30)]
    X = sparse.csr_array(np.column_stack([rng.normal(size=(400, 2)), *factors]))
    assert exclusive_runs(Matrix.wrap(X).lines).tolist() == [0, 1, 2, 7, 9, 39]
