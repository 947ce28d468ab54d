"""AVRBCD's steps, in the lazy form; ``methods/avrbcd.py`` has the algorithm."""

cimport cython

from ...linalg.storage cimport Span, between, span_add
from ...losses.kernel cimport Batch, put_row
from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices, Table, row_of, size_of
from ...runtime.simd cimport Vector, vectorised
from .blocks cimport AHEAD, BlockKernel, prefetch_rows

# From here on ``fade`` is multiplied into xi, before either leaves float64's range.
cdef double FADED = 1e-150


cdef vectorised _follow(
    Vector target, double* z, double* base, double* xi, double gamma, double push,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double move
    for j in range(count):
        move, z[j] = target[j] - z[j], target[j]
        base[j] += gamma * move
        xi[j] += push * move


cdef vectorised _fade_into(Table xi, double fade) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(size_of(xi)):
        # The tiny term keeps it from decaying into slow denormal numbers.
        xi.values[c] = fade * xi.values[c] + 1e-100


@cython.final
cdef class Steps(BlockKernel):
    """Draws count with these ``weights``, in batches of ``size`` rows."""

    cdef Vector offsets, weights
    cdef Batch batch
    cdef Table raw, loss_gradient, target
    # What stays fixed during an epoch; see ``Epoch``.
    cdef Buffers epoch_arrays
    cdef double step, gamma, push, a1
    cdef Table mu, snapshot_gradient
    cdef Indices active
    # The point y is base + fade * xi.
    cdef Table z, base, xi
    cdef readonly double fade

    def __init__(self, sub, blocks, weights, Py_ssize_t size):
        super().__init__(sub, blocks, sub.design.rows)
        self.offsets = self.read(sub.row_offsets, self.n_rows)
        self.weights = self.read(weights, self.n_rows)
        self.batch = Batch(self.loss, size)
        self.raw = self.allocate_table(self.n_outputs, size)
        self.loss_gradient = self.allocate_table(self.n_outputs, size)
        self.target = self.new_coefficients()

    def begin_epoch(self, epoch, z, base, xi):
        """Start with a ``fade`` of one. The three arrays are updated in place."""
        cdef Buffers arrays = Buffers()
        self.epoch_arrays, self.fade = arrays, 1.0
        self.step, self.gamma = epoch.step, epoch.gamma
        self.push, self.a1 = epoch.push, epoch.a1
        self.mu = arrays.read_table(epoch.gradient, self.n_columns)
        self.snapshot_gradient = arrays.read_table(epoch.loss_gradient, self.n_rows)
        self.active = arrays.read_indices(epoch.active, self.n_blocks)
        self.z = arrays.write_table(z, self.n_columns)
        self.base = arrays.write_table(base, self.n_columns)
        self.xi = arrays.write_table(xi, self.n_columns)

    def run(self, order, draws):
        """Step on the blocks in ``order``; each active one takes the next draws."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t turn, count = len(order)
        cdef Indices blocks = arrays.read_indices(order, count)
        cdef Indices rows = arrays.read_indices(draws, 0)
        cdef Indices end = rows + <Py_ssize_t>len(draws)
        with nogil:
            for turn in range(count):
                self.fade *= self.a1
                if self.fade < FADED:
                    _fade_into(self.xi, self.fade)
                    self.fade = 1.0
                if self.active[blocks[turn]]:
                    self.evaluate(rows, end - rows)
                    self.step_on(blocks[turn], rows)
                    rows += self.raw.n_columns

    cdef void evaluate(self, Indices rows, Py_ssize_t n_drawn) noexcept nogil:
        """Write the loss gradient at y, on a batch of the first rows drawn."""
        cdef Py_ssize_t q, k, row
        for q in range(self.raw.n_columns):
            if q + 2 * AHEAD < n_drawn:
                prefetch_rows(self, rows + q, self.weights, self.offsets)
            row = rows[q]
            put_row(self.batch, q, row, self.weights[row])
            for k in range(self.n_outputs):
                row_of(self.raw, k)[q] = (
                    self.lines.dot(row, row_of(self.base, k))
                    + self.offsets[row]
                    + self.fade * self.lines.dot(row, row_of(self.xi, k))
                )
        self.batch.gradient(self.raw.n_columns, self.raw, self.loss_gradient)

    cdef void step_on(self, Py_ssize_t block, Indices rows) noexcept nogil:
        cdef Py_ssize_t low = self.first_column[block], q, k, at
        cdef Py_ssize_t high = self.first_column[block + 1]
        cdef double* target = self.target.values
        cdef double change
        cdef Span span
        for k in range(self.n_outputs):
            at = k * self.n_columns + low
            simd.combine(
                target + at, self.z.values + at, -self.step, self.mu.values + at,
                high - low,
            )
        for q in range(self.raw.n_columns):
            span = between(self.lines, rows[q], low, high)
            for k in range(self.n_outputs):
                change = row_of(self.loss_gradient, k)[q]
                change -= row_of(self.snapshot_gradient, k)[rows[q]]
                span_add(self.lines, span, -self.step * change, row_of(self.target, k))
        self.prox(self.target, block, self.step)
        for k in range(self.n_outputs):
            at = k * self.n_columns + low
            _follow(
                target + at, self.z.values + at, self.base.values + at,
                self.xi.values + at, self.gamma, self.push / self.fade, high - low,
            )
