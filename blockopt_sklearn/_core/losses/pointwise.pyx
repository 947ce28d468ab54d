"""The losses with one output that are sums over rows. Their formulas are in their
namesakes in Python, which also state their properties.

Here y is a target, m the raw prediction and u a dual value without its weight.
"""

from libc cimport math
from libc.math cimport INFINITY
from libc.string cimport memcpy

from ..runtime cimport simd
from ..runtime.buffers cimport Buffers
from ..runtime.simd cimport CHUNK, Output, Vector, exp, log, log1p, vectorised, x_log_x
from .kernel cimport LossKernel, Rows, Secant, dual_slack

import numpy as np

# Where a Tweedie loss is not convex, it is given this share of its expected curvature.
cdef double LEAST_CURVATURE = 0.1
# The loss at a mean that is not positive: finite, as the row may have no weight.
cdef double FORBIDDEN = 1e200

# Up to CHUNK rows. A loss writes ``value`` without weights, and derivatives with them.
ctypedef struct Chunk:
    Py_ssize_t count
    double parameter
    Vector y
    Vector weight
    Vector m
    Vector u
    Output value
    Output gradient
    Output curvature


cdef inline void _put(
    Chunk rows, Py_ssize_t i, double value, double gradient, double curvature
) noexcept nogil:
    cdef double weight = rows.weight[i]
    rows.value[i], rows.gradient[i] = value, weight * gradient
    rows.curvature[i] = weight * curvature


cdef class Pointwise(LossKernel):
    """Takes the rows a chunk at a time. Subclasses state the two or three formulas."""

    cdef void write_terms(self, Chunk rows) noexcept nogil:
        """Write the value, gradient and curvature; if not convex, a bound on that."""

    cdef void write_gradient(self, Chunk rows) noexcept nogil:
        """Write at least the gradient."""
        self.write_terms(rows)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        """Write the conjugate at u, less u m. It is infinite outside its domain."""
        simd.fill(rows.value, INFINITY, rows.count)

    cdef Chunk chunk(self, Rows rows, Vector raw, Py_ssize_t first) noexcept nogil:
        return Chunk(
            min(rows.count - first, CHUNK), self.parameter, rows.targets + first,
            rows.weights + first, raw + first, NULL, NULL, NULL, NULL,
        )

    cdef double evaluate_rows(
        self, Rows rows, Vector raw, double* gradient, double* curvature
    ) noexcept nogil:
        cdef double[CHUNK] values
        cdef double total = 0.0
        cdef Py_ssize_t first, turn
        cdef Chunk part
        for turn in range(simd.chunks_in(rows.count)):
            first = turn * CHUNK
            part = self.chunk(rows, raw, first)
            part.value, part.gradient = values, gradient + first
            part.curvature = curvature + first
            self.write_terms(part)
            total += simd.dot(values, part.weight, part.count)
        return total

    cdef void gradient(self, Rows rows, Vector raw, double* out) noexcept nogil:
        cdef double[CHUNK] values, curvature
        cdef Py_ssize_t first, turn
        cdef Chunk part
        for turn in range(simd.chunks_in(rows.count)):
            first = turn * CHUNK
            part = self.chunk(rows, raw, first)
            part.value, part.gradient, part.curvature = values, out + first, curvature
            self.write_gradient(part)

    cdef double conjugate(self, Vector raw, Vector dual) noexcept nogil:
        cdef double[CHUNK] values, unweighted
        cdef double total = 0.0
        cdef Py_ssize_t first, turn
        cdef Chunk part
        for turn in range(simd.chunks_in(self.rows.count)):
            first = turn * CHUNK
            part = self.chunk(self.rows, raw, first)
            part.value, part.u = values, unweighted
            simd.multiply(
                unweighted, dual + first, self.inverse_weights + first, part.count
            )
            self.write_conjugate(part)
            total += simd.dot(values, part.weight, part.count)
        return total


# Least squares, and the losses that are made of its pieces.

