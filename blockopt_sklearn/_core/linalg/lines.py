"""Making ``Lines``, the one storage type for dense and sparse matrices."""

from typing import Any

import numpy as np

from ..runtime import Array
from .storage import Dense, Lines, Sparse

#: The lines that are transposed at once, in cache.
_STRIP = 256


def sparse_lines(values: Array, indices: Array, starts: Array, length: int) -> Lines:
    """View the three arrays of a CSR or CSC matrix as lines."""
    if indices.itemsize != 4:
        indices = indices.astype(np.uint32)
    return Sparse(
        np.ascontiguousarray(values),
        np.ascontiguousarray(indices).view(np.uint32),
        starts.astype(np.intp),
        length,
    )


def some_lines(lines: Lines, first: int, last: int) -> Lines:
    """View a range of the lines."""
    span = slice(*lines.starts[[first, last]])
    if lines.dense:
        return Dense(lines.values[span].reshape(last - first, lines.length))
    starts = lines.starts[first : last + 1] - span.start
    return Sparse(lines.values[span], lines.indices[span], starts, lines.length)


def with_values(lines: Lines, values: Array) -> Lines:
    """Return lines that store other values in the same places."""
    if lines.dense:
        return Dense(values.reshape(lines.count, lines.length))
    return Sparse(values, lines.indices, lines.starts, lines.length)


def as_scipy(lines: Lines) -> Any:
    """View sparse lines as the rows of a CSR array."""
    from scipy.sparse import csr_array

    small = max(lines.values.size, lines.length) < 2**31
    indices = lines.indices.view(np.int32) if small else lines.indices.astype(np.int64)
    return csr_array(
        (lines.values, indices, lines.starts.astype(indices.dtype)),
        shape=(lines.count, lines.length),
    )


def transpose(lines: Lines) -> Lines:
    """Copy a matrix into the other orientation. Indices come out sorted."""
    if lines.dense:
        array = lines.values.reshape(lines.count, lines.length)
        flipped = np.empty((lines.length, lines.count), array.dtype)
        for first in range(0, lines.count, _STRIP):
            flipped[:, first : first + _STRIP] = array[first : first + _STRIP].T
        return Dense(flipped)
    other = as_scipy(lines).tocsc()
    return sparse_lines(other.data, other.indices, other.indptr, lines.count)


def with_constant(lines: Lines, by_rows: bool) -> Lines:
    """Copy a matrix, with a last column of ones."""
    if lines.dense:
        array = lines.values.reshape(lines.count, lines.length)
        padding = (0, int(not by_rows)), (0, int(by_rows))
        return Dense(np.pad(array, padding, constant_values=1))
    if by_rows:
        values = np.insert(lines.values, lines.starts[1:], 1)
        indices = np.insert(lines.indices, lines.starts[1:], lines.length)
        starts = lines.starts + np.arange(lines.count + 1)
        return Sparse(values, indices, starts, lines.length + 1)
    values = np.append(lines.values, np.ones(lines.length, lines.values.dtype))
    indices = np.append(lines.indices, np.arange(lines.length, dtype=np.uint32))
    return Sparse(values, indices, np.append(lines.starts, values.size), lines.length)
