from ...runtime.buffers cimport Buffers
from ...runtime.simd cimport Vector


cdef class Part(Buffers):
    cdef Py_ssize_t size

    # As in ``Metric``.
    cdef int step(self, double* x, Vector gradient, double length) except -1 nogil
    cdef double square(self, Vector move) except? -1 nogil
    cdef double dual_square(self, Vector gradient) except? -1 nogil
