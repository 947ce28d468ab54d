"""The factor U of a symmetric matrix U'U: making it, solving with it and updating it.

U is upper triangular, and in C order. What is below its diagonal is never read.
"""

from cython cimport floating
from libc.math cimport sqrt
from scipy.linalg.cython_lapack cimport dpotrf

from ..runtime cimport simd
from ..runtime.buffers cimport Buffers, Reals, row_of
from ..runtime.simd cimport vectorised

import numpy as np

# Enough tenfold raises to take a diagonal's rounding far beyond the diagonal.
cdef Py_ssize_t MOST_RAISES = 20


cdef bint factorise_corner(Table upper, Py_ssize_t size) noexcept nogil:
    """Overwrite the matrix with U; return False if it is indefinite."""
    cdef int order = <int>size, stride = <int>max(upper.n_columns, 1), failure = 0
    cdef char side = b"L"  # LAPACK sees the transpose
    dpotrf(&side, &order, upper.values, &stride, &failure)
    return failure == 0


cdef void _solve_transposed(
    const floating* upper, Py_ssize_t stride, Py_ssize_t size, double* x
) noexcept nogil:
    cdef const floating* row
    cdef Py_ssize_t i
    for i in range(size):
        row = upper + i * stride + i
        x[i] /= row[0]
        if floating is double:
            simd.add_multiple(x + i + 1, -x[i], row + 1, size - i - 1)
        else:
            simd.add_multiple_single(x + i + 1, -x[i], row + 1, size - i - 1)


cdef void _solve_upper(
    const floating* upper, Py_ssize_t stride, Py_ssize_t size, double* x
) noexcept nogil:
    cdef const floating* row
    cdef Py_ssize_t i
    for i in range(size - 1, -1, -1):
        row = upper + i * stride + i
        if floating is double:
            x[i] -= simd.dot(row + 1, x + i + 1, size - i - 1)
        else:
            x[i] -= simd.dot_single(row + 1, x + i + 1, size - i - 1)
        x[i] /= row[0]


cdef void solve_lower(Table upper, Py_ssize_t size, double* vector) noexcept nogil:
    """Overwrite a vector with the solution of U'x = vector."""
    _solve_transposed(upper.values, upper.n_columns, size, vector)


cdef void solve_upper(Table upper, Py_ssize_t size, double* vector) noexcept nogil:
    """Overwrite a vector with the solution of U x = vector."""
    _solve_upper(upper.values, upper.n_columns, size, vector)


cdef void solve_corner(Table upper, Py_ssize_t size, double* vector) noexcept nogil:
    """Overwrite a vector with the solution of U'U x = vector."""
    solve_lower(upper, size, vector)
    solve_upper(upper, size, vector)


cdef bint append_variable(
    Table upper, Py_ssize_t size, double* column, double diagonal
) noexcept nogil:
    """Extend the matrix by a column, which is overwritten; False if indefinite."""
    cdef Py_ssize_t i
    solve_lower(upper, size, column)
    for i in range(size):
        row_of(upper, i)[size] = column[i]
    diagonal -= simd.dot(column, column, size)
    row_of(upper, size)[size] = sqrt(max(diagonal, 0.0))
    return diagonal > 0.0


cdef vectorised _rotate(double* row, double* spill, Py_ssize_t size) noexcept nogil:
    """Apply the Givens rotation that takes the first entry of ``spill`` to zero."""
    cdef double radius = sqrt(row[0] * row[0] + spill[0] * spill[0])
    cdef double cosine = row[0] / radius, sine = spill[0] / radius
    cdef Py_ssize_t j
    for j in range(size):
        row[j], spill[j] = (
            cosine * row[j] + sine * spill[j], cosine * spill[j] - sine * row[j]
        )
    spill[0] = 0.0


cdef void drop_variable(Table upper, Py_ssize_t size, Py_ssize_t index) noexcept nogil:
    """Update U as if that row and column of the matrix were the identity's."""
    cdef double* spill = row_of(upper, index)
    cdef Py_ssize_t i
    for i in range(index):
        row_of(upper, i)[index] = 0.0
    spill[index] = 1.0
    for i in range(index + 1, size):
        if spill[i] != 0.0:
            _rotate(row_of(upper, i) + i, spill + i, size - i)


def factorise(matrix):
    """Return U, in place of a matrix in C order; None if that is indefinite."""
    cdef Buffers arrays = Buffers()
    matrix = np.ascontiguousarray(matrix)
    cdef Table upper = arrays.write_table(matrix, len(matrix))
    cdef bint definite
    with nogil:
        definite = factorise_corner(upper, upper.n_rows)
    return matrix if definite else None


def solve_factored(factor, vector):
    """Overwrite a vector with the solution of U'U x = vector. U may be float32."""
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t size = len(factor)
    cdef Reals upper = arrays.hold_reals(factor, size * size, False)
    cdef double* x = arrays.write(vector, size)
    with nogil:
        if upper.doubles:
            solve_corner(Table(upper.doubles, size, size), size, x)
        else:
            _solve_transposed(upper.singles, size, size, x)
            _solve_upper(upper.singles, size, size, x)


def factorise_raised(matrix, diagonal, double jitter, double growth):
    """Return U, with a share of ``diagonal`` added that grows until there is one.

    A matrix that has overflowed gets the identity.
    """
    for _ in range(MOST_RAISES):
        raised = matrix.copy()
        raised.flat[::len(matrix) + 1] += jitter * diagonal
        if (upper := factorise(raised)) is not None:
            return upper
        jitter *= growth
    return np.eye(len(matrix), dtype=matrix.dtype)
