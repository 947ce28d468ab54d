"""Newton directions for the compiled loop, which leaves to Python only what takes long.

A Hessian is kept from step to step and from alpha to alpha, until the steps that its
age has cost are worth a new one. Penalties have no groups here.
"""

cimport cython
from libc.math cimport INFINITY

from ...penalties.proximal cimport PenaltyKernel, gradient_at_zero
from ...runtime cimport simd
from ...runtime.buffers cimport norm_of, row_of, size_of

import numpy as np

from ...methods.auto import directions, gram_model
from ...methods.auto.costs import STEP_PASSES
from ...methods.auto.model import column_minimum
from ...problem.hessian import Coordinates, loss_hessian

cdef double step_passes = STEP_PASSES
# A Hessian of more multiplications than this is built sooner by Python, with BLAS.
cdef double SMALL_HESSIAN = 6e5
cdef double NEAR = directions.NEAR, ON_GRAM = gram_model.ON_GRAM


@cython.final
cdef class Progress:
    """What a path carries from one working set to the next."""

    def __init__(self, bint may_follow_trend):
        self.may_follow_trend = may_follow_trend
        self.sweeps, self.newton = 0.0, Newton(True)


@cython.final
cdef class Stepper(Buffers):
    """Moves a point of a subproblem, and keeps a Hessian for as long as that pays."""

    def __init__(self, sub, first, Progress progress):
        self.point, self.costs = Iterate(sub, first), Costs(sub)
        self.progress, self.couples_rows = progress, sub.loss.couples_rows
        progress.sweeps = max(progress.sweeps, self.costs.first_sweeps)
        self.moved = self.flattest = INFINITY
        cdef Py_ssize_t size = size_of(self.point.coef)
        cdef Py_ssize_t capacity = min(size, self.costs.largest)
        self.chosen_array = np.empty((2, size), np.intp)
        self.outputs = self.write_indices(self.chosen_array, 2 * size)
        self.columns = self.outputs + size
        self.hessian_array = np.empty(capacity * capacity)
        self.hessian = self.write(self.hessian_array, capacity * capacity)

        self.model = GramModel(capacity)
        self.penalty_terms = self.allocate_table(4, size)
        cdef PenaltyKernel penalty = PenaltyKernel.__new__(PenaltyKernel)
        penalty.weights = row_of(self.penalty_terms, 0)
        penalty.scale = row_of(self.penalty_terms, 1)
        if self.point.penalty.lower:
            penalty.lower = row_of(self.penalty_terms, 2)
            penalty.upper = row_of(self.penalty_terms, 3)
        self.model.penalty = penalty

    cdef Outcome prepare(self, Residual residual) noexcept nogil:
        """See to a Hessian for the next step, given the KKT violations."""
        cdef double norm = residual.norm
        cdef bint quadratic = self.point.quadratic, on_path = self.progress.streak > 0
        cdef double price = self.costs.hessian_price(self.size)
        cdef bint keeps = self.costs.keeps_hessian(norm, self.moved < INFINITY, price)
        cdef double sweeps = self.progress.sweeps, column = self.costs.column
        self.earlier = norm
        keeps = self.has_hessian and (quadratic or keeps)
        if keeps and _covers(self, residual.violations):
            return READY
        if quadratic:  # its Hessian is on the whole set, so that it serves every alpha
            self.has_hessian = self.costs.prefers_gram(
                size_of(residual.violations), sweeps, on_path
            )
            _choose(self, 0.0 if self.has_hessian else NEAR)
        else:
            self.point.loss.damp(
                self.point.loss_gradient.values, self.point.curvature.values,
                self.progress.newton.damping, self.point.damped.values,
            )
            _choose(self, NEAR)
            self.has_hessian = self.costs.prefers_gram(self.size, sweeps, on_path)
        self.has_hessian = self.has_hessian and self.size > 0
        self.costs.hessian_age, self.model.support.count = 0.0, 0
        if not self.has_hessian:
            return WANTS_SWEEPS
        self.progress.has_used_gram = True
        self.progress.work += self.costs.build_passes(self.size) * self.size * column
        if self.couples_rows or column * self.size * self.size / 2 > SMALL_HESSIAN:
            return WANTS_HESSIAN
        _write_hessian(self, self.point)
        return READY

    def build_hessian(self, sub):
        """Answer ``WANTS_HESSIAN``."""
        chosen = Coordinates(*self.chosen_array[:, :self.size])
        matrix = loss_hessian(sub.design, sub.loss, self.point.damped_array, chosen)
        self.hessian_array[:matrix.size] = matrix.ravel()

    def sweep_for_step(self, sub):
        """Answer ``WANTS_SWEEPS``, given the subproblem at the alpha in hand."""
        cdef Iterate point = self.point
        chosen = Coordinates(*self.chosen_array[:, :self.size])
        point.step_array[:] = 0.0
        if self.size == 0:
            return
        coef, gradient = point.coef_array[chosen], point.gradient_array[chosen]
        minimum, sweeps = column_minimum(
            sub, point.damped_array, chosen, gradient, coef, self.reduction,
            self.progress.sweeps,
        )
        point.step_array[chosen] = minimum - coef
        self.progress.sweeps = max(self.progress.sweeps, sweeps)
        self.progress.work += 2 * sweeps * self.size * self.costs.column

    cdef int write_step(self) except -1 nogil:
        """Write the step to the minimum of the model with the Hessian at hand."""
        _load_model(self, self.model, self.point.penalty)
        self.model.solve(self.hessian, min(self.reduction, ON_GRAM))
        cdef Table step = self.point.step
        cdef Py_ssize_t c
        simd.fill(step.values, 0.0, size_of(step))
        for c in range(self.size):
            row_of(step, self.outputs[c])[self.columns[c]] = (
                self.model.coef[c] - self.model.origin[c]
            )
        self.progress.work += step_passes * self.size * self.size
        self.flattest = INFINITY
        return 0

    cdef bint take_step(self) except -1 nogil:
        """Go along the step that is ready; tell whether any length gained."""
        cdef Table step = self.point.step
        self.point.begin_step()
        if not self.has_hessian:
            self.flattest = min(self.flattest, _mean_curvature(self.point))
        cdef double length = self.progress.newton.search(self.point)
        _end_step(self, length)
        self.moved = length * norm_of(step, step.n_columns - self.point.intercept)
        return length > 0

    cdef int take_first(self) except -1 nogil:
        """Go to the first point, whatever the objective is there."""
        self.point.begin_step()
        return _end_step(self, 1.0)

    cdef int try_guess(self) except -1 nogil:
        """Take a step that is not Newton's: whole if that gains, or else not at all."""
        self.point.begin_step()
        return _end_step(self, self.point.evaluate(1.0) <= self.point.objective)


