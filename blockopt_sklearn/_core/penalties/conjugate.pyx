"""The penalty's dual side: its conjugate, and the KKT conditions.

A group's *score* is its dual norm of the gradient: the factor on the penalty that just
holds it at zero. A group at zero violates the KKT conditions if that exceeds 1.
"""

from libc.math cimport INFINITY, copysign, sqrt

from ..runtime cimport simd
from ..runtime.buffers cimport Buffers, row_of, size_of
from ..runtime.simd cimport CHUNK, vectorised
from .proximal cimport MOST_ROOT_STEPS, gradient_at_zero

import numpy as np

# The sum, norm and maximum of a group's scaled gradients, less a threshold.
ctypedef struct Excess:
    double total
    double norm
    double largest


cdef Excess _excess(
    PenaltyKernel penalty, Table gradient, Py_ssize_t group, double threshold
) noexcept nogil:
    cdef double total = 0.0, square = 0.0, largest = 0.0, size
    cdef Py_ssize_t j, k
    for k in range(gradient.n_rows):
        for j in range(penalty.group_starts[group], penalty.group_starts[group + 1]):
            size = gradient_at_zero(penalty, j, row_of(gradient, k)[j])
            size = max(
                (size / penalty.scale[j] if size > 0.0 else 0.0) - threshold, 0.0
            )
            total = total + size
            square = square + size * size
            largest = max(largest, size)
    return Excess(total, sqrt(square), largest)


cdef double _group_score(
    PenaltyKernel penalty, Table gradient, Py_ssize_t g
) noexcept nogil:
    cdef double l1 = penalty.l1 * penalty.weights[penalty.group_starts[g]]
    cdef double group = penalty.group * penalty.group_weights[g], score = 0.0
    cdef Excess excess
    cdef Py_ssize_t _
    # Newton's method on a convex, falling function of the score.
    for _ in range(MOST_ROOT_STEPS if l1 + group > 0.0 else 0):
        excess = _excess(penalty, gradient, g, score * l1)
        if group == 0.0:
            return excess.largest / l1
        if not excess.norm > score * group * (1.0 + 1e-15):
            break
        score += (
            (excess.norm - score * group) / (l1 * excess.total / excess.norm + group)
        )
    return score


cdef inline void _write_sizes(
    PenaltyKernel penalty, Vector gradient, Py_ssize_t first, Py_ssize_t count,
    double* out,
) noexcept nogil:
    """Write ``gradient_at_zero`` of some columns, in a loop of its own if unbounded."""
    cdef Py_ssize_t j
    if penalty.lower:
        for j in range(count):
            out[j] = gradient_at_zero(penalty, first + j, gradient[first + j])
    else:
        for j in range(count):
            out[j] = abs(gradient[first + j])


cdef vectorised _feature_scores(
    PenaltyKernel penalty, Table gradient, double* scores
) noexcept nogil:
    cdef double[CHUNK] sizes, largest
    cdef double l1 = penalty.l1, strength, score
    cdef Vector weights = penalty.weights, scale = penalty.scale
    cdef Py_ssize_t j, k, count, first = 0
    while first < gradient.n_columns:
        count = min(gradient.n_columns - first, CHUNK)
        _write_sizes(penalty, gradient.values, first, count, largest)
        for k in range(1, gradient.n_rows):
            _write_sizes(penalty, row_of(gradient, k), first, count, sizes)
            for j in range(count):
                largest[j] = max(largest[j], sizes[j])
        for j in range(count):
            strength = l1 * weights[first + j] * scale[first + j]
            score = largest[j] / strength
            scores[first + j] = score if (strength > 0.0) & (largest[j] > 0.0) else 0.0
        first += count


cdef void write_scores(
    PenaltyKernel penalty, Table gradient, double* scores
) noexcept nogil:
    cdef Py_ssize_t g
    if penalty.group == 0.0 and penalty.n_groups == gradient.n_columns:
        _feature_scores(penalty, gradient, scores)
    else:
        for g in range(penalty.n_groups):
            scores[g] = _group_score(penalty, gradient, g)


cdef vectorised _add_feature_conjugates(
    PenaltyKernel penalty, Vector gradient, double* total
) noexcept nogil:
    cdef double[CHUNK] terms
    cdef double l1 = penalty.l1, weight, excess, term
    cdef Vector weights = penalty.weights, scale = penalty.scale
    cdef Py_ssize_t j, count, first = 0
    while first < penalty.n_columns:
        count = min(penalty.n_columns - first, CHUNK)
        _write_sizes(penalty, gradient, first, count, terms)
        for j in range(count):
            weight = weights[first + j]
            excess = terms[j] / scale[first + j] - l1 * weight
            term = excess * excess / weight
            terms[j] = term if (weight > 0.0) & (excess > 0.0) else 0.0
        total[0] += simd.sum_of(terms, count)
        first += count


cdef double conjugate_of(PenaltyKernel penalty, Table gradient) noexcept nogil:
    """Return the conjugate at minus the gradient, over the penalised groups; l2 > 0."""
    cdef double total = 0.0, weight, excess
    cdef Py_ssize_t g, k
    if penalty.group > 0.0:
        for g in range(penalty.n_groups):
            weight = penalty.weights[penalty.group_starts[g]]
            excess = _excess(penalty, gradient, g, penalty.l1 * weight).norm
            excess -= penalty.group * penalty.group_weights[g]
            total += excess * excess / weight if weight > 0.0 and excess > 0.0 else 0.0
    else:
        for k in range(gradient.n_rows):
            _add_feature_conjugates(penalty, row_of(gradient, k), &total)
    return total / (2.0 * penalty.l2)


