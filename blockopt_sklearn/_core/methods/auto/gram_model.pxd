from ...runtime.simd cimport Vector
from .quadratic cimport QuadraticModel
from .support cimport Support


cdef class GramModel(QuadraticModel):
    cdef Vector hessian
    cdef Support support

    cdef int solve(self, Vector hessian, double reduction) except -1 nogil
