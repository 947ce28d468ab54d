from libc.stdint cimport uint32_t

from ...runtime.buffers cimport Buffers, Indices, Reals
from ...runtime.simd cimport Vector

# A dual is stiff if its curvature, times its row's stiffness, is above this. The others
# hardly change their own gradient, and are right after one visit.
cdef inline double least_stiff() noexcept nogil:
    return 0.03


cdef class Duals(Buffers):
    cdef readonly object model, intercepts, values
    cdef Py_ssize_t n_rows, n_stiff, size, n_outputs, rows_per_call
    cdef Vector weights, stiffness
    cdef double inverse_ridge, intercept_square
    cdef Reals now, before
    cdef double* centres
    cdef Py_ssize_t* order
    cdef Py_ssize_t* stiff
    cdef uint32_t seed

    cdef double visit(self, Indices rows, Py_ssize_t count) noexcept nogil
    cdef double visit_stiff(
        self, Indices rows, Py_ssize_t count, double momentum
    ) noexcept nogil
    cdef double list_stiff(self) except -1
    cdef void _extrapolate(self, double momentum) noexcept nogil
    cdef double _swept(self, bint whole, double momentum) except? -1