cdef vectorised _squared(Chunk rows) noexcept nogil:
    cdef Py_ssize_t i
    cdef double residual
    for i in range(rows.count):
        residual = rows.m[i] - rows.y[i]
        _put(rows, i, 0.5 * residual * residual, residual, 1.0)


cdef vectorised _squared_gradient(Chunk rows) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows.count):
        rows.gradient[i] = rows.weight[i] * (rows.m[i] - rows.y[i])


cdef vectorised _quadratic_conjugate(Chunk rows, double factor) noexcept nogil:
    """Write u (factor u + y - m). The domain of u is left to ``Loss.dual_excess``."""
    cdef Py_ssize_t i
    for i in range(rows.count):
        rows.value[i] = rows.u[i] * (factor * rows.u[i] + (rows.y[i] - rows.m[i]))


cdef vectorised _clipped(Chunk rows, double low, double high) noexcept nogil:
    """Write the terms of the loss whose gradient is the residual, within limits."""
    cdef Py_ssize_t i
    cdef double residual, slope
    for i in range(rows.count):
        residual = rows.m[i] - rows.y[i]
        slope = min(max(residual, low), high)
        _put(
            rows, i, slope * (residual - 0.5 * slope), slope,
            1.0 if slope == residual else 0.0,
        )


cdef class Squared(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        _squared(rows)

    cdef void write_gradient(self, Chunk rows) noexcept nogil:
        _squared_gradient(rows)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        _quadratic_conjugate(rows, 0.5)

    cdef double dual_step(
        self, double y, double dual, double raw, double stiffness
    ) noexcept nogil:
        return (raw - y + stiffness * dual) / (1.0 + stiffness)

    cdef Secant secant(self, double y, double dual, double raw) noexcept nogil:
        return raw - y, 1.0


cdef class Huber(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        _clipped(rows, -self.parameter, self.parameter)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        _quadratic_conjugate(rows, 0.5)


cdef class SmoothQuantile(Huber):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        _clipped(rows, -self.parameter, 1.0 - self.parameter)


cdef class Quantile(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        cdef Py_ssize_t i
        cdef double slope, level = self.parameter
        for i in range(rows.count):
            slope = 1.0 - level if rows.m[i] > rows.y[i] else -level
            _put(rows, i, slope * (rows.m[i] - rows.y[i]), slope, 0.0)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        _quadratic_conjugate(rows, 0.0)

    cdef double dual_step(
        self, double y, double dual, double raw, double stiffness
    ) noexcept nogil:
        dual += (raw - y) / max(stiffness, 1e-300)
        return min(max(dual, -self.parameter), 1.0 - self.parameter)


cdef void _tube_conjugate(Chunk rows, double factor) noexcept nogil:
    cdef Py_ssize_t i
    _quadratic_conjugate(rows, factor)
    for i in range(rows.count):
        rows.value[i] += rows.parameter * abs(rows.u[i])


cdef inline double _outside(Chunk rows, Py_ssize_t i) noexcept nogil:
    cdef double residual = rows.m[i] - rows.y[i]
    return residual - min(max(residual, -rows.parameter), rows.parameter)


cdef class Insensitive(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        cdef Py_ssize_t i
        cdef double excess
        for i in range(rows.count):
            excess = _outside(rows, i)
            _put(rows, i, abs(excess), (excess > 0.0) - (excess < 0.0), 0.0)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        _tube_conjugate(rows, 0.0)


cdef class SquaredInsensitive(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        cdef Py_ssize_t i
        cdef double excess
        for i in range(rows.count):
            excess = _outside(rows, i)
            _put(rows, i, excess * excess, 2.0 * excess, 2.0 if excess else 0.0)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        _tube_conjugate(rows, 0.25)


cdef class Cauchy(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        cdef Py_ssize_t i
        cdef double residual, square, value, epsilon = self.parameter
        for i in range(rows.count):
            residual = rows.m[i] - rows.y[i]
            square = (residual / epsilon) ** 2
            value = 0.5 * epsilon * epsilon * math.log1p(square)
            _put(rows, i, value, residual / (1.0 + square), 1.0 / (1.0 + square))

    cdef void write_gradient(self, Chunk rows) noexcept nogil:
        cdef Py_ssize_t i
        cdef double residual, epsilon = self.parameter
        for i in range(rows.count):
            residual = rows.m[i] - rows.y[i]
            residual /= 1.0 + (residual / epsilon) ** 2
            rows.gradient[i] = rows.weight[i] * residual


# Two classes, with y = -1 or 1.

cdef void _hinge_conjugate(Chunk rows, double factor) noexcept nogil:
    cdef Py_ssize_t i
    _quadratic_conjugate(rows, factor)
    for i in range(rows.count):
        if not rows.y[i] * rows.u[i] <= dual_slack():
            rows.value[i] = INFINITY


cdef class Hinge(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        cdef Py_ssize_t i
        cdef double shortfall, y
        for i in range(rows.count):
            y = rows.y[i]
            shortfall = max(1.0 - y * rows.m[i], 0.0)
            _put(rows, i, shortfall, -y if shortfall > 0.0 else 0.0, 0.0)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        _hinge_conjugate(rows, 0.0)

    cdef double dual_step(
        self, double y, double dual, double raw, double stiffness
    ) noexcept nogil:
        cdef double wanted = (1.0 - y * raw) / max(stiffness, 1e-300) - y * dual
        return -y * min(max(wanted, 0.0), 1.0)


cdef class SquaredHinge(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        cdef Py_ssize_t i
        cdef double shortfall, curvature
        for i in range(rows.count):
            shortfall = max(1.0 - rows.y[i] * rows.m[i], 0.0)
            curvature = 2.0 if shortfall > 0.0 else 0.0
            _put(rows, i, shortfall**2, -2.0 * rows.y[i] * shortfall, curvature)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        _hinge_conjugate(rows, 0.25)


# Far out, Newton's method moves by about 1 at a step, and exp underflows at 745.
cdef Py_ssize_t MOST_DUAL_STEPS = 800


cdef vectorised _logistic(Chunk rows) noexcept nogil:
    cdef Py_ssize_t i
    cdef double agreement, odds, likelier, wrong, value
    for i in range(rows.count):
        agreement = rows.y[i] * rows.m[i]
        odds = exp(-abs(agreement))
        likelier = 1.0 / (1.0 + odds)
        wrong = (odds if agreement > 0.0 else 1.0) * likelier
        value = log1p(odds) - min(agreement, 0.0)
        _put(rows, i, value, -rows.y[i] * wrong, odds * likelier * likelier)


cdef vectorised _logistic_gradient(Chunk rows) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows.count):
        rows.gradient[i] = (
            -rows.weight[i] * rows.y[i] / (1.0 + exp(rows.y[i] * rows.m[i]))
        )


cdef vectorised _logistic_conjugate(Chunk rows) noexcept nogil:
    cdef Py_ssize_t i
    cdef double wrong, value, most = 0.5 + dual_slack()
    for i in range(rows.count):
        wrong = -rows.y[i] * rows.u[i]
        value = x_log_x(wrong) + x_log_x(1.0 - wrong) - rows.u[i] * rows.m[i]
        rows.value[i] = value if abs(wrong - 0.5) <= most else INFINITY


cdef class Logistic(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        _logistic(rows)

    cdef void write_gradient(self, Chunk rows) noexcept nogil:
        _logistic_gradient(rows)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        _logistic_conjugate(rows)

    cdef double dual_step(
        self, double y, double dual, double raw, double stiffness
    ) noexcept nogil:
        # Solve t = free + stiffness / (1 + exp(t)). From zero, where that inflects,
        # Newton's method is monotone, and a change of 1e-7 leaves its square as error.
        cdef double free = y * (raw + stiffness * dual), t = 0.0, change, wrong
        cdef Py_ssize_t _
        for _ in range(MOST_DUAL_STEPS):
            wrong = 1.0 / (1.0 + math.exp(min(t, 700.0)))
            change = t - free - stiffness * wrong
            change /= 1.0 + stiffness * wrong * (1.0 - wrong)
            t -= change
            if not abs(change) > 1e-7 * (1.0 + 1e-6 * abs(t)):  # a huge t lacks digits
                break
        return -y / (1.0 + math.exp(min(t, 700.0)))

    cdef Secant secant(self, double y, double dual, double raw) noexcept nogil:
        cdef double wrong = 1.0 / (1.0 + math.exp(min(y * raw, 200.0)))
        cdef double middle = (wrong + min(max(-y * dual, 0.0), 1.0)) / 2
        return -y * wrong, max(middle * (1.0 - middle), 1e-16 * middle)


cdef vectorised _sigmoid(Chunk rows) noexcept nogil:
    cdef Py_ssize_t i
    cdef double wrong
    for i in range(rows.count):
        wrong = 1.0 / (1.0 + exp(rows.y[i] * rows.m[i]))
        _put(rows, i, wrong, -rows.y[i] * wrong * (1.0 - wrong), wrong * (1.0 - wrong))


cdef class Sigmoid(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        _sigmoid(rows)


# Counts and amounts. The parameter is the Tweedie power p.

cdef vectorised _poisson(Chunk rows) noexcept nogil:
    cdef Py_ssize_t i
    cdef double mean
    for i in range(rows.count):
        mean = exp(rows.m[i])
        _put(rows, i, mean - rows.y[i] * rows.m[i], mean - rows.y[i], mean)


cdef vectorised _poisson_conjugate(Chunk rows) noexcept nogil:
    cdef Py_ssize_t i
    cdef double mean, value, slack = dual_slack()
    for i in range(rows.count):
        mean = rows.u[i] + rows.y[i]
        value = x_log_x(mean) - mean - rows.u[i] * rows.m[i]
        rows.value[i] = value if mean >= -slack * rows.y[i] else INFINITY


cdef class Poisson(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        _poisson(rows)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        _poisson_conjugate(rows)


# For the negative binomial loss the parameter is theta, and z is m - log(theta).
cdef vectorised _negative_binomial(Chunk rows) noexcept nogil:
    cdef Py_ssize_t i
    cdef double z, odds, share, rest, y, value
    cdef double theta = rows.parameter, shift = math.log(theta)
    for i in range(rows.count):
        y, z = rows.y[i], rows.m[i] - shift
        odds = exp(-math.fabs(z))
        share = (1.0 if z > 0 else odds) / (1.0 + odds)
        rest = (odds if z > 0 else 1.0) / (1.0 + odds)
        value = (y + theta) * log1p(odds) + (theta * z if z > 0 else -y * z)
        _put(rows, i, value, theta * share - y * rest, (y + theta) * share * rest)


cdef vectorised _negative_binomial_conjugate(Chunk rows) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total, small, large, value, slack = dual_slack()
    cdef double theta = rows.parameter, shift = math.log(theta)
    for i in range(rows.count):
        total = rows.y[i] + theta
        small = min(rows.y[i] + rows.u[i], theta - rows.u[i])
        large = total - small
        value = total * x_log_x(small / total) - large * log1p(max(small, 0.0) / large)
        value -= rows.u[i] * (rows.m[i] - shift)
        rows.value[i] = value if small >= -slack * math.fabs(rows.u[i]) else INFINITY


cdef class NegativeBinomial(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        _negative_binomial(rows)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        _negative_binomial_conjugate(rows)


# Under the log link the gradient is ``rising - falling``, two exponentials.
ctypedef struct TweedieTerms:
    double rising
    double falling
    double value
    double curvature


cdef inline TweedieTerms _tweedie_at(double y, double m, double p) noexcept nogil:
    cdef double rising = exp((2 - p) * m), falling = y * exp((1 - p) * m)
    cdef double value = m if p == 2 else rising * (1 / (2 - p))
    value += falling * (1 / (p - 1))
    return TweedieTerms(rising, falling, value, (2 - p) * rising + (p - 1) * falling)


cdef vectorised _tweedie(Chunk rows, double least) noexcept nogil:
    cdef Py_ssize_t i
    cdef TweedieTerms row
    for i in range(rows.count):
        row = _tweedie_at(rows.y[i], rows.m[i], rows.parameter)
        _put(
            rows, i, row.value, row.rising - row.falling,
            max(row.curvature, least * row.rising),
        )


cdef inline double _divergence(double share, double slack) noexcept nogil:
    cdef double value = x_log_x(share) - share + 1
    return value if share >= -slack else INFINITY


cdef vectorised _tweedie_conjugate(Chunk rows) noexcept nogil:
    # There is no closed form. Each exponential takes its share of the change of the
    # gradient, which bounds the conjugate from above, and is exact to second order.
    cdef Py_ssize_t i
    cdef double move, first, second, p = rows.parameter, slack = dual_slack()
    cdef TweedieTerms row
    for i in range(rows.count):
        row = _tweedie_at(rows.y[i], rows.m[i], p)
        move = (rows.u[i] - (row.rising - row.falling)) / row.curvature
        first = row.falling / (p - 1) * _divergence(1 - (p - 1) * move, slack)
        second = row.rising / (2 - p) * _divergence(1 + (2 - p) * move, slack)
        first, second = first if rows.y[i] else 0.0, second if p < 2 else 0.0
        rows.value[i] = first + second - row.value


cdef class Tweedie(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        _tweedie(rows, 0.0)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        _tweedie_conjugate(rows)


cdef class NonconvexTweedie(Pointwise):
    cdef void write_terms(self, Chunk rows) noexcept nogil:
        _tweedie(rows, LEAST_CURVATURE)


cdef class IdentityTweedie(Pointwise):
    cdef public double barrier

    cdef void write_terms(self, Chunk rows) noexcept nogil:
        cdef Py_ssize_t i
        cdef double p = self.parameter, barrier = self.barrier if p < 1 else 0.0
        cdef double y, mean, logarithm, precision, rising, falling, curvature
        for i in range(rows.count):
            y, mean = rows.y[i] if p < 1 else max(rows.y[i], self.barrier), rows.m[i]
            if not mean > 0:
                _put(rows, i, FORBIDDEN, -1.0, 1.0)
                continue
            logarithm = log(mean)
            precision = exp(-p * logarithm)
            rising = logarithm if p == 2 else precision * mean * mean / (2 - p)
            falling = logarithm if p == 1 else precision * mean / (1 - p)
            curvature = precision * max(1 - p + p * y / mean, LEAST_CURVATURE)
            _put(
                rows, i, rising - y * falling - barrier * logarithm,
                precision * (mean - y) - barrier / mean,
                curvature + barrier / mean / mean,
            )


cdef object _as_array(Vector values, Py_ssize_t count):
    cdef Buffers arrays = Buffers()
    array = np.empty(count)
    memcpy(arrays.write(array, count), values, count * sizeof(double))
    return array


cdef class Prototype(Pointwise):
    """A loss whose formulas are in NumPy, to try one out without a build.

    A subclass defines ``row_terms(y, m)``, which returns the value, the gradient and
    the curvature; and ``row_conjugate(y, m, u)``.
    """

    cdef void write_terms(self, Chunk rows) noexcept nogil:
        with gil:
            self.call_terms(rows)

    cdef void write_conjugate(self, Chunk rows) noexcept nogil:
        with gil:
            self.call_conjugate(rows)

    cdef void call_terms(self, Chunk rows) noexcept:
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t i, n = rows.count
        simd.fill(rows.value, math.NAN, n)  # what is left if the call raises
        terms = self.row_terms(_as_array(rows.y, n), _as_array(rows.m, n))
        cdef Vector table = arrays.read(np.array(np.broadcast_arrays(*terms)), 3 * n)
        for i in range(n):
            _put(rows, i, table[i], table[n + i], table[2 * n + i])

    cdef void call_conjugate(self, Chunk rows) noexcept:
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t n = rows.count
        simd.fill(rows.value, INFINITY, n)
        values = self.row_conjugate(
            _as_array(rows.y, n), _as_array(rows.m, n), _as_array(rows.u, n)
        )
        simd.copy_into(rows.value, arrays.read(values, n), n)
