"""A point of a subproblem, with its derivatives, that moves in place along steps."""

cimport cython
from libc.math cimport INFINITY

from ...runtime cimport simd
from ...runtime.buffers cimport row_of, size_of

import numpy as np


@cython.final
cdef class Iterate(Buffers):
    """It starts at zero, unevaluated, with a step to ``first`` ready to be taken.

    Several outputs are a multinomial loss's. Python sees a table as its ``_array``.
    """

    def __init__(self, sub, first):
        design, loss = sub.design, sub.loss
        self.columns, self.loss = design.columns, loss.kernel
        self.penalty, self.loss_value = PenaltyKernel(sub.penalty), INFINITY
        self.intercept, self.quadratic = design.intercept, loss.quadratic
        cdef Py_ssize_t k = loss.n_outputs, n = design.n_rows, p = design.n_columns
        self.n_outputs, self.n_rows, self.n_columns = k, n, p

        self.coef_array, self.gradient_array = np.zeros((k, p)), np.zeros((k, p))
        self.step_array = np.array(first, order="C")
        self.coef = self.write_table(self.coef_array)
        self.gradient = self.write_table(self.gradient_array)
        self.step = self.write_table(self.step_array, p)
        self.start = self.allocate_table(k, p)
        self.spare_columns = self.allocate_table(k, p)

        offset = 0.0 if sub.offset is None else sub.offset
        self.raw = self.write_table(np.full((k, n), offset, float))
        self.raw_step, self.trial = self.allocate_table(k, n), self.allocate_table(k, n)
        self.spare_rows = self.allocate_table(k, n)
        self.loss_gradient_array = np.empty((k, n))
        self.curvature_array = np.empty((k, n))
        self.loss_gradient = self.write_table(self.loss_gradient_array)
        self.curvature = self.variances = self.write_table(self.curvature_array)
        if k > 1:
            self.variances = self.allocate_table(k, n)
            self.probabilities = self.allocate_table(k, n)

    cdef void correlate(self, Table rows, Table out) noexcept nogil:
        """Write the product of each output's rows with every column."""
        cdef Py_ssize_t j, k
        if self.n_outputs == 1:
            self.columns.dot_each(0, self.n_columns, rows.values, out.values)
            return
        for j in range(self.n_columns):
            for k in range(self.n_outputs):
                row_of(out, k)[j] = self.columns.dot(j, row_of(rows, k))

    cdef void begin_step(self) noexcept nogil:
        """Prepare to move along ``step``."""
        cdef Py_ssize_t k
        simd.copy_into(self.start.values, self.coef.values, size_of(self.coef))
        simd.fill(self.raw_step.values, 0.0, size_of(self.raw_step))
        for k in range(self.n_outputs):
            self.columns.add_each(
                0, self.n_columns, row_of(self.step, k), row_of(self.raw_step, k)
            )

    cdef double try_length(self, double length) noexcept nogil:
        """Go a share of the step from its start, and return the objective."""
        cdef Table coef = self.coef, trial = self.trial
        simd.combine(
            trial.values, self.raw.values, length, self.raw_step.values, size_of(trial)
        )
        simd.combine(
            coef.values, self.start.values, length, self.step.values, size_of(coef)
        )
        self.loss_value = self.loss.evaluate(
            trial.values, self.loss_gradient.values, self.curvature.values
        )
        return self.loss_value + self.penalty.value(coef)

    cdef void end_step(self) noexcept nogil:
        """Stay at the last length that was tried."""
        cdef Py_ssize_t k, n = self.n_rows
        cdef double* curvature
        cdef double* shares
        self.raw, self.trial = self.trial, self.raw
        self.correlate(self.loss_gradient, self.gradient)
        if self.n_outputs == 1:
            return
        self.penalty.level_outputs(self.coef)
        for k in range(self.n_outputs):
            curvature, shares = row_of(self.curvature, k), row_of(self.probabilities, k)
            # Just below 1, so that no variance is negative.
            simd.multiply(shares, curvature, self.loss.inverse_weights, n)
            simd.scale(shares, 1.0 - 2e-16, shares, n)
            simd.copy_into(row_of(self.variances, k), curvature, n)
            simd.add_product(row_of(self.variances, k), -1.0, curvature, shares, n)

    cdef double curvature_along_step(self) noexcept nogil:
        """Return the loss's second derivative along the step."""
        cdef Py_ssize_t k, n = self.n_rows
        cdef double* means = self.spare_rows.values
        cdef double total = simd.weighted_square(
            self.raw_step.values, self.curvature.values, size_of(self.raw_step)
        )
        if self.n_outputs == 1:
            return total
        simd.fill(means, 0.0, n)
        for k in range(self.n_outputs):
            simd.add_product(
                means, 1.0, row_of(self.curvature, k), row_of(self.raw_step, k), n
            )
        return total - simd.weighted_square(means, self.loss.inverse_weights, n)
