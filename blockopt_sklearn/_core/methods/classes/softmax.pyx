"""The multinomial loss in float32, in the plane of a model and a step.

A row's *margins* are its linear predictors less that of its own class, so nothing
cancels in a confident row. The point (length, scale) of the plane has the margins

    scale * margins + length * (the step's margins)
"""

from libc.stdint cimport uint32_t

from ...runtime cimport simd
from ...runtime.buffers cimport Buffers
from ...runtime.simd cimport Singles, exp, log, vectorised
from ...runtime.singles cimport absolute_sum_single, exp_single, singles_of

import numpy as np

# The rows whose sums are on the stack at a time.
cdef enum:
    CHUNK = 256

ctypedef struct Chunk:
    Py_ssize_t count, n_classes, stride
    float* margins
    float* work
    const uint32_t* labels
    Singles weights
    float length, scale


cdef inline void _find_tops(Chunk rows, float* own, float* top) noexcept nogil:
    """Write the step's predictor of each row's own class, and its largest margin."""
    cdef Py_ssize_t i, k, at
    cdef float margin
    for i in range(rows.count):
        own[i], top[i] = rows.work[rows.labels[i] * rows.stride + i], 0
    for k in range(rows.n_classes):
        at = k * rows.stride
        for i in range(rows.count):
            margin = rows.scale * rows.margins[at + i]
            top[i] = max(top[i], margin + rows.length * (rows.work[at + i] - own[i]))


cdef vectorised _add_terms(Chunk rows, double* out) noexcept nogil:
    cdef float[CHUNK] own, top, others, steps, models, step_squares, mixed, squares
    cdef double[6][CHUNK] terms
    cdef Py_ssize_t i, k, at, n = rows.count
    cdef float step, model, share, none = 0
    cdef double total, weight, mean_step, mean_model
    _find_tops(rows, own, top)
    for i in range(n):
        others[i] = steps[i] = models[i] = step_squares[i] = mixed[i] = squares[i] = 0
    for k in range(rows.n_classes):
        at = k * rows.stride
        for i in range(n):
            step, model = rows.work[at + i] - own[i], rows.margins[at + i]
            share = exp_single(rows.scale * model + rows.length * step - top[i])
            share = none if rows.labels[i] == <uint32_t>k else share
            others[i] += share
            steps[i] += share * step
            models[i] += share * model
            step_squares[i] += share * step * step
            mixed[i] += share * step * model
            squares[i] += share * model * model
    for i in range(n):
        total, weight = others[i] + exp(-top[i]), rows.weights[i]
        mean_step, mean_model = steps[i] / total, models[i] / total
        terms[0][i] = weight * (top[i] + log(total))
        terms[1][i], terms[2][i] = weight * mean_step, weight * mean_model
        terms[3][i] = weight * (step_squares[i] / total - mean_step * mean_step)
        terms[4][i] = weight * (mixed[i] / total - mean_step * mean_model)
        terms[5][i] = weight * (squares[i] / total - mean_model * mean_model)
    for k in range(6):
        out[k] += simd.sum_of(terms[k], n)


cdef vectorised _move(Chunk rows, double* out) noexcept nogil:
    cdef float[CHUNK] own, top, others, factors
    cdef double[CHUNK] values
    cdef Py_ssize_t i, k, at, n = rows.count
    cdef float margin, share, none = 0
    cdef double total
    _find_tops(rows, own, top)
    for i in range(n):
        others[i] = 0
    for k in range(rows.n_classes):
        at = k * rows.stride
        for i in range(n):
            margin = rows.scale * rows.margins[at + i]
            margin += rows.length * (rows.work[at + i] - own[i])
            share = exp_single(margin - top[i])
            share = none if rows.labels[i] == <uint32_t>k else share
            rows.margins[at + i], rows.work[at + i] = margin, share
            others[i] += share
    for i in range(n):
        total = others[i] + exp(-top[i])
        values[i] = rows.weights[i] * (top[i] + log(total))
        factors[i] = <float>(rows.weights[i] / total)
    for i in range(n):
        rows.work[rows.labels[i] * rows.stride + i] = -others[i]
    for k in range(rows.n_classes):
        at = k * rows.stride
        for i in range(n):
            rows.work[at + i] *= factors[i]
        out[1 + k] += absolute_sum_single(rows.work + at, n)
    out[0] += simd.sum_of(values, n)


cdef class Softmax(Buffers):
    """``margins`` and ``work`` have a row for each class. ``work`` holds a step's
    linear predictor, until a move replaces that by the loss gradient.
    """

    cdef Chunk rows

    def __init__(self, margins, work, labels, weights):
        cdef Py_ssize_t n_classes = margins.shape[0], n_rows = margins.shape[1]
        self.rows = Chunk(
            n_rows, n_classes, n_rows, singles_of(self, margins, margins.size, True),
            singles_of(self, work, margins.size, True),
            self.read_uint32(labels, n_rows), singles_of(self, weights, n_rows, False),
            0, 0,
        )

    def terms(self, length, scale, span):
        """Return the loss, its 2 slopes and its 3 curvatures, summed over some rows."""
        return self._summed(False, length, scale, span[0], span[1])

    def move(self, length, scale, span):
        """Go to a point; return the loss, and the size of each class's gradient."""
        return self._summed(True, length, scale, span[0], span[1])

    cdef object _summed(
        self, bint moves, float length, float scale, Py_ssize_t first, Py_ssize_t last
    ):
        cdef Buffers arrays = Buffers()
        cdef Chunk whole = self.rows, rows
        sums = np.zeros(1 + whole.n_classes if moves else 6)
        cdef double* out = arrays.write(sums, 1)
        cdef Py_ssize_t turn, at
        with nogil:
            for turn in range((last - first + CHUNK - 1) // CHUNK):
                at = first + turn * CHUNK
                rows = Chunk(
                    min(last - at, CHUNK), whole.n_classes, whole.stride,
                    whole.margins + at, whole.work + at, whole.labels + at,
                    whole.weights + at, length, scale,
                )
                if moves:
                    _move(rows, out)
                else:
                    _add_terms(rows, out)
        return sums
