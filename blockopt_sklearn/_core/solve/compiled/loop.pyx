"""Some alphas on one working set, solved and certified without Python.

Each alpha starts from the line through the last two solutions, and takes Newton steps
until it passes the stopping rule (pathwise descent; Friedman, Hastie and Tibshirani,
2010).
"""

cimport cython
from libc.math cimport INFINITY

from ...certificate.stopping cimport Stall, StoppingRule
from ...methods.auto.newton cimport write_trend
from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Table, norm_of, size_of
from ...runtime.simd cimport Vector
from .check cimport CompiledCheck
from .iterate cimport Iterate
from .stepper cimport FAILED, FINISHED, PAUSED, READY, Outcome, Progress, Stepper

import numpy as np

# Steps in a row without progress after which a fit has stalled.
cdef Py_ssize_t MOST_IDLE = 2

# Python sees an array of these as a table with four columns.
ctypedef struct Report:
    double objective
    double gap
    double steps
    double work


@cython.final
cdef class Request(Buffers):
    """Some alphas to solve, from the one at ``first`` on, and room for the answers.

    A model may keep the share ``min_error_kept`` of its error, while the set is still
    a guess. If ``watched``, every gap is wanted. ``duals`` may be None.
    """

    cdef Vector alphas
    cdef Py_ssize_t first, last, most_steps
    cdef double min_error_kept, knee, gamma
    cdef bint watched
    cdef double* coefs
    cdef double* duals
    cdef Report* solutions
    cdef Report* checks
    # A report on each alpha, and one on each step at the last.
    cdef readonly object solution_reports, step_reports

    def __init__(
        self, alphas, Py_ssize_t first, coefs, duals, Py_ssize_t most_steps,
        double min_error_kept, bint watched, concavity,
    ):
        cdef Py_ssize_t count = len(coefs)
        self.first, self.last, self.most_steps = first, first + count, most_steps
        self.alphas = self.read(alphas, self.last)
        self.min_error_kept, self.watched = min_error_kept, watched
        self.knee, self.gamma = concavity or (0.0, 0.0)
        self.coefs = self.write(coefs, 0)
        if duals is not None:
            self.duals = self.write(duals, 0)
        self.solution_reports = np.empty((count, 4))
        self.step_reports = np.empty((most_steps + 1, 4))
        self.solutions = <Report*>self.write(self.solution_reports, 0)
        self.checks = <Report*>self.write(self.step_reports, 0)


