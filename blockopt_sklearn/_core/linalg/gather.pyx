"""Copying some columns of a sparse matrix into contiguous memory."""

from libc.math cimport sqrt
from libc.stdint cimport uint32_t

from ..runtime.buffers cimport Buffers, Indices, Reals
from ..runtime.simd cimport Vector
from .storage cimport Lines, value_at

import numpy as np

from .storage import Sparse


cdef class _Writer(Buffers):
    """The arrays of a new sparse matrix."""

    cdef object values, indices
    cdef Reals data
    cdef uint32_t* index

    def __init__(self, Py_ssize_t size, dtype):
        self.values, self.indices = np.empty(size, dtype), np.empty(size, np.uint32)
        self.data = self.hold_reals(self.values, size, True)
        self.index = self.write_uint32(self.indices, size)

    cdef Lines finished(self, starts, Py_ssize_t length):
        """Return the lines, without the room that they did not need."""
        self.values.resize(starts[len(starts) - 1], refcheck=False)
        self.indices.resize(self.values.size, refcheck=False)
        return Sparse(self.values, self.indices, starts, length)


cdef inline void _put(
    _Writer out, Py_ssize_t position, Py_ssize_t index, double value
) noexcept nogil:
    out.index[position] = <uint32_t>index
    if out.data.doubles:
        out.data.doubles[position] = value
    else:
        out.data.singles[position] = <float>value


def _starts_of(sizes):
    starts = np.zeros(sizes.size + 1, np.intp)
    np.cumsum(sizes, out=starts[1:])
    return starts


def copy_lines(Lines lines, chosen, Py_ssize_t length):
    """Return the chosen lines."""
    starts = _starts_of(lines.starts[chosen + 1] - lines.starts[chosen])
    cdef Py_ssize_t c, p, done = 0, count = len(chosen)
    cdef _Writer out = _Writer(starts[count], lines.values.dtype)
    cdef Indices line = out.read_indices(chosen, count)
    with nogil:
        for c in range(count):
            for p in range(lines.start[line[c]], lines.start[line[c] + 1]):
                _put(out, done, lines.index[p], value_at(lines, p))
                done += 1
    return Sparse(out.values, out.indices, starts, length)


def column_use(Lines rows):
    """Mask the columns in which a row stores a value, and those in which several do."""
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t p, word, size = rows.length // 32 + 1
    bitmaps = np.zeros((2, size), "<u4")
    cdef uint32_t* once = arrays.write_uint32(bitmaps, 2 * size)
    cdef uint32_t* twice = once + size
    cdef uint32_t bit
    with nogil:
        for p in range(rows.start[rows.count]):
            word, bit = rows.index[p] >> 5, <uint32_t>1 << (rows.index[p] & 31)
            twice[word] |= once[word] & bit
            once[word] |= bit
    bits = np.unpackbits(bitmaps.view(np.uint8), 1, rows.length, "little")
    return bits.view(bool)


