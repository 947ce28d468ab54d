"""The smooth problem of one step of the method of multipliers.

Each slope is tied to its last value by a *slack*, which rounds the loss's kinks:

    slope = limited(beyond(residual + slack * last slope) / (width + slack))

A row is *free* where neither the tube nor a limit holds its slope. Only those curve the
objective, which is piecewise quadratic. Each step moves the shifted residuals. They are
not found anew, so their rounding stays put, and Newton's steps can undo it.
"""

from libc.math cimport INFINITY

from ...runtime cimport simd
from ...runtime.buffers cimport Buffers
from ...runtime.simd cimport CHUNK, Output, Vector, vectorised
from .duals cimport Duals, Shape, beyond, slope_at

import numpy as np

# A line search ends once the derivative is this share of its first value.
cdef double FLAT = 0.01
cdef Py_ssize_t MOST_TRIALS = 60


cdef vectorised _write_slopes(
    Shape shape, double inverse_width, Vector y, Vector shifted, double length,
    Vector raw_step, Output slopes, Output is_free, Py_ssize_t count,
) noexcept nogil:
    """Write the slopes after a step, and 1 for the rows that are then free."""
    cdef Py_ssize_t i
    cdef double residual, pull
    for i in range(count):
        residual = shifted[i] - length * raw_step[i]
        pull = beyond(residual, shape.epsilon) * inverse_width
        slopes[i] = slope_at(shape, y[i], pull)
        is_free[i] = (slopes[i] == pull) & (abs(residual) >= shape.epsilon)


