"""ARBC's steps; ``methods/arbc.py`` has the algorithm. Its psi / p_i is ``length``.

The iterate is x = z + c w and the one before it x' = z + (c - tau) w, so a step changes
one block of z and w. Their *images* under a linear map are carried along, from which a
block of G is cheap.
"""

from ...linalg.cholesky cimport solve_corner
from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices, Table, row_of, size_of
from ...runtime.simd cimport Vector
from .blocks cimport BlockKernel

import numpy as np

# Moves are divided by tau, so it is reset before it costs more than four digits.
cdef double REBASE_BELOW = 1e-4


cdef void _rebase(Table z, Table w, double c, double tau) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size_of(z)):
        z.values[i] += c * w.values[i]
        w.values[i] = w.values[i] * tau if abs(w.values[i]) > 1e-200 else 0.0


cdef class Splitting(BlockKernel):
    """G(u) = (v - prox(t)) / beta. A subclass gives v, t and the image."""

    cdef double beta, c, tau
    cdef Buffers iterate_arrays
    cdef object z_array, w_array
    cdef Table z, w, z_image, w_image
    # Work space: an image, G at the two points, and t.
    cdef Table image, residual, last_residual, target

    def __init__(self, sub, blocks, double beta):
        super().__init__(sub, blocks, sub.design.columns)
        self.beta, self.target = beta, self.new_coefficients()
        self.residual = self.new_coefficients()
        self.last_residual = self.new_coefficients()

    cdef void write_points(self, Py_ssize_t block, Table out) noexcept nogil:
        """Replace u by v in a block of ``out``, and write t; ``image`` is that of u."""

    cdef void write_image(
        self, Py_ssize_t block, Vector move, double* out
    ) noexcept nogil:
        """Write the change of the image for a move of one block, in one output."""
        simd.fill(out, 0.0, self.n_rows)
        self.lines.add_each(
            self.first_column[block], self.first_column[block + 1], move, out
        )

    def restart(self, x, image):
        """Start at rest from a point, given its image."""
        cdef Buffers arrays = Buffers()
        self.iterate_arrays, self.c, self.tau = arrays, 0.0, 1.0
        self.z_array, self.w_array = x.copy(), np.zeros(x.shape)
        self.z = arrays.write_table(self.z_array, self.n_columns)
        self.w = arrays.write_table(self.w_array)
        self.z_image = arrays.write_table(image.copy())
        self.w_image = arrays.write_table(np.zeros(image.shape))
        self.image = arrays.write_table(np.empty(image.shape))

    @property
    def x(self):
        return self.z_array + self.c * self.w_array

    def run(self, order, lengths, thetas, etas):
        """Step on the blocks in ``order``, each with its own three numbers."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t turn, count = len(order)
        cdef Indices blocks = arrays.read_indices(order, count)
        cdef Vector length = arrays.read(lengths, count)
        cdef Vector theta = arrays.read(thetas, count), eta = arrays.read(etas, count)
        with nogil:
            for turn in range(count):
                self.step_on(blocks[turn], length[turn], theta[turn], eta[turn])
                if self.tau < REBASE_BELOW:
                    _rebase(self.z, self.w, self.c, self.tau)
                    _rebase(self.z_image, self.w_image, self.c, self.tau)
                    self.c, self.tau = 0.0, 1.0

    cdef void write_residual(
        self, Py_ssize_t block, double c, Table out
    ) noexcept nogil:
        """Write a block of beta G(z + c w)."""
        cdef Py_ssize_t low = self.first_column[block], k, at
        cdef Py_ssize_t width = self.first_column[block + 1] - low
        cdef Table image = self.image
        simd.combine(
            image.values, self.z_image.values, c, self.w_image.values, size_of(image)
        )
        for k in range(self.n_outputs):
            at = k * self.n_columns + low
            simd.combine(
                out.values + at, self.z.values + at, c, self.w.values + at, width
            )
        self.write_points(block, out)
        self.prox(self.target, block, self.beta)
        for k in range(self.n_outputs):
            at = k * self.n_columns + low
            simd.add_multiple(out.values + at, -1.0, self.target.values + at, width)

    cdef void step_on(
        self, Py_ssize_t block, double length, double theta, double eta
    ) noexcept nogil:
        cdef Py_ssize_t low = self.first_column[block], j, k
        cdef Py_ssize_t size = self.image.n_columns
        cdef double* change = self.image.values
        cdef double* move
        self.write_residual(block, self.c, self.residual)
        self.write_residual(block, self.c - self.tau, self.last_residual)
        self.tau *= theta
        cdef double factor = -length / (self.tau * self.beta)
        for k in range(self.n_outputs):
            move = row_of(self.residual, k)
            for j in range(low, self.first_column[block + 1]):
                move[j] = eta * move[j] - theta * row_of(self.last_residual, k)[j]
                move[j] *= factor
                row_of(self.z, k)[j] -= self.c * move[j]
                row_of(self.w, k)[j] += move[j]
            self.write_image(block, move, change)
            simd.add_multiple(row_of(self.z_image, k), -self.c, change, size)
            simd.add_multiple(row_of(self.w_image, k), 1.0, change, size)
        self.c += self.tau


cdef class ForwardBackward(Splitting):
    """v = u and t = u - beta * gradient(u). The image is the linear predictor."""

    cdef Table loss_gradient

    def __init__(self, sub, blocks, double beta):
        super().__init__(sub, blocks, beta)
        self.loss_gradient = self.allocate_table(self.n_outputs, self.n_rows)

    cdef void write_points(self, Py_ssize_t block, Table out) noexcept nogil:
        cdef Py_ssize_t low = self.first_column[block], k
        cdef Py_ssize_t width = self.first_column[block + 1] - low
        cdef double* target
        self.loss.gradient(self.loss.rows, self.image.values, self.loss_gradient.values)
        self.write_gradient(block, self.loss_gradient, self.target)
        for k in range(self.n_outputs):
            target = row_of(self.target, k) + low
            simd.combine(target, row_of(out, k) + low, -self.beta, target, width)


cdef class DouglasRachford(Splitting):
    """v = J u and t = 2 v - u, for the ``Resolvent`` J of least squares."""

    cdef bint wide
    cdef Table factor
    cdef Vector shift

    def __init__(self, sub, blocks, double beta, resolvent):
        super().__init__(sub, blocks, beta)
        self.wide = resolvent.wide
        self.shift = self.read(resolvent.shift, self.n_columns)
        self.factor = self.read_table(
            resolvent.factor, self.n_rows if self.wide else self.n_columns
        )

    cdef void write_points(self, Py_ssize_t block, Table out) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double u, v
        cdef Vector image
        for k in range(self.n_outputs):
            image = row_of(self.image, k)
            for j in range(self.first_column[block], self.first_column[block + 1]):
                u = row_of(out, k)[j]
                v = u - self.beta * self.lines.dot(j, image) if self.wide else image[j]
                v += self.shift[j]
                row_of(out, k)[j], row_of(self.target, k)[j] = v, 2.0 * v - u

    cdef void write_image(
        self, Py_ssize_t block, Vector move, double* out
    ) noexcept nogil:
        cdef Py_ssize_t low = self.first_column[block]
        if self.wide:
            Splitting.write_image(self, block, move, out)
        else:
            simd.fill(out, 0.0, self.n_columns)
            simd.copy_into(out + low, move + low, self.first_column[block + 1] - low)
        solve_corner(self.factor, self.factor.n_rows, out)
