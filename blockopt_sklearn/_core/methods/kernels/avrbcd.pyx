"""AVRBCD's steps, in the lazy form; ``methods/avrbcd.py`` has the algorithm."""

cimport cython

from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices, Table, row_of, size_of
from ...runtime.simd cimport Vector, vectorised
from .batches cimport RowKernel
from .metric cimport Block

# From here on ``fade`` is multiplied into xi, before either leaves float64's range.
cdef double FADED = 1e-150


cdef vectorised _fade_into(Table xi, double fade) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(size_of(xi)):
        # What has faded twice over would decay into slow denormal numbers.
        xi.values[c] *= fade
        xi.values[c] = xi.values[c] if abs(xi.values[c]) > FADED * FADED else 0.0


@cython.final
cdef class Steps(RowKernel):
    """Draws count with these ``weights``, in batches of ``size`` rows."""

    cdef Vector weights
    cdef Table raw, loss_gradient
    # Packed work space.
    cdef double* target
    cdef double* gradient
    cdef double* move
    # What stays fixed during an epoch; see ``Epoch``.
    cdef Buffers epoch_arrays
    cdef double step, gamma, push, a1
    cdef Table mu, snapshot_gradient
    cdef Indices active
    # The point y is base + fade * xi.
    cdef Table z, base, xi
    cdef readonly double fade

    def __init__(self, sub, metric, weights, Py_ssize_t size):
        super().__init__(sub, metric, size)
        self.weights = self.read(weights, self.n_rows)
        self.raw = self.allocate_table(self.n_outputs, size)
        self.loss_gradient = self.allocate_table(self.n_outputs, size)
        self.target, self.gradient = self.new_packed(), self.new_packed()
        self.move = self.new_packed()

    def begin_epoch(self, epoch, z, base, xi):
        """Start with a ``fade`` of one. The three arrays are updated in place."""
        cdef Buffers arrays = Buffers()
        self.epoch_arrays, self.fade = arrays, 1.0
        self.step, self.gamma = epoch.step, epoch.gamma
        self.push, self.a1 = epoch.push, epoch.a1
        self.mu = arrays.read_table(epoch.gradient, self.n_columns)
        self.snapshot_gradient = arrays.read_table(epoch.loss_gradient, self.n_rows)
        self.active = arrays.read_indices(epoch.active, self.metric.n_blocks)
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
                    self.load(rows, self.raw.n_columns, end - rows, self.weights)
                    self.estimate_gradient(blocks[turn])
                    self.step_on(blocks[turn])
                    rows += self.size

    cdef void estimate_gradient(self, Py_ssize_t b) noexcept nogil:
        cdef Block block = self.metric.blocks[b]
        cdef Py_ssize_t q, k
        cdef double* change
        self.predict(self.base, self.raw)
        if self.a1:  # else xi has faded at once
            self.add_predictions(self.everything(), self.fade, self.xi, self.raw)
        self.batch.gradient(self.size, self.raw, self.loss_gradient)
        for k in range(block.first_output, block.last_output):
            change = row_of(self.loss_gradient, k)
            for q in range(self.size):
                change[q] -= row_of(self.snapshot_gradient, k)[self.rows[q]]
        self.correlate(block, self.loss_gradient, self.gradient)
        self.metric.gather(block, self.mu, self.move)
        simd.add_multiple(self.gradient, 1.0, self.move, block.size)
        if self.metric.columns:  # only then can the ridge be in the metric
            self.metric.gather(block, self.base, self.move)
            self.metric.gather(block, self.xi, self.target)
            simd.add_multiple(self.move, self.fade, self.target, block.size)
            self.metric.add_ridge(b, self.move, self.gradient)

    cdef int step_on(self, Py_ssize_t b) except -1 nogil:
        cdef Block block = self.metric.blocks[b]
        cdef double* z = self.target + block.first
        self.metric.gather(block, self.z, z)
        simd.scale(self.move, -1.0, z, block.size)
        self.metric.step(b, z, self.gradient, self.step)
        simd.add_multiple(self.move, 1.0, z, block.size)
        self.metric.put(block, z, self.z)
        self.metric.add(block, self.gamma, self.move, self.base)
        self.metric.add(block, self.push / self.fade, self.move, self.xi)
        return 0