cdef int _end_step(Stepper self, double length) except -1 nogil:
    self.point.end_step(length)
    self.progress.gain = self.point.objective - self.point.loss_value
    self.progress.gain -= self.point.penalty.value(self.point.coef)
    self.progress.work += step_passes * self.costs.one_pass
    return 0


cdef void _choose(Stepper self, double nearness) noexcept nogil:
    """List the coefficients in use, and those with a score from ``nearness`` on."""
    cdef Table coef = self.point.coef, gradient = self.point.gradient
    cdef double l1 = nearness * self.point.penalty.l1, limit, size
    cdef Py_ssize_t j, k
    self.size = 0
    for j in range(coef.n_columns):
        limit = l1 * self.point.penalty.weights[j] * self.point.penalty.scale[j]
        for k in range(coef.n_rows):
            size = gradient_at_zero(self.point.penalty, j, row_of(gradient, k)[j])
            if row_of(coef, k)[j] != 0.0 or size >= limit or nearness == 0.0:
                self.outputs[self.size], self.columns[self.size] = k, j
                self.size += 1


cdef bint _covers(Stepper self, Table residual) noexcept nogil:
    """Tell whether the Hessian's coordinates hold all the KKT violations."""
    cdef Py_ssize_t c, left = 0
    if self.size == size_of(residual):
        return True
    for c in range(size_of(residual)):
        left += residual.values[c] != 0.0
    for c in range(self.size):
        left -= row_of(residual, self.outputs[c])[self.columns[c]] != 0.0
    return left == 0


cdef void _write_row_weights(
    Iterate point, Py_ssize_t k, Py_ssize_t other, double* out
) noexcept nogil:
    """Write each row's second derivative in two of its outputs."""
    cdef double* curvature = row_of(point.damped, k)
    cdef Py_ssize_t i, n = point.n_rows
    if not point.loss.contrasts:
        simd.copy_into(out, curvature, n)
        return
    # Just below 1, so that no variance is negative.
    cdef double factor = 1.0 - 2e-16, own = k == other
    simd.multiply(out, row_of(point.damped, other), point.loss.inverse_weights, n)
    for i in range(n):
        out[i] = curvature[i] * (own - factor * out[i])


cdef void _write_hessian(Stepper self, Iterate point) noexcept nogil:
    cdef Py_ssize_t k, other, a, b, size = self.size, n = point.n_rows
    cdef double* weighted = point.trial.values
    cdef double entry
    for k in range(point.n_outputs):
        for other in range(k + 1):
            _write_row_weights(point, k, other, point.spare_rows.values)
            for a in range(size):
                if self.outputs[a] != k:
                    continue
                simd.fill(weighted, 0.0, n)
                point.columns.weighted_add(
                    self.columns[a], 1.0, point.spare_rows.values, weighted
                )
                for b in range(a + 1 if other == k else size):
                    if self.outputs[b] == other:
                        entry = point.columns.dot(self.columns[b], weighted)
                        self.hessian[a * size + b] = self.hessian[b * size + a] = entry


cdef void _load_model(
    Stepper self, GramModel model, PenaltyKernel penalty
) noexcept nogil:
    cdef Table terms = self.penalty_terms
    cdef Py_ssize_t c, j, k
    model.size = model.penalty.n_columns = model.penalty.n_groups = self.size
    model.penalty.l1, model.penalty.l2 = penalty.l1, penalty.l2
    for c in range(self.size):
        k, j = self.outputs[c], self.columns[c]
        model.origin[c] = row_of(self.point.coef, k)[j]
        model.gradient[c] = row_of(self.point.gradient, k)[j]
        row_of(terms, 0)[c], row_of(terms, 1)[c] = penalty.weights[j], penalty.scale[j]
        if penalty.lower:
            row_of(terms, 2)[c] = penalty.lower[j]
            row_of(terms, 3)[c] = penalty.upper[j]


cdef double _mean_curvature(Iterate point) except -1 nogil:
    """Return the curvature of the loss and the ridge along a unit of the step."""
    cdef double total = point.last_curvature()
    cdef Table step = point.step
    cdef Py_ssize_t k
    for k in range(step.n_rows):
        total += 2 * simd.elastic_net_sum(
            row_of(step, k), point.penalty.scale, point.penalty.weights, 0.0,
            point.penalty.l2, step.n_columns,
        )
    if not total > 0:
        return INFINITY
    return total / simd.dot(step.values, step.values, size_of(step))
