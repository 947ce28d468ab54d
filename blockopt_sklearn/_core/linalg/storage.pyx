"""Dense and sparse storage behind one interface, so that a kernel is written once.

A *line* is a row or a column, whichever is contiguous. Values are float64 or float32,
and the vectors that they meet are always float64.
"""

cimport cython
from cython cimport floating
from libc.limits cimport INT_MAX
from scipy.linalg.cython_blas cimport dgemv

from ..runtime cimport simd
from ..runtime.simd cimport prefetch

import numpy as np

# BLAS reads a vector once for several lines, which repays its call from these many
# lines and values on.
cdef enum:
    BLAS_LINES = 4
    BLAS_VALUES = 4096

# A loop over short sparse lines asks for its values this many places early.
cdef enum:
    AHEAD = 256


cdef class Lines(Buffers):
    """``count`` lines of one ``length``. Line i's values begin at ``starts[i]``."""

    def __init__(self, values, indices, starts, Py_ssize_t length):
        self.values, self.indices, self.starts = values, indices, starts
        self.count, self.length = len(starts) - 1, length
        self.start = self.read_indices(starts, self.count + 1)
        self.data = self.hold_reals(values, self.start[self.count], False)
        self.index = self.read_uint32(
            indices, 0 if self.dense else self.start[self.count]
        )

    cdef double part_dot(
        self, Py_ssize_t line, Py_ssize_t first, Py_ssize_t last, Vector vector
    ) noexcept nogil:
        """Return the dot product of a span with a vector."""

    cdef void part_add(
        self, Py_ssize_t line, Py_ssize_t first, Py_ssize_t last, double factor,
        double* out,
    ) noexcept nogil:
        """Add a multiple of a span to a vector."""

    cdef double dot(self, Py_ssize_t line, Vector vector) noexcept nogil:
        """Return the dot product of a line with a vector."""
        return self.part_dot(line, self.start[line], self.start[line + 1], vector)

    cdef void add(self, Py_ssize_t line, double factor, double* out) noexcept nogil:
        """Add a multiple of a line to a vector."""
        self.part_add(line, self.start[line], self.start[line + 1], factor, out)

    cdef double weighted_dot(
        self, Py_ssize_t line, Vector weights, Vector vector
    ) noexcept nogil:
        """Return the sum of line * weights * vector."""

    cdef void weighted_add(
        self, Py_ssize_t line, double factor, Vector weights, double* out
    ) noexcept nogil:
        """Add factor * line * weights to a vector."""

    cdef double weighted_square(self, Py_ssize_t line, Vector weights) noexcept nogil:
        """Return the sum of line * line * weights."""

    cdef double square(self, Py_ssize_t line) noexcept nogil:
        """Return a line's squared norm."""
        cdef Py_ssize_t p, first = self.start[line], last = self.start[line + 1]
        cdef Vector values = self.data.doubles
        cdef double total = 0.0
        if values:
            return simd.dot(values + first, values + first, last - first)
        for p in range(first, last):
            total += value_at(self, p) ** 2
        return total

    cdef void dot_each(
        self, Py_ssize_t first, Py_ssize_t last, Vector vector, double* out
    ) noexcept nogil:
        """Write the dot products of some lines with a vector, each at its number."""
        cdef Py_ssize_t line
        for line in range(first, last):
            out[line] = self.dot(line, vector)

    cdef void add_each(
        self, Py_ssize_t first, Py_ssize_t last, Vector factors, double* out
    ) noexcept nogil:
        """Add some lines to a vector, each times the factor at its number."""
        cdef Py_ssize_t line
        for line in range(first, last):
            if factors[line] != 0.0:
                self.add(line, factors[line], out)

    def squares(self, weights=None):
        """Return each line's sum of squares, under any weights."""
        cdef Buffers arrays = Buffers()
        result = np.empty(self.count)
        cdef double* out = arrays.write(result, self.count)
        cdef Vector factors = NULL
        cdef Py_ssize_t line
        if weights is not None:
            factors = arrays.read(weights, self.length)
        with nogil:
            for line in range(self.count):
                if factors:
                    out[line] = self.weighted_square(line, factors)
                else:
                    out[line] = self.square(line)
        return result


