cimport cython

from ..losses.kernel cimport Means
from ..penalties.proximal cimport PenaltyKernel
from ..runtime.buffers cimport Table
from .optimality cimport Residual

# The compiled form of a ``Test``; ``name`` is a place in ``TESTS``.
ctypedef struct Verdict:
    Py_ssize_t name
    double value
    double limit


@cython.final
cdef class Sizes:
    cdef readonly double objective
    # As in ``Means``, but for the root of the first.
    cdef readonly double rms_gradient, mean_gradient, curvature
    # The size of the terms of a linear predictor, before they cancel.
    cdef readonly double term_size
    # The rounding of a product with the columns, for each unit of loss gradient.
    cdef readonly double sum_share
    # The rounding of the gradient, with that of the linear predictor.
    cdef readonly double floor
    cdef readonly bint interpolates

    cdef void measure(
        self, double objective, Means means, double n_rows, double term_size,
        double off_centre,
    ) noexcept nogil


@cython.final
cdef class StoppingRule:
    # ``accuracy`` is what is asked of the model; see ``accuracy_for``.
    cdef readonly double tol, accuracy
    # The null model's objective, and the root mean square of its loss gradient.
    cdef readonly double null_objective, null_rms_gradient
    # The lowest loss that any predictions give, and one that is as good as zero.
    cdef readonly double saturated, negligible
    cdef double largest_terms

    cpdef double noise(self, Sizes sizes) noexcept nogil
    cdef Verdict judge_gap(self, Sizes sizes, double gap, double tol) noexcept nogil
    cdef Verdict judge_kkt(
        self, Sizes sizes, Residual residual, bint intercept, bint has_gap
    ) noexcept nogil
    cdef Verdict judge_distance(
        self, Sizes sizes, Residual residual, PenaltyKernel penalty, Table coef,
        bint intercept, double gap,
    ) noexcept nogil
    cdef double distance_limit_at(
        self, Table coef, Py_ssize_t n_features, double noise
    ) noexcept nogil


@cython.final
cdef class Stall:
    cdef readonly Py_ssize_t idle
    cdef readonly double lowest

    cdef void restart(self, double error) noexcept nogil
    cpdef void note(self, bint gained, double error) noexcept nogil


cdef double least_ridge(PenaltyKernel penalty, Py_ssize_t n_features) noexcept nogil
cdef Verdict with_estimate(Verdict bound, double estimate) noexcept nogil
cdef double error_of(double value, double limit) noexcept nogil
