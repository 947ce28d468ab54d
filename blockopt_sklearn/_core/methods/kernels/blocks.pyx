"""What the methods' kernels share: a subproblem whose columns are cut into blocks."""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint32_t

from ...losses.kernel cimport put_row
from ...runtime cimport simd
from ...runtime.buffers cimport row_of
from ...runtime.simd cimport Vector


cdef class BlockKernel(Buffers):
    """``lines`` are the design's rows or its columns, as the method reads them."""

    def __init__(self, sub, blocks, Lines lines):
        self.lines, self.loss = lines, sub.loss.kernel
        self.penalty, self.n_blocks = PenaltyKernel(sub.penalty), blocks.n_blocks
        self.n_outputs, self.n_rows = self.loss.n_outputs, self.loss.rows.count
        self.n_columns = self.penalty.n_columns
        self.first_group = self.read_indices(blocks.groups, self.n_blocks + 1)
        self.first_column = self.read_indices(blocks.columns, self.n_blocks + 1)

    cdef Table new_coefficients(self) except *:
        return self.allocate_table(self.n_outputs, self.n_columns)

    cdef void prox(self, Table coef, Py_ssize_t block, double step) noexcept nogil:
        cdef Indices group = self.first_group + block
        self.penalty.prox(coef, group[0], group[1], step)

    cdef void write_gradient(
        self, Py_ssize_t block, Table loss_gradient, Table out
    ) noexcept nogil:
        """Write the gradient in one block, if the lines are columns."""
        cdef Py_ssize_t low = self.first_column[block], k
        cdef Py_ssize_t high = self.first_column[block + 1]
        for k in range(self.n_outputs):
            self.lines.dot_each(low, high, row_of(loss_gradient, k), row_of(out, k))


@cython.final
cdef class BlockPoint(BlockKernel):
    """Coefficients that change one block at a time, in the array that is given.

    The linear predictor and the loss gradient follow, at the cost of a block's values.
    """

    def __init__(self, sub, blocks, coef, raw, loss_gradient):
        super().__init__(sub, blocks, sub.design.columns)
        self.coef = self.write_table(coef, self.n_columns)
        self.raw = self.write_table(raw.copy(), self.n_rows)
        self.loss_gradient = self.write_table(loss_gradient.copy(), self.n_rows)
        self.gradient, self.target = self.new_coefficients(), self.new_coefficients()
        cdef Py_ssize_t size = 0 if self.lines.dense else self.n_rows // 2 + 1
        self.batch = Batch(self.loss, size)
        self.batch_raw = self.allocate_table(self.n_outputs, size)
        self.batch_gradient = self.allocate_table(self.n_outputs, size)

    cdef void aim(self, Py_ssize_t block, Table origin, double step) noexcept nogil:
        """Set a block of ``target`` to ``origin - step * gradient``."""
        cdef Py_ssize_t low = self.first_column[block], k
        cdef Py_ssize_t width = self.first_column[block + 1] - low
        for k in range(self.n_outputs):
            simd.combine(
                row_of(self.target, k) + low, row_of(origin, k) + low, -step,
                row_of(self.gradient, k) + low, width,
            )

    cdef bint move(self, Py_ssize_t block, double step) noexcept nogil:
        """Move a block to the proximal point of ``target``; tell whether it changed."""
        cdef Py_ssize_t low = self.first_column[block], j, k
        cdef Py_ssize_t high = self.first_column[block + 1]
        cdef bint moved = False
        cdef double* coef
        cdef double* target
        self.prox(self.target, block, step)
        for k in range(self.n_outputs):
            coef, target = row_of(self.coef, k), row_of(self.target, k)
            for j in range(low, high):
                if target[j] != coef[j]:
                    self.lines.add(j, target[j] - coef[j], row_of(self.raw, k))
                    coef[j], moved = target[j], True
        cdef Py_ssize_t first = self.lines.start[low]
        cdef Py_ssize_t count = self.lines.start[high] - first
        if moved and 2 * count >= self.n_rows:
            self.loss.gradient(
                self.loss.rows, self.raw.values, self.loss_gradient.values
            )
        elif moved:
            _update_rows(self, self.lines.index + first, count)
        return moved


cdef void _update_rows(
    BlockPoint point, const uint32_t* rows, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t q, k
    for q in range(count):
        put_row(point.batch, q, rows[q], point.loss.rows.weights[rows[q]])
    for k in range(point.n_outputs):
        for q in range(count):
            row_of(point.batch_raw, k)[q] = row_of(point.raw, k)[rows[q]]
    point.batch.gradient(count, point.batch_raw, point.batch_gradient)
    for k in range(point.n_outputs):
        for q in range(count):
            row_of(point.loss_gradient, k)[rows[q]] = row_of(point.batch_gradient, k)[q]


def power_iterations(
    Lines columns, edges, curvature, Py_ssize_t iterations, start, out
):
    """Estimate the top eigenvalue of A' diag(curvature) A in each block of columns.

    The iteration runs in place of ``start``.
    """
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t block, low, high, _, n_blocks = len(out), n = columns.length
    cdef Indices edge = arrays.read_indices(edges, n_blocks + 1)
    cdef Vector weights = arrays.read(curvature, n)
    cdef double* vector = arrays.write(start, columns.count)
    cdef double* values = arrays.write(out, n_blocks)
    cdef double* image = arrays.allocate(n)
    cdef double norm
    with nogil:
        for block in range(n_blocks):
            low, high = edge[block], edge[block + 1]
            values[block] = columns.weighted_square(low, weights)
            norm = sqrt(simd.dot(vector + low, vector + low, high - low))
            for _ in range(iterations if high - low > 1 else 0):
                if norm == 0.0:
                    break
                simd.scale(vector + low, 1.0 / norm, vector + low, high - low)
                simd.fill(image, 0.0, n)
                columns.add_each(low, high, vector, image)
                simd.multiply(image, image, weights, n)
                columns.dot_each(low, high, image, vector)
                norm = sqrt(simd.dot(vector + low, vector + low, high - low))
                values[block] = norm
