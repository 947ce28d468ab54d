"""What the stochastic methods' kernels share: products with a batch of rows."""

from ...linalg.storage cimport Span, between, span_add, span_dot
from ...losses.kernel cimport put_row
from ...runtime cimport simd
from ...runtime.buffers cimport row_of
from .blocks cimport outputs_of
from .tiles cimport Window

# Rows that are drawn at random miss the cache, so they are asked for this many ahead.
cdef enum:
    AHEAD = 4


cdef inline void _prefetch(
    RowKernel kernel, Indices rows, Vector weights
) noexcept nogil:
    """Ask for one coming row's numbers, and for the first values of a nearer one."""
    cdef Py_ssize_t far = rows[2 * AHEAD], first = kernel.lines.start[rows[AHEAD]]
    simd.prefetch(kernel.lines.start + far)
    simd.prefetch(kernel.loss.rows.targets + far)
    simd.prefetch(weights + far)
    simd.prefetch(kernel.offsets + far)
    if kernel.lines.data.doubles:
        simd.prefetch(kernel.lines.data.doubles + first)
    else:
        simd.prefetch(kernel.lines.data.singles + first)
    if not kernel.lines.dense:
        simd.prefetch(kernel.lines.index + first)


cdef inline Window _rows_in(RowKernel kernel, Block block) noexcept nogil:
    return Window(kernel.rows, 0, kernel.size, block.low, block.high)


cdef class RowKernel(BlockKernel):
    """Holds a batch of up to ``capacity`` rows. Tables by row are that wide.

    The outputs take turns on a ``tile`` of rows with about as many values as there are
    columns, so that neither the rows nor an output's coefficients leave the cache.
    """

    def __init__(self, sub, metric, Py_ssize_t capacity):
        super().__init__(sub, metric, sub.design.rows)
        self.offsets = self.read(sub.row_offsets, self.n_rows)
        self.tile = max(1, self.n_rows * self.n_columns // max(sub.design.n_values, 1))
        self.batch = Batch(self.loss, capacity)
        self.rows = self.allocate_indices(capacity)

    cdef void load(
        self, Indices rows, Py_ssize_t size, Py_ssize_t n_drawn, Vector weights
    ) noexcept nogil:
        """Take the first of some drawn rows; or all the design's, if ``size`` is 0."""
        cdef Py_ssize_t q
        self.size = size if size else self.n_rows
        for q in range(size):
            if q + 2 * AHEAD < n_drawn:
                _prefetch(self, rows + q, weights)
            self.rows[q] = rows[q]
            put_row(self.batch, q, rows[q], weights[rows[q]] / size)
        for q in range(0 if size else self.n_rows):
            self.rows[q] = q
            put_row(self.batch, q, q, self.loss.rows.weights[q])

    cdef Block everything(self) noexcept nogil:
        return Block(0, 0, 0, self.n_columns, 0, self.n_outputs)

    cdef void predict(self, Table coef, Table raw) noexcept nogil:
        cdef Py_ssize_t k, q
        for k in range(self.n_outputs):
            for q in range(self.size):
                row_of(raw, k)[q] = self.offsets[self.rows[q]]
        self.add_predictions(self.everything(), 1.0, coef, raw)

    cdef void add_predictions(
        self, Block block, double factor, Table coef, Table raw
    ) noexcept nogil:
        """Add a multiple of the predictions from all that a block lies within."""
        cdef Py_ssize_t k, q, tile, first, width = block.high - block.low
        cdef double mean
        cdef Span span
        if self.takes_blas(block):
            self.tiles.add_dots(
                _rows_in(self, block), factor, outputs_of(block, coef, 0),
                outputs_of(block, raw, 0),
            )
            return
        for tile in range((self.size + self.tile - 1) // self.tile):
            first = tile * self.tile
            for k in range(block.first_output, block.last_output):
                for q in range(first, min(first + self.tile, self.size)):
                    span = between(self.lines, self.rows[q], block.low, block.high)
                    row_of(raw, k)[q] += factor * span_dot(
                        self.lines, span, row_of(coef, k)
                    )
        for k in range(block.first_output, block.last_output if self.centres else 0):
            mean = simd.dot(
                self.centres + block.low, row_of(coef, k) + block.low, width
            )
            for q in range(self.size):
                row_of(raw, k)[q] -= factor * mean

    cdef void add_move(self, Block block, Vector move, Table raw) noexcept nogil:
        """Add to the batch's predictions what a move of one block changes."""
        if self.metric.columns:  # then the block may have gaps
            self.clear_spare(block)
        self.metric.put(block, move, self.spare)
        self.add_predictions(block, 1.0, self.spare, raw)

    cdef void correlate(self, Block block, Table rows, double* out) noexcept nogil:
        """Write the products of a block's columns with each output's ``rows``."""
        cdef Py_ssize_t k, q, tile, first, width = block.high - block.low
        cdef double* products
        cdef Span span
        if self.takes_blas(block):
            self.clear_spare(block)
            self.tiles.add_combinations(
                _rows_in(self, block), outputs_of(block, rows, 0),
                outputs_of(block, self.spare, 0),
            )
            self.metric.gather(block, self.spare, out)
            return
        for k in range(block.first_output, block.last_output):
            products = row_of(self.spare, k) + block.low
            if self.centres:
                simd.scale(
                    products, -simd.sum_of(row_of(rows, k), self.size),
                    self.centres + block.low, width,
                )
            else:
                simd.fill(products, 0.0, width)
        for tile in range((self.size + self.tile - 1) // self.tile):
            first = tile * self.tile
            for k in range(block.first_output, block.last_output):
                for q in range(first, min(first + self.tile, self.size)):
                    span = between(self.lines, self.rows[q], block.low, block.high)
                    span_add(
                        self.lines, span, row_of(rows, k)[q], row_of(self.spare, k)
                    )
        self.metric.gather(block, self.spare, out)
