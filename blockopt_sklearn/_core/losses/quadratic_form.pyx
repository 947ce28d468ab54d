"""The kernel of ``Covariances``, which has the formulas."""

from libc.math cimport sqrt

from ..linalg.storage cimport Lines
from ..runtime cimport simd
from ..runtime.simd cimport Vector
from .kernel cimport LossKernel, Means


cdef class QuadraticForm(LossKernel):
    cdef Lines gram
    cdef Vector centres

    def attach(self, Lines gram, centres):
        self.gram, self.centres = gram, self.read(centres, gram.count)

    cdef double evaluate(
        self, Vector raw, double* gradient, double* curvature
    ) noexcept nogil:
        cdef Py_ssize_t size = self.gram.count
        cdef Vector covariances = self.rows.targets
        simd.scale(gradient, -1.0, covariances, size)
        self.gram.add_each(0, size, raw, gradient)
        cdef double mean = simd.dot(self.centres, raw, size)
        simd.add_multiple(gradient, -mean, self.centres, size)
        cdef double alignment = self.parameter - simd.dot(covariances, raw, size)
        cdef double square = max(simd.dot(gradient, raw, size) + alignment, 0.0)
        gradient[size], gradient[size + 1] = sqrt(square), alignment
        simd.copy_into(curvature, self.rows.weights, self.rows.count)
        return square / 2

    cdef double conjugate(self, Vector raw, Vector dual) noexcept nogil:
        cdef Py_ssize_t size = self.gram.count
        return dual[size] ** 2 / 2 - dual[size + 1] - simd.dot(dual, raw, size)

    cdef void times_curvature(
        self, Vector curvature, Vector changes, double* out
    ) noexcept nogil:
        cdef Py_ssize_t size = self.gram.count
        simd.scale(out, -simd.dot(self.centres, changes, size), self.centres, size)
        self.gram.add_each(0, size, changes, out)
        out[size] = out[size + 1] = 0.0

    cdef Means means(self, Vector gradient, Vector curvature) noexcept nogil:
        cdef double rms = gradient[self.gram.count]
        return rms * rms, rms, 1.0
