"""What the methods' kernels share: a subproblem in a metric, and its columns."""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint32_t

from ...losses.kernel cimport put_row
from ...runtime cimport simd
from ...runtime.buffers cimport Indices, row_of, size_of
from .tiles cimport Window

import numpy as np

# BLAS also takes the gaps of a block, which pays if it fills this share of its extent.
cdef double FILLED = 0.15


cdef class BlockKernel(Buffers):
    """``lines`` are the design's rows or its columns, as the method reads them."""

    def __init__(self, sub, Metric metric, Lines lines):
        self.lines, self.loss, self.metric = lines, sub.loss.kernel, metric
        self.n_outputs, self.n_rows = self.loss.n_outputs, self.loss.rows.count
        self.n_columns = sub.design.n_columns
        self.spare = self.allocate_table(self.n_outputs, self.n_columns)
        if sub.design.centres is not None:
            self.centres = self.read(sub.design.centres, self.n_columns)
        fits_blas = max(self.n_rows, self.n_columns) < 2**31
        if lines.dense and fits_blas and self.n_outputs >= FEWEST_FOR_BLAS:
            self.tiles = Tiles(lines)

    cdef bint takes_blas(self, Block block) noexcept nogil:
        cdef Py_ssize_t count = block.last_output - block.first_output
        return self.tiles is not None and count >= FEWEST_FOR_BLAS

    cdef void clear_spare(self, Block block) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(block.first_output, block.last_output):
            simd.fill(row_of(self.spare, k) + block.low, 0.0, block.high - block.low)

    cdef double* new_packed(self) except NULL:
        cdef double* values = self.allocate(self.metric.size)
        simd.fill(values, 0.0, self.metric.size)
        return values


cdef inline bint _by_blas(BlockKernel kernel, Block block) noexcept nogil:
    cdef Py_ssize_t count = block.last_output - block.first_output
    cdef bint is_filled = block.size >= FILLED * count * (block.high - block.low)
    return is_filled and kernel.takes_blas(block)


cdef inline Window _columns_of(BlockKernel kernel, Block block) noexcept nogil:
    return Window(NULL, block.low, block.high - block.low, 0, kernel.n_rows)


cdef class ColumnKernel(BlockKernel):
    def __init__(self, sub, Metric metric):
        super().__init__(sub, metric, sub.design.columns)

    cdef void correlate(self, Block block, Table rows, double* out) noexcept nogil:
        """Write the products of a block's columns with each output's ``rows``."""
        cdef Indices outputs = self.metric.outputs, columns = self.metric.columns
        cdef Py_ssize_t turn, c, k, width = block.high - block.low
        cdef double* products
        if _by_blas(self, block):
            self.clear_spare(block)
            self.tiles.add_dots(
                _columns_of(self, block), 1.0, outputs_of(block, rows, 0),
                outputs_of(block, self.spare, block.low),
            )
            self.metric.gather(block, self.spare, out)
            return
        if columns:  # column by column, which then stays in cache for all its outputs
            for turn in range(block.first, block.first + block.size):
                c = block.first + self.metric.by_column[turn]
                row_of(self.spare, outputs[c])[columns[c]] = self.lines.dot(
                    columns[c], row_of(rows, outputs[c])
                )
        for k in range(block.first_output, block.last_output):
            products = row_of(self.spare, k)
            if not columns:
                self.lines.dot_each(block.low, block.high, row_of(rows, k), products)
            if self.centres:
                simd.add_multiple(
                    products + block.low, -simd.sum_of(row_of(rows, k), self.n_rows),
                    self.centres + block.low, width,
                )
        self.metric.gather(block, self.spare, out)

    cdef void add_columns(self, Block block, Vector move, Table raw) noexcept nogil:
        """Add to a linear predictor what a move of one block changes."""
        cdef Indices outputs = self.metric.outputs, columns = self.metric.columns
        cdef Py_ssize_t turn, c, i, k, width = block.high - block.low
        cdef double* moves
        cdef double mean
        if _by_blas(self, block):
            self.clear_spare(block)
            self.metric.put(block, move, self.spare)
            self.tiles.add_combinations(
                _columns_of(self, block), outputs_of(block, self.spare, block.low),
                outputs_of(block, raw, 0),
            )
            return
        if columns:
            for turn in range(block.first, block.first + block.size):
                c = self.metric.by_column[turn]
                if move[c] != 0.0:
                    k = outputs[block.first + c]
                    self.lines.add(columns[block.first + c], move[c], row_of(raw, k))
            if not self.centres:
                return
            self.clear_spare(block)
        self.metric.put(block, move, self.spare)
        for k in range(block.first_output, block.last_output):
            moves = row_of(self.spare, k)
            if not columns:
                self.lines.add_each(block.low, block.high, moves, row_of(raw, k))
            if self.centres:
                mean = simd.dot(self.centres + block.low, moves + block.low, width)
                for i in range(self.n_rows):
                    row_of(raw, k)[i] -= mean


