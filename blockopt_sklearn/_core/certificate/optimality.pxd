cimport cython

from ..penalties.proximal cimport PenaltyKernel
from ..runtime.buffers cimport Buffers, Table
from ..runtime.simd cimport Vector


@cython.final
cdef class Residual(Buffers):
    # The violations, and the gradient at which they would be zero.
    cdef readonly object values, optimal
    cdef Table violations
    cdef double* nearest
    cdef readonly double norm, largest
    # The largest as a share of its own penalty: among the zeros, and among the others.
    cdef readonly double entering, staying

    cdef void measure(
        self, PenaltyKernel penalty, Table coef, Vector gradient, double floor
    ) noexcept nogil
