cimport cython

from ...runtime.buffers cimport Buffers, Table
from ...runtime.simd cimport Vector


cdef class Line(Buffers):
    # At the start: the objective, the loss's slope along the step, and the sum of the
    # rows' |loss gradient * linear predictor|, with which the loss's rounding grows.
    cdef public double objective, slope, reach
    cdef public bint may_lengthen

    cdef double penalty_along(self, double length) except? -1 nogil
    cdef double evaluate(self, double length) except? -1 nogil
    cdef double last_slope(self) except? -1 nogil
    cdef double last_curvature(self) except? -1 nogil


@cython.final
cdef class Newton:
    # How much curvature is added to the loss's own, from 0 to 1.
    cdef public double damping
    # A factor on the error allowed in a model; it falls while steps gain little.
    cdef readonly double strictness
    # The last step's promised decrease, and that as a share of the one before.
    cdef public double promised
    cdef readonly double progress
    # Whether that step was taken whole, and gained little.
    cdef bint is_near

    cpdef void restart(self, bint is_cold) noexcept nogil
    cpdef double reduction(self, double wanted, bint quadratic) noexcept nogil
    cpdef double damping_after(self, double length) noexcept nogil
    cpdef double search(self, Line line) except -1 nogil


cdef void write_trend(
    Table step, Table coef, Table before, Vector alphas, bint quadratic,
    Py_ssize_t n_signed,
) noexcept nogil
cpdef double distance_left(
    double step, double residual, double earlier, bint quadratic, double flattest,
    double ridge,
) noexcept nogil
