"""Quadratic models whose Hessian is never formed: it is A' W A, or else a function."""

from libc.math cimport INFINITY, sqrt

from ...linalg.storage cimport Lines, Span, between, value_at
from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices, Table, row_of, size_of
from ...runtime.simd cimport Vector
from .quadratic cimport QuadraticModel

import numpy as np

# Cyclic order is faster for this many sweeps, unless the columns share a direction,
# as uncentred ones do.
cdef double CYCLIC_SWEEPS = 10.0
# A metric that proves too flat is raised this far beyond the curvature that was met.
cdef double MARGIN = 1.2
# So many raises span any range of curvatures that float64 can tell apart.
cdef Py_ssize_t MOST_BACKTRACKS = 200


cdef class ColumnModel(QuadraticModel):
    """Coordinate c is the coefficient of ``columns[c]`` for ``outputs[c]``.

    The state begins with W A d, which has a row for each output. ``variances`` are the
    diagonal of W.
    """

    cdef Lines lines
    cdef Indices outputs, columns
    cdef Table curvature, variances
    # The sum of each coordinate's column, under those variances.
    cdef double* sums

    def __init__(self, Lines lines, chosen, curvature, variances, Py_ssize_t extra):
        cdef Py_ssize_t size = len(chosen.columns)
        super().__init__(size, curvature.size + extra)
        self.lines, self.sums = lines, self.allocate(size)
        self.outputs = self.read_indices(chosen.outputs, size)
        self.columns = self.read_indices(chosen.columns, size)
        self.curvature = self.read_table(curvature, lines.length)
        self.variances = self.read_table(variances, lines.length)

    def measure_columns(self, Py_ssize_t first, Py_ssize_t last):
        """Prepare some coordinates. All must be, before ``iterate``."""
        cdef Py_ssize_t c
        cdef Vector weights
        with nogil:
            for c in range(first, last):
                weights = row_of(self.variances, self.outputs[c])
                self.sums[c] = self.lines.dot(self.columns[c], weights)
                self.diagonal[c] = self.lines.weighted_square(self.columns[c], weights)


cdef class SingleOutputModel(ColumnModel):
    """W is diagonal. An intercept, which is the last coordinate, is eliminated.

    That centres the columns exactly and keeps them sparse. The state's last entry is
    the move that the intercept is owed, times the norm of its column.
    """

    cdef bint intercept, uniform

    def __init__(self, Lines lines, chosen, curvature, bint intercept):
        super().__init__(lines, chosen, curvature, curvature, 1)
        self.intercept, self.uniform = intercept, curvature.min() == curvature.max()

    cdef double partial(self, Py_ssize_t c) noexcept nogil:
        cdef double owed = self.state[self.lines.length]
        cdef double product = self.lines.dot(self.columns[c], self.state)
        return self.gradient[c] + product - self.sums[c] * owed

    cdef void move(self, Py_ssize_t c, double change) noexcept nogil:
        cdef Vector weights = self.curvature.values
        if self.uniform:
            self.lines.add(self.columns[c], change * weights[0], self.state)
        else:
            self.lines.weighted_add(self.columns[c], change, weights, self.state)
        self.state[self.lines.length] += self.sums[c] * change

    cdef double quadratic_form(self) noexcept nogil:
        cdef Py_ssize_t n_rows = self.lines.length
        cdef double owed = self.state[n_rows]
        return simd.squares_over(self.state, self.curvature.values, n_rows) - owed**2

    cdef double solve_by_sweeps(self, double reduction, double most) except -1 nogil:
        if not self.intercept:
            simd.fill(self.sums, 0.0, self.size)
            return self.sweep_down(reduction, 0.0, most)
        cdef Py_ssize_t c, last = self.size - 1
        cdef double shift = self.gradient[last] / self.diagonal[last]
        cdef double norm = sqrt(self.diagonal[last]), square
        for c in range(self.size):
            self.gradient[c] -= self.sums[c] * shift
            self.sums[c] /= norm
            square = self.diagonal[c]
            self.diagonal[c] = max(square - self.sums[c] ** 2, 1e-12 * square)
        self.gradient[last] = self.diagonal[last] = 0.0
        cdef double sweeps = self.sweep_down(reduction, CYCLIC_SWEEPS, most)
        self.coef[last] -= shift + self.state[self.lines.length] / norm
        return sweeps


