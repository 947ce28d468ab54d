"""What a kernel may ask of a loss.

``raw`` is the linear predictor, with a row for each output. A gradient, a curvature and
a dual point are taken with respect to it, and include the rows' weights.
"""

from libc.math cimport INFINITY

import numpy as np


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

    cdef void gradient(self, Rows rows, Vector raw, double* out) noexcept nogil:
        """Write the gradient on some rows."""

    cdef double conjugate(self, Vector raw, Vector dual) noexcept nogil:
        """Return a bound on the conjugate at a dual point, less <dual, raw>."""
        return INFINITY

    cdef double dual_step(
        self, double y, double dual, double raw, double stiffness
    ) noexcept nogil:
        """Return the u that is one row's gradient at raw - stiffness * (u - dual)."""
        return dual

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
        """Return a bound on the conjugate at a dual point, less <dual, raw>."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t size = self.n_outputs * self.rows.count
        cdef Vector given = arrays.read(raw, size), point = arrays.read(dual, size)
        cdef double value
        with nogil:
            value = self.conjugate(given, point)
        return value


cdef class Batch(Buffers):
    """Up to ``size`` rows, side by side so that vector instructions can take them."""

    def __init__(self, LossKernel loss, Py_ssize_t size):
        self.loss, self.weights = loss, self.allocate(size)
        self.targets = self.allocate_table(loss.n_targets, size)

    cdef void gradient(self, Py_ssize_t count, Table raw, Table out) noexcept nogil:
        """Write the gradient on the first rows. The tables are as wide as the batch."""
        cdef Rows rows = Rows(count, raw.n_columns, self.targets.values, self.weights)
        self.loss.gradient(rows, raw.values, out.values)
