"""What a kernel may ask of a loss.

``raw`` is the linear predictor, with a row for each output. A gradient, a curvature and
a dual point are taken with respect to it, and include the rows' weights.
"""

from libc.math cimport INFINITY

from ..runtime cimport simd
from ..runtime.simd cimport vectorised

import numpy as np


cdef vectorised _damp(
    Rows rows, Vector gradient, Vector curvature, double damping, double* out
) noexcept nogil:
    cdef double floor = 1e-14 * (simd.sum_of(curvature, rows.count) + 1e-100)
    cdef Py_ssize_t i
    for i in range(rows.count):
        out[i] = max(curvature[i], damping * abs(gradient[i])) + floor * rows.weights[i]


cdef class LossKernel(Buffers):
    """The mathematics of a loss, bound to its targets and weights."""

    def __init__(self, targets, weights, inverse_weights, parameter, n_outputs):
        cdef Py_ssize_t count = len(weights)
        self.n_targets = targets.size // count if count else 1
        self.rows = Rows(
            count, count, self.read(targets, count), self.read(weights, count)
        )
        self.inverse_weights = self.read(inverse_weights, count)
        self.parameter, self.n_outputs = parameter, n_outputs

    cdef double evaluate(
        self, Vector raw, double* gradient, double* curvature
    ) noexcept nogil:
        """Return the loss, and write its derivatives on every row."""
        return self.evaluate_rows(self.rows, raw, gradient, curvature)

    cdef double evaluate_rows(
        self, Rows rows, Vector raw, double* gradient, double* curvature
    ) noexcept nogil:
        """Do the same on some rows. A loss that couples rows has only ``evaluate``."""

    cdef void gradient(self, Rows rows, Vector raw, double* out) noexcept nogil:
        """Write the gradient on some rows."""

    cdef double conjugate(self, Vector raw, Vector dual) noexcept nogil:
        """Return a bound on the conjugate at a dual point, less <dual, raw>."""
        return INFINITY

    cdef void times_curvature(
        self, Vector curvature, Vector changes, double* out
    ) noexcept nogil:
        """Multiply some changes of ``raw`` by the loss's Hessian in it."""
        self.rows_times_curvature(0, self.rows.count, curvature, changes, out)

    cdef void rows_times_curvature(
        self, Py_ssize_t first, Py_ssize_t count, Vector curvature, Vector changes,
        double* out,
    ) noexcept nogil:
        """Do the same on some rows, which are all that the vectors hold."""
        simd.multiply(out, curvature, changes, self.n_outputs * count)

    cdef void damp(
        self, Vector gradient, Vector curvature, double damping, double* out
    ) noexcept nogil:
        """Raise the curvature, until no row asks to move beyond 1 / damping."""
        _damp(self.rows, gradient, curvature, damping, out)

    cdef Means means(self, Vector gradient, Vector curvature) noexcept nogil:
        cdef Py_ssize_t at, k, n = self.rows.count, size = self.n_outputs * n
        cdef double square = 0.0, total = simd.sum_of(curvature, size)
        for k in range(self.n_outputs):
            at = k * n
            square += simd.weighted_square(gradient + at, self.inverse_weights, n)
            if self.contrasts:
                total -= simd.weighted_square(curvature + at, self.inverse_weights, n)
        total = max(total, 0.0) / self.n_outputs
        return square, simd.absolute_sum(gradient, size), total

    cdef double dual_step(
        self, double y, double dual, double raw, double stiffness
    ) noexcept nogil:
        """Return the u that is one row's gradient at raw - stiffness * (u - dual)."""
        return dual

    cdef Secant secant(self, double y, double dual, double raw) noexcept nogil:
        """Return one row's gradient, and its curvature on the way there from a dual."""
        return dual, 1.0

    def terms(self, raw):
        """Return the loss, its gradient and its curvature."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t size = self.n_outputs * self.rows.count
        shape = self.n_outputs, self.rows.count
        gradient, curvature = np.empty(shape), np.empty(shape)
        cdef Vector given = arrays.read(raw, size)
        cdef double* first = arrays.write(gradient, size)
        cdef double* second = arrays.write(curvature, size)
        cdef double value
        with nogil:
            value = self.evaluate(given, first, second)
        return value, gradient, curvature

    def conjugate_at(self, raw, dual):
        cdef _Pair given = _Pair(self, raw, dual)
        cdef double value
        with nogil:
            value = self.conjugate(given.first, given.second)
        return value

    def hessian_product(self, curvature, changes):
        cdef _Pair given = _Pair(self, curvature, changes)
        product = np.empty((self.n_outputs, self.rows.count))
        cdef double* out = given.write(product, 0)
        with nogil:
            self.times_curvature(given.first, given.second, out)
        return product

    def damped(self, gradient, curvature, double damping):
        cdef _Pair given = _Pair(self, gradient, curvature)
        out = np.empty((self.n_outputs, self.rows.count))
        self.damp(given.first, given.second, damping, given.write(out, 0))
        return out

    def reach(self, gradient, raw):
        """Return the sum of |gradient * raw|: what rounding of ``raw`` acts on."""
        cdef _Pair given = _Pair(self, gradient, raw)
        return simd.absolute_dot(
            given.first, given.second, self.n_outputs * self.rows.count
        )

    def means_of(self, gradient, curvature):
        cdef _Pair given = _Pair(self, gradient, curvature)
        return self.means(given.first, given.second)


cdef class _Pair(Buffers):
    """Two arrays that have the shape of a loss's linear predictor."""

    cdef Vector first, second

    def __init__(self, LossKernel loss, first, second):
        cdef Py_ssize_t size = loss.n_outputs * loss.rows.count
        self.first, self.second = self.read(first, size), self.read(second, size)


cdef class Batch(Buffers):
    """Up to ``size`` rows, side by side so that vector instructions can take them."""

    def __init__(self, LossKernel loss, Py_ssize_t size):
        self.loss, self.weights = loss, self.allocate(size)
        self.targets = self.allocate_table(loss.n_targets, size)

    cdef void gradient(self, Py_ssize_t count, Table raw, Table out) noexcept nogil:
        """Write the gradient on the first rows. The tables are as wide as the batch."""
        cdef Rows rows = Rows(count, raw.n_columns, self.targets.values, self.weights)
        self.loss.gradient(rows, raw.values, out.values)
