"""The limits of the stopping rule's tests, and their floors of rounding error.

The driver's checks and a path's compiled ones both use these.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, isnan, sqrt

from ..runtime.buffers cimport Buffers, norm_of, row_of

# Roundings allowed in a prediction or a short sum. With fewer, fits miss their floor.
cdef double ROUNDINGS = 32
# Limits, as multiples of the accuracy. At the default tol they keep the coefficients
# within 1e-3, with a margin for the estimate of the distance.
cdef double ENTERING = 10.0, INTERCEPT = 0.1, DISTANCE = 5.0
# Coefficients count for no more than this many times their bulk or the unexplained
# noise, so that a dominant one cannot hide the errors of the others.
cdef double MOST_SIGNAL = 10.0
# Bisections that find their median, within a few percent.
cdef Py_ssize_t BISECTIONS = 10
# Curvature, beside the mean, below which a direction is taken to be flat.
cdef double FLAT = 1e-8


@cython.final
cdef class Sizes:
    """The magnitudes at a point, from ``Loss.means`` and ``Design.off_centre``."""

    def __init__(self, objective, means, n_rows, term_size, off_centre):
        cdef Means given = Means(means[0], means[1], means[2])
        self.measure(objective, given, n_rows, term_size, off_centre)

    def with_curvature(self, double curvature):
        """Return a copy that has another curvature, and the same floors."""
        cdef Sizes copy = Sizes.__new__(Sizes)
        copy.objective, copy.curvature = self.objective, curvature
        copy.rms_gradient, copy.mean_gradient = self.rms_gradient, self.mean_gradient
        copy.term_size, copy.interpolates = self.term_size, self.interpolates
        copy.sum_share, copy.floor = self.sum_share, self.floor
        return copy

    cdef void measure(
        self, double objective, Means means, double n_rows, double term_size,
        double off_centre,
    ) noexcept nogil:
        cdef double growth = 1 + off_centre
        self.objective, self.term_size = objective, term_size * growth
        self.rms_gradient, self.mean_gradient = sqrt(means.square), means.size
        self.curvature = means.curvature
        self.sum_share = DBL_EPSILON * (ROUNDINGS + sqrt(n_rows) * growth)
        self.floor = self.sum_share * self.rms_gradient
        self.floor += DBL_EPSILON * ROUNDINGS * self.curvature * self.term_size
        self.interpolates = self.rms_gradient < FLAT * self.curvature * self.term_size


cdef class Limits:
    """The numbers of one fit that its limits follow from."""

    def __init__(
        self, tol, accuracy, null_objective, null_rms_gradient, saturated, negligible,
        lagging,
    ):
        self.tol, self.accuracy, self.lagging = tol, accuracy, lagging
        self.null_objective, self.null_rms_gradient = null_objective, null_rms_gradient
        self.saturated, self.negligible = saturated, negligible

    @property
    def most_entering(self):
        """The KKT violation allowed at a zero coefficient, over its penalty."""
        return ENTERING * self.accuracy


cpdef double noise_of(Limits rule, Sizes sizes) noexcept nogil:
    """Return the difference of objectives that could be rounding."""
    cdef double terms = abs(sizes.objective) + abs(rule.saturated)
    terms += sizes.rms_gradient * sizes.term_size
    return 2 * ROUNDINGS * DBL_EPSILON * terms + rule.negligible


cpdef double gap_limit(Limits rule, Sizes sizes, double tol) noexcept nogil:
    cdef double left = min(sizes.objective, rule.null_objective) - rule.saturated
    return max(tol * left, noise_of(rule, sizes))


cpdef Optimality optimality_limits(Limits rule, Sizes sizes, double gap) noexcept nogil:
    cdef double limit = rule.accuracy * sizes.rms_gradient
    if isnan(gap):
        limit = min(limit, rule.tol * rule.null_rms_gradient)
    cdef double of_intercept = INTERCEPT * rule.accuracy * sizes.mean_gradient
    return limit, ENTERING * rule.accuracy, of_intercept


cpdef double distance_bound(
    Limits rule, Sizes sizes, double residual, double gap, double ridge
) noexcept nogil:
    """Bound the distance to the optimum, given the least curvature of the ridge."""
    cdef double distance = residual / max(ridge, FLAT * sizes.curvature, 1e-300)
    if ridge > 0 and not isnan(gap):
        return min(distance, sqrt(2 * (gap + noise_of(rule, sizes)) / ridge))
    return distance


def distance_limit(Limits rule, Sizes sizes, coef, Py_ssize_t n_features):
    """Return a share of the coefficients' norm, less the excess of dominant ones."""
    cdef Buffers arrays = Buffers()
    return distance_limit_at(rule, sizes, arrays.read_table(coef), n_features)


cdef double distance_limit_at(
    Limits rule, Sizes sizes, Table coef, Py_ssize_t n_features
) noexcept nogil:
    cdef double noise = sizes.rms_gradient / max(sizes.curvature, 1e-300)
    cdef double norm = norm_of(coef, n_features)
    if norm > MOST_SIGNAL * noise:
        norm = min(norm, MOST_SIGNAL * max(_bulk(coef, n_features), noise))
    return DISTANCE * rule.accuracy * norm


cdef double _bulk(Table coef, Py_ssize_t n_features) noexcept nogil:
    """Return the norm that the nonzeros would have, if each were their median."""
    cdef double low = INFINITY, high = 0.0, middle, size
    cdef Py_ssize_t j, k, larger, _, count = 0
    for k in range(coef.n_rows):
        for j in range(n_features):
            size = abs(row_of(coef, k)[j])
            if size != 0.0:
                count, low, high = count + 1, min(low, size), max(high, size)
    for _ in range(BISECTIONS):
        middle, larger = sqrt(low) * sqrt(high), 0
        for k in range(coef.n_rows):
            for j in range(n_features):
                larger += abs(row_of(coef, k)[j]) >= middle
        if 2 * larger > count:
            low = middle
        else:
            high = middle
    return low * sqrt(count)
