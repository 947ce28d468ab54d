"""The Gram matrix of a changing set of rows, each followed by a one."""

from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dsyrk

from ..runtime cimport simd
from ..runtime.buffers cimport Buffers, Table, row_of
from ..runtime.simd cimport Vector
from .storage cimport Lines, value_at

import numpy as np

# Dense rows are multiplied in strips of so many: enough for BLAS, and still in cache.
cdef Py_ssize_t STRIP = 256
# It is summed afresh once this many rows have left it for each that is in it, as their
# rounding stays behind.
cdef Py_ssize_t MOST_REMOVED = 30


cdef class RunningGram(Buffers):
    """``upper`` is right on and above its diagonal. ``inside`` has 1 for its rows."""

    cdef readonly object upper, inside
    cdef Lines rows
    cdef Vector weights
    cdef Table total, strip
    cdef double* has
    cdef Py_ssize_t n_removed

    def __init__(self, Lines rows, weights, RunningGram start=None):
        cdef Py_ssize_t size = rows.length + 1
        self.rows, self.weights = rows, self.read(weights, rows.count)
        self.upper = np.zeros((size, size)) if start is None else start.upper.copy()
        self.inside = np.zeros(rows.count) if start is None else start.inside.copy()
        self.total = self.write_table(self.upper, size)
        self.has = self.write(self.inside, rows.count)
        self.strip = self.allocate_table(min(STRIP, rows.count) * rows.dense, size)

    def update(self, wanted):
        """Take the rows that have a 1, and no others."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t n_rows = self.rows.count, size = self.total.n_rows
        cdef Vector marks = arrays.read(wanted, n_rows)
        cdef double n_wanted, n_changed, n_leaving
        with nogil:
            n_wanted = simd.sum_of(marks, n_rows)
            n_changed = simd.squared_distance(marks, self.has, n_rows)
            n_leaving = (n_changed + simd.sum_of(self.has, n_rows) - n_wanted) / 2
            self.n_removed += <Py_ssize_t>n_leaving
            if n_changed >= n_wanted or self.n_removed > MOST_REMOVED * n_wanted:
                simd.fill(self.total.values, 0.0, size * size)
                simd.fill(self.has, 0.0, n_rows)
                self.n_removed = 0
            elif n_leaving:
                self._add(marks, -1.0)
            self._add(marks, 1.0)
            simd.copy_into(self.has, marks, n_rows)

    cdef void _add(self, Vector marks, double sign) noexcept nogil:
        cdef Py_ssize_t i, count = 0, last = self.rows.length
        cdef double* written
        cdef double root
        for i in range(self.rows.count):
            if marks[i] - self.has[i] != sign:
                continue
            if not self.rows.dense:
                self._add_sparse(i, sign * self.weights[i])
                continue
            written, root = row_of(self.strip, count), sqrt(self.weights[i])
            simd.fill(written, 0.0, last)
            self.rows.add(i, root, written)
            written[last], count = root, count + 1
            if count == self.strip.n_rows:
                self._add_strip(count, sign)
                count = 0
        if count:
            self._add_strip(count, sign)

    cdef void _add_strip(self, int count, double sign) noexcept nogil:
        cdef int size = <int>self.total.n_rows
        cdef char side = b"L", form = b"N"  # BLAS sees the transposes
        cdef double one = 1.0
        dsyrk(
            &side, &form, &size, &count, &sign, self.strip.values, &size, &one,
            self.total.values, &size,
        )

    cdef void _add_sparse(self, Py_ssize_t i, double weight) noexcept nogil:
        cdef Py_ssize_t p, end = self.rows.start[i + 1], last = self.rows.length
        cdef double* sums
        cdef double factor
        for p in range(self.rows.start[i], end):
            sums = row_of(self.total, self.rows.index[p])
            factor = weight * value_at(self.rows, p)
            self.rows.part_add(i, p, end, factor, sums)
            sums[last] += factor
        row_of(self.total, last)[last] += weight
