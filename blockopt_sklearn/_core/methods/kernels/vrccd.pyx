"""VR-CCD's cycles; ``methods/vrccd.py`` has the algorithm."""

cimport cython

from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices, Table, row_of, size_of
from .batches cimport RowKernel
from .metric cimport Block

# A point, with its predictions and its loss gradient on the batch.
ctypedef struct Evaluation:
    Table coef
    Table raw
    Table loss_gradient


@cython.final
cdef class Cycles(RowKernel):
    """Runs cycles on batches of up to ``size`` rows."""

    cdef bint batch_per_block, large
    # The iterate x, and x', which is the last cycle's at the same block.
    cdef Evaluation now, lagged
    # Packed: the estimates g, each block's last move, and work space.
    cdef double* estimate
    cdef double* moves
    cdef double* x
    cdef double* gradient

    def __init__(self, sub, metric, Py_ssize_t size, bint batch_per_block):
        super().__init__(sub, metric, size)
        self.batch_per_block = batch_per_block
        self.now, self.lagged = self.new_evaluation(size), self.new_evaluation(size)
        self.estimate, self.moves = self.new_packed(), self.new_packed()
        self.x, self.gradient = self.new_packed(), self.new_packed()

    cdef Evaluation new_evaluation(self, Py_ssize_t size) except *:
        return Evaluation(
            self.allocate_table(self.n_outputs, self.n_columns),
            self.allocate_table(self.n_outputs, size),
            self.allocate_table(self.n_outputs, size),
        )

    def restart(self, coef, estimate):
        """Start at rest from a point, with an estimate of its gradient."""
        cdef Buffers arrays = Buffers()
        cdef Table gradient = arrays.read_table(estimate, self.n_columns)
        cdef Py_ssize_t b, size = size_of(self.lagged.coef)
        cdef Block block
        simd.copy_into(self.lagged.coef.values, arrays.read(coef, size), size)
        simd.fill(self.moves, 0.0, self.metric.size)
        for b in range(self.metric.n_blocks):
            block = self.metric.blocks[b]
            self.metric.gather(block, gradient, self.estimate + block.first)

    def run(self, coef, draws, double step):
        """Update ``coef`` for as many cycles as there are batches for."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t b, _, turn = 0, count = len(draws.large)
        cdef Indices large = arrays.read_indices(draws.large, count)
        cdef Indices starts = arrays.read_indices(draws.starts, count + 1)
        cdef Indices rows = arrays.read_indices(draws.rows, starts[count])
        cdef Table weights = arrays.read_table(draws.weights, self.n_rows)
        self.now.coef = arrays.write_table(coef, self.n_columns)
        with nogil:
            for _ in range(count):
                if turn >= count:
                    break
                for b in range(self.metric.n_blocks):
                    if self.batch_per_block or b == 0:
                        self.large = large[turn]
                        self.load(
                            rows + starts[turn], starts[turn + 1] - starts[turn],
                            starts[count] - starts[turn], row_of(weights, self.large),
                        )
                        self.predict(self.now.coef, self.now.raw)
                        if not self.large:
                            self.predict(self.lagged.coef, self.lagged.raw)
                        turn += 1
                    self.estimate_gradient(self.metric.blocks[b])
                    self.step_on(b, step)

    cdef void estimate_gradient(self, Block block) noexcept nogil:
        cdef Table change = self.now.loss_gradient, earlier = self.lagged.loss_gradient
        cdef double* estimate = self.estimate + block.first
        cdef Py_ssize_t k
        self.batch.gradient(self.size, self.now.raw, change)
        if self.large:
            self.correlate(block, change, estimate)
            return
        self.batch.gradient(self.size, self.lagged.raw, earlier)
        for k in range(block.first_output, block.last_output):
            simd.add_multiple(row_of(change, k), -1.0, row_of(earlier, k), self.size)
        self.correlate(block, change, self.gradient)
        simd.add_multiple(estimate, 1.0, self.gradient, block.size)

    cdef int step_on(self, Py_ssize_t b, double step) except -1 nogil:
        cdef Block block = self.metric.blocks[b]
        cdef double* x = self.x + block.first
        cdef double* move = self.moves + block.first
        # The next block may have the same batch, whose predictions must then follow.
        cdef bint follows = not self.batch_per_block and b + 1 < self.metric.n_blocks
        self.metric.add(block, 1.0, move, self.lagged.coef)
        if follows and not self.large:
            self.add_move(block, move, self.lagged.raw)
        self.metric.gather(block, self.now.coef, x)
        simd.scale(move, -1.0, x, block.size)
        simd.copy_into(self.gradient, self.estimate + block.first, block.size)
        self.metric.add_ridge(b, x, self.gradient)
        self.metric.step(b, x, self.gradient, step)
        simd.add_multiple(move, 1.0, x, block.size)
        self.metric.put(block, x, self.now.coef)
        if follows:
            self.add_move(block, move, self.now.raw)
        return 0
