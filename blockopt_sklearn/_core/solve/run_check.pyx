"""The stopping rule, applied to the point of a compiled run.

It has the rule's own limits. Whatever needs the rule's allowances for rounding, or a
better dual point, stalls here and goes to the driver.
"""

cimport cython
from libc.math cimport INFINITY, NAN, sqrt

from ..linalg.cholesky cimport factorise_corner, solve_corner
from ..methods.auto.iterate cimport Iterate
from ..methods.auto.step_rules cimport distance_left
from ..penalties.conjugate cimport (
    Violations,
    conjugate_of,
    write_optimal_gradient,
    write_scores,
    write_violations,
)
from ..runtime cimport simd
from ..runtime.buffers cimport row_of, size_of
from .limits cimport (
    Means,
    Optimality,
    distance_bound,
    distance_limit_at,
    gap_limit,
    optimality_limits,
)

from . import stopping

# An imbalance below this share of the dual point's size is rounding.
cdef double BALANCED = 1e-14
# A shift of all the intercepts has no curvature but for this share.
cdef double JITTER = 1e-11
cdef double UNMEASURED = stopping.UNMEASURED


@cython.final
cdef class CompiledCheck(Buffers):
    def __init__(self, Iterate point, Limits rule, double off_centre):
        cdef Py_ssize_t count = point.n_outputs
        self.rule, self.off_centre, self.sizes = rule, off_centre, Sizes.__new__(Sizes)
        self.residual = self.allocate_table(count, point.n_columns)
        self.dual_gradient = self.allocate_table(count, point.n_columns)
        self.system = self.allocate_table(count, count)
        self.shift = self.allocate(count)
        self.dual = point.spare_rows  # no step is taken while it is needed

    cdef double error(self, Stepper stepper, bint watched, bint concave) noexcept nogil:
        """Return the largest ratio of a test to its limit.

        If ``watched``, the gap is computed even where it could not end the fit.
        """
        cdef double error = _kkt_error(self, stepper.point)
        # Sweeps go only as far as the error asks, so they need all of it.
        cdef bint needs_gap = error <= 1.0 or (
            stepper.point.quadratic and not stepper.has_hessian
        )
        self.gap = INFINITY
        if concave:  # there is no gap, and the loss gradient scores the other features
            self.gap = NAN
            _copy(self.dual, stepper.point.loss_gradient)
        elif needs_gap or watched:
            self.gap = _gap(self, stepper.point)
            self.gap = max(
                min(self.gap, self.sizes.objective - self.rule.saturated), 0.0
            )
        if needs_gap and not concave:
            error = max(
                error,
                ratio_of(self.gap, gap_limit(self.rule, self.sizes, self.rule.tol)),
            )
        if error <= 1.0 and _has_feature_residual(self, stepper.point):
            error = _distance_error(self, stepper, stepper.point)
        return error if self.sizes.objective < INFINITY else INFINITY


cdef inline double ratio_of(double value, double limit) noexcept nogil:
    return min(value / max(limit, 1e-300), 1e300)


cdef inline void _copy(Table out, Table table) noexcept nogil:
    simd.copy_into(out.values, table.values, size_of(table))


cdef void _measure(CompiledCheck self, Iterate point) noexcept nogil:
    cdef Table coef = point.coef, rows = point.loss_gradient
    cdef double square = 0.0
    cdef Py_ssize_t k
    for k in range(point.n_outputs):
        square += simd.weighted_square(
            row_of(rows, k), point.loss.inverse_weights, point.n_rows
        )
    cdef double size = simd.absolute_sum(rows.values, size_of(rows))
    cdef double curvature = simd.sum_of(point.variances.values, size_of(rows))
    self.sizes.measure(
        point.loss_value + point.penalty.value(coef),
        Means(square, size, curvature / point.n_outputs),
        point.n_rows,
        sqrt(simd.dot(coef.values, coef.values, size_of(coef))),
        self.off_centre,
    )


cdef double _kkt_error(CompiledCheck self, Iterate point) noexcept nogil:
    cdef double* optimal = point.spare_columns.values
    cdef double* gradient = point.gradient.values
    cdef double* residual = self.residual.values
    cdef double of_intercept = 0.0
    cdef Py_ssize_t k
    _measure(self, point)
    write_optimal_gradient(point.penalty, point.coef, gradient, residual, optimal)
    cdef Violations violations = write_violations(
        point.coef, gradient, optimal, self.sizes.floor + self.rule.negligible, residual
    )
    self.residual_norm = violations.norm
    for k in range(point.n_outputs if point.intercept else 0):
        of_intercept = max(of_intercept, abs(residual[(k + 1) * point.n_columns - 1]))
    cdef Optimality limits = optimality_limits(self.rule, self.sizes, 0.0)
    return max(
        ratio_of(violations.largest, limits[0]),
        ratio_of(violations.entering, limits[1]),
        ratio_of(of_intercept, limits[2]),
    )