@cython.final
cdef class Dense(Lines):
    """The rows of a matrix in C order."""

    def __init__(self, array):
        count, length = array.shape
        self.dense = True
        starts = np.arange(count + 1, dtype=np.intp)
        starts *= length
        super().__init__(array.reshape(-1), np.empty(0, np.uint32), starts, length)

    def __reduce__(self):
        return Dense, (self.values.reshape(self.count, self.length),)

    cdef double part_dot(
        self, Py_ssize_t line, Py_ssize_t first, Py_ssize_t last, Vector vector
    ) noexcept nogil:
        cdef Py_ssize_t size = last - first
        vector += first - self.start[line]
        if self.data.doubles:
            return simd.dot(self.data.doubles + first, vector, size)
        return simd.dot_single(self.data.singles + first, vector, size)

    cdef void part_add(
        self, Py_ssize_t line, Py_ssize_t first, Py_ssize_t last, double factor,
        double* out,
    ) noexcept nogil:
        cdef Py_ssize_t size = last - first
        out += first - self.start[line]
        if self.data.doubles:
            simd.add_multiple(out, factor, self.data.doubles + first, size)
        else:
            simd.add_multiple_single(out, factor, self.data.singles + first, size)

    cdef double weighted_dot(
        self, Py_ssize_t line, Vector weights, Vector vector
    ) noexcept nogil:
        cdef Py_ssize_t size = self.length, first = line * size
        if self.data.doubles:
            return simd.weighted_dot(self.data.doubles + first, weights, vector, size)
        return simd.weighted_dot_single(
            self.data.singles + first, weights, vector, size
        )

    cdef void weighted_add(
        self, Py_ssize_t line, double factor, Vector weights, double* out
    ) noexcept nogil:
        cdef Py_ssize_t size = self.length, first = line * size
        if self.data.doubles:
            simd.add_product(out, factor, self.data.doubles + first, weights, size)
        else:
            simd.add_product_single(
                out, factor, self.data.singles + first, weights, size
            )

    cdef double weighted_square(self, Py_ssize_t line, Vector weights) noexcept nogil:
        cdef Py_ssize_t size = self.length, first = line * size
        if self.data.doubles:
            return simd.weighted_square(self.data.doubles + first, weights, size)
        return simd.weighted_square_single(self.data.singles + first, weights, size)

    cdef void dot_each(
        self, Py_ssize_t first, Py_ssize_t last, Vector vector, double* out
    ) noexcept nogil:
        cdef Py_ssize_t size = (last - first) * self.length
        cdef bint large = last - first >= BLAS_LINES and size >= BLAS_VALUES
        if not (self.data.doubles and large and size < INT_MAX):
            Lines.dot_each(self, first, last, vector, out)
            return
        cdef int length = <int>self.length, count = <int>(last - first), stride = 1
        cdef double one = 1.0
        cdef char transposed = b"T"
        simd.fill(out + first, 0.0, count)
        dgemv(
            &transposed, &length, &count, &one, self.data.doubles + self.start[first],
            &length, <double*>vector, &stride, &one, out + first, &stride,
        )


cdef inline double _gather(
    const floating* values, const uint32_t* index, Py_ssize_t first, Py_ssize_t last,
    Vector vector,
) noexcept nogil:
    # Two sums, so that each addition need not wait for the last.
    cdef double even = 0.0, odd = 0.0
    cdef Py_ssize_t p
    for p in range(first, last - 1, 2):
        even += values[p] * vector[index[p]]
        odd += values[p + 1] * vector[index[p + 1]]
    if (last - first) & 1:
        even += values[last - 1] * vector[index[last - 1]]
    return even + odd


cdef inline void _scatter(
    const floating* values, const uint32_t* index, Py_ssize_t first, Py_ssize_t last,
    double factor, double* out,
) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(first, last):
        out[index[p]] += factor * values[p]


