"""The multinomial Hessian row by row: as a matrix on sparse X, or as a product.

A row with the weighted probabilities c and the values x adds (diag(c) - c c' / weight)
times x x'.
"""

from ..linalg.storage cimport Lines, index_at, value_at
from ..runtime cimport simd
from ..runtime.buffers cimport Buffers, Indices, Table, row_of, size_of
from ..runtime.simd cimport Vector

import numpy as np


def add_joint_rows(Lines lines, rows, by_row, starts, outputs, out):
    """Add some rows' terms to the upper triangle of a Hessian.

    Column j has the coordinates from ``starts[j]`` on. ``by_row[i]`` holds three
    vectors over the classes: the variances, c, and the probabilities.
    """
    cdef Buffers arrays = Buffers()
    cdef Table hessian = arrays.write_table(out)
    cdef Py_ssize_t n_rows = len(rows), n_classes = by_row.shape[2]
    cdef Py_ssize_t size = hessian.n_rows
    cdef Indices chosen = arrays.read_indices(rows, n_rows)
    cdef Indices start = arrays.read_indices(starts, lines.length + 1)
    cdef Indices output = arrays.read_indices(outputs, size)
    cdef Vector terms = arrays.read(by_row, 3 * n_classes * lines.count)
    cdef Py_ssize_t* places = arrays.allocate_indices(size)
    cdef Py_ssize_t* classes = arrays.allocate_indices(size)
    cdef double* values = arrays.allocate(size)
    cdef double* weighted = arrays.allocate(size)
    cdef Vector variances, curvature, probabilities
    cdef Py_ssize_t r, p, j, c, a, b, k, count
    cdef double within, between
    cdef double* sums
    with nogil:
        for r in range(n_rows):
            variances, count = terms + 3 * n_classes * chosen[r], 0
            curvature, probabilities = variances + n_classes, variances + 2 * n_classes
            for p in range(lines.start[chosen[r]], lines.start[chosen[r] + 1]):
                j = index_at(lines, chosen[r], p)
                for c in range(start[j], start[j + 1]):
                    places[count], classes[count] = c, output[c]
                    values[count] = value_at(lines, p)
                    weighted[count] = values[count] * probabilities[output[c]]
                    count += 1
            for a in range(count):
                k, sums = classes[a], row_of(hessian, places[a])
                within, between = values[a] * variances[k], -values[a] * curvature[k]
                for b in range(a, count):
                    sums[places[b]] += (within if classes[b] == k else between) * (
                        (values if classes[b] == k else weighted)[b]
                    )


cdef class ActiveClasses(Buffers):
    """For each row, the classes that have a say in its Hessian.

    Those are the likeliest, and any whose curvature and gradient, times the row's norm,
    are above a ``share`` of that class's mean.
    """

    cdef readonly Py_ssize_t count
    cdef Py_ssize_t* starts
    cdef unsigned int* classes
    cdef double* shares

    def __init__(self, curvature, gradient, inverse_weights, row_norms, double share):
        cdef Buffers arrays = Buffers()
        cdef Table c = arrays.read_table(curvature)
        cdef Py_ssize_t i, k, n_rows = c.n_columns, count = 0
        cdef Vector g = arrays.read(gradient, size_of(c))
        cdef Vector inverse = arrays.read(inverse_weights, n_rows)
        cdef Vector norms = arrays.read(row_norms, n_rows)
        cdef Table sizes = arrays.allocate_table(c.n_rows, n_rows)
        cdef double* least = arrays.allocate(c.n_rows)
        cdef double own
        cdef bint likeliest
        self.starts = self.allocate_indices(n_rows + 1)
        self.shares = self.allocate(size_of(c))
        self.classes = self.write_uint32(np.empty(size_of(c), np.uint32), size_of(c))
        with nogil:
            for k in range(c.n_rows):
                for i in range(n_rows):
                    own = row_of(c, k)[i]
                    own = own * (1 - own * inverse[i]) + abs(g[k * n_rows + i])
                    row_of(sizes, k)[i] = norms[i] * own
                least[k] = share * simd.sum_of(row_of(sizes, k), n_rows) / n_rows
            self.starts[0] = 0
            for i in range(n_rows):
                for k in range(c.n_rows):
                    own = row_of(c, k)[i]
                    self.classes[count], self.shares[count] = <unsigned int>k, own
                    likeliest = 2 * own * inverse[i] > 1
                    count += (row_of(sizes, k)[i] > least[k]) | likeliest
                if count == self.starts[i] + 1:  # one class alone has no curvature
                    count -= 1
                self.starts[i + 1] = count
        self.count = count

    def multiply(
        self, Lines rows, weights, intercepts, Py_ssize_t first, Py_ssize_t last
    ):
        """Return some rows' Hessian times a direction: on X, and on the intercepts."""
        cdef Buffers arrays = Buffers()
        cdef Table direction = arrays.read_table(weights, rows.length)
        cdef Vector shifts = arrays.read(intercepts, direction.n_rows)
        products, totals = np.zeros(weights.shape), np.zeros(direction.n_rows)
        cdef Table out = arrays.write_table(products)
        cdef double* sums = arrays.write(totals, direction.n_rows)
        cdef double* changes = arrays.allocate(direction.n_rows)
        cdef Py_ssize_t row, p, k
        cdef double mass, mean, factor
        with nogil:
            for row in range(first, last):
                mass, mean = 1e-300, 0.0
                for p in range(self.starts[row], self.starts[row + 1]):
                    k = self.classes[p]
                    changes[k] = rows.dot(row, row_of(direction, k)) + shifts[k]
                    mass = mass + self.shares[p]
                    mean = mean + self.shares[p] * changes[k]
                for p in range(self.starts[row], self.starts[row + 1]):
                    k = self.classes[p]
                    factor = self.shares[p] * (changes[k] - mean / mass)
                    rows.add(row, factor, row_of(out, k))
                    sums[k] += factor
        return products, totals