cdef bint _has_feature_residual(CompiledCheck self, Iterate point) noexcept nogil:
    cdef Py_ssize_t k, n_features = point.n_columns - point.intercept
    for k in range(point.n_outputs):
        if simd.absolute_sum(row_of(self.residual, k), n_features) > 0.0:
            return True
    return False


cdef double _distance_error(
    CompiledCheck self, Stepper stepper, Iterate point
) noexcept nogil:
    cdef Py_ssize_t j, n_features = point.n_columns - point.intercept
    cdef double ridge = INFINITY, norm = self.residual_norm, l2 = point.penalty.l2
    for j in range(n_features):
        ridge = min(ridge, l2 * point.penalty.weights[j] * point.penalty.scale[j] ** 2)
    cdef double bound = distance_bound(self.rule, self.sizes, norm, self.gap, ridge)
    cdef double limit = distance_limit_at(self.rule, self.sizes, point.coef, n_features)
    if not stepper.moved < INFINITY:
        return min(ratio_of(bound, limit), UNMEASURED)
    cdef double estimate = distance_left(
        stepper.moved, norm, stepper.earlier, point.quadratic, stepper.flattest,
        INFINITY,
    )
    return ratio_of(min(bound, estimate), limit)


cdef double _gap(CompiledCheck self, Iterate point) noexcept nogil:
    """Write the dual point, and return what ``best_gap`` does."""
    cdef Table gradient = point.gradient, coef = point.coef, dual = self.dual
    cdef double* scores = point.spare_columns.values
    cdef double top = 1.0, gap = INFINITY, conjugate
    cdef Py_ssize_t j
    _copy(dual, point.loss_gradient)
    if point.intercept and not _is_balanced(dual):
        if not (_balance(self, point) and _is_balanced(dual)):
            return INFINITY
        gradient = self.dual_gradient
        point.correlate(dual, gradient)
    cdef double alignment = simd.dot(gradient.values, coef.values, size_of(coef))
    if point.penalty.l1:  # shrunk until the L1 penalty's conjugate is zero
        write_scores(point.penalty, gradient, scores)
        for j in range(point.n_columns):
            top = max(top, scores[j])
        simd.scale(point.trial.values, 1.0 / top, dual.values, size_of(dual))
        conjugate = point.loss.conjugate(point.raw.values, point.trial.values)
        gap = min(gap, self.sizes.objective + conjugate + alignment / top)
    if point.penalty.l2:
        conjugate = conjugate_of(point.penalty, gradient)
        conjugate += point.loss.conjugate(point.raw.values, dual.values)
        gap = min(gap, self.sizes.objective + conjugate + alignment)
    return gap


cdef bint _is_balanced(Table dual) noexcept nogil:
    """Tell whether each output's dual values sum to zero, as an intercept demands."""
    cdef double worst = 0.0
    cdef Py_ssize_t k
    for k in range(dual.n_rows):
        worst = max(worst, abs(simd.sum_of(row_of(dual, k), dual.n_columns)))
    return worst <= BALANCED * simd.absolute_sum(dual.values, size_of(dual))


cdef bint _balance(CompiledCheck self, Iterate point) noexcept nogil:
    """Move the dual point as a Newton step in the intercepts moves the gradient."""
    cdef Py_ssize_t k, other, count = point.n_outputs, n = point.n_rows
    cdef Table curvature = point.curvature, shares = point.probabilities
    cdef double* means = point.trial.values
    cdef double* row
    for k in range(count):
        row = row_of(self.system, k)
        for other in range(k + 1, count):
            row[other] = -simd.dot(row_of(curvature, k), row_of(shares, other), n)
        row[k] = simd.sum_of(row_of(point.variances, k), n)
        row[k] = row[k] * (1.0 + JITTER * (count > 1)) + 1e-300
        self.shift[k] = simd.sum_of(row_of(self.dual, k), n)
    if not factorise_corner(self.system, count):
        return False
    solve_corner(self.system, count, self.shift)
    for k in range(count):
        simd.add_multiple(row_of(self.dual, k), -self.shift[k], row_of(curvature, k), n)
    if count > 1:
        simd.fill(means, 0.0, n)
        for k in range(count):
            simd.add_multiple(means, self.shift[k], row_of(shares, k), n)
        for k in range(count):
            simd.add_product(row_of(self.dual, k), 1.0, row_of(curvature, k), means, n)
    return True
