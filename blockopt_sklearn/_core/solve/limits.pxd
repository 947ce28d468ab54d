cimport cython

from ..runtime.buffers cimport Table

# As from ``Loss.means``.
ctypedef struct Means:
    double square
    double size
    double curvature

# What a point's KKT violations may be: the largest, the largest at a zero coefficient
# as a share of its penalty, and the intercept's.
ctypedef (double, double, double) Optimality


@cython.final
cdef class Sizes:
    cdef readonly double objective
    # The root mean square and the mean absolute value of the unweighted loss gradient.
    cdef readonly double rms_gradient, mean_gradient
    # The mean curvature of an output.
    cdef readonly double curvature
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


cdef class Limits:
    # ``accuracy`` is what is asked of the model; see ``accuracy_for``.
    cdef readonly double tol, accuracy
    # The null model's objective, and the root mean square of its loss gradient.
    cdef public double null_objective
    cdef readonly double null_rms_gradient
    # The lowest loss that any predictions give, and one that is as good as zero.
    cdef readonly double saturated, negligible
    # As in ``SolverState``.
    cdef readonly double lagging


cpdef double noise_of(Limits rule, Sizes sizes) noexcept nogil
cpdef double gap_limit(Limits rule, Sizes sizes, double tol) noexcept nogil
cpdef Optimality optimality_limits(Limits rule, Sizes sizes, double gap) noexcept nogil
cpdef double distance_bound(
    Limits rule, Sizes sizes, double residual, double gap, double ridge
) noexcept nogil
cdef double distance_limit_at(
    Limits rule, Sizes sizes, Table coef, Py_ssize_t n_features
) noexcept nogil
