"""VR-CCD's cycles; ``methods/vrccd.py`` has the algorithm."""

cimport cython

from ...linalg.storage cimport Span, between, seek, span_add, span_dot
from ...losses.kernel cimport Batch, put_row
from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices, Table, row_of
from ...runtime.simd cimport Vector, vectorised
from .blocks cimport AHEAD, BlockKernel, prefetch_rows

# A point, with its predictions and loss gradient on the batch, and a block's move.
ctypedef struct Evaluation:
    Table coef
    Table raw
    Table loss_gradient
    Table move


cdef vectorised _step(
    double* coef, double* lagged, double* lagged_move, Vector estimate, double step,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(count):
        lagged_move[j], lagged[j] = coef[j] - lagged[j], coef[j]
        coef[j] -= step * estimate[j]


@cython.final
cdef class Cycles(BlockKernel):
    """Runs cycles on batches of up to ``size`` rows, and updates ``estimate``."""

    cdef Vector offsets
    cdef bint batch_per_block
    cdef Table estimate
    # The iterate, and the last cycle's at the same block position.
    cdef Evaluation now, lagged
    # The batch: whether it is a large one, and each row's part of the block in hand.
    cdef Batch batch
    cdef bint large
    cdef Py_ssize_t size
    cdef Span* spans

    def __init__(
        self, sub, blocks, coef, estimate, Py_ssize_t size, bint batch_per_block
    ):
        super().__init__(sub, blocks, sub.design.rows)
        self.offsets = self.read(sub.row_offsets, self.n_rows)
        self.batch_per_block = batch_per_block
        self.estimate = self.write_table(estimate, self.n_columns)
        self.now, self.lagged = self.new_evaluation(size), self.new_evaluation(size)
        self.lagged.coef = self.write_table(coef.copy(), self.n_columns)
        self.batch = Batch(self.loss, size)
        self.spans = <Span*>self.allocate_indices(size * sizeof(Span) // sizeof(size))

    cdef Evaluation new_evaluation(self, Py_ssize_t size) except *:
        return Evaluation(
            Table(NULL, 0, 0), self.allocate_table(self.n_outputs, size),
            self.allocate_table(self.n_outputs, size), self.new_coefficients(),
        )

    def run(self, coef, draws, double step):
        """Update ``coef`` for as many cycles as there are batches for."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t block, turn = 0, count = len(draws.large)
        cdef Indices large = arrays.read_indices(draws.large, count)
        cdef Indices starts = arrays.read_indices(draws.starts, count + 1)
        cdef Indices rows = arrays.read_indices(draws.rows, starts[count])
        cdef Table weights = arrays.read_table(draws.weights, self.n_rows)
        self.now.coef = arrays.write_table(coef, self.n_columns)
        with nogil:
            while turn < count:
                for block in range(self.n_blocks):
                    if self.batch_per_block or block == 0:
                        self.large = large[turn]
                        self.load_batch(
                            rows + starts[turn], starts[turn + 1] - starts[turn],
                            row_of(weights, self.large), self.first_column[block],
                        )
                        turn += 1
                    self.estimate_gradient(block)
                    self.step_on(block, step)

    cdef void load_batch(
        self, Indices rows, Py_ssize_t size, Vector weights, Py_ssize_t low
    ) noexcept nogil:
        """Gather some rows, or all if none, with their predictions now and lagged."""
        cdef Py_ssize_t q, k, row
        cdef double weight
        self.size = size if size else self.n_rows
        for q in range(self.size):
            if q + 2 * AHEAD < size:
                prefetch_rows(self, rows + q, weights, self.offsets)
            row = rows[q] if size else q
            weight = weights[row] / size if size else self.loss.rows.weights[row]
            put_row(self.batch, q, row, weight)
            self.spans[q] = between(self.lines, row, low, self.n_columns)
            self.spans[q].last = self.spans[q].first
            for k in range(self.n_outputs):
                row_of(self.now.raw, k)[q] = self.offsets[row] + self.lines.dot(
                    row, row_of(self.now.coef, k)
                )
                if not self.large:
                    row_of(self.lagged.raw, k)[q] = self.offsets[row] + self.lines.dot(
                        row, row_of(self.lagged.coef, k)
                    )

    cdef void estimate_gradient(self, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t low = self.first_column[block], q, k
        cdef Py_ssize_t high = self.first_column[block + 1]
        cdef Table change = self.now.loss_gradient
        cdef Span span
        self.batch.gradient(self.size, self.now.raw, change)
        if not self.large:
            self.batch.gradient(self.size, self.lagged.raw, self.lagged.loss_gradient)
        for k in range(self.n_outputs):
            if self.large:
                simd.fill(row_of(self.estimate, k) + low, 0.0, high - low)
            else:
                simd.add_multiple(
                    row_of(change, k), -1.0, row_of(self.lagged.loss_gradient, k),
                    self.size,
                )
        for q in range(self.size):
            span = self.spans[q]  # this block's part starts where the last one's ended
            span.first, span.last = span.last, self.lines.start[span.line + 1]
            if high < self.n_columns:
                span.last = seek(self.lines, span, high)
            self.spans[q] = span
            for k in range(self.n_outputs):
                span_add(
                    self.lines, span, row_of(change, k)[q], row_of(self.estimate, k)
                )

    cdef void step_on(self, Py_ssize_t block, double step) noexcept nogil:
        cdef Py_ssize_t low = self.first_column[block], q, k, at
        cdef Py_ssize_t width = self.first_column[block + 1] - low
        cdef double* coef = self.now.coef.values
        cdef double* lagged = self.lagged.coef.values
        for k in range(self.n_outputs):
            at = k * self.n_columns + low
            _step(
                coef + at, lagged + at, self.lagged.move.values + at,
                self.estimate.values + at, step, width,
            )
        self.prox(self.now.coef, block, step)
        if self.batch_per_block or block == self.n_blocks - 1:
            return
        # The next block has the same batch, whose predictions must follow.
        for k in range(self.n_outputs):
            at = k * self.n_columns + low
            simd.combine(self.now.move.values + at, coef + at, -1.0, lagged + at, width)
            for q in range(self.size):
                row_of(self.now.raw, k)[q] += span_dot(
                    self.lines, self.spans[q], row_of(self.now.move, k)
                )
                if not self.large:
                    row_of(self.lagged.raw, k)[q] += span_dot(
                        self.lines, self.spans[q], row_of(self.lagged.move, k)
                    )