@cython.final
cdef class BlockPoint(ColumnKernel):
    """Coefficients that change one block at a time.

    The linear predictor and the loss gradient follow, at the cost of a block's values.
    """

    def __init__(self, sub, Metric metric):
        super().__init__(sub, metric)
        self.coef = self.allocate_table(self.n_outputs, self.n_columns)
        self.raw = self.allocate_table(self.n_outputs, self.n_rows)
        self.loss_gradient = self.allocate_table(self.n_outputs, self.n_rows)
        self.x, self.gradient = self.new_packed(), self.new_packed()
        self.target, self.moves = self.new_packed(), self.new_packed()
        cdef bint touches_all = self.lines.dense or metric.columns or self.centres
        cdef Py_ssize_t size = 0 if touches_all else self.n_rows // 2 + 1
        self.batch = Batch(self.loss, size)
        self.batch_raw = self.allocate_table(self.n_outputs, size)
        self.batch_gradient = self.allocate_table(self.n_outputs, size)

    def go_to(self, point):
        _fill(self.coef, point.coef)
        _fill(self.raw, point.raw_prediction)
        _fill(self.loss_gradient, point.terms.loss_gradient)

    @property
    def coefficients(self):
        out = np.empty((self.n_outputs, self.n_columns))
        simd.copy_into(Buffers().write(out, 0), self.coef.values, size_of(self.coef))
        return out

    cdef void write_gradient(self, Py_ssize_t b, double* out) noexcept nogil:
        """Write a block's coefficients in ``x``, and their gradient in ``out``."""
        cdef Block block = self.metric.blocks[b]
        self.metric.gather(block, self.coef, self.x + block.first)
        self.correlate(block, self.loss_gradient, out + block.first)
        self.metric.add_ridge(b, self.x + block.first, out + block.first)

    cdef bint step_from(
        self, Py_ssize_t b, Vector origin, double length
    ) except -1 nogil:
        """Move a block to the proximal step along ``gradient`` from a packed point."""
        cdef Block block = self.metric.blocks[b]
        if origin != self.target:
            simd.copy_into(self.target + block.first, origin + block.first, block.size)
        self.metric.step(
            b, self.target + block.first, self.gradient + block.first, length
        )
        return self.move(b)

    cdef bint move(self, Py_ssize_t b) noexcept nogil:
        """Move a block from ``x`` to ``target``; tell whether that is a change."""
        cdef Block block = self.metric.blocks[b]
        cdef double* move = self.moves + block.first
        cdef Vector target = self.target + block.first
        simd.combine(move, target, -1.0, self.x + block.first, block.size)
        if simd.absolute_sum(move, block.size) == 0.0:
            return False
        simd.copy_into(self.x + block.first, target, block.size)
        self.metric.put(block, target, self.coef)
        self.add_columns(block, move, self.raw)
        cdef Py_ssize_t first = self.lines.start[block.low]
        cdef Py_ssize_t count = self.lines.start[block.high] - first
        if count < self.batch_raw.n_columns:
            _update_rows(self, self.lines.index + first, count)
        else:
            self.loss.gradient(
                self.loss.rows, self.raw.values, self.loss_gradient.values
            )
        return True


cdef int _fill(Table table, array) except -1:
    cdef Buffers arrays = Buffers()
    simd.copy_into(table.values, arrays.read(array, size_of(table)), size_of(table))
    return 0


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
    Lines columns, centres, edges, curvature, Py_ssize_t iterations, start, out
):
    """Estimate the top eigenvalue of A' diag(curvature) A in each block of columns.

    A is the columns less their ``centres``. The iteration runs in place of ``start``.
    """
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t block, low, high, _, n_blocks = len(out), n = columns.length
    cdef Indices edge = arrays.read_indices(edges, n_blocks + 1)
    cdef Vector weights = arrays.read(curvature, n)
    cdef double* vector = arrays.write(start, columns.count)
    cdef double* values = arrays.write(out, n_blocks)
    cdef double* image = arrays.allocate(n)
    cdef Vector centre = arrays.read(centres, columns.count)
    cdef double norm, mean
    with nogil:
        for block in range(n_blocks):
            low, high = edge[block], edge[block + 1]
            values[block] = columns.weighted_square(low, weights)
            norm = sqrt(simd.dot(vector + low, vector + low, high - low))
            for _ in range(iterations if high - low > 1 else 0):
                if norm == 0.0:
                    break
                simd.scale(vector + low, 1.0 / norm, vector + low, high - low)
                mean = simd.dot(centre + low, vector + low, high - low)
                simd.fill(image, -mean, n)
                columns.add_each(low, high, vector, image)
                simd.multiply(image, image, weights, n)
                columns.dot_each(low, high, image, vector)
                mean = simd.sum_of(image, n)
                simd.add_multiple(vector + low, -mean, centre + low, high - low)
                norm = sqrt(simd.dot(vector + low, vector + low, high - low))
                values[block] = norm