cdef inline Vector _full(Lines lines, Py_ssize_t line) noexcept nogil:
    """Return a line's values if it stores them all, in float64; else NULL."""
    if lines.data.doubles and lines.start[line + 1] - lines.start[line] == lines.length:
        return lines.data.doubles + lines.start[line]
    return NULL


@cython.final
cdef class Sparse(Lines):
    """The rows of a CSR matrix, or the columns of a CSC one. Indices are sorted.

    A full line, such as a table's numbers and intercept make, is read as a dense one.
    """

    def __reduce__(self):
        return Sparse, (self.values, self.indices, self.starts, self.length)

    cdef inline double part_dot(
        self, Py_ssize_t line, Py_ssize_t first, Py_ssize_t last, Vector vector
    ) noexcept nogil:
        if self.data.doubles:
            return _gather(self.data.doubles, self.index, first, last, vector)
        return _gather(self.data.singles, self.index, first, last, vector)

    cdef inline void part_add(
        self, Py_ssize_t line, Py_ssize_t first, Py_ssize_t last, double factor,
        double* out,
    ) noexcept nogil:
        if self.data.doubles:
            _scatter(self.data.doubles, self.index, first, last, factor, out)
        else:
            _scatter(self.data.singles, self.index, first, last, factor, out)

    cdef inline double dot(self, Py_ssize_t line, Vector vector) noexcept nogil:
        if _full(self, line):
            return simd.dot(_full(self, line), vector, self.length)
        return self.part_dot(line, self.start[line], self.start[line + 1], vector)

    cdef inline void add(
        self, Py_ssize_t line, double factor, double* out
    ) noexcept nogil:
        if _full(self, line):
            simd.add_multiple(out, factor, _full(self, line), self.length)
        else:
            self.part_add(line, self.start[line], self.start[line + 1], factor, out)

    cdef double weighted_dot(
        self, Py_ssize_t line, Vector weights, Vector vector
    ) noexcept nogil:
        cdef double total = 0.0
        cdef Py_ssize_t p
        if _full(self, line):
            return simd.weighted_dot(_full(self, line), weights, vector, self.length)
        for p in range(self.start[line], self.start[line + 1]):
            total += value_at(self, p) * weights[self.index[p]] * vector[self.index[p]]
        return total

    cdef void weighted_add(
        self, Py_ssize_t line, double factor, Vector weights, double* out
    ) noexcept nogil:
        cdef const uint32_t* index = self.index
        cdef Py_ssize_t i, p
        if _full(self, line):
            simd.add_product(out, factor, _full(self, line), weights, self.length)
            return
        for p in range(self.start[line], self.start[line + 1]):
            i = index[p]
            out[i] += factor * value_at(self, p) * weights[i]

    cdef double weighted_square(self, Py_ssize_t line, Vector weights) noexcept nogil:
        cdef double total = 0.0
        cdef Py_ssize_t p
        for p in range(self.start[line], self.start[line + 1]):
            total += weights[self.index[p]] * value_at(self, p) ** 2
        return total

    # These two are overridden to spare a call for each of many short lines.

    cdef void dot_each(
        self, Py_ssize_t first, Py_ssize_t last, Vector vector, double* out
    ) noexcept nogil:
        cdef Py_ssize_t line
        cdef Vector values = self.data.doubles
        if not values or self.length > self.count:
            Lines.dot_each(self, first, last, vector, out)
            return
        for line in range(first, last):
            prefetch(values + self.start[line] + AHEAD)
            prefetch(self.index + self.start[line] + AHEAD)
            out[line] = _gather(
                values, self.index, self.start[line], self.start[line + 1], vector
            )

    cdef void add_each(
        self, Py_ssize_t first, Py_ssize_t last, Vector factors, double* out
    ) noexcept nogil:
        cdef Py_ssize_t line
        cdef Vector values = self.data.doubles
        if not values or self.length > self.count:
            Lines.add_each(self, first, last, factors, out)
            return
        for line in range(first, last):
            if factors[line] != 0.0:
                _scatter(
                    values, self.index, self.start[line], self.start[line + 1],
                    factors[line], out,
                )
