"""The one stopping rule. With a = ``accuracy_for(tol)``, and on columns of unit norm:

    duality gap               <=  tol * (objective - saturated loss)
    KKT violations            <=  a * root mean square of the loss gradient
    distance to the optimum   <=  5 a * |coefficients|

Each test has a floor, below which its measure is rounding error. The *error* of a point
is the ratio of a failing test's value to its limit. Every loop starts with
``judge_gap``, which fails a point whose objective, gap or floors are not finite, or
whose predictions are lost in rounding.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, isfinite, isnan, sqrt

from ..runtime.buffers cimport Buffers, norm_of, row_of

from ..problem.result import OVERFLOW, Test, accuracy_for

# The tests' names, as a warning gives them.
GAP, DISTANCE = "duality gap", "estimated error of the coefficients"
AT_ZERO = "KKT violation of a zero coefficient"
TESTS = (
    GAP, "KKT violation", AT_ZERO, "KKT violation of the intercept", DISTANCE, OVERFLOW
)
cdef enum:
    OF_GAP
    OF_KKT
    OF_ZERO
    OF_INTERCEPT
    OF_DISTANCE
    OF_OVERFLOW

# A prediction or a short sum may be off by this many roundings. With fewer, some fits
# never reach their floor.
cdef double ROUNDINGS = 32
# Where a link sets the scale of the linear predictor, terms beyond this size leave it
# under five digits, and the floors would excuse any model.
cdef double LARGEST_TERMS = 1e9
# A fit that has stopped moving may be this many times above that estimated floor.
STUCK_FLOOR = 1000.0
# If it is also optimal within rounding, this gap passes whatever tol is.
cdef double STUCK_TOL = 1e-6
# The limits, as multiples of the accuracy: of a zero coefficient's violation over its
# penalty, of the intercept's, and of the distance. At the default tol they keep the
# coefficients within 1e-3, with a margin for the estimate of that distance.
cdef double ZERO_LIMIT = 10.0, INTERCEPT_LIMIT = 0.1, DISTANCE_LIMIT = 5.0
# The coefficients' norm counts for no more than this many times their median size or
# the unexplained noise, so that a dominant one cannot hide the errors of the others.
cdef double MOST_SIGNAL = 10.0
# These bisections find that median within a few percent.
cdef Py_ssize_t BISECTIONS = 10
# Without a ridge, a direction counts as flat below this share of the mean curvature.
cdef double FLAT = 1e-8
# The error of a point whose distance no step has measured yet. The bound on it is so
# loose that the next step, if asked to meet that, would be solved far too exactly.
cdef double UNMEASURED = 10.0
# An error counts as progress once it is below this share of the lowest so far.
cdef double LOWER = 0.9


@cython.final
cdef class Sizes:
    """The magnitudes at a point, from ``Loss.means`` and ``Design.off_centre``."""

    def __init__(self, objective, means, n_rows, term_size, off_centre):
        cdef double square = means[0], size = means[1], curvature = means[2]
        self.measure(
            objective, (square, size, curvature), n_rows, term_size, off_centre
        )

    cdef void measure(
        self, double objective, Means means, double n_rows, double term_size,
        double off_centre,
    ) noexcept nogil:
        cdef double growth = 1 + off_centre
        self.objective, self.term_size = objective, term_size * growth
        self.rms_gradient, self.mean_gradient = sqrt(means[0]), means[1]
        self.curvature = means[2]
        self.sum_share = DBL_EPSILON * (ROUNDINGS + sqrt(n_rows) * growth)
        self.floor = self.sum_share * self.rms_gradient
        self.floor += DBL_EPSILON * ROUNDINGS * self.curvature * self.term_size
        self.interpolates = self.rms_gradient < FLAT * self.curvature * self.term_size


@cython.final
cdef class StoppingRule:
    """The rule for one problem. ``slack`` is a factor on the accuracy."""

    def __init__(self, tol, slack, null_objective, null_means, loss):
        self.tol, self.accuracy = tol, slack * accuracy_for(tol)
        self.null_objective = null_objective
        self.null_rms_gradient = sqrt(null_means[0])
        self.saturated, self.negligible = loss.saturated(), loss.negligible
        self.largest_terms = LARGEST_TERMS if loss.has_unit_scale else INFINITY

    @property
    def most_entering(self):
        """The KKT violation allowed at a zero coefficient, over its penalty."""
        return ZERO_LIMIT * self.accuracy

    cpdef double noise(self, Sizes sizes) noexcept nogil:
        """Return the difference of objectives that could be rounding."""
        cdef double terms = abs(sizes.objective) + abs(self.saturated)
        terms += sizes.rms_gradient * sizes.term_size
        return 2 * ROUNDINGS * DBL_EPSILON * terms + self.negligible

    cdef Verdict judge_gap(self, Sizes sizes, double gap, double tol) noexcept nogil:
        """A gap of NaN stands for none, and passes if all the sizes are finite."""
        cdef double left = min(sizes.objective, self.null_objective) - self.saturated
        cdef double noise = self.noise(sizes)
        cdef bint finite = isfinite(sizes.objective + sizes.floor + noise)
        if not finite or sizes.term_size > self.largest_terms:
            return Verdict(OF_OVERFLOW, INFINITY, 0.0)
        return Verdict(OF_GAP, 0.0 if isnan(gap) else gap, max(tol * left, noise))

    cdef Verdict judge_kkt(
        self, Sizes sizes, Residual residual, bint intercept, bint has_gap
    ) noexcept nogil:
        cdef Table values = residual.violations
        cdef double limit = self.accuracy * sizes.rms_gradient, miss = 0.0
        cdef Py_ssize_t k
        if not isfinite(residual.norm):
            return Verdict(OF_OVERFLOW, INFINITY, 0.0)
        if not has_gap:  # then nothing else answers to tol itself
            limit = min(limit, self.tol * self.null_rms_gradient)
        cdef Verdict worst = Verdict(OF_KKT, residual.largest, limit)
        limit = ZERO_LIMIT * self.accuracy
        worst = _worse(worst, Verdict(OF_ZERO, residual.entering, limit))
        for k in range(values.n_rows if intercept else 0):
            miss = max(miss, abs(row_of(values, k)[values.n_columns - 1]))
        limit = INTERCEPT_LIMIT * self.accuracy * sizes.mean_gradient
        return _worse(worst, Verdict(OF_INTERCEPT, miss, limit))

    cdef Verdict judge_distance(
        self, Sizes sizes, Residual residual, PenaltyKernel penalty, Table coef,
        bint intercept, double gap,
    ) noexcept nogil:
        """Bound the distance by the least curvature; see ``with_estimate``."""
        cdef Py_ssize_t n_features = coef.n_columns - intercept
        cdef double noise = sizes.rms_gradient / max(sizes.curvature, 1e-300)
        cdef double limit = self.distance_limit_at(coef, n_features, noise)
        cdef double ridge = least_ridge(penalty, n_features)
        if norm_of(residual.violations, n_features) == 0.0:
            return Verdict(OF_DISTANCE, 0.0, limit)
        cdef double flattest = ridge if ridge > 0 else FLAT * sizes.curvature
        cdef double bound = residual.norm / max(flattest, 1e-300)
        if ridge > 0 and not isnan(gap):
            bound = min(bound, sqrt(2 * (gap + self.noise(sizes)) / ridge))
        return Verdict(OF_DISTANCE, bound, limit)

    cdef double distance_limit_at(
        self, Table coef, Py_ssize_t n_features, double noise
    ) noexcept nogil:
        """``noise`` is the size of what the model leaves unexplained."""
        cdef double norm = norm_of(coef, n_features)
        if norm > MOST_SIGNAL * noise:
            norm = min(norm, MOST_SIGNAL * max(_bulk(coef, n_features), noise))
        return DISTANCE_LIMIT * self.accuracy * norm

    def distance_limit(self, coef, Py_ssize_t n_features, double noise):
        cdef Buffers arrays = Buffers()
        return self.distance_limit_at(arrays.read_table(coef), n_features, noise)

    def gap_test(self, Sizes sizes, double gap):
        return _as_test(self.judge_gap(sizes, gap, self.tol))

    def test(self, state, double gap, bint stuck, distance):
        """Return the first test that a ``State`` fails, or else the last.

        ``gap`` is NaN if there is none. ``distance`` makes an estimate, from the norm
        of the violations and the limit; it may be dear, and is called only if needed.
        """
        cdef Sizes sizes = state.sizes
        design, coef = state.sub.design, state.point.coef
        floor = sizes.floor * (STUCK_FLOOR if stuck else 1.0) + self.negligible
        cdef Verdict verdict = self.judge_gap(sizes, gap, self.tol)
        if verdict.value > verdict.limit and not (
            stuck
            and verdict.value <= self.judge_gap(sizes, gap, STUCK_TOL).limit
            and state.residual(floor).norm == 0
        ):
            return _as_test(verdict)
        cdef Residual residual = state.residual(floor)
        verdict = self.judge_kkt(sizes, residual, design.intercept, not isnan(gap))
        if verdict.value > verdict.limit:
            return _as_test(verdict)
        cdef PenaltyKernel penalty = PenaltyKernel(state.sub.penalty)
        cdef Table standardised = penalty.read_table(design.standardised(coef))
        verdict = self.judge_distance(
            sizes, residual, penalty, standardised, design.intercept, gap
        )
        if design.scale is None and verdict.value:
            verdict.value = INFINITY  # the bound is not on standardised coefficients
        if verdict.value > verdict.limit:
            verdict = with_estimate(verdict, distance(residual.norm, verdict.limit))
        return _as_test(verdict)


cdef double least_ridge(PenaltyKernel penalty, Py_ssize_t n_features) noexcept nogil:
    cdef double ridge = INFINITY if penalty.l2 else 0.0
    cdef Py_ssize_t j
    for j in range(n_features if penalty.l2 else 0):
        ridge = min(ridge, penalty.l2 * penalty.weights[j] * penalty.scale[j] ** 2)
    return ridge


cdef Verdict with_estimate(Verdict bound, double estimate) noexcept nogil:
    """Lower the bound on a distance to an estimate, which is infinite if unknown."""
    if not estimate < INFINITY and bound.limit > 0:
        estimate = UNMEASURED * bound.limit
    return Verdict(OF_DISTANCE, min(bound.value, estimate), bound.limit)


cdef double error_of(double value, double limit) noexcept nogil:
    cdef double ratio = value / max(limit, 1e-300)
    return ratio if ratio < 1e300 else 1e300  # as for NaN


@cython.final
cdef class Stall:
    """Counts the checks in a row at which neither objective nor error has fallen."""

    def __init__(self, double error=INFINITY):
        self.restart(error)

    cdef void restart(self, double error) noexcept nogil:
        self.idle, self.lowest = 0, error

    cpdef void note(self, bint gained, double error) noexcept nogil:
        self.idle = 0 if gained or error < LOWER * self.lowest else self.idle + 1
        self.lowest = min(self.lowest, error)


cdef inline Verdict _worse(Verdict one, Verdict other) noexcept nogil:
    if error_of(other.value, other.limit) > error_of(one.value, one.limit):
        return other
    return one


cdef object _as_test(Verdict verdict):
    return Test(TESTS[verdict.name], verdict.value, verdict.limit)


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
