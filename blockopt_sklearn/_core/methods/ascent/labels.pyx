"""Dual ascent in float32 for separate targets, which share each reading of a row.

The loss is the squared or the logistic. Vectors over the targets fill whole LANES.
"""

from ...linalg.storage cimport Lines, fetch_line
from ...runtime.buffers cimport Indices
from ...runtime.simd cimport Singles, prefetch, vectorised
from ...runtime.singles cimport (
    LANES,
    Listed,
    add_rows,
    add_to_rows,
    exp_single,
    singles_of,
    sum_single,
)
from .duals cimport Duals

import numpy as np

from ...runtime.arrays import aligned_zeros

cdef enum:
    MOST_TARGETS = 64
    # The floats in a cache line.
    LINE = 16
# From so many coefficients on, a sparse row's are asked for early.
cdef Py_ssize_t OUT_OF_CACHE = 200_000

ctypedef struct Row:
    Singles targets
    float* duals
    float* earlier
    float stiffness, reach, momentum, intercept_square


cdef vectorised _step(
    Row row, bint is_logistic, Singles centres, float* added, float* margins,
    Py_ssize_t lanes, float* gap,
) noexcept nogil:
    """Move a row's duals. The margins become its factors in the model's change."""
    cdef float[MOST_TARGETS] misses, curvatures
    cdef float none = 0, one = 1, half = 0.5, tiny = 1e-20, far = 60
    cdef float y, dual, wrong, middle, change
    cdef Py_ssize_t k
    for k in range(lanes if row.earlier else 0):
        dual = row.duals[k]
        row.duals[k] = dual + row.momentum * (dual - row.earlier[k])
        row.earlier[k] = dual
    for k in range(lanes):
        margins[k] += centres[k] + added[k]
    for k in range(lanes if is_logistic else 0):
        y = row.targets[k]
        wrong = one / (one + exp_single(min(y * margins[k], far)))
        middle = half * (wrong + min(max(-y * row.duals[k], none), one))
        misses[k] = -y * wrong - row.duals[k]
        curvatures[k] = max(middle * (one - middle), middle * <float>1e-7) + tiny
    for k in range(0 if is_logistic else lanes):
        misses[k], curvatures[k] = margins[k] - row.targets[k] - row.duals[k], one
    for k in range(lanes):
        change = misses[k] / (one + row.stiffness * curvatures[k])
        row.duals[k] += change
        margins[k] = -row.reach * change
        added[k] += row.intercept_square * margins[k]
        misses[k] *= half * misses[k] / curvatures[k]
    gap[0] = sum_single(misses, lanes)


cdef vectorised _gather(
    Singles coef, Py_ssize_t lanes, Listed columns, Py_ssize_t size, Singles values,
    float* margins,
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(lanes):
        margins[k] = 0
    add_rows(coef, lanes, columns, size, values, margins)


cdef vectorised _scatter(
    float* coef, Py_ssize_t lanes, Listed columns, Py_ssize_t size, Singles values,
    Singles factors,
) noexcept nogil:
    add_to_rows(coef, lanes, columns, size, values, factors)


cdef class LabelDuals(Duals):
    """``targets`` has a row for each of X's. Spare lanes hold zeros, and stay so."""

    cdef Lines rows
    cdef Listed every_column
    cdef Singles targets
    cdef float* duals
    cdef float* earlier
    cdef bint is_logistic

    def __init__(self, ridge, Lines rows, targets, bint is_logistic):
        cdef Py_ssize_t lanes = targets.shape[1], size = rows.count * lanes
        if lanes % LANES or lanes > MOST_TARGETS or not rows.data.singles:
            raise ValueError("The targets are not padded, or X is not in float32.")
        values = aligned_zeros((rows.count, lanes), np.float32)
        model = aligned_zeros(((rows.length + 1) * lanes,), np.float32)
        super().__init__(ridge, values, model, rows.values.size * lanes)
        self.rows, self.is_logistic = rows, is_logistic
        self.every_column = self.read_uint32(
            np.arange(rows.length * rows.dense, dtype=np.uint32), 0
        )
        self.targets = singles_of(self, targets, size, False)
        self.duals = singles_of(self, values, size, True)
        self.earlier = singles_of(self, np.zeros(size, np.float32), size, True)

    cdef double visit(self, Indices rows, Py_ssize_t count) noexcept nogil:
        return self._visit(rows, count, False, 0.0)

    cdef double visit_stiff(
        self, Indices rows, Py_ssize_t count, double momentum
    ) noexcept nogil:
        return self._visit(rows, count, True, momentum)

    cdef double list_stiff(self) except -1:
        """List all the rows, as most are stiff for some target."""
        cdef Py_ssize_t i
        for i in range(self.n_rows):
            self.stiff[i] = i
        self.n_stiff = self.n_rows
        return 1.0

    cdef void _fetch(self, Py_ssize_t later, Py_ssize_t soon) noexcept nogil:
        cdef Py_ssize_t p, k, lanes = self.n_outputs
        fetch_line(self.rows, later)
        for k in range((lanes + LINE - 1) // LINE):
            prefetch(self.duals + later * lanes + k * LINE)
            prefetch(self.targets + later * lanes + k * LINE)
            prefetch(self.earlier + later * lanes + k * LINE)
        if self.size > OUT_OF_CACHE and not self.rows.dense:
            for p in range(self.rows.start[soon], self.rows.start[soon + 1]):
                prefetch(self.now.singles + self.rows.index[p] * lanes)

    cdef double _visit(
        self, Indices rows, Py_ssize_t count, bint goes_on, double momentum
    ) noexcept nogil:
        cdef float[MOST_TARGETS] margins, centres
        cdef Py_ssize_t turn, i, first, size, lanes = self.n_outputs
        cdef float* coef = self.now.singles
        cdef float* added = coef + self.size - lanes
        cdef Singles values
        cdef Listed columns = self.every_column
        cdef double total = 0.0
        cdef float gap
        cdef Row row
        row.momentum, row.intercept_square = momentum, self.intercept_square
        for i in range(lanes):
            centres[i] = self.centres[i]
        for turn in range(count):
            self._fetch(rows[min(turn + 2, count - 1)], rows[min(turn + 1, count - 1)])
            i = rows[turn]
            if not self.weights[i]:
                continue
            first = self.rows.start[i]
            size = self.rows.start[i + 1] - first
            if not self.rows.dense:
                columns = self.rows.index + first
            row.targets, row.duals = self.targets + i * lanes, self.duals + i * lanes
            row.earlier = self.earlier + i * lanes if goes_on else NULL
            row.stiffness = self.stiffness[i]
            row.reach = self.weights[i] * self.inverse_ridge
            values = self.rows.data.singles + first
            _gather(coef, lanes, columns, size, values, margins)
            _step(row, self.is_logistic, centres, added, margins, lanes, &gap)
            _scatter(coef, lanes, columns, size, values, margins)
            total += self.weights[i] * gap
        return total