@cython.final
cdef class PathLoop(Buffers):
    """Follows a subproblem whose penalty is that at alpha 1.

    ``start`` is the first point and ``before`` the solution before it. Under a concave
    penalty the subproblem's weights are overwritten.
    """

    cdef readonly Stepper stepper
    cdef readonly bint has_started
    cdef Iterate point
    cdef Progress progress
    cdef CompiledCheck check
    cdef double l1, l2
    cdef double* weights
    cdef Table before
    # Whether Python has been asked for help with the next step.
    cdef bint waiting
    cdef Stall stall

    def __init__(self, sub, StoppingRule rule, Progress progress, start, before):
        self.stepper, self.progress = Stepper(sub, start, progress), progress
        self.point, self.stall = self.stepper.point, Stall()
        self.check = CompiledCheck(self.point, rule, sub.design.off_centre)
        self.l1, self.l2 = sub.penalty.l1, sub.penalty.l2
        self.weights = self.write(sub.penalty.weights, self.point.n_columns)
        self.before = self.write_table(
            np.array(before, order="C"), self.point.n_columns
        )

    def advance(self, Request request, double until):
        """Solve on until the work reaches ``until``, or Python is needed."""
        cdef Outcome outcome = READY
        # An alpha takes a turn for each step, and three to start, guess and end.
        cdef Py_ssize_t _, turns = request.most_steps + 3
        with nogil:
            for _ in range(turns * (request.last - request.first) + 1):
                outcome = self.iterate(request, until)
                if outcome != READY:
                    break
        return <int>(FAILED if outcome == READY else outcome)

    cdef Outcome iterate(self, Request request, double until) except? FAILED nogil:
        """Check the point, and then step or go to the next alpha."""
        if self.progress.index >= request.last:
            return FINISHED
        cdef double alpha = request.alphas[self.progress.index]
        cdef Outcome outcome
        self.point.penalty.l1, self.point.penalty.l2 = alpha * self.l1, alpha * self.l2
        if not self.has_started:  # the first point is a step from zero
            self.has_started = True
            self.stepper.take_first()
            return READY
        if request.gamma > 0.0:
            self.reweight(request.knee, request.gamma)
        if not self.progress.begun and self.begin_alpha(request):
            self.stepper.try_guess()
            return READY
        if not self.progress.steps and self.l2 > 0.0:
            self.stepper.model.support.count = 0  # the factor has the last ridge in it
        cdef double error
        if not self.waiting:
            error = self.check.error(self.stepper, request.watched, request.gamma > 0.0)
            request.checks[self.progress.steps] = self.report()
            if error <= 1.0:
                self.accept(request)
                return READY
            if self.progress.work >= until:
                return PAUSED
            if self.has_stalled(error) or self.progress.steps >= request.most_steps:
                return FAILED
            self.stepper.reduction = self.progress.newton.reduction(
                max(1.0 / error, request.min_error_kept), self.point.quadratic
            )
            outcome = self.stepper.prepare(self.check.residual)
            if outcome != READY:
                self.waiting = True
                return outcome
        self.waiting = False
        if self.stepper.has_hessian:
            self.stepper.write_step()
        if not self.stepper.take_step():
            return FAILED
        self.progress.steps += 1
        return READY

    cdef void reweight(self, double knee, double gamma) noexcept nogil:
        """Give a lasso on one output the weights of its tangent; see ``Concavity``."""
        cdef Vector full = self.point.penalty.group_weights
        cdef Vector coef = self.point.coef.values
        cdef double ratio, factor, l1 = self.point.penalty.l1
        cdef Py_ssize_t j
        for j in range(self.point.n_columns):
            ratio = abs(coef[j]) * self.point.penalty.scale[j]
            ratio /= max(l1 * full[j], 1e-300)
            factor = (gamma - ratio) / (gamma - knee)
            self.weights[j] = full[j] * min(max(factor, 0.0), 1.0)

    cdef bint begin_alpha(self, Request request) noexcept nogil:
        """Start on an alpha; tell whether a guess at its solution is to be tried."""
        cdef Py_ssize_t index = self.progress.index
        cdef Vector alphas = request.alphas + max(index - 2, 0)
        cdef bint quadratic = self.point.quadratic
        # One step on a quadratic's Gram matrix is exact from anywhere.
        cdef bint exact = quadratic and self.stepper.has_hessian and not request.gamma
        cdef bint guesses = self.progress.streak >= 2 and not exact
        guesses = guesses and alphas[0] > alphas[1] > alphas[2]
        guesses = guesses and self.progress.may_follow_trend
        self.progress.begun, self.progress.steps = True, 0
        self.progress.gain = self.stepper.moved = INFINITY
        self.stall.restart(INFINITY)
        cdef Py_ssize_t n_features = self.point.n_columns - self.point.intercept
        self.progress.newton.restart(norm_of(self.point.coef, n_features) == 0.0)
        if guesses:
            self.progress.has_followed_trend = True
            write_trend(
                self.point.step, self.point.coef, self.before, alphas, quadratic,
                n_features if self.l1 or self.point.penalty.lower else 0,
            )
        simd.copy_into(self.before.values, self.point.coef.values, size_of(self.before))
        return guesses

    cdef Report report(self) noexcept nogil:
        cdef double objective = self.check.sizes.objective
        return Report(
            objective, self.check.gap, self.progress.steps, self.progress.work
        )

    cdef void accept(self, Request request) noexcept nogil:
        cdef Py_ssize_t place = self.progress.index - request.first
        cdef Py_ssize_t size = size_of(self.point.coef)
        request.solutions[place] = self.report()
        simd.copy_into(request.coefs + place * size, self.point.coef.values, size)
        if request.duals:
            size = size_of(self.check.dual)
            simd.copy_into(request.duals + place * size, self.check.dual.values, size)
        self.progress.index += 1
        self.progress.streak += 1
        self.progress.begun = False

    cdef bint has_stalled(self, double error) noexcept nogil:
        """Note an error that is too large; tell whether steps no longer help."""
        cdef double noise = self.check.rule.noise(self.check.sizes)
        self.stall.note(self.progress.gain > noise, error)
        cdef double ceiling = 2 * self.check.rule.null_objective
        ceiling -= self.check.rule.saturated
        return (
            self.stall.idle > MOST_IDLE
            or self.check.sizes.interpolates
            or not self.check.sizes.objective <= ceiling
        )
