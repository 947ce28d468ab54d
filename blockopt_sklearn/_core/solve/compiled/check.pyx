"""The stopping rule, applied to the point of the compiled loop.

The gap costs a pass, so it is computed last. A fit that needs a better dual point than
its loss gradient, or the allowances for one that is stuck, goes on to the driver.
"""

cimport cython
from libc.math cimport INFINITY, NAN, sqrt

from ...certificate.gap cimport balance, is_balanced
from ...certificate.stopping cimport Verdict, error_of, least_ridge, with_estimate
from ...methods.auto.newton cimport distance_left
from ...penalties.conjugate cimport conjugates_at
from ...runtime cimport simd
from ...runtime.buffers cimport size_of


@cython.final
cdef class CompiledCheck(Gap):
    def __init__(self, Iterate point, StoppingRule rule, double off_centre):
        cdef Py_ssize_t count = point.n_outputs
        self.point, self.rule, self.off_centre = point, rule, off_centre
        self.sizes = Sizes.__new__(Sizes)
        self.residual = Residual((count, point.n_columns))
        self.dual_gradient = self.allocate_table(count, point.n_columns)
        self.system = self.allocate_table(count + 1, count)
        self.dual = point.spare_rows  # no step is taken while it is needed

    cdef double error(
        self, Stepper stepper, bint watched, bint concave
    ) except -1 nogil:
        """If ``watched``, the gap is computed even where it could not end the fit."""
        _measure(self, self.point)
        cdef Verdict verdict = self.rule.judge_kkt(
            self.sizes, self.residual, self.point.intercept, True
        )
        cdef double error = error_of(verdict.value, verdict.limit)
        # Sweeps go only as far as the error asks, so they need all of it.
        cdef bint by_sweeps = self.point.quadratic and not stepper.has_hessian
        cdef bint needs_gap = error <= 1.0 or by_sweeps
        self.gap = INFINITY
        if concave:  # there is no gap, and the loss gradient scores the other features
            self.gap = NAN
            _copy(self.dual, self.point.loss_gradient)
        elif needs_gap or watched:
            self.gap = max(self.sizes.objective - self.rule.saturated, 0.0)
            self.gap = min(self.gap, _gap(self, self.point))
        if needs_gap:
            verdict = self.rule.judge_gap(self.sizes, self.gap, self.rule.tol)
            error = max(error, error_of(verdict.value, verdict.limit))
        if error <= 1.0:
            error = _distance_error(self, stepper, self.point)
        return error

    cdef double loss_part(self, double factor) except? -1 nogil:
        cdef double* dual = self.point.trial.values
        simd.scale(dual, factor, self.dual.values, size_of(self.dual))
        cdef double conjugate = self.point.loss.conjugate(self.point.raw.values, dual)
        return self.point.loss_value + conjugate


cdef inline void _copy(Table out, Table table) noexcept nogil:
    simd.copy_into(out.values, table.values, size_of(table))


cdef void _measure(CompiledCheck self, Iterate point) noexcept nogil:
    cdef Table coef = point.coef
    self.sizes.measure(
        point.loss_value + point.penalty.value(coef),
        point.loss.means(point.loss_gradient.values, point.curvature.values),
        point.n_rows, sqrt(simd.dot(coef.values, coef.values, size_of(coef))),
        self.off_centre,
    )
    cdef double floor = self.sizes.floor + self.rule.negligible
    self.residual.measure(point.penalty, coef, point.gradient.values, floor)


cdef double _gap(CompiledCheck self, Iterate point) except -1 nogil:
    """Write the dual point, and return its gap."""
    cdef Table gradient = point.gradient, coef = point.coef, rows = point.loss_gradient
    cdef double* room = point.curvature.values
    if not point.intercept or is_balanced(rows):
        _copy(self.dual, rows)
    elif balance(point.loss, room, rows, self.dual, point.trial, self.system):
        gradient = self.dual_gradient
        point.correlate(self.dual, gradient)
    else:
        _copy(self.dual, rows)
        return INFINITY
    return self.assemble(
        point.penalty.value(coef),
        simd.dot(gradient.values, coef.values, size_of(coef)),
        conjugates_at(point.penalty, gradient, point.spare_columns.values), 1.0,
    )


cdef double _distance_error(
    CompiledCheck self, Stepper stepper, Iterate point
) noexcept nogil:
    cdef Verdict verdict = self.rule.judge_distance(
        self.sizes, self.residual, point.penalty, point.coef, point.intercept, self.gap
    )
    cdef double estimate = INFINITY
    if stepper.moved < INFINITY:
        estimate = distance_left(
            stepper.moved, self.residual.norm, stepper.earlier, point.quadratic,
            stepper.flattest,
            least_ridge(point.penalty, point.n_columns - point.intercept),
        )
    verdict = with_estimate(verdict, estimate)
    return error_of(verdict.value, verdict.limit)