cdef class MultinomialModel(ColumnModel):
    """A row's W is diag(c) - c p', for its ``curvature`` c and its probabilities p.

    The state is diag(c) A d, and then its sum over the classes.
    """

    cdef Table probabilities
    cdef Vector weights

    def __init__(self, Lines lines, chosen, curvature, probabilities):
        variances = curvature * (1 - probabilities)
        super().__init__(lines, chosen, curvature, variances, lines.length)
        self.probabilities = self.read_table(probabilities, lines.length)
        self.weights = self.read(curvature.sum(axis=0), lines.length)

    cdef double partial(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t k = self.outputs[c], j = self.columns[c]
        cdef Vector totals = self.state + size_of(self.curvature)
        return (
            self.gradient[c]
            + self.lines.dot(j, self.state + k * self.lines.length)
            - self.lines.weighted_dot(j, row_of(self.probabilities, k), totals)
        )

    cdef void move(self, Py_ssize_t c, double change) noexcept nogil:
        cdef Py_ssize_t k = self.outputs[c], j = self.columns[c]
        cdef Vector weights = row_of(self.curvature, k)
        self.lines.weighted_add(j, change, weights, self.state + k * self.lines.length)
        self.lines.weighted_add(
            j, change, weights, self.state + size_of(self.curvature)
        )

    cdef double quadratic_form(self) noexcept nogil:
        cdef Py_ssize_t size = size_of(self.curvature)
        cdef double within = simd.squares_over(self.state, self.curvature.values, size)
        return within - simd.squares_over(
            self.state + size, self.weights, self.lines.length
        )


cdef class CovarianceModel(QuadraticModel):
    """H is A'(G - m m') A, for a sparse G and an A with one value in each column.

    The state is G A d, and then m'A d.
    """

    cdef Lines gram
    cdef Indices rows
    cdef Vector values, centres

    def __init__(self, Lines gram, centres, rows, values):
        cdef Py_ssize_t c, j, size = len(rows)
        cdef Span span
        super().__init__(size, gram.count + 1)
        self.gram, self.centres = gram, self.read(centres, gram.count)
        self.rows, self.values = self.read_indices(rows, size), self.read(values, size)
        for c in range(size):
            j = self.rows[c]
            span = between(gram, j, j, j + 1)
            self.diagonal[c] = 0.0
            if span.first < span.last:
                self.diagonal[c] = value_at(gram, span.first) - self.centres[j] ** 2
                self.diagonal[c] *= self.values[c] ** 2

    cdef double partial(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t j = self.rows[c]
        cdef double product = self.state[j]
        product -= self.centres[j] * self.state[self.gram.count]
        return self.gradient[c] + self.values[c] * product

    cdef void move(self, Py_ssize_t c, double change) noexcept nogil:
        change *= self.values[c]
        self.gram.add(self.rows[c], change, self.state)
        self.state[self.gram.count] += change * self.centres[self.rows[c]]

    cdef double quadratic_form(self) noexcept nogil:
        cdef double total = -self.state[self.gram.count] ** 2, change
        cdef Py_ssize_t c
        for c in range(self.size):
            change = self.values[c] * (self.coef[c] - self.origin[c])
            total += change * self.state[self.rows[c]]
        return total

    cdef double solve_by_sweeps(self, double reduction, double most) except -1 nogil:
        return self.sweep_down(reduction, INFINITY, most)


cdef class TaskModel(QuadraticModel):
    """Least squares on several targets. Coordinates go by column, and then by target.

    The lines are the design's columns, and the state is W A d. Or else, without
    ``weights``, they are the Gram matrix H of one target, and the state is H d.
    """

    cdef Lines lines
    cdef Py_ssize_t n_targets
    cdef Vector weights

    def __init__(self, Lines lines, weights, diagonal, Py_ssize_t n_targets):
        cdef Py_ssize_t size = lines.count * n_targets
        super().__init__(size, lines.length * n_targets)
        self.lines, self.n_targets, self.even_groups = lines, n_targets, True
        self.diagonal = self.write(np.repeat(diagonal, n_targets), size)
        if weights is not None:
            self.weights = self.read(weights, lines.length)

    cdef double partial(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t j = c // self.n_targets
        cdef Vector own = self.state + (c % self.n_targets) * self.lines.length
        return self.gradient[c] + (self.lines.dot(j, own) if self.weights else own[j])

    cdef void move(self, Py_ssize_t c, double change) noexcept nogil:
        cdef double* own = self.state + (c % self.n_targets) * self.lines.length
        if self.weights:
            self.lines.weighted_add(c // self.n_targets, change, self.weights, own)
        else:
            self.lines.add(c // self.n_targets, change, own)

    cdef double quadratic_form(self) noexcept nogil:
        cdef Py_ssize_t c, j, k, length = self.lines.length
        cdef double total = 0.0
        for k in range(self.n_targets):
            if self.weights:
                total += simd.squares_over(
                    self.state + k * length, self.weights, length
                )
            for j in range(0 if self.weights else length):
                c = j * self.n_targets + k
                total += self.state[k * length + j] * (self.coef[c] - self.origin[c])
        return total


cdef class ProductModel(QuadraticModel):
    """H is known by a function that multiplies by it. The state is H d.

    A sweep is one proximal gradient step, whose inverse length starts at ``metric``.
    With momentum that is FISTA (Beck and Teboulle, 2009).
    """

    cdef object multiply, vectors
    cdef double inverse_step

    def __init__(self, Py_ssize_t size, multiply, double metric):
        super().__init__(size, size)
        self.multiply, self.inverse_step, self.whole_every = multiply, metric, 1
        self.vectors = np.empty((3, size))
        self.gradient = self.write(self.vectors, 3 * size)
        self.coef = self.gradient + size
        simd.fill(self.diagonal, 0.0, size)

    @property
    def product(self):
        """H d, at the result."""
        return self.vectors[2]

    cdef double sweep(self, Py_ssize_t count) except -1 nogil:
        with gil:
            gradient, coef, state = self.vectors
            for _ in range(MOST_BACKTRACKS):
                step, arrays = 1 / self.inverse_step, Buffers()
                new = coef - step * (gradient + state)
                table = arrays.write_table(new.reshape(1, -1))
                self.penalty.prox(table, 0, self.penalty.n_groups, step)
                change, square = self.multiply(new - coef), np.sum((new - coef) ** 2)
                curvature = np.vdot(new - coef, change) / square if square > 0 else 0.0
                if not curvature * step > 1:
                    coef[:], state[:] = new, state + change
                    return square / step**2
                self.inverse_step = MARGIN * curvature
        return 0.0

    cdef double quadratic_form(self) noexcept nogil:
        return simd.dot_difference(self.state, self.coef, self.origin, self.size)

    cdef double solve_by_sweeps(self, double reduction, double most) except -1 nogil:
        return self.sweep_down(reduction, INFINITY, most)
