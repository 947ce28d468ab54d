"""A point of a subproblem, with its derivatives, that moves in place along steps."""

cimport cython
from libc.math cimport INFINITY

from ...runtime cimport simd
from ...runtime.buffers cimport row_of, size_of

import numpy as np


@cython.final
cdef class Iterate(Line):
    """It starts at zero, unevaluated, with a step to ``first`` ready to be taken.

    Python sees a table as its ``_array``.
    """

    def __init__(self, sub, first):
        design, loss = sub.design, sub.loss
        self.columns, self.loss = design.columns, loss.kernel
        self.penalty, self.loss_value = PenaltyKernel(sub.penalty), INFINITY
        self.intercept, self.quadratic = design.intercept, loss.quadratic
        self.may_lengthen = not (loss.quadratic or sub.penalty.box.size)
        cdef Py_ssize_t k = loss.n_outputs, n = design.n_rows, p = design.n_columns
        self.n_outputs, self.n_rows, self.n_columns = k, n, p

        self.coef_array, self.gradient_array = np.zeros((k, p)), np.zeros((k, p))
        self.step_array = np.array(first, order="C")
        self.coef = self.write_table(self.coef_array)
        self.gradient = self.write_table(self.gradient_array)
        self.step = self.write_table(self.step_array, p)
        self.spare_columns = self.allocate_table(k, p)

        offset = 0.0 if sub.offset is None else sub.offset
        self.raw = self.write_table(np.full((k, n), offset, float))
        self.raw_step, self.trial = self.allocate_table(k, n), self.allocate_table(k, n)
        self.spare_rows = self.allocate_table(k, n)
        self.loss_gradient_array = np.empty((k, n))
        self.loss_gradient = self.write_table(self.loss_gradient_array)
        self.damped_array = np.empty((k, n))
        self.curvature = self.damped = self.write_table(self.damped_array)
        if not self.quadratic:
            self.curvature = self.allocate_table(k, n)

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
        self.length = -1.0
        simd.fill(self.raw_step.values, 0.0, size_of(self.raw_step))
        for k in range(self.n_outputs):
            self.columns.add_each(
                0, self.n_columns, row_of(self.step, k), row_of(self.raw_step, k)
            )
        self.objective = self.loss_value + self.penalty.value(self.coef)
        self.slope = simd.dot(
            self.gradient.values, self.step.values, size_of(self.step)
        )
        if self.loss_value < INFINITY:
            self.reach = simd.absolute_dot(
                self.loss_gradient.values, self.raw.values, size_of(self.raw)
            )

    cdef double penalty_along(self, double length) except? -1 nogil:
        cdef Table coef = self.spare_columns
        simd.combine(
            coef.values, self.coef.values, length, self.step.values, size_of(coef)
        )
        return self.penalty.value(coef)

    cdef double evaluate(self, double length) except? -1 nogil:
        cdef Table trial = self.trial
        simd.combine(
            trial.values, self.raw.values, length, self.raw_step.values, size_of(trial)
        )
        self.length, self.loss_value = length, self.loss.evaluate(
            trial.values, self.loss_gradient.values, self.curvature.values
        )
        return self.loss_value + self.penalty_along(length)

    cdef double last_slope(self) except? -1 nogil:
        cdef Table change = self.raw_step
        return simd.dot(self.loss_gradient.values, change.values, size_of(change))

    cdef double last_curvature(self) except? -1 nogil:
        cdef Table change = self.raw_step, product = self.spare_rows
        self.loss.times_curvature(self.curvature.values, change.values, product.values)
        return simd.dot(product.values, change.values, size_of(change))

    cdef int end_step(self, double length) except -1 nogil:
        """Stay at a length, which is mostly the last that was tried."""
        cdef Table coef = self.coef
        if length != self.length:
            self.evaluate(length)
        simd.add_multiple(coef.values, length, self.step.values, size_of(coef))
        self.raw, self.trial = self.trial, self.raw
        self.correlate(self.loss_gradient, self.gradient)
        if self.loss.contrasts:
            self.penalty.level_outputs(coef)
        return 0
