"""The one Newton method: damped and proximal (Lee, Sun and Saunders, 2014).

For the objective F = loss + penalty at x, with the loss's gradient g and Hessian H,

    d = argmin  g'd + d'Hd / 2 + penalty(x + d)         roughly, and with H damped
    promised = g'd + penalty(x + d) - penalty(x)
    x <- x + t d,   for the first t with  F(x + t d) - F(x) <= 0.01 t promised

Its callers find the direction d, and supply F along it as a ``Line``. This module says
how exact d must be, how far to go, how much to damp, and how far there is still to go.
"""

cimport cython
from libc.math cimport INFINITY, log

from ...runtime.buffers cimport row_of

import numpy as np

# The share of the promised decrease that a step must achieve (Armijo's rule).
cdef double SUFFICIENT = 0.01
# A step that fails is cut to the minimum of a parabola, but to between these shares of
# its length, and at most so often.
cdef double DEEPEST_CUT = 0.1, LEAST_CUT = 0.5
cdef Py_ssize_t MOST_CUTS = 30
# A change below this share of the objective's terms is lost in their rounding.
cdef double BLURRED = 1e-13
# While steps gain this share of the objective, a longer one is worth an evaluation.
cdef double FAR = 1e-4
# A loss that flattens out has its minimum beyond the parabola's, by about this factor.
# The extra length is tried if it is between these multiples of the step.
cdef double OVERSHOOT = 1.5, LEAST_EXTRA = 0.1, MOST_EXTRA = 3.0
# The damping at a start from zero, after a step that was cut, and at its least.
COLD_DAMPING, WARY_DAMPING, LEAST_DAMPING = 0.3, 0.1, 1e-14
cdef double cold = COLD_DAMPING, wary = WARY_DAMPING, least_damping = LEAST_DAMPING
# Its factors after a whole step, after a cut one, and after a failure.
cdef double EASED = 0.2, STIFFENED = 4.0, FAILED = 1e4
# A model is solved to this share of the error that the fit may keep. But beyond the
# second share rounding shows, and beyond the third that the loss is not quadratic.
cdef double MARGIN = 0.3, EXACT = 1e-6, CURVED = 0.15
# The loss is quadratic to this share, once a step has gained under the second share.
cdef double SETTLED = 0.02, NEAR = 1e-3
# The share of its error that is left in a step that only measures a point. Steps that
# gain little are made more exact, by this factor at most.
MEASURING = 1e-4
cdef double most_strict = MEASURING
# Flat directions hide in the residual. So the distance that a step leaves, over its
# length, is taken to be this many times the share of the residual that it leaves. On
# real data the factor is mostly 1 or 2, and seldom 10.
cdef double HIDDEN = 10.0
# That share of a step's length is kept between these. The lower one is for curved
# losses, where a rare feature can creep on unseen in the residual.
cdef double LEAST_LEFT = 0.1, MOST_LEFT = 1.5
# The slowest rate assumed, so that one idle step does not make the distance infinite.
cdef double SLOWEST = 0.9


cdef class Line(Buffers):
    """The objective along a step. A subclass in Python is a ``PointLine``."""

    cdef double penalty_along(self, double length) except? -1 nogil:
        with gil:
            return self.penalty_at(length)

    cdef double evaluate(self, double length) except? -1 nogil:
        """Try a length, and return the objective there."""
        with gil:
            return self.objective_at(length)

    cdef double last_slope(self) except? -1 nogil:
        """Return the loss's derivative along the step, at the last length tried."""
        with gil:
            return self.slope_at_last()

    cdef double last_curvature(self) except? -1 nogil:
        """Return its second derivative there."""
        with gil:
            return self.curvature_at_last()