cdef class Envelope(Buffers):
    """``width`` is that of the loss and the slack together."""

    cdef readonly object coef, raw_prediction, freedom
    cdef readonly double width
    cdef readonly Py_ssize_t n_free, n_switched
    cdef Duals duals
    cdef double slack
    cdef double* w
    cdef double* raw
    cdef double* is_free
    cdef double* shifted
    cdef double* anchors

    def __init__(self, Duals duals, coef, raw_prediction):
        cdef Py_ssize_t n_rows = duals.n_rows
        self.duals, self.coef, self.raw_prediction = duals, coef, raw_prediction
        self.w = self.write(coef, duals.n_features + 1)
        self.raw = self.write(raw_prediction, n_rows)
        self.freedom = np.zeros(n_rows)
        self.is_free = self.write(self.freedom, n_rows)
        self.shifted, self.anchors = self.allocate(n_rows), self.allocate(n_rows)

    def anchor(self, double slack, bint predicts):
        """Tie the slopes to the values that they have now.

        A narrower zone would lose most free rows, which then return one by one. So a
        step that ``predicts`` keeps them free, as if their slopes had no limits.
        """
        cdef Duals duals = self.duals
        cdef Py_ssize_t i
        self.slack, self.width = slack, duals.shape.width + slack
        with nogil:
            for i in range(duals.n_rows):
                self.anchors[i] = duals.slope[i]
                self.shifted[i] = duals.targets[i] - self.raw[i]
                self.shifted[i] += slack * duals.slope[i]
            if predicts:
                self._keep_free()
            else:
                self._follow()
            if not duals.shape.width:
                duals.recombine()

    cdef void _keep_free(self) noexcept nogil:
        cdef double slope, edge, epsilon = self.duals.shape.epsilon
        cdef Py_ssize_t i
        for i in range(self.duals.n_rows):
            if self.is_free[i]:
                edge = epsilon if self.duals.slope[i] > 0.0 else -epsilon
                slope = (self.shifted[i] - edge) / self.width
                self.duals.add_row(i, slope - self.duals.slope[i])
                self.duals.slope[i] = slope
        self.n_switched = 0

    def tension(self):
        """Return what the ties add to the dual objective."""
        cdef Py_ssize_t turn, first, count
        cdef double[CHUNK] moves
        cdef double total = 0.0
        for turn in range(simd.chunks_in(self.duals.n_rows if self.slack else 0)):
            first = turn * CHUNK
            count = min(self.duals.n_rows - first, CHUNK)
            simd.combine(
                moves, self.duals.slope + first, -1.0, self.anchors + first, count
            )
            total += simd.weighted_square(moves, self.duals.costs + first, count)
        return self.slack * total / 2

    cdef void _follow(self) noexcept nogil:
        """Bring the slopes and their combination up to the shifted residuals."""
        cdef double[CHUNK] slopes, is_free
        cdef Py_ssize_t turn, first, count, i, n_free = 0, n_switched = 0
        cdef Vector costs = self.duals.costs
        cdef double* slope = self.duals.slope
        # Under a squared loss every slope changes, so a new sum costs no more.
        cdef bint afresh = self.duals.shape.width > 0.0
        for turn in range(simd.chunks_in(self.duals.n_rows)):
            first = turn * CHUNK
            count = min(self.duals.n_rows - first, CHUNK)
            _write_slopes(
                self.duals.shape, 1 / self.width, self.duals.targets + first,
                self.shifted + first, 0.0, self.shifted + first, slopes, is_free, count,
            )
            for i in range(0 if afresh else count):
                if slopes[i] != slope[first + i]:
                    self.duals.add_row(first + i, slopes[i] - slope[first + i])
            simd.copy_into(slope + first, slopes, count)
            for i in range(count):
                is_free[i] = is_free[i] if costs[first + i] > 0.0 else 0.0
            n_free += <Py_ssize_t>simd.sum_of(is_free, count)
            n_switched += <Py_ssize_t>simd.squared_distance(
                is_free, self.is_free + first, count
            )
            simd.copy_into(self.is_free + first, is_free, count)
        self.n_free, self.n_switched = n_free, n_switched
        if afresh:
            self.duals.recombine()

    cdef (double, double) _derivatives(
        self, double length, Vector raw_step
    ) noexcept nogil:
        """Return those of the losses along a step."""
        cdef double[CHUNK] slopes, is_free, weighted
        cdef double first_order = 0.0, second_order = 0.0
        cdef Py_ssize_t turn, first, count
        for turn in range(simd.chunks_in(self.duals.n_rows)):
            first = turn * CHUNK
            count = min(self.duals.n_rows - first, CHUNK)
            _write_slopes(
                self.duals.shape, 1 / self.width, self.duals.targets + first,
                self.shifted + first, length, raw_step + first, slopes, is_free, count,
            )
            simd.multiply(weighted, raw_step + first, self.duals.costs + first, count)
            first_order -= simd.dot(weighted, slopes, count)
            second_order += simd.weighted_dot(
                weighted, is_free, raw_step + first, count
            )
        return first_order, second_order / self.width

    cdef double _best_length(
        self, Vector raw_step, double along, double square, double decrement
    ) noexcept nogil:
        """Find the derivative's zero by Newton's method, kept within a bracket."""
        cdef double length = 1.0, low = 0.0, high = INFINITY, slope, curvature, guess
        cdef double at_low = -decrement, at_high = INFINITY
        cdef Py_ssize_t trial
        for trial in range(MOST_TRIALS):
            slope, curvature = self._derivatives(length, raw_step)
            slope, curvature = slope + along + length * square, curvature + square
            if not abs(slope) > FLAT * decrement:
                return length
            if slope < 0.0:
                low, at_low = length, slope
            else:
                high, at_high = length, slope
            guess = length - slope / curvature
            if high == INFINITY:
                guess = min(guess, 10 * length)
            elif not low < guess < high:
                guess = low + (high - low) * at_low / (at_low - at_high)
                if trial & 1:  # the secant alone could creep
                    guess = (low * high) ** 0.5 if low else min(guess, high / 10)
            length = guess
        return low

    def step(self, direction, raw_step, double decrement):
        """Go to the lowest point along a direction, and return its multiple.

        ``decrement`` is minus the first derivative, or zero if that is not known.
        """
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t size = self.duals.n_features, n_rows = self.duals.n_rows
        cdef Vector move = arrays.read(direction, size + 1)
        cdef Vector change = arrays.read(raw_step, n_rows)
        cdef double along, square, length
        with nogil:
            along, square = simd.dot(self.w, move, size), simd.dot(move, move, size)
            if self.duals.intercept_square:
                along += self.w[size] * move[size] / self.duals.intercept_square
                square += move[size] ** 2 / self.duals.intercept_square
            if not decrement:
                decrement = -along - self._derivatives(0.0, change)[0]
            length = 0.0
            if decrement > 0.0:
                length = self._best_length(change, along, square, decrement)
            simd.add_multiple(self.w, length, move, size + 1)
            simd.add_multiple(self.raw, length, change, n_rows)
            simd.add_multiple(self.shifted, -length, change, n_rows)
            self._follow()
        return length
