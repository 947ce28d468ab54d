from ...runtime.simd cimport Vector
from .quadratic cimport QuadraticModel
from .support cimport Support


cdef class GramModel(QuadraticModel):
    cdef Vector hessian
    cdef Support support

    cdef void solve(self, Vector hessian, double reduction) noexcept nogil
