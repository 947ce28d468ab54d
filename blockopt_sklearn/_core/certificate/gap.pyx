"""The duality gap of coefficients w, for a design A and a dual point u:

    [loss(A w) + loss*(u) - <u, A w>]  +  penalty(w) + penalty*(-A'u) + <A'u, w>

A star is the convex conjugate. The gap bounds how far the objective is above its
minimum (Fenchel's duality). The part in brackets is a sum over rows, wherever they are.
"""

from libc.math cimport INFINITY

from ..linalg.cholesky cimport factorise_corner, solve_corner
from ..runtime cimport simd
from ..runtime.buffers cimport row_of, size_of

import numpy as np

# Sums below these shares of a dual point's size are rounding: as it comes, and after it
# has been moved.
cdef double BALANCED = 1e-14, REBALANCED = 1e-12
# A shift of all the classes' intercepts has no curvature, so it is given this share.
cdef double JITTER = 1e-12


cdef class Gap(Buffers):
    """A subclass supplies the sum over the rows."""

    cdef double loss_part(self, double factor) except? -1 nogil:
        """Return the part in brackets, at a multiple of u."""

    cdef double assemble(
        self, double penalty, double alignment, Conjugates conjugates, double excess
    ) except -1 nogil:
        """Return the gap at the better of two multiples of u, given <A'u, w>.

        One shrinks until the penalty's conjugate is zero. The other is as large as the
        loss allows (see ``Loss.dual_excess``), and pays that conjugate.
        """
        cdef double top_score = conjugates[0], conjugate = conjugates[1]
        cdef double gap = INFINITY, factor
        if top_score < INFINITY:
            factor = 1.0 / max(top_score, excess, 1.0)
            gap = self.loss_part(factor) + penalty + factor * alignment
        if conjugate < INFINITY and top_score > 1.0:
            factor = 1.0 / max(excess, 1.0)
            # The conjugate is convex and zero at zero, so this bounds it from above.
            conjugate = factor * (alignment + conjugate)
            gap = min(gap, self.loss_part(factor) + penalty + conjugate)
        return max(gap, 0.0)


cdef class _GapFromPython(Gap):
    cdef object function

    cdef double loss_part(self, double factor) except? -1 nogil:
        with gil:
            return self.function(factor)


def duality_gap(loss_part, penalty, alignment, conjugates, excess):
    cdef _GapFromPython gap = _GapFromPython()
    gap.function = loss_part
    cdef double top_score = conjugates[0], conjugate = conjugates[1]
    return gap.assemble(penalty, alignment, (top_score, conjugate), excess)


cdef bint _sums_to_zero(Table dual, double share) noexcept nogil:
    cdef double worst = 0.0
    cdef Py_ssize_t k
    for k in range(dual.n_rows):
        worst = max(worst, abs(simd.sum_of(row_of(dual, k), dual.n_columns)))
    return worst <= share * simd.absolute_sum(dual.values, size_of(dual))


cdef bint is_balanced(Table dual) noexcept nogil:
    """Tell whether each output's dual values sum to zero, as an intercept demands."""
    return _sums_to_zero(dual, BALANCED)


cdef bint balance(
    LossKernel loss, Vector room, Table gradient, Table dual, Table spare, Table system
) noexcept nogil:
    """Write the loss gradient after a Newton step in the intercepts; False if it fails.

    ``room`` stands for the curvature. ``spare`` is work space like ``dual``, and
    ``system`` has a row for each output, and one more.
    """
    cdef Py_ssize_t i, k, other, count = dual.n_rows, n = dual.n_columns
    cdef double* step = row_of(system, count)
    cdef double coupling
    simd.fill(system.values, 0.0, size_of(system))
    for k in range(count):
        for other in range(k + 1, count if loss.contrasts else 0):
            coupling = simd.weighted_dot(
                room + k * n, loss.inverse_weights, room + other * n, n
            )
            row_of(system, k)[other] = -coupling
            row_of(system, k)[k] += coupling * (1.0 + JITTER)
            row_of(system, other)[other] += coupling * (1.0 + JITTER)
        if not loss.contrasts:
            row_of(system, k)[k] = simd.sum_of(room + k * n, n)
        row_of(system, k)[k] += 1e-300
        step[k] = simd.sum_of(row_of(gradient, k), n)
    if not factorise_corner(system, count):
        return False
    solve_corner(system, count, step)
    for k in range(count):
        simd.fill(row_of(spare, k), -step[k], n)
        # Measured from a row's own class, the changes do not cancel in a confident row.
        for i in range(n if loss.contrasts else 0):
            row_of(spare, k)[i] += step[<Py_ssize_t>loss.rows.targets[i]]
    loss.times_curvature(room, spare.values, dual.values)
    simd.add_multiple(dual.values, 1.0, gradient.values, size_of(dual))
    return _sums_to_zero(dual, REBALANCED)


def balanced(LossKernel loss, room, gradient):
    """Return the loss gradient itself if it is balanced; else see ``balance``."""
    cdef Buffers arrays = Buffers()
    cdef Table given = arrays.read_table(gradient, loss.rows.count)
    if is_balanced(given):
        return gradient
    rows = np.empty(gradient.shape)
    cdef bint succeeds = balance(
        loss, arrays.read(room, size_of(given)), given, arrays.write_table(rows),
        arrays.allocate_table(given.n_rows, given.n_columns),
        arrays.allocate_table(given.n_rows + 1, given.n_rows),
    )
    return rows if succeeds else None
