"""Quadratic models whose Hessian A' W A is never formed: sweeps read A's columns."""

from libc.math cimport sqrt

from ...linalg.storage cimport Lines
from ...penalties.proximal cimport PenaltyKernel
from ...runtime cimport simd
from ...runtime.buffers cimport Indices, Table, row_of, size_of
from ...runtime.simd cimport Vector
from .quadratic cimport QuadraticModel

# Cyclic order is faster for this many sweeps, unless the columns share a direction,
# as uncentred ones do.
cdef double CYCLIC_SWEEPS = 10.0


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
        self.state_size = curvature.size + extra

    def measure_columns(self, Py_ssize_t first, Py_ssize_t last):
        """Prepare some coordinates. All must be, before ``minimise``."""
        cdef Py_ssize_t c
        cdef Vector weights
        with nogil:
            for c in range(first, last):
                weights = row_of(self.variances, self.outputs[c])
                self.sums[c] = self.lines.dot(self.columns[c], weights)
                self.diagonal[c] = self.lines.weighted_square(self.columns[c], weights)

    cdef double solve(self, double reduction, double most_sweeps) noexcept nogil:
        return self.sweep_down(reduction, 0.0, most_sweeps)

    cdef double sweep_down(
        self, double reduction, double cyclic_sweeps, double most_sweeps
    ) noexcept nogil:
        self.begin(self.state_size)
        cdef double progress = self.sweep_all()
        cdef double goal = max(progress * reduction**2, self.extent().rounding)
        if not progress > goal:
            return 1.0
        return 1.0 + self.sweep_with_momentum(goal, cyclic_sweeps, most_sweeps)

    def minimise(self, gradient, penalty, origin, double reduction, double most_sweeps):
        """Cut the size of a sweep's moves by a factor; return x, and the sweeps."""
        cdef double sweeps
        self.load(penalty, origin, gradient)
        with nogil:
            sweeps = self.solve(reduction, most_sweeps)
        return self.result(), sweeps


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

    cdef double solve(self, double reduction, double most_sweeps) noexcept nogil:
        if not self.intercept:
            simd.fill(self.sums, 0.0, self.size)
            return self.sweep_down(reduction, 0.0, most_sweeps)
        cdef Py_ssize_t c, last = self.size - 1
        cdef double shift = self.gradient[last] / self.diagonal[last]
        cdef double norm = sqrt(self.diagonal[last]), square
        for c in range(self.size):
            self.gradient[c] -= self.sums[c] * shift
            self.sums[c] /= norm
            square = self.diagonal[c]
            self.diagonal[c] = max(square - self.sums[c] ** 2, 1e-12 * square)
        self.gradient[last] = self.diagonal[last] = 0.0
        cdef double sweeps = self.sweep_down(reduction, CYCLIC_SWEEPS, most_sweeps)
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


def sweep_tasks(Lines lines, weights, penalty, order, diagonal, gradient, coef, state):
    """Minimise over each feature's coefficients for all tasks; return the squared move.

    The lines are the design's columns, and ``state`` is W A d. Or else, without
    ``weights``, they are the Gram matrix H, and ``state`` is H d.
    """
    cdef PenaltyKernel kernel = PenaltyKernel(penalty)
    cdef Table x = kernel.write_table(coef, lines.count)
    cdef Table images = kernel.write_table(state, lines.length)
    cdef Table start = kernel.read_table(gradient, lines.count)
    cdef Table target = kernel.allocate_table(x.n_rows, x.n_columns)
    cdef Py_ssize_t turn, j, k, count = len(order)
    cdef Indices features = kernel.read_indices(order, count)
    cdef Vector metric = kernel.read(diagonal, lines.count), row_weights = NULL
    cdef double progress = 0.0, derivative, change
    cdef double* image
    if weights is not None:
        row_weights = kernel.read(weights, lines.length)
    with nogil:
        for turn in range(count):
            j = features[turn]
            if not metric[j] > 0.0:
                continue
            for k in range(x.n_rows):
                image = row_of(images, k)
                derivative = lines.dot(j, image) if row_weights else image[j]
                derivative += row_of(start, k)[j]
                row_of(target, k)[j] = row_of(x, k)[j] - derivative / metric[j]
            kernel.prox(target, j, j + 1, 1.0 / metric[j])
            for k in range(x.n_rows):
                change = row_of(target, k)[j] - row_of(x, k)[j]
                row_of(x, k)[j] = row_of(target, k)[j]
                progress += metric[j] * change * change
                if change != 0.0 and row_weights:
                    lines.weighted_add(j, change, row_weights, row_of(images, k))
                elif change != 0.0:
                    lines.add(j, change, row_of(images, k))
    return progress
