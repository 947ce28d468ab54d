"""How exact and how long Newton's steps are, and how far they still have to go.

The driver's steps and a path's compiled ones both follow these rules.
"""

from libc.math cimport INFINITY, log, sqrt

# The error left in a step that only measures a point, and the most strictness adds.
MEASURING = 1e-4
cdef double most_strict = MEASURING
# A model's error is cut to this share of what the fit needs, but within these bounds,
# since the model of a curved loss is itself inexact.
cdef double MARGIN = 0.3, EXACT = 1e-6, CURVED = 0.15
# A flattening loss has its minimum beyond the parabola's, by about this factor. The
# extra length is tried within these bounds.
cdef double OVERSHOOT = 1.5, SHORTEST = 0.1, LONGEST = 3.0
# The error that a step leaves, as a share of its length, is taken to be this many
# times the share of the residual that it leaves: flat directions hide there. On real
# data the factor is mostly 1 or 2, and seldom 10.
cdef double HIDDEN = 10.0
# The flattest direction is taken to be at most this far below any that was met.
cdef double UNSEEN = 1e-4
# The slowest rate assumed, so that one idle step does not make the series endless.
cdef double SLOWEST = 0.9
# Bounds on the share left. The lower is for curved losses, where a rare feature can
# creep on unseen in the residual.
cdef double LEAST_LEFT = 0.1, MOST_LEFT = 1.5


cpdef double model_reduction(
    double wanted, bint quadratic, double strictness
) noexcept nogil:
    """Return the share of its error that a model may keep."""
    cdef double least = EXACT if quadratic else CURVED
    return min(max(MARGIN * wanted, least), MARGIN) * strictness


cpdef double next_strictness(double strictness, double progress) noexcept nogil:
    """Tighten while each step promises more than half the gain of the last."""
    return min(max(strictness * (0.5 if progress > 0.5 else 2.0), most_strict), 1.0)


cpdef double extra_length(double slope, double curvature) noexcept nogil:
    """Return how much further to try, from the derivatives at a step's end."""
    cdef double length = min(-OVERSHOOT * slope / max(curvature, 1e-300), LONGEST)
    return length if length >= SHORTEST else 0.0


cpdef double trend_reach(
    double older, double newer, double alpha, bint quadratic
) noexcept nogil:
    """Return a path's next move as a multiple of its last, given three alphas.

    A lasso is linear in alpha, and a loss that flattens out nearer so in its logarithm.
    """
    if quadratic:
        return (newer - alpha) / (older - newer)
    return log(newer / alpha) / log(older / newer)


cpdef double distance_left(
    double step, double residual, double earlier, bint quadratic, double flattest,
    double ridge,
) noexcept nogil:
    """Sum the steps to come, as a geometric series from the last one.

    That step cut the residual from ``earlier``. ``flattest`` is the least curvature
    along any step that was found by iteration, and ``ridge`` the least there can be
    if that was by conjugate gradients; else each is infinite.
    """
    cdef double ratio = min(residual / max(earlier, residual, 1e-300), SLOWEST)
    cdef double least = 0.0 if quadratic else LEAST_LEFT
    cdef double left = max(least, min(HIDDEN * ratio, MOST_LEFT), ratio / (1 - ratio))
    if flattest < INFINITY and ridge < INFINITY:
        # They may not have met the flattest directions at all. Go halfway to the ridge.
        flattest = sqrt(flattest * max(ridge, UNSEEN * flattest))
    # An iterative solve may leave the flattest directions almost as they were.
    return max(left * step, residual / flattest) if step > 0 else INFINITY
