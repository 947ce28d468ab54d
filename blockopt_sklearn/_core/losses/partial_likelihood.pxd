from ..runtime.simd cimport Vector


cdef void exponentiate(
    double* shifts, Vector raw, Vector weights, Py_ssize_t count
) noexcept nogil
