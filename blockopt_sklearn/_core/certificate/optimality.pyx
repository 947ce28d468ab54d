"""The KKT violations of coefficients w, which are the objective's smallest subgradient:

    gradient(w) + s,   for the subgradient s of the penalty at w that makes this least
"""

cimport cython
from libc.math cimport INFINITY, copysign, sqrt

from ..penalties.proximal cimport write_sizes
from ..runtime cimport simd
from ..runtime.buffers cimport row_of, size_of
from ..runtime.simd cimport vectorised

import numpy as np

# A column may be so small that its ridge is over this many times the loss's curvature,
# and the other columns' ridges. Its violation then moves no coefficient noticeably, and
# no step could see it in the objective. Embeddings often have such dead columns.
cdef double DWARFS = 1e8


cdef vectorised _optimal_for_features(
    PenaltyKernel penalty, Vector coef, Vector gradient, double* strengths,
    double* optimal,
) noexcept nogil:
    cdef double l1 = penalty.l1, l2 = penalty.l2, weight, clamped, at_zero, elsewhere
    cdef Vector weights = penalty.weights, scale = penalty.scale
    cdef Py_ssize_t j, count = penalty.n_columns
    write_sizes(penalty, gradient, 0, count, optimal)
    for j in range(count):
        strengths[j] = l1 * (weights[j] * scale[j])
    for j in range(count):
        weight, at_zero = weights[j] * scale[j], gradient[j]
        clamped = copysign(l1 * weight, at_zero)
        at_zero = clamped if optimal[j] > l1 * weight else at_zero
        elsewhere = -copysign(l1 * weight, coef[j]) - l2 * weight * scale[j] * coef[j]
        optimal[j] = elsewhere if coef[j] else at_zero


cdef void _add_group(
    PenaltyKernel penalty, Table coef, Vector gradient, Py_ssize_t g, double* strengths,
    double* optimal,
) noexcept nogil:
    cdef Py_ssize_t j, k, c, low = penalty.group_starts[g]
    cdef Py_ssize_t high = penalty.group_starts[g + 1]
    cdef double group = penalty.group * penalty.group_weights[g], square = 0.0
    cdef double beyond = 0.0
    cdef Vector scale = penalty.scale
    for k in range(coef.n_rows):
        for j in range(low, high):
            c = k * coef.n_columns + j
            square += (scale[j] * coef.values[c]) ** 2
            beyond += ((gradient[c] - optimal[c]) / scale[j]) ** 2
    for k in range(coef.n_rows):
        for j in range(low, high):
            c = k * coef.n_columns + j
            strengths[c] += group * scale[j]
            if square > 0.0:
                optimal[c] -= group * scale[j] ** 2 * coef.values[c] / sqrt(square)
            elif beyond > 0.0:  # a group at zero absorbs a gradient up to its strength
                optimal[c] += (
                    min(group / sqrt(beyond), 1.0) * (gradient[c] - optimal[c])
                )


cdef void _add_bounds(
    PenaltyKernel penalty, Vector coef, Vector gradient, double* optimal
) noexcept nogil:
    """A bound takes up any gradient that pushes a coefficient against it."""
    cdef Py_ssize_t j
    for j in range(penalty.n_columns):
        if gradient[j] > optimal[j] and coef[j] <= penalty.lower[j]:
            optimal[j] = gradient[j]
        elif gradient[j] < optimal[j] and coef[j] >= penalty.upper[j]:
            optimal[j] = gradient[j]


cdef inline double _ridge(PenaltyKernel penalty, Py_ssize_t j) noexcept nogil:
    return penalty.l2 * penalty.weights[j] * penalty.scale[j] ** 2


cdef void _discount_dead_columns(
    Residual residual, PenaltyKernel penalty
) noexcept nogil:
    cdef double least = INFINITY, most = 0.0, square = 0.0, ridge, size
    cdef Py_ssize_t j, k
    for j in range(penalty.n_columns):
        ridge = _ridge(penalty, j)
        least, most = min(least, ridge if ridge > 0.0 else least), max(most, ridge)
    cdef double limit = DWARFS * max(least, 1.0)
    if not most > limit:
        return
    residual.largest = 0.0
    for k in range(residual.violations.n_rows):
        for j in range(penalty.n_columns):
            size = abs(row_of(residual.violations, k)[j])
            size *= limit / max(_ridge(penalty, j), limit)
            square, residual.largest = square + size**2, max(residual.largest, size)
    residual.norm = sqrt(square)


@cython.final
cdef class Residual(Buffers):
    """The KKT violations of coefficients of one shape, and their sizes."""

    def __init__(self, shape):
        self.values, self.optimal = np.empty(shape), np.empty(shape)
        self.violations = self.write_table(self.values)
        self.nearest = self.write(self.optimal, 0)

    cdef void measure(
        self, PenaltyKernel penalty, Table coef, Vector gradient, double floor
    ) noexcept nogil:
        """Take ``floor``, which is rounding, off the size of every violation."""
        cdef double* strengths = self.violations.values  # of the L1 and group terms
        cdef double* optimal = self.nearest
        cdef double largest = 0.0, entering = 0.0, staying = 0.0, miss, size, strength
        cdef Py_ssize_t at, c, g, k
        for k in range(coef.n_rows):
            at = k * coef.n_columns
            _optimal_for_features(
                penalty, row_of(coef, k), gradient + at, strengths + at, optimal + at
            )
        for g in range(penalty.n_groups if penalty.group > 0.0 else 0):
            _add_group(penalty, coef, gradient, g, strengths, optimal)
        for k in range(coef.n_rows if penalty.lower else 0):
            at = k * coef.n_columns
            _add_bounds(penalty, row_of(coef, k), gradient + at, optimal + at)
        for c in range(size_of(coef)):
            miss, strength = gradient[c] - optimal[c], strengths[c]
            size = max(abs(miss) - floor, 0.0)
            strengths[c], largest = copysign(size, miss), max(largest, size)
            if strength > 0.0 and size > 0.0:
                if coef.values[c]:
                    staying = max(staying, size / strength)
                else:
                    entering = max(entering, size / strength)
        self.norm = sqrt(simd.dot(strengths, strengths, size_of(coef)))
        self.largest, self.entering, self.staying = largest, entering, staying
        if penalty.l2 > 0.0:
            _discount_dead_columns(self, penalty)

    def raise_to(self, double size):
        """Count a violation that the gradient does not show."""
        self.norm, self.largest = max(self.norm, size), max(self.largest, size)


def residual_of(penalty, coef, gradient, double floor):
    cdef Residual residual = Residual(coef.shape)
    cdef PenaltyKernel kernel = PenaltyKernel(penalty)
    cdef Table table = kernel.read_table(coef, kernel.n_columns)
    cdef Vector given = kernel.read(gradient, size_of(table))
    with nogil:
        residual.measure(kernel, table, given, floor)
    return residual
