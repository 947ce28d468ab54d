"""The penalty's value and its proximal operator; ``penalty.py`` has its formula.

Without a group term, each feature counts as a group of its own.
"""

from libc.math cimport copysign, sqrt

from ..runtime cimport simd
from ..runtime.buffers cimport row_of
from ..runtime.simd cimport SIMD_WIDTH, vectorised

cdef enum:
    MOST_BISECTIONS = 200


cdef inline void _shrink(
    double* coef, Vector weights, Vector scale, double l1, double l2, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double weight
    if l2 == 0.0:
        for j in range(count):
            coef[j] = soft_threshold(coef[j], l1 * (weights[j] * scale[j]))
    else:
        for j in range(count):
            weight = weights[j] * scale[j]
            coef[j] = (
                soft_threshold(coef[j], l1 * weight) / (1.0 + l2 * weight * scale[j])
            )


cdef vectorised _shrink_many(
    double* coef, Vector weights, Vector scale, double l1, double l2, Py_ssize_t count
) noexcept nogil:
    _shrink(coef, weights, scale, l1, l2, count)


cdef inline double _kept(
    double scale, double norm, double threshold, double ridge
) noexcept nogil:
    """Return the share of a coefficient that stays, if its group ends at this norm."""
    return norm / (norm * (1.0 + ridge * scale**2) + threshold * scale**2)


cdef class PenaltyKernel(Buffers):
    """A ``Penalty``, as kernels see it. Coefficients have a row for each output."""

    def __init__(self, penalty):
        self.l1, self.l2, self.group = penalty.l1, penalty.l2, penalty.group
        self.n_columns, self.n_groups = len(penalty.weights), len(penalty.group_weights)
        self.weights = self.read(penalty.weights, self.n_columns)
        self.scale = self.read(penalty.scale, self.n_columns)
        self.group_weights = self.read(penalty.group_weights, self.n_groups)
        self.group_starts = self.read_indices(penalty.group_starts, self.n_groups + 1)
        if penalty.box.size:
            self.lower = self.read(penalty.box, 2 * self.n_columns)
            self.upper = self.lower + self.n_columns

    cdef double value(self, Table coef) noexcept nogil:
        """Return the penalty at coefficients within the bounds."""
        cdef double total = 0.0, square
        cdef Py_ssize_t g, j, k
        for k in range(coef.n_rows):
            total += simd.elastic_net_sum(
                row_of(coef, k), self.scale, self.weights, self.l1, self.l2,
                coef.n_columns,
            )
        for g in range(self.n_groups if self.group > 0.0 else 0):
            square = 0.0
            for k in range(coef.n_rows):
                for j in range(self.group_starts[g], self.group_starts[g + 1]):
                    square += (row_of(coef, k)[j] * self.scale[j]) ** 2
            total += self.group * self.group_weights[g] * sqrt(square)
        return total

    cdef void prox(
        self, Table coef, Py_ssize_t first, Py_ssize_t last, double step
    ) noexcept nogil:
        """Replace the groups from ``first`` up to ``last`` by their proximal point."""
        cdef Py_ssize_t g, j, k, low = self.group_starts[first]
        cdef Py_ssize_t high = self.group_starts[last]
        cdef bint grouped = self.group > 0.0
        cdef double l1 = step * self.l1, l2 = 0.0 if grouped else step * self.l2
        cdef Vector weights = self.weights + low, scale = self.scale + low
        cdef double* row
        for k in range(coef.n_rows):
            row = row_of(coef, k)
            if high - low < SIMD_WIDTH:
                _shrink(row + low, weights, scale, l1, l2, high - low)
            else:
                _shrink_many(row + low, weights, scale, l1, l2, high - low)
            if grouped and self.lower:
                for j in range(low, high):
                    row[j] = row[j] if gradient_at_zero(self, j, -row[j]) else 0.0
        if grouped:
            for g in range(first, last):
                if self.group_weights[g] > 0.0:
                    self.shrink_group(coef, g, step)
        if self.lower:
            for k in range(coef.n_rows):
                for j in range(low, high):
                    row_of(coef, k)[j] = clipped(self, j, row_of(coef, k)[j])

    cdef void shrink_group(
        self, Table coef, Py_ssize_t group, double step
    ) noexcept nogil:
        """Finish the proximal step of a group that is already soft-thresholded.

        With unequal scales there is no closed form: the new norm solves a secular
        equation, on which Newton's method rises monotonically from zero.
        """
        cdef Py_ssize_t low = self.group_starts[group]
        cdef Py_ssize_t high = self.group_starts[group + 1]
        cdef double threshold = step * self.group * self.group_weights[group]
        cdef double ridge = step * self.l2 * self.weights[low]
        cdef double norm = 0.0, total, derivative, square, inverse, term, share
        cdef Py_ssize_t j, k, _
        for _ in range(MOST_ROOT_STEPS):
            total = derivative = 0.0
            for j in range(low, high):
                square, term = self.scale[j] ** 2, 0.0
                inverse = 1.0 / (norm * (1.0 + ridge * square) + threshold * square)
                for k in range(coef.n_rows):
                    term += (self.scale[j] * row_of(coef, k)[j] * inverse) ** 2
                total += term
                derivative += term * (1.0 + ridge * square) * inverse
            if not total > 1.0 + 1e-15:
                break
            norm += total * (sqrt(total) - 1.0) / derivative
        if self.lower:
            norm = self.norm_within_bounds(coef, group, norm, threshold, ridge)
        for j in range(low, high):
            share = _kept(self.scale[j], norm, threshold, ridge)
            for k in range(coef.n_rows):
                row_of(coef, k)[j] *= share

    cdef double norm_within_bounds(
        self, Table coef, Py_ssize_t group, double norm, double threshold, double ridge
    ) noexcept nogil:
        """Return a group's new norm within the bounds, given the one without them."""
        cdef double below = 0.0, above = INFINITY, square, free, value, reached
        cdef Py_ssize_t attempt, j, k
        cdef bint inside
        for attempt in range(MOST_BISECTIONS):
            square, inside = 0.0, True
            for k in range(coef.n_rows):
                for j in range(self.group_starts[group], self.group_starts[group + 1]):
                    free = _kept(self.scale[j], norm, threshold, ridge)
                    free *= row_of(coef, k)[j]
                    value = clipped(self, j, free)
                    square += (self.scale[j] * value) ** 2
                    inside &= value == free
            # The norm that results grows more slowly than the one that is assumed.
            reached = sqrt(square)
            if (attempt == 0 and inside) or abs(reached - norm) <= 1e-15 * norm:
                break
            if reached > norm:
                below = reached
            else:
                above = reached
            norm = 2 * below if above == INFINITY else (below + above) / 2
        return norm

    cdef void level_outputs(self, Table coef) noexcept nogil:
        """Shift each column's coefficients alike, to where their penalty is least."""
        cdef bint grouped = self.group > 0.0
        cdef double l1, l2, slope, up, down, value, kink, length
        cdef Py_ssize_t j, k, zeros, _
        if grouped and (self.l1 > 0.0 or self.lower):
            return  # this would couple the columns
        for j in range(coef.n_columns):
            l1, l2 = self.l1, 1.0 if grouped else self.l2 * self.scale[j]
            if self.weights[j] == 0.0:  # any shift would do, so choose the usual one
                l1, l2 = 0.0, 1.0
            # Walk downhill from kink to kink.
            for _ in range(coef.n_rows + 1):
                slope, zeros, up, down = 0.0, 0, INFINITY, INFINITY
                for k in range(coef.n_rows):
                    value = row_of(coef, k)[j]
                    slope += l2 * value + (copysign(l1, value) if value else 0.0)
                    zeros += value == 0.0
                    up = min(up, value if value * l1 > 0.0 else INFINITY)
                    down = min(down, -value if value * l1 < 0.0 else INFINITY)
                    if self.lower:
                        up = min(up, value - self.lower[j])
                        down = min(down, self.upper[j] - value)
                slope = soft_threshold(slope, (zeros + 1e-9) * l1)
                kink = up if slope > 0.0 else down
                if slope == 0.0 or not kink > 0.0:
                    break
                length = min(abs(slope) / (coef.n_rows * l2), kink)
                for k in range(coef.n_rows):
                    value = row_of(coef, k)[j] - copysign(length, slope)
                    row_of(coef, k)[j] = clipped(self, j, value)
                if length < kink:
                    break


def penalty_value(penalty, coef):
    """Return the penalty at coefficients within the bounds."""
    cdef PenaltyKernel kernel = PenaltyKernel(penalty)
    cdef Table table = kernel.read_table(coef, kernel.n_columns)
    cdef double value
    with nogil:
        value = kernel.value(table)
    return value


def prox(penalty, coef, double step):
    """Replace some coefficients by their proximal point."""
    cdef PenaltyKernel kernel = PenaltyKernel(penalty)
    cdef Table table = kernel.write_table(coef, kernel.n_columns)
    with nogil:
        kernel.prox(table, 0, kernel.n_groups, step)


def level_outputs(penalty, coef):
    """Shift each column's coefficients alike, to where their penalty is least."""
    cdef PenaltyKernel kernel = PenaltyKernel(penalty)
    cdef Table table = kernel.write_table(coef, kernel.n_columns)
    with nogil:
        kernel.level_outputs(table)
