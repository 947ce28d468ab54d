"""ARBC's steps; ``methods/arbc.py`` has the algorithm. Its psi / p_i is ``length``.

The iterate is x = z + c w and the one before it x' = z + (c - tau) w, so a step changes
one block of z and w. Their *images* under a linear map are carried along, from which a
block of G is cheap.
"""

from ...linalg.cholesky cimport solve_corner
from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices, Table, size_of
from ...runtime.simd cimport Vector
from .blocks cimport ColumnKernel
from .metric cimport Block

import numpy as np

# Moves are divided by tau, so it is reset before it costs more than four digits.
cdef double REBASE_BELOW = 1e-4


cdef void _rebase(Table z, Table w, double c, double tau) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size_of(z)):
        z.values[i] += c * w.values[i]
        w.values[i] = w.values[i] * tau if abs(w.values[i]) > 1e-200 else 0.0


cdef class Splitting(ColumnKernel):
    """A subclass gives a block of beta G, and the image."""

    cdef double beta, c, tau
    cdef Buffers iterate_arrays
    cdef object z_array, w_array
    cdef Table z, w, z_image, w_image
    # Work space: an image, and packed, beta G at the two points and a prox's argument.
    cdef Table image
    cdef double* residual
    cdef double* last_residual
    cdef double* target

    def __init__(self, sub, metric, double beta):
        super().__init__(sub, metric)
        self.beta, self.target = beta, self.new_packed()
        self.residual, self.last_residual = self.new_packed(), self.new_packed()

    cdef int to_residual(self, Py_ssize_t b, double* u) except -1 nogil:
        """Replace a block of u by that of beta G(u); ``image`` is the image of u."""

    cdef void write_image(self, Block block, Vector move) noexcept nogil:
        """Write the change of the image for a move of one block."""
        simd.fill(self.image.values, 0.0, size_of(self.image))
        self.add_columns(block, move, self.image)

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

    cdef int write_residual(self, Py_ssize_t b, double c, double* out) except -1 nogil:
        """Write a block of beta G(z + c w)."""
        cdef Block block = self.metric.blocks[b]
        cdef Table image = self.image
        simd.combine(
            image.values, self.z_image.values, c, self.w_image.values, size_of(image)
        )
        self.metric.gather(block, self.z, out)
        self.metric.gather(block, self.w, self.target)
        simd.add_multiple(out, c, self.target, block.size)
        return self.to_residual(b, out)

    cdef int step_on(
        self, Py_ssize_t b, double length, double theta, double eta
    ) except -1 nogil:
        cdef Block block = self.metric.blocks[b]
        cdef Table change = self.image
        cdef double* move = self.residual
        self.write_residual(b, self.c, self.residual)
        self.write_residual(b, self.c - self.tau, self.last_residual)
        self.tau *= theta
        cdef double factor = -length / (self.tau * self.beta)
        simd.scale(move, factor * eta, move, block.size)
        simd.add_multiple(move, -factor * theta, self.last_residual, block.size)
        self.metric.add(block, -self.c, move, self.z)
        self.metric.add(block, 1.0, move, self.w)
        self.write_image(block, move)
        simd.add_multiple(self.z_image.values, -self.c, change.values, size_of(change))
        simd.add_multiple(self.w_image.values, 1.0, change.values, size_of(change))
        self.c += self.tau
        return 0


cdef class ForwardBackward(Splitting):
    """The image is the linear predictor."""

    cdef Table loss_gradient
    cdef double* gradient

    def __init__(self, sub, metric, double beta):
        super().__init__(sub, metric, beta)
        self.loss_gradient = self.allocate_table(self.n_outputs, self.n_rows)
        self.gradient = self.new_packed()

    cdef int to_residual(self, Py_ssize_t b, double* u) except -1 nogil:
        cdef Block block = self.metric.blocks[b]
        cdef double* target = self.target + block.first
        self.loss.gradient(self.loss.rows, self.image.values, self.loss_gradient.values)
        self.correlate(block, self.loss_gradient, self.gradient)
        self.metric.add_ridge(b, u, self.gradient)
        simd.copy_into(target, u, block.size)
        self.metric.step(b, target, self.gradient, self.beta)
        simd.add_multiple(u, -1.0, target, block.size)
        return 0


cdef class DouglasRachford(Splitting):
    """For the ``Resolvent`` J of least squares on one target, in a ``RangeMetric``."""

    cdef bint wide
    cdef Table factor
    cdef Vector shift
    cdef double* zeros

    def __init__(self, sub, metric, double beta, resolvent):
        super().__init__(sub, metric, beta)
        self.wide, self.zeros = resolvent.wide, self.new_packed()
        self.shift = self.read(resolvent.shift, self.n_columns)
        self.factor = self.read_table(
            resolvent.factor, self.n_rows if self.wide else self.n_columns
        )

    cdef int to_residual(self, Py_ssize_t b, double* u) except -1 nogil:
        cdef Block block = self.metric.blocks[b]
        cdef double* target = self.target + block.first
        cdef Vector image = self.image.values
        cdef Py_ssize_t c, j
        cdef double v
        for c in range(block.size):
            j = block.low + c
            v = u[c] - self.beta * self.lines.dot(j, image) if self.wide else image[j]
            v += self.shift[j]
            u[c], target[c] = v, 2.0 * v - u[c]
        self.metric.step(b, target, self.zeros, self.beta)
        simd.add_multiple(u, -1.0, target, block.size)
        return 0

    cdef void write_image(self, Block block, Vector move) noexcept nogil:
        if self.wide:
            Splitting.write_image(self, block, move)
        else:
            simd.fill(self.image.values, 0.0, self.n_columns)
            simd.copy_into(self.image.values + block.low, move, block.size)
        solve_corner(self.factor, self.factor.n_rows, self.image.values)
