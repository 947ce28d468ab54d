"""One storage type for dense and sparse matrices, and the primitives on it.

A *line* is a row or a column, whichever is contiguous. The layout is a run-time
flag tested once per line, so each kernel is written and compiled once for both.
A *span* is a range of positions in ``values`` that lies within one line.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.jit import Array, inline, signed, unsigned


class Lines(NamedTuple):
    """Compressed storage; a dense matrix has no ``indices``."""

    values: Array
    indices: Array
    starts: Array
    length: int
    dense: bool


def frozen(array: Array) -> Array:
    """Return a read-only view: numba would compile again for a writable one."""
    view = array.view()
    view.flags.writeable = False
    return view


_NO_INDICES = frozen(np.empty(0, np.uint32))


def dense_lines(array: Array) -> Lines:
    """View the rows of a C-ordered array as lines."""
    count, length = array.shape
    starts = np.arange(count + 1, dtype=np.int64) * length
    return Lines(frozen(array.reshape(-1)), _NO_INDICES, starts, length, True)


def sparse_lines(values: Array, indices: Array, starts: Array, length: int) -> Lines:
    """View the three arrays of a CSR or CSC matrix as lines."""
    if indices.itemsize != 4:
        indices = indices.astype(np.uint32)
    return Lines(
        frozen(np.ascontiguousarray(values)),
        frozen(np.ascontiguousarray(indices).view(np.uint32)),
        starts.astype(np.int64),
        int(length),
        False,
    )


def as_scipy(lines: Lines) -> Any:
    """View sparse lines as the rows of a CSR array."""
    from scipy.sparse import csr_array

    small = max(lines.values.size, lines.length) < 2**31
    indices = lines.indices.view(np.int32) if small else lines.indices.astype(np.int64)
    return csr_array(
        (lines.values, indices, lines.starts.astype(indices.dtype)),
        shape=(lines.starts.size - 1, lines.length),
    )


def transpose(lines: Lines) -> Lines:
    """Copy a matrix into the other orientation. Indices come out sorted."""
    count = lines.starts.size - 1
    if lines.dense:
        array = lines.values.reshape(count, lines.length)
        flipped = np.empty((lines.length, count), array.dtype)
        for first in range(0, count, 256):  # in strips that stay in cache
            flipped[:, first : first + 256] = array[first : first + 256].T
        return dense_lines(flipped)
    other = as_scipy(lines).tocsc()
    return sparse_lines(other.data, other.indices, other.indptr, count)


@inline
def index_at(lines: Lines, line: int, position: int) -> int:
    """Return the index, within its line, of the value at a position."""
    if lines.dense:
        return signed(position) - lines.starts[line]
    return signed(lines.indices[position])


@inline
def seek(lines: Lines, line: int, start: int, index: int) -> int:
    """Return the line's first position from ``start`` with an index >= ``index``."""
    stop: int = lines.starts[line + 1]
    if index >= lines.length:
        return stop
    if lines.dense:
        return stop - lines.length + index
    while stop - start > 8:
        middle = (start + stop) >> 1
        if lines.indices[unsigned(middle)] < index:
            start = middle + 1
        else:
            stop = middle
    while start < stop and lines.indices[unsigned(start)] < index:
        start += 1
    return start


@inline
def span_dot(lines: Lines, line: int, start: int, stop: int, vector: Array) -> float:
    """Return the dot product of a span with a vector."""
    total = 0.0
    if lines.dense:
        base = unsigned(lines.starts[line])
        for i in range(unsigned(start) - base, unsigned(stop) - base):
            total += lines.values[base + i] * vector[i]
    else:
        for p in range(unsigned(start), unsigned(stop)):
            total += lines.values[p] * vector[lines.indices[p]]
    return total


@inline
def span_add(
    lines: Lines, line: int, start: int, stop: int, factor: float, vector: Array
) -> None:
    """Add a multiple of a span to a vector."""
    if lines.dense:
        base = unsigned(lines.starts[line])
        for i in range(unsigned(start) - base, unsigned(stop) - base):
            vector[i] += factor * lines.values[base + i]
    else:
        for p in range(unsigned(start), unsigned(stop)):
            vector[lines.indices[p]] += factor * lines.values[p]


@inline
def line_dot(lines: Lines, line: int, vector: Array) -> float:
    """Return the dot product of a line with a vector."""
    return span_dot(lines, line, lines.starts[line], lines.starts[line + 1], vector)


@inline
def line_add(lines: Lines, line: int, factor: float, vector: Array) -> None:
    """Add a multiple of a line to a vector."""
    span_add(lines, line, lines.starts[line], lines.starts[line + 1], factor, vector)


@inline
def weighted_line_dot(lines: Lines, line: int, weights: Array, vector: Array) -> float:
    """Return the sum of line * weights * vector."""
    total = 0.0
    start, stop = unsigned(lines.starts[line]), unsigned(lines.starts[line + 1])
    if lines.dense:
        for i in range(stop - start):
            total += lines.values[start + i] * weights[i] * vector[i]
    else:
        for p in range(start, stop):
            i = lines.indices[p]
            total += lines.values[p] * weights[i] * vector[i]
    return total


@inline
def weighted_line_add(
    lines: Lines, line: int, factor: float, weights: Array, vector: Array
) -> None:
    """Add factor * line * weights to a vector."""
    start, stop = unsigned(lines.starts[line]), unsigned(lines.starts[line + 1])
    if lines.dense:
        for i in range(stop - start):
            vector[i] += factor * lines.values[start + i] * weights[i]
    else:
        for p in range(start, stop):
            i = lines.indices[p]
            vector[i] += factor * lines.values[p] * weights[i]


@inline
def weighted_line_square(lines: Lines, line: int, weights: Array) -> float:
    """Return the sum of line**2 * weights."""
    total = 0.0
    start, stop = unsigned(lines.starts[line]), unsigned(lines.starts[line + 1])
    if lines.dense:
        for i in range(stop - start):
            total += weights[i] * lines.values[start + i] * lines.values[start + i]
    else:
        for p in range(start, stop):
            total += weights[lines.indices[p]] * lines.values[p] * lines.values[p]
    return total