@cython.final
cdef class Newton:
    """What one step passes on to the next. A fit ``is_cold`` if it starts from zero."""

    def __init__(self, bint is_cold):
        self.restart(is_cold)

    cpdef void restart(self, bint is_cold) noexcept nogil:
        self.damping = cold if is_cold else least_damping
        self.strictness, self.promised, self.progress = 1.0, INFINITY, 0.0
        self.is_near = False

    cpdef double reduction(self, double wanted, bint quadratic) noexcept nogil:
        """Return the share of its error that the next model may keep."""
        cdef double least = EXACT if quadratic else SETTLED if self.is_near else CURVED
        return min(max(MARGIN * wanted, least), MARGIN) * self.strictness

    cpdef double damping_after(self, double length) noexcept nogil:
        if length >= 1:
            return max(EASED * self.damping, least_damping)
        if length == 0:
            return min(FAILED * self.damping, 1.0)
        return min(max(STIFFENED * self.damping, wary), 1.0)

    cpdef double search(self, Line line) except -1 nogil:
        """Return the length t to go; zero if no length gains."""
        cdef double penalty = line.penalty_along(0.0), length = 1.0, change = 0.0, cut
        cdef double promised = line.slope + line.penalty_along(1.0) - penalty
        cdef Py_ssize_t cuts
        for cuts in range(MOST_CUTS + 1):
            change = line.evaluate(length) - line.objective
            if abs(change) <= BLURRED * (abs(line.objective) + line.reach):
                # Outliers blur the loss, but not its slopes at the step's two ends.
                change = length * (line.slope + line.last_slope()) / 2
                change += line.penalty_along(length) - penalty * (1 + 1e-14)
            if change <= SUFFICIENT * length * promised:
                break
            if cuts == MOST_CUTS or not promised < 0:
                length = 0.0
                break
            cut = promised * length / (promised * length - change) / 2
            length *= min(cut, LEAST_CUT) if cut > DEEPEST_CUT else DEEPEST_CUT
        if length == 1 and line.may_lengthen and -change > FAR * abs(line.objective):
            length = _lengthened(line, line.objective + change)
        self.is_near = length == 1 and -change < NEAR * abs(line.objective)
        self.damping = self.damping_after(length)
        self.progress = abs(promised) / max(self.promised, 1e-300)
        self.promised = abs(promised)
        self.strictness *= 0.5 if self.progress > 0.5 else 2.0
        self.strictness = min(max(self.strictness, most_strict), 1.0)
        return length


cdef double _lengthened(Line line, double objective) except -1 nogil:
    """Try to go beyond a whole step, which is too short where the loss flattens out."""
    cdef double slope = 2 * (line.penalty_along(1.5) - line.penalty_along(1.0))
    slope += line.last_slope()
    cdef double extra = -OVERSHOOT * slope / max(line.last_curvature(), 1e-300)
    cdef double length = 1.0 + min(extra, MOST_EXTRA)
    return length if extra >= LEAST_EXTRA and line.evaluate(length) < objective else 1.0


cdef void write_trend(
    Table step, Table coef, Table before, Vector alphas, bint quadratic,
    Py_ssize_t n_signed,
) noexcept nogil:
    """Write the step that continues a path's last move, given its last three alphas.

    A lasso is linear in alpha, and a loss that flattens out nearer so in its logarithm.
    The first ``n_signed`` columns stop at zero.
    """
    cdef double value, move, reach = (alphas[1] - alphas[2]) / (alphas[0] - alphas[1])
    cdef Py_ssize_t j, k
    if not quadratic:
        reach = log(alphas[1] / alphas[2]) / log(alphas[0] / alphas[1])
    for k in range(coef.n_rows):
        for j in range(coef.n_columns):
            value = row_of(coef, k)[j]
            move = reach * (value - row_of(before, k)[j])
            if j < n_signed and not (value + move) * value > 0:
                move = -value
            row_of(step, k)[j] = move


def trend_step(coef, before, alphas, bint quadratic, Py_ssize_t n_signed):
    cdef Buffers arrays = Buffers()
    step = np.empty(coef.shape)
    write_trend(
        arrays.write_table(step, step.shape[1]), arrays.read_table(coef),
        arrays.read_table(before), arrays.read(alphas, 3), quadratic, n_signed,
    )
    return step


cpdef double distance_left(
    double step, double residual, double earlier, bint quadratic, double flattest,
    double ridge,
) noexcept nogil:
    """Sum the steps to come, as a geometric series from the last one.

    That step cut the residual from ``earlier``. ``flattest`` is the least curvature
    along any step that was found by iteration, or else infinite. ``ridge`` is the least
    curvature of the penalty.
    """
    cdef double ratio = min(residual / max(earlier, residual, 1e-300), SLOWEST)
    cdef double least = 0.0 if quadratic else LEAST_LEFT
    if quadratic and ridge * step > 0:  # rounding spoils a step where it is flattest
        least = min(residual / (ridge * step), LEAST_LEFT)
    cdef double left = max(least, min(HIDDEN * ratio, MOST_LEFT), ratio / (1 - ratio))
    if flattest < INFINITY and ridge > 0:
        # Where columns are nested or repeated, some directions have only the ridge's
        # curvature, and no step meets them until the others are solved.
        flattest = min(flattest, ridge)
    # An iterative solve may leave the flattest directions almost as they were.
    return max(left * step, residual / flattest) if step > 0 else INFINITY
