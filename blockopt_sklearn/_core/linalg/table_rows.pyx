"""The rows of a one-hot table: writing them, finding its factors, and its X' W X."""

from libc.stdint cimport uint32_t

from ..runtime.buffers cimport Buffers, Indices, Reals
from ..runtime.simd cimport Vector, prefetch
from .storage cimport Lines, value_at

import numpy as np

# The rows of a rare column are far apart, so each is asked for this many rows early.
cdef Py_ssize_t AHEAD = 8
# Listing the columns that one row meets takes as long as scanning this many sums.
cdef Py_ssize_t SCANNED_PER_ROW = 10


# The rows of a frame that are converted at a time, so that they stay in cache.
cdef Py_ssize_t STRIP = 8192

# A column of a table: one of the first two is NULL.
ctypedef struct Source:
    Vector numbers
    Indices codes
    Indices places


cdef class UpperGram(Buffers):
    """The upper triangle for sparse rows, each followed by a one (Gustavson, 1978)."""

    cdef Lines rows
    cdef Vector weights
    # Column j is stored in the rows ``members[starts[j]:starts[j + 1]]``.
    cdef readonly object starts
    cdef Indices start
    cdef uint32_t* members

    def __init__(self, Lines rows, weights):
        cdef Py_ssize_t i, p, j, size = rows.start[rows.count]
        self.rows, self.weights = rows, self.read(weights, rows.count)
        self.members = self.write_uint32(np.empty(size, np.uint32), size)
        starts = np.zeros(rows.length + 2, np.intp)
        cdef Py_ssize_t* cursor = self.write_indices(starts, rows.length + 2)
        with nogil:
            for p in range(size):
                cursor[rows.index[p] + 2] += 1
            for j in range(rows.length):
                cursor[j + 2] += cursor[j + 1]
            for i in range(rows.count):
                for p in range(rows.start[i], rows.start[i + 1]):
                    j = rows.index[p] + 1
                    self.members[cursor[j]] = <uint32_t>i
                    cursor[j] += 1
        self.starts, self.start = starts[:rows.length + 1], cursor

    def part(self, Py_ssize_t first, Py_ssize_t last, Py_ssize_t room):
        """Return the values, unsorted indices and lengths of some of its rows.

        They must have at most ``room`` entries. Those on the diagonal are halved.
        """
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t size = self.rows.length, j, q, count, done = 0
        values, indices = np.empty(room), np.empty(room + 1, np.uint32)
        lengths = np.empty(last - first, np.intp)
        cdef double* value = arrays.write(values, room)
        cdef uint32_t* index = arrays.write_uint32(indices, room + 1)
        cdef Py_ssize_t* length = arrays.write_indices(lengths, last - first)
        cdef double* sums = arrays.write(np.zeros(size + 1), size + 1)
        cdef uint32_t* seen = arrays.write_uint32(np.zeros(size, np.uint32), size)
        with nogil:
            for j in range(first, last):
                count = _add_column(self, j, sums, seen, index + done)
                index[done + count], sums[j] = <uint32_t>size, sums[j] / 2
                for q in range(done, done + count + 1):
                    value[q], sums[index[q]] = sums[index[q]], 0.0
                length[j - first] = count + 1
                done += count + 1
        return values[:done].copy(), indices[:done].copy(), lengths


