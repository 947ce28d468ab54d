"""The penalty's dual side: its conjugate, and the scores of its groups.

A group's *score* is its dual norm of the gradient: the factor on the penalty that just
holds it at zero. A group at zero violates the KKT conditions if that exceeds 1.
"""

from libc.math cimport INFINITY, sqrt

from ..runtime cimport simd
from ..runtime.buffers cimport row_of
from ..runtime.simd cimport CHUNK, Vector, vectorised
from .proximal cimport MOST_ROOT_STEPS, gradient_at_zero, write_sizes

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


cdef vectorised _feature_scores(
    PenaltyKernel penalty, Table gradient, double* scores
) noexcept nogil:
    cdef double[CHUNK] sizes, largest
    cdef double l1 = penalty.l1, strength, score
    cdef Vector weights = penalty.weights, scale = penalty.scale
    cdef Py_ssize_t j, k, count, first, turn
    for turn in range(simd.chunks_in(gradient.n_columns)):
        first = turn * CHUNK
        count = min(gradient.n_columns - first, CHUNK)
        write_sizes(penalty, gradient.values, first, count, largest)
        for k in range(1, gradient.n_rows):
            write_sizes(penalty, row_of(gradient, k), first, count, sizes)
            for j in range(count):
                largest[j] = max(largest[j], sizes[j])
        for j in range(count):
            strength = l1 * weights[first + j] * scale[first + j]
            score = largest[j] / strength
            scores[first + j] = score if (strength > 0.0) & (largest[j] > 0.0) else 0.0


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
    cdef Py_ssize_t j, count, first, turn
    for turn in range(simd.chunks_in(penalty.n_columns)):
        first = turn * CHUNK
        count = min(penalty.n_columns - first, CHUNK)
        write_sizes(penalty, gradient, first, count, terms)
        for j in range(count):
            weight = weights[first + j]
            excess = terms[j] / scale[first + j] - l1 * weight
            term = excess * excess / weight
            terms[j] = term if (weight > 0.0) & (excess > 0.0) else 0.0
        total[0] += simd.sum_of(terms, count)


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


cdef Conjugates conjugates_at(
    PenaltyKernel penalty, Table gradient, double* scores
) noexcept nogil:
    cdef double top = INFINITY, conjugate = INFINITY
    cdef Py_ssize_t g
    if penalty.l1 > 0.0 or penalty.group > 0.0:
        write_scores(penalty, gradient, scores)
        top = 0.0
        for g in range(penalty.n_groups):
            top = max(top, scores[g])
    if penalty.l2 > 0.0:
        conjugate = conjugate_of(penalty, gradient)
    return top, conjugate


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
    cdef double* scores = kernel.allocate(kernel.n_groups)
    cdef Conjugates conjugates
    with nogil:
        conjugates = conjugates_at(kernel, table, scores)
    return conjugates
