"""A proximal Newton step that leaves to Python only what takes long.

It is for smooth losses and penalties without groups, and only for the usual course of
a fit: a step that needs damping fails here, and is left to ``NewtonRun``.
"""

cimport cython
from libc.math cimport INFINITY, log

from ...penalties.proximal cimport PenaltyKernel, gradient_at_zero
from ...runtime cimport simd
from ...runtime.buffers cimport norm_of, row_of, size_of
from .step_rules cimport extra_length, next_strictness

import numpy as np

from ...problem.hessian import Coordinates, loss_hessian
from . import gram_model, line_search, newton
from .costs import FIRST_SWEEPS
from .model import column_minimum

# A step costs this many passes, besides its Hessian.
STEP_PASSES = 4.0
cdef double step_passes = STEP_PASSES
# A step that must be cut to less than this share needs damping.
cdef double SHORTEST = 1e-3
# Python builds a Hessian of more multiplications sooner, with BLAS.
cdef double SMALL_HESSIAN = 6e5
# A step with a new Hessian leaves about this share of the residual. One with an old
# Hessian that leaves the second share asks for a new one at once.
cdef double FRESH = 0.01, STALE = 0.3
cdef double NEAR = newton.NEAR, ON_GRAM = gram_model.ON_GRAM
cdef double SUFFICIENT = line_search.SUFFICIENT, FAR = line_search.FAR


@cython.final
cdef class Progress:
    """What a path carries from one working set to the next."""

    def __init__(self):
        self.sweeps = FIRST_SWEEPS


@cython.final
cdef class Stepper(Buffers):
    """Moves a point of a subproblem, and keeps a Hessian for as long as that pays."""

    def __init__(self, sub, first, Progress progress):
        self.point, self.costs = Iterate(sub, first), Costs(sub)
        self.progress, self.coupled = progress, sub.loss.coupled
        self.moved = self.promised = self.flattest = INFINITY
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

    cdef Outcome prepare(self, Table residual, double norm) noexcept nogil:
        """See to a Hessian for the next step, given the KKT violations."""
        cdef bint quadratic = self.point.quadratic, on_path = self.progress.streak > 0
        cdef bint keeps = self.has_hessian and (quadratic or _keeps_hessian(self, norm))
        cdef double sweeps = self.progress.sweeps, column = self.costs.column
        self.earlier = norm
        if keeps and _covers(self, residual):
            return READY
        if quadratic:  # its Hessian is on the whole set, so that it serves every alpha
            self.has_hessian = self.costs.prefers_gram(
                size_of(residual), sweeps, on_path
            )
            _choose(self, 0.0 if self.has_hessian else NEAR)
        else:
            _choose(self, NEAR)
            self.has_hessian = self.costs.prefers_gram(self.size, sweeps, on_path)
        self.has_hessian = self.has_hessian and self.size > 0
        self.hessian_age, self.model.support.count = 0.0, 0
        if not self.has_hessian:
            return WANTS_SWEEPS
        self.progress.work += self.costs.build_passes(self.size) * self.size * column
        if self.coupled or column * self.size * self.size / 2 > SMALL_HESSIAN:
            return WANTS_HESSIAN
        _write_hessian(self, self.point)
        return READY

    def build_hessian(self, sub):
        """Answer ``WANTS_HESSIAN``."""
        chosen = Coordinates(*self.chosen_array[:, :self.size])
        matrix = loss_hessian(sub.design, sub.loss, self.point.curvature_array, chosen)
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
            sub, point.curvature_array, chosen, gradient, coef, self.reduction,
            self.progress.sweeps,
        )
        point.step_array[chosen] = minimum - coef
        self.progress.sweeps = max(self.progress.sweeps, sweeps)
        self.progress.work += 2 * sweeps * self.size * self.costs.column

    cdef void write_step(self) noexcept nogil:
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

    cdef bint take_step(self, double noise, bint is_guess) noexcept nogil:
        """Search the line as ``search_line`` does; a guess is taken whole or left."""
        cdef Table step = self.point.step
        self.point.begin_step()
        if not (self.has_hessian or is_guess):
            self.flattest = min(self.flattest, _mean_curvature(self.point))
        cdef double penalty = self.point.penalty.value(self.point.coef)
        cdef double before = self.point.loss_value + penalty, length = 1.0
        cdef double slope = simd.dot(
            self.point.gradient.values, step.values, size_of(step)
        )
        cdef double objective = self.point.try_length(1.0), extra = 0.0, longer
        cdef double promised = objective - self.point.loss_value - penalty + slope
        while length and not (
            objective <= before + SUFFICIENT * length * promised + noise
        ):
            length = 0.0 if is_guess or length < SHORTEST else length / 2
            objective = self.point.try_length(length)
        cdef bint far = length == 1 and before - objective > FAR * abs(before)
        if far and not (self.point.quadratic or is_guess or self.point.penalty.lower):
            extra = _extra_length(self.point)
        if extra:
            longer = self.point.try_length(1.0 + extra)
            if longer < objective:
                length, objective = 1.0 + extra, longer
            else:
                self.point.try_length(1.0)
        self.point.end_step()
        self.progress.gain = before - objective
        self.progress.work += step_passes * self.costs.one_pass
        if not is_guess:
            self.moved = length * norm_of(step, step.n_columns - self.point.intercept)
            self.progress.strictness = next_strictness(
                self.progress.strictness, abs(promised) / self.promised
            )
            self.promised = abs(promised)
        return length > 0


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


cdef bint _keeps_hessian(Stepper self, double residual) noexcept nogil:
    """Keep it until its age has cost as much as a new one would."""
    cdef double left = max(residual / self.earlier, FRESH)
    if self.moved < INFINITY:
        self.hessian_age += 1 - log(left) / log(FRESH) if left < STALE else INFINITY
    cdef double price = self.costs.gram_passes(self.size) * self.size
    price *= self.costs.column
    return self.hessian_age * step_passes * self.costs.one_pass < price


cdef void _write_hessian(Stepper self, Iterate point) noexcept nogil:
    cdef Py_ssize_t k, other, a, b, size = self.size, n = point.n_rows
    cdef double* weighted = point.trial.values
    cdef double* weights
    cdef double entry
    for k in range(point.n_outputs):
        for other in range(k + 1):
            weights = row_of(point.variances if other == k else point.spare_rows, k)
            if other != k:
                simd.multiply(
                    weights, row_of(point.curvature, k),
                    row_of(point.probabilities, other), n,
                )
            for a in range(size):
                if self.outputs[a] != k:
                    continue
                simd.fill(weighted, 0.0, n)
                point.columns.weighted_add(
                    self.columns[a], 1.0 if other == k else -1.0, weights, weighted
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


cdef double _mean_curvature(Iterate point) noexcept nogil:
    """Return the curvature of the loss and the ridge along a unit of the step."""
    cdef double total = point.curvature_along_step()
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


cdef double _extra_length(Iterate point) noexcept nogil:
    cdef Table ahead = point.spare_columns, change = point.raw_step
    simd.combine(
        ahead.values, point.coef.values, 0.5, point.step.values, size_of(ahead)
    )
    cdef double slope = simd.dot(
        point.loss_gradient.values, change.values, size_of(change)
    )
    slope += 2 * (point.penalty.value(ahead) - point.penalty.value(point.coef))
    return extra_length(slope, point.curvature_along_step())