cdef Py_ssize_t _add_column(
    UpperGram self, Py_ssize_t j, double* sums, uint32_t* seen, uint32_t* met
) noexcept nogil:
    """Add a column's products with those from it on; list and count the ones met."""
    cdef Py_ssize_t r, p, row, own = 0, count = 0, end = self.start[j + 1]
    cdef Py_ssize_t size = self.rows.length
    cdef const uint32_t* index = self.rows.index
    cdef Indices starts = self.rows.start
    cdef Reals X = self.rows.data
    cdef uint32_t mark = <uint32_t>(j + 1)
    cdef double factor, total = 0.0
    # A frequent column meets many others, which a scan of the sums finds sooner.
    cdef bint scans = SCANNED_PER_ROW * (end - self.start[j]) > size - j
    for r in range(self.start[j], end):
        if r + 2 * AHEAD < end:
            prefetch(starts + self.members[r + 2 * AHEAD])
            row = self.members[r + AHEAD]
            p = starts[row + 1] - 1
            prefetch(self.weights + row)
            prefetch(index + p)
            prefetch(index + starts[row])
            if X.doubles:
                prefetch(X.doubles + p)
                prefetch(X.doubles + (p + starts[row]) // 2)
        row = self.members[r]
        for own in range(starts[row + 1] - 1, starts[row] - 1, -1):
            if index[own] == j:
                break
        factor = self.weights[row] * value_at(self.rows, own)
        total += factor
        for p in range(own, starts[row + 1]):
            sums[index[p]] += factor * (X.doubles[p] if X.doubles else X.singles[p])
        for p in range(own, own if scans else starts[row + 1]):
            # No branch here: it would be mispredicted all the time.
            met[count] = index[p]
            count += seen[index[p]] != mark
            seen[index[p]] = mark
    for p in range(j, size if scans else j):
        met[count] = <uint32_t>p
        count += sums[p] != 0.0
    sums[size] = total
    return count


def exclusive_runs(Lines rows):
    """Return the edges of the runs of adjacent columns of which no row stores two.

    In a one-hot table, those are the factors.
    """
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t i, p, j, count = 1, size = rows.length
    # For each column, the place after the nearest that comes before it in any row.
    cdef uint32_t* after = arrays.write_uint32(np.zeros(size, np.uint32), size)
    edges = np.zeros(size + 1, np.intp)
    cdef Py_ssize_t* edge = arrays.write_indices(edges, size + 1)
    with nogil:
        for i in range(rows.count):
            for p in range(rows.start[i] + 1, rows.start[i + 1]):
                j = rows.index[p]
                after[j] = max(after[j], rows.index[p - 1] + 1)
        for j in range(size):
            if after[j] > edge[count - 1]:
                edge[count] = j
                count += 1
        edge[count] = size
    return edges[:count + 1]


def one_hot_rows(list columns, list places, Py_ssize_t n_rows):
    """Return the values, indices and row starts of a table's CSR matrix.

    A column of numbers has one place. A column of codes has more, and puts a one at
    ``places[code]``, unless that is negative. Places ascend from column to column.
    """
    cdef Buffers strip, arrays = Buffers()
    cdef Py_ssize_t i, j, first, size, place, count = len(columns), done = 0
    cdef Source* sources = <Source*>arrays.allocate(count * sizeof(Source) // 8 + 1)
    values, indices = np.empty(n_rows * count), np.empty(n_rows * count, np.uint32)
    starts = np.zeros(n_rows + 1, np.intp)
    cdef double* value = arrays.write(values, n_rows * count)
    cdef uint32_t* index = arrays.write_uint32(indices, n_rows * count)
    cdef Py_ssize_t* start = arrays.write_indices(starts, n_rows + 1)
    cdef double entry
    for first in range(0, n_rows, STRIP):
        size, strip = min(STRIP, n_rows - first), Buffers()
        for j in range(count):
            sources[j] = Source(NULL, NULL, strip.read_indices(places[j], 1))
            part = columns[j][first:first + size]
            if len(places[j]) == 1:
                sources[j].numbers = strip.read(part.astype(np.float64), size)
            else:
                sources[j].codes = strip.read_indices(part.astype(np.intp), size)
        for i in range(size):
            for j in range(count):
                if sources[j].codes:
                    place, entry = sources[j].places[sources[j].codes[i]], 1.0
                else:
                    place, entry = sources[j].places[0], sources[j].numbers[i]
                value[done], index[done] = entry, <uint32_t>place
                done += (place >= 0) & (entry != 0.0)
            start[first + i + 1] = done
    if done < 2**31:
        starts = starts.astype(np.int32)
    return values[:done], indices[:done].view(np.int32), starts
