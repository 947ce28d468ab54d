from libc.math cimport INFINITY

from ..runtime.buffers cimport Buffers, Indices, Table
from ..runtime.simd cimport Vector


cdef class PenaltyKernel(Buffers):
    cdef double l1, l2, group
    cdef Py_ssize_t n_columns, n_groups
    cdef Vector weights, scale, group_weights
    cdef Indices group_starts
    # Both are NULL without bounds.
    cdef Vector lower, upper

    cdef double value(self, Table coef) noexcept nogil
    cdef void prox(
        self, Table coef, Py_ssize_t first, Py_ssize_t last, double step
    ) noexcept nogil
    cdef void shrink_group(
        self, Table coef, Py_ssize_t group, double step
    ) noexcept nogil
    cdef double norm_within_bounds(
        self, Table coef, Py_ssize_t group, double norm, double threshold, double ridge
    ) noexcept nogil
    cdef void level_outputs(self, Table coef) noexcept nogil


# A cap on Newton's method in one variable, which is exact long before.
cdef enum:
    MOST_ROOT_STEPS = 60


cdef inline double soft_threshold(double value, double threshold) noexcept nogil:
    return value - min(max(value, -threshold), threshold)


cdef inline double lower_bound(PenaltyKernel penalty, Py_ssize_t j) noexcept nogil:
    return penalty.lower[j] if penalty.lower else -INFINITY


cdef inline double upper_bound(PenaltyKernel penalty, Py_ssize_t j) noexcept nogil:
    return penalty.upper[j] if penalty.lower else INFINITY


cdef inline double clipped(
    PenaltyKernel penalty, Py_ssize_t j, double value
) noexcept nogil:
    if penalty.lower:
        return min(max(value, penalty.lower[j]), penalty.upper[j])
    return value


cdef inline double gradient_at_zero(
    PenaltyKernel penalty, Py_ssize_t j, double gradient
) noexcept nogil:
    """Return a gradient's size, if the bounds let a zero coefficient follow it."""
    if penalty.lower and not (
        penalty.lower[j] < 0.0 if gradient > 0.0 else penalty.upper[j] > 0.0
    ):
        return 0.0
    return abs(gradient)


cdef inline void write_sizes(
    PenaltyKernel penalty, Vector gradient, Py_ssize_t first, Py_ssize_t count,
    double* out,
) noexcept nogil:
    """Write ``gradient_at_zero`` of some columns, in a loop of its own if unbounded."""
    cdef Py_ssize_t j
    if penalty.lower:
        for j in range(count):
            out[j] = gradient_at_zero(penalty, first + j, gradient[first + j])
    else:
        for j in range(count):
            out[j] = abs(gradient[first + j])
