"""The dual of a support vector machine, and the gap that it certifies.

With a row's *cost* C and residual r = y - x w - b, the machine minimises

    (|w|^2 + b^2 / intercept_square) / 2 + sum_i C_i loss(r_i)

Each row has a *slope* a, which is to become its loss's derivative. The *combination* is
sum_i C_i a_i (x_i, intercept_square), and at the optimum it is (w, b).
"""

from ...runtime cimport simd
from ...runtime.simd cimport CHUNK, Output, vectorised

import numpy as np


cdef vectorised _write_losses(
    Shape shape, Vector y, Vector raw, Vector slope, Output losses, Output gaps,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        losses[i] = loss_at(shape, y[i], y[i] - raw[i])
        gaps[i] = losses[i] - bound_at(shape, slope[i], y[i] - raw[i])


cdef class Duals(Buffers):
    def __init__(self, Lines rows, tube, targets, costs, double intercept_square):
        cdef double steepest = np.inf if tube.is_squared else 1.0
        self.rows, self.n_rows, self.n_features = rows, rows.count, rows.length
        self.shape = Shape(
            tube.epsilon, 0.5 * tube.is_squared, steepest,
            0.0 if tube.is_one_sided else steepest,
        )
        self.targets = self.read(targets, rows.count)
        self.costs = self.read(costs, rows.count)
        self.intercept_square = intercept_square
        self.slopes, self.combination = np.zeros(rows.count), np.zeros(rows.length + 1)
        self.slope = self.write(self.slopes, rows.count)
        self.combined = self.write(self.combination, rows.length + 1)

    cdef void add_row(self, Py_ssize_t i, double change) noexcept nogil:
        """Bring the combination up to a change of one slope."""
        change *= self.costs[i]
        self.rows.add(i, change, self.combined)
        self.combined[self.n_features] += change * self.intercept_square

    cdef void recombine(self) noexcept nogil:
        """Sum the combination afresh, without the rounding of its many changes."""
        cdef Py_ssize_t i
        simd.fill(self.combined, 0.0, self.n_features + 1)
        for i in range(self.n_rows):
            if self.slope[i] != 0.0:
                self.add_row(i, self.slope[i])

    def measure(self, coef, raw_prediction):
        """Return the objective, and the rows' and the ridge's parts of the gap."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t turn, first, count, size = self.n_features
        cdef Vector w = arrays.read(coef, size + 1)
        cdef Vector raw = arrays.read(raw_prediction, self.n_rows)
        cdef double[CHUNK] losses, gaps
        cdef double loss = 0.0, gap = 0.0, square, miss
        with nogil:
            for turn in range(simd.chunks_in(self.n_rows)):
                first = turn * CHUNK
                count = min(self.n_rows - first, CHUNK)
                _write_losses(
                    self.shape, self.targets + first, raw + first, self.slope + first,
                    losses, gaps, count,
                )
                loss += simd.dot(losses, self.costs + first, count)
                gap += simd.dot(gaps, self.costs + first, count)
            square = simd.dot(w, w, size)
            miss = simd.squared_distance(w, self.combined, size)
            if self.intercept_square:
                square += w[size] ** 2 / self.intercept_square
                miss += (w[size] - self.combined[size]) ** 2 / self.intercept_square
        return square / 2 + loss, max(gap, 0.0), miss / 2