cdef vectorised _optimal_for_features(
    PenaltyKernel penalty, Vector coef, Vector gradient, double* strengths,
    double* optimal,
) noexcept nogil:
    cdef double l1 = penalty.l1, l2 = penalty.l2, weight, clamped, at_zero, elsewhere
    cdef Vector weights = penalty.weights, scale = penalty.scale
    cdef Py_ssize_t j, count = penalty.n_columns
    _write_sizes(penalty, gradient, 0, count, optimal)
    for j in range(count):
        strengths[j] = l1 * (weights[j] * scale[j])
    for j in range(count):
        weight, at_zero = weights[j] * scale[j], gradient[j]
        clamped = copysign(l1 * weight, at_zero)
        at_zero = clamped if optimal[j] > l1 * weight else at_zero
        elsewhere = -copysign(l1 * weight, coef[j]) - l2 * weight * scale[j] * coef[j]
        optimal[j] = elsewhere if coef[j] else at_zero


cdef void _add_group(
    PenaltyKernel penalty, Table coef, Vector gradient, Py_ssize_t g, double* strengths,
    double* optimal,
) noexcept nogil:
    cdef Py_ssize_t j, k, c, low = penalty.group_starts[g]
    cdef Py_ssize_t high = penalty.group_starts[g + 1]
    cdef double group = penalty.group * penalty.group_weights[g], square = 0.0
    cdef double beyond = 0.0
    cdef Vector scale = penalty.scale
    for k in range(coef.n_rows):
        for j in range(low, high):
            c = k * coef.n_columns + j
            square += (scale[j] * coef.values[c]) ** 2
            beyond += ((gradient[c] - optimal[c]) / scale[j]) ** 2
    for k in range(coef.n_rows):
        for j in range(low, high):
            c = k * coef.n_columns + j
            strengths[c] += group * scale[j]
            if square > 0.0:
                optimal[c] -= group * scale[j] ** 2 * coef.values[c] / sqrt(square)
            elif beyond > 0.0:  # a group at zero absorbs a gradient up to its strength
                optimal[c] += (
                    min(group / sqrt(beyond), 1.0) * (gradient[c] - optimal[c])
                )


cdef void write_optimal_gradient(
    PenaltyKernel penalty, Table coef, Vector gradient, double* strengths,
    double* optimal,
) noexcept nogil:
    """Write the nearest gradient at which the coefficients would be optimal."""
    cdef Py_ssize_t g, k, at
    for k in range(coef.n_rows):
        at = k * coef.n_columns
        _optimal_for_features(
            penalty, row_of(coef, k), gradient + at, strengths + at, optimal + at
        )
    for g in range(penalty.n_groups if penalty.group > 0.0 else 0):
        _add_group(penalty, coef, gradient, g, strengths, optimal)


cdef Violations write_violations(
    Table coef, Vector gradient, Vector optimal, double floor, double* strengths
) noexcept nogil:
    """Replace the strengths by ``gradient - optimal``, shrunk by ``floor``."""
    cdef double largest = 0.0, entering = 0.0, staying = 0.0, miss, size, strength
    cdef Py_ssize_t c, count = size_of(coef)
    for c in range(count):
        miss, strength = gradient[c] - optimal[c], strengths[c]
        size = max(abs(miss) - floor, 0.0)
        strengths[c], largest = copysign(size, miss), max(largest, size)
        if strength > 0.0 and size > 0.0:
            if coef.values[c]:
                staying = max(staying, size / strength)
            else:
                entering = max(entering, size / strength)
    return Violations(
        sqrt(simd.dot(strengths, strengths, count)), largest, entering, staying
    )


def scores_of(penalty, gradient):
    """Return each group's score. Those without a penalty score 0."""
    cdef PenaltyKernel kernel = PenaltyKernel(penalty)
    cdef Table table = kernel.read_table(gradient, kernel.n_columns)
    scores = np.empty(kernel.n_groups)
    cdef double* out = kernel.write(scores, kernel.n_groups)
    with nogil:
        write_scores(kernel, table, out)
    return scores


def penalty_conjugates(penalty, gradient):
    """Return the top score, and the conjugate at minus the gradient."""
    cdef PenaltyKernel kernel = PenaltyKernel(penalty)
    cdef Table table = kernel.read_table(gradient, kernel.n_columns)
    cdef double top = INFINITY, conjugate = INFINITY
    if penalty.sparsifies:
        top = scores_of(penalty, gradient).max(initial=0.0)
    if kernel.l2 > 0.0:
        with nogil:
            conjugate = conjugate_of(kernel, table)
    return top, conjugate


def optimal_gradient(penalty, coef, gradient):
    """Return each coefficient's L1 or group strength, and the nearest optimal gradient.

    Bounds count only where they hold a coefficient at zero.
    """
    cdef PenaltyKernel kernel = PenaltyKernel(penalty)
    cdef Table table = kernel.read_table(coef, kernel.n_columns)
    strengths, optimal = np.empty(coef.shape), np.empty(coef.shape)
    cdef Vector given = kernel.read(gradient, size_of(table))
    cdef double* first = kernel.write(strengths, size_of(table))
    cdef double* second = kernel.write(optimal, size_of(table))
    with nogil:
        write_optimal_gradient(kernel, table, given, first, second)
    return strengths, optimal


def kkt_violations(coef, gradient, optimal, double floor, strengths):
    """Replace the strengths by the violations, and return their sizes."""
    cdef Buffers arrays = Buffers()
    cdef Table table = arrays.read_table(coef)
    cdef Vector given = arrays.read(gradient, size_of(table))
    cdef Vector nearest = arrays.read(optimal, size_of(table))
    cdef double* out = arrays.write(strengths, size_of(table))
    cdef Violations sizes
    with nogil:
        sizes = write_violations(table, given, nearest, floor, out)
    return sizes.norm, sizes.largest, sizes.entering, sizes.staying
