from ...runtime.buffers cimport Buffers, Table
from ...runtime.simd cimport Vector
from .quadratic cimport QuadraticModel


cdef class Support(Buffers):
    # The Cholesky factor of the Hessian and ridge on the support. Coordinate
    # ``members[a]`` is in place a, unless ``places`` disagrees: then it has been
    # dropped, and the place holds a row of the identity.
    cdef Table upper
    cdef Py_ssize_t* members
    cdef Py_ssize_t* places
    # The places in use; zero asks for a new factor.
    cdef Py_ssize_t count
    cdef double jitter
    # For each place: the coefficient, its gradient, where it began, and its step.
    cdef double* values
    cdef double* residual
    cdef double* before
    cdef double* step

    cdef bint newton_step(self, QuadraticModel model, Vector hessian) noexcept nogil
