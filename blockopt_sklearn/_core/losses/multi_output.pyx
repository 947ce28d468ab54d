"""The losses with several outputs: multinomial, and least squares on several targets.

Their loops go output by output within a chunk of rows, which vectorises.
"""

from libc.math cimport INFINITY

from ..runtime cimport simd
from ..runtime.simd cimport CHUNK, Vector, exp, log, log1p, vectorised, x_log_x
from .kernel cimport LossKernel, Rows, dual_slack

# At full damping, the probabilities move this share of the way to the labels.
cdef double TOWARDS_LABELS = 0.3


cdef inline Rows _chunk(Rows rows, Py_ssize_t first) noexcept nogil:
    return Rows(
        min(rows.count - first, CHUNK), rows.stride, rows.targets + first,
        rows.weights + first,
    )


cdef vectorised _softmax(
    Rows rows, Py_ssize_t n_classes, Vector raw, double* values, double* gradient,
    double* shares,
) noexcept nogil:
    """Write the gradient and the weighted probabilities, which may be one array."""
    cdef double[CHUNK] top, others, own, factor
    cdef Py_ssize_t i, k, at, n = rows.count
    cdef double share, label, lead, logarithm
    for i in range(n):
        top[i], others[i], own[i] = raw[i], 0.0, 0.0
    for k in range(1, n_classes):
        for i in range(n):
            top[i] = max(top[i], raw[k * rows.stride + i])
    for k in range(n_classes):
        at, label = k * rows.stride, k
        for i in range(n):
            share = exp(raw[at + i] - top[i])
            shares[at + i] = share
            others[i] += 0.0 if rows.targets[i] == label else share
            own[i] += share if rows.targets[i] == label else 0.0
    for i in range(n):
        factor[i] = rows.weights[i] / (others[i] + own[i])
    if values:
        for i in range(n):
            values[i] = top[i] - raw[<Py_ssize_t>rows.targets[i] * rows.stride + i]
        for i in range(n):
            lead, logarithm = values[i], log1p(others[i])
            # Near one, the logarithm of the sum would lose its digits.
            share = log(others[i] + own[i]) + lead
            values[i] = logarithm if (lead == 0.0) & (others[i] <= 1.0) else share
    for k in range(n_classes):
        at, label = k * rows.stride, k
        for i in range(n):
            shares[at + i] *= factor[i]
        for i in range(n):
            # p - 1 would cancel in a confident row.
            share, lead = shares[at + i], -others[i] * factor[i]
            gradient[at + i] = lead if rows.targets[i] == label else share


cdef vectorised _entropy(
    Rows rows, double label, Vector inverse_weights, Vector raw, Vector dual,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double chance, value, least = -dual_slack()
    for i in range(rows.count):
        chance = 1.0 if rows.targets[i] == label else 0.0
        chance += dual[i] * inverse_weights[i]
        value = rows.weights[i] * x_log_x(chance) - dual[i] * raw[i]
        out[i] = value if chance >= least else INFINITY


cdef vectorised _times_hessian(
    Rows rows, Py_ssize_t n_classes, Vector inverse_weights, Vector curvature,
    Vector changes, double* out,
) noexcept nogil:
    cdef double[CHUNK] means
    cdef Py_ssize_t i, k, at
    simd.fill(means, 0.0, rows.count)
    for k in range(n_classes):
        at = k * rows.stride
        for i in range(rows.count):
            means[i] += curvature[at + i] * changes[at + i]
    for i in range(rows.count):
        means[i] *= inverse_weights[i]
    for k in range(n_classes):
        at = k * rows.stride
        for i in range(rows.count):
            out[at + i] = curvature[at + i] * (changes[at + i] - means[i])


cdef class Multinomial(LossKernel):
    """A row's Hessian is diag(c) - c c' / weight, for its weighted probabilities c."""

    def __cinit__(self):
        self.contrasts = True

    cdef double evaluate_rows(
        self, Rows rows, Vector raw, double* gradient, double* curvature
    ) noexcept nogil:
        cdef double[CHUNK] values
        cdef double total = 0.0
        cdef Py_ssize_t first, turn
        cdef Rows part
        for turn in range(simd.chunks_in(rows.count)):
            first = turn * CHUNK
            part = _chunk(rows, first)
            _softmax(
                part, self.n_outputs, raw + first, values, gradient + first,
                curvature + first,
            )
            total += simd.dot(values, part.weights, part.count)
        return total

    cdef void gradient(self, Rows rows, Vector raw, double* out) noexcept nogil:
        cdef Py_ssize_t first, turn
        for turn in range(simd.chunks_in(rows.count)):
            first = turn * CHUNK
            _softmax(
                _chunk(rows, first), self.n_outputs, raw + first, NULL, out + first,
                out + first,
            )

    cdef double conjugate(self, Vector raw, Vector dual) noexcept nogil:
        cdef double[CHUNK] values
        cdef double total = 0.0
        cdef Py_ssize_t k, at, first, turn
        cdef Rows part
        for turn in range(simd.chunks_in(self.rows.count)):
            first = turn * CHUNK
            part = _chunk(self.rows, first)
            for k in range(self.n_outputs):
                at = k * part.stride + first
                _entropy(
                    part, k, self.inverse_weights + first, raw + at, dual + at, values
                )
                total += simd.sum_of(values, part.count)
        return total

    cdef void rows_times_curvature(
        self, Py_ssize_t first, Py_ssize_t count, Vector curvature, Vector changes,
        double* out,
    ) noexcept nogil:
        cdef Py_ssize_t at, turn
        for turn in range(simd.chunks_in(count)):
            at = turn * CHUNK
            _times_hessian(
                Rows(min(count - at, CHUNK), count, NULL, NULL), self.n_outputs,
                self.inverse_weights + first + at, curvature + at, changes + at,
                out + at,
            )

    cdef void damp(
        self, Vector gradient, Vector curvature, double damping, double* out
    ) noexcept nogil:
        cdef Py_ssize_t size = self.n_outputs * self.rows.count
        simd.combine(out, curvature, -TOWARDS_LABELS * damping, gradient, size)


cdef class MultiTask(LossKernel):
    """The sum of (y_k - m_k)^2 / 2. The targets have a row for each output."""

    cdef double evaluate_rows(
        self, Rows rows, Vector raw, double* gradient, double* curvature
    ) noexcept nogil:
        cdef Py_ssize_t k, at, n = rows.count
        cdef double total = 0.0
        for k in range(self.n_outputs):
            at = k * rows.stride
            simd.combine(curvature + at, raw + at, -1.0, rows.targets + at, n)
            simd.multiply(gradient + at, curvature + at, rows.weights, n)
            total += 0.5 * simd.dot(gradient + at, curvature + at, n)
            simd.copy_into(curvature + at, rows.weights, n)
        return total

    cdef void gradient(self, Rows rows, Vector raw, double* out) noexcept nogil:
        cdef Py_ssize_t i, k, at
        for k in range(self.n_outputs):
            at = k * rows.stride
            for i in range(rows.count):
                out[at + i] = rows.weights[i] * (raw[at + i] - rows.targets[at + i])

    cdef double conjugate(self, Vector raw, Vector dual) noexcept nogil:
        cdef Py_ssize_t k, n = self.rows.count
        cdef double total = 0.0
        for k in range(self.n_outputs):
            total += 0.5 * simd.weighted_square(dual + k * n, self.inverse_weights, n)
        n *= self.n_outputs
        return total - simd.dot_difference(dual, raw, self.rows.targets, n)