cdef class _Choice(Buffers):
    """Some columns. A bitmap stays in cache where an array of positions would not."""

    cdef const uint32_t* bitmap
    cdef uint32_t* position
    cdef object positions
    # A row's places in the values: of those that are chosen, and of the others.
    cdef Py_ssize_t* kept
    cdef Py_ssize_t* others

    def __init__(self, Lines rows, columns):
        chosen = np.zeros(32 * (rows.length // 32 + 1), bool)
        chosen[columns] = True
        bits = np.packbits(chosen, bitorder="little").view("<u4")
        self.bitmap = self.read_uint32(bits, rows.length // 32 + 1)
        self.positions = np.zeros(rows.length, np.uint32)
        self.positions[columns] = np.arange(columns.size)
        self.position = self.write_uint32(self.positions, rows.length)
        longest = np.diff(rows.starts).max()
        self.kept = self.allocate_indices(longest + 1)
        self.others = self.allocate_indices(longest + 1)


cdef inline Py_ssize_t _put_chosen(
    _Writer out, Py_ssize_t done, Lines rows, Py_ssize_t row, _Choice choice,
    bint lists_others,
) noexcept nogil:
    """Write a row's values in the chosen columns, and count them."""
    cdef Py_ssize_t p, q, first = rows.start[row], count = 0
    cdef Py_ssize_t* kept = choice.kept
    cdef Py_ssize_t* others = choice.others
    cdef const uint32_t* bitmap = choice.bitmap
    # No branch here: it would be mispredicted all the time.
    for p in range(first, rows.start[row + 1]):
        kept[count] = p
        if lists_others:
            others[p - first - count] = p
        count += (bitmap[rows.index[p] >> 5] >> (rows.index[p] & 31)) & 1
    for q in range(count):
        p = kept[q]
        _put(out, done + q, choice.position[rows.index[p]], value_at(rows, p))
    return count


def filter_rows(Lines rows, columns):
    """Keep, in every row, the values in the given columns, and renumber those."""
    cdef _Choice choice = _Choice(rows, columns)
    starts = np.zeros_like(rows.starts)
    # Pages of these arrays that are never written take no memory.
    cdef _Writer out = _Writer(rows.values.size, rows.values.dtype)
    cdef Py_ssize_t* start = out.write_indices(starts, rows.count + 1)
    cdef Py_ssize_t row
    with nogil:
        for row in range(rows.count):
            start[row + 1] = start[row]
            start[row + 1] += _put_chosen(out, start[row], rows, row, choice, False)
    return out.finished(starts, columns.size)


def merge_others(Lines rows, columns, metric):
    """Do as :func:`filter_rows`, but give each row a new column for its other values.

    Those must be alone in their columns. The new value is their norm, in any metric.
    Also return each old column's new number, its value if it was merged, and the norms.
    """
    cdef _Choice choice = _Choice(rows, columns)
    starts, values = np.zeros_like(rows.starts), np.zeros(rows.length)
    norms = np.empty(rows.count)
    cdef _Writer out = _Writer(rows.values.size, rows.values.dtype)
    cdef Py_ssize_t* start = out.write_indices(starts, rows.count + 1)
    cdef double* value = out.write(values, rows.length)
    cdef double* norm = out.write(norms, rows.count)
    cdef Vector weights = NULL
    if metric is not None:
        weights = out.read(metric, rows.length)
    cdef Py_ssize_t row, j, q, count, first = columns.size, added = 0
    cdef double square, lone
    with nogil:
        for row in range(rows.count):
            count, square = _put_chosen(out, start[row], rows, row, choice, True), 0.0
            for q in range(rows.start[row + 1] - rows.start[row] - count):
                j, lone = rows.index[choice.others[q]], value_at(rows, choice.others[q])
                square += lone * lone * (weights[j] if weights else 1.0)
                value[j], choice.position[j] = lone, <uint32_t>(first + added)
            if square > 0.0:
                norm[added] = sqrt(square)
                _put(out, start[row] + count, first + added, norm[added])
                count, added = count + 1, added + 1
            start[row + 1] = start[row] + count
    return out.finished(starts, first + added), choice.positions, values, norms[:added]


def transform_rows(Lines rows, shift, scale, bint intercept, dtype):
    """Do what :func:`transform_columns` does, for a matrix that is stored by rows."""
    # The last of these is beyond every column, and ends each row's search.
    shifted = np.append(np.flatnonzero(shift), rows.length)
    size = rows.values.size + rows.count * (shifted.size - 1 + intercept)
    starts = np.zeros_like(rows.starts)
    cdef _Writer out = _Writer(size, dtype)
    cdef Py_ssize_t* start = out.write_indices(starts, rows.count + 1)
    cdef Indices full = out.read_indices(shifted, 1)
    cdef Vector centre = out.read(shift, rows.length)
    cdef Vector factor = out.read(scale, rows.length)
    cdef Py_ssize_t i, j, p, _, end, next_full, n_full = shifted.size, done = 0
    cdef double value
    with nogil:
        for i in range(rows.count):
            next_full, end = 0, rows.start[i + 1]
            for p in range(rows.start[i], end + 1):
                j = rows.index[p] if p < end else rows.length
                for _ in range(n_full):
                    if full[next_full] >= j:
                        break
                    _put(
                        out, done, full[next_full],
                        -centre[full[next_full]] * factor[full[next_full]],
                    )
                    done, next_full = done + 1, next_full + 1
                if p < end:
                    value = value_at(rows, p)
                    if full[next_full] == j:
                        value, next_full = value - centre[j], next_full + 1
                    _put(out, done, j, value * factor[j])
                    done += 1
            if intercept:
                _put(out, done, rows.length, 1.0)
            done += intercept
            start[i + 1] = done
    return out.finished(starts, rows.length + intercept)


def transform_columns(Lines columns, shift, scale, bint intercept, dtype):
    """Return ``(X - shift) * scale``, and then any ones. A shifted column is full."""
    cdef Py_ssize_t i, j, p, n_rows = columns.length, count = columns.count
    sizes = np.full(count + intercept, n_rows)
    sizes[:count] = np.where(shift != 0, n_rows, np.diff(columns.starts))
    starts = _starts_of(sizes)
    cdef _Writer out = _Writer(starts[sizes.size], dtype)
    cdef Indices start = out.read_indices(starts, count + intercept + 1)
    cdef Vector centre = out.read(shift, count), factor = out.read(scale, count)
    cdef double value
    with nogil:
        for j in range(count):
            for i in range(n_rows if centre[j] else 0):
                _put(out, start[j] + i, i, -centre[j] * factor[j])
            for p in range(columns.start[j], columns.start[j + 1]):
                i = columns.index[p]
                value = (value_at(columns, p) - centre[j]) * factor[j]
                _put(
                    out, start[j] + (i if centre[j] else p - columns.start[j]), i, value
                )
        for i in range(n_rows * intercept):
            _put(out, start[count] + i, i, 1.0)
    return Sparse(out.values, out.indices, starts, n_rows)
