"""AVRBCD's steps at the cost of their rows' nonzeros; see ``lazy.pyx``.

A record has z, the snapshot's gradient and, with several blocks, xi as it was at the
time in its ``mark``. The rows' correction is added to z at once, and the rest of that
step when the column is next read.

Each move of z adds to xi, which fades by a1 at every step. In a phase, each move is r
times the last. So their sum follows from one number for each visit i to the block:

    wake_i = (1 + wake_(i-1) * a1 ** (the steps between the two visits)) / r
"""

cimport cython
from libc.stdint cimport uint32_t

from ...linalg.storage cimport Span, between, value_at, whole
from ...runtime.buffers cimport Buffers, Indices, Table, row_of
from ...runtime.simd cimport Vector, vectorised
from .lazy cimport (
    MOST_PHASES,
    Head,
    LazyKernel,
    Phase,
    Records,
    begin_row,
    catch_up,
    coef_of,
    decay_over,
    head_at,
    head_of,
    l1_of,
    phase_from,
)
from .metric cimport Block

import numpy as np


@cython.final
cdef class LazySteps(LazyKernel):
    """It serves as ``Steps`` does, and brings the arrays up to date after each run."""

    cdef readonly double fade
    cdef Vector weights
    cdef Table raw, loss_gradient
    cdef double* by_output
    # What stays fixed during an epoch; see ``Epoch``. These tables are by rows.
    cdef Buffers epoch_arrays
    cdef double gamma, push, a1
    cdef Table anchored, snapshot_gradient
    cdef Indices active
    cdef Table z, base, xi
    # Whether xi matters. Then the powers of a1 are tabulated as one more kind's decay.
    cdef bint has_xi
    cdef Py_ssize_t n_kinds, now
    # The time and the wakes of each block's visits in this run, from its first place.
    cdef Indices first_visit
    cdef Py_ssize_t* times
    cdef double* wakes

    def __init__(self, sub, metric, weights, Py_ssize_t size, ridges, kinds):
        super().__init__(sub, metric, size, 2 + (metric.n_blocks > 1), ridges, kinds)
        self.weights, self.fade = self.read(weights, self.n_rows), 1.0
        self.raw = self.allocate_table(self.n_outputs, size)
        self.loss_gradient = self.allocate_table(self.n_outputs, size)
        self.by_output, self.n_kinds = self.allocate(self.n_outputs), len(ridges)

    def begin_epoch(self, epoch, z, base, xi):
        cdef Buffers arrays = Buffers()
        self.epoch_arrays, self.step = arrays, epoch.step
        self.gamma, self.push, self.a1 = epoch.gamma, epoch.push, epoch.a1
        self.has_xi = self.a1 > 0 and self.metric.n_blocks > 1
        self.anchored = arrays.read_table(epoch.anchored.T.copy(), self.n_outputs)
        by_rows = epoch.loss_gradient.T.copy()
        self.snapshot_gradient = arrays.read_table(by_rows, self.n_outputs)
        self.active = arrays.read_indices(epoch.active, self.metric.n_blocks)
        if not self.has_xi:
            xi[:] = 0.0
        self.z = arrays.write_table(z, self.n_columns)
        self.base = arrays.write_table(base, self.n_columns)
        self.xi = arrays.write_table(xi, self.n_columns)
        cdef Table gradient = arrays.read_table(epoch.gradient, self.n_columns)
        cdef Py_ssize_t j, k, count = self.n_outputs
        cdef double* record
        with nogil:
            for j in range(self.n_columns):
                record = coef_of(head_of(&self.records, j))
                for k in range(count):
                    record[k] = row_of(self.z, k)[j]
                    record[count + k] = row_of(gradient, k)[j]
                for k in range(count if self.has_xi else 0):
                    record[2 * count + k] = row_of(self.xi, k)[j]

    def run(self, order, draws):
        """Step on the blocks in ``order``; each active one takes the next draws."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t turn, b, count = len(order)
        cdef Indices blocks = arrays.read_indices(order, count)
        cdef Indices rows = arrays.read_indices(draws, 0)
        cdef Indices end = rows + <Py_ssize_t>len(draws)
        ridges = self.ridges
        if self.has_xi:
            ridges = np.append(ridges, (1 / self.a1 - 1) / self.step)
            self.list_visits(arrays, order)
        self.tabulate(self.step, count, ridges)
        with nogil:
            for turn in range(count):
                self.now, b = turn + 1, blocks[turn]
                if self.active[b]:
                    self.load(rows, self.raw.n_columns, end - rows, self.weights)
                    _predict(self)
                    self.batch.gradient(self.size, self.raw, self.loss_gradient)
                    _correct(self, self.metric.blocks[b])
                    self.count_visit(b)
                    rows += self.size
            _write_back(self)
            for b in range(self.metric.n_blocks):
                self.records.steps[b] = 0

    cdef int list_visits(self, Buffers arrays, order) except -1:
        sizes = np.bincount(order, minlength=self.metric.n_blocks) + 1
        self.first_visit = arrays.read_indices(sizes.cumsum() - sizes, sizes.size)
        self.times = arrays.write_indices(np.zeros(sizes.sum(), np.intp), 0)
        self.wakes = arrays.write(np.zeros(sizes.sum() * self.n_kinds), 0)
        return 0

    cdef void count_visit(self, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t kind, visit
        cdef double* wakes
        cdef double faded
        self.records.steps[b] += 1
        if self.has_xi:
            visit = self.first_visit[b] + self.records.steps[b]
            self.times[visit], wakes = self.now, self.wakes + visit * self.n_kinds
            faded = _faded_since(self, self.times[visit - 1])
            for kind in range(self.n_kinds):
                wakes[kind] = 1.0 + faded * wakes[kind - self.n_kinds]
                wakes[kind] /= decay_over(&self.records, kind, 1).keep


cdef inline double _faded_since(LazySteps kernel, Py_ssize_t time) noexcept nogil:
    return decay_over(&kernel.records, kernel.n_kinds, kernel.now - time).keep


cdef inline double _wake(
    LazySteps kernel, Py_ssize_t kind, Py_ssize_t visit, Py_ssize_t count
) noexcept nogil:
    """Return what is left now of a phase after a visit, if its first move was one."""
    cdef Py_ssize_t last = visit + count
    cdef double total = kernel.wakes[last * kernel.n_kinds + kind]
    cdef double earlier = kernel.wakes[visit * kernel.n_kinds + kind]
    total *= decay_over(&kernel.records, kind, count).keep
    return (
        total * _faded_since(kernel, kernel.times[last])
        - earlier * _faded_since(kernel, kernel.times[visit])
    )


cdef inline void _catch_up_with_xi(LazySteps kernel, Head* head) noexcept nogil:
    cdef Records* records = &kernel.records
    cdef Py_ssize_t k, _, visit, count = records.n_outputs
    cdef Py_ssize_t first = kernel.first_visit[head.block]
    cdef Py_ssize_t last = first + records.steps[head.block]
    cdef double faded = _faded_since(kernel, head.mark), l1 = l1_of(records, head)
    cdef double* z = coef_of(head)
    cdef double* xi = z + 2 * count
    cdef Phase phase
    for k in range(count):
        xi[k], visit = faded * xi[k], first + head.steps
        for _ in range(MOST_PHASES):
            if visit == last:
                break
            phase = phase_from(records, head.kind, z[k], z[count + k], l1, last - visit)
            if phase.move != 0.0:
                phase.move *= _wake(kernel, head.kind, visit, phase.count)
                xi[k] += kernel.push * phase.move
            z[k], visit = phase.end, visit + phase.count
    head.steps, head.mark = <uint32_t>(last - first), <uint32_t>kernel.now


cdef vectorised _predict(LazySteps kernel) noexcept nogil:
    """Write the batch's predictions at y."""
    cdef Records records = kernel.records
    cdef Py_ssize_t q, at, k, count = records.n_outputs
    cdef double* sums = kernel.by_output
    cdef double value, total
    cdef Head* head
    cdef Span span
    for q in range(kernel.size):
        span, total = whole(kernel.lines, kernel.rows[q]), 0.0
        begin_row(&records, kernel.lines.index, span)
        for k in range(count):
            sums[k] = row_of(kernel.anchored, span.line)[k]
        for at in range(span.first, span.last):
            head = head_at(&records, kernel.lines.index, at, span.last)
            value = value_at(kernel.lines, at)
            if kernel.has_xi:
                _catch_up_with_xi(kernel, head)
                for k in range(count):
                    sums[k] += value * coef_of(head)[2 * count + k]
            elif count == 1:  # the same as below, but without the loops' overhead
                catch_up(&records, head, records.steps[head.block], 1)
                total += value * coef_of(head)[0]
                continue
            else:
                catch_up(&records, head, records.steps[head.block], count)
            value *= kernel.gamma
            for k in range(count):
                sums[k] += value * coef_of(head)[k]
        sums[0] += kernel.gamma * total
        for k in range(count):
            row_of(kernel.raw, k)[q] = sums[k]


cdef vectorised _correct(LazySteps kernel, Block block) noexcept nogil:
    """Move a block's z by the batch's part of the step."""
    cdef Records records = kernel.records
    cdef Py_ssize_t q, at, k, count = records.n_outputs
    cdef double* moves = kernel.by_output
    cdef double* z
    cdef double value
    cdef Span span
    for q in range(kernel.size):
        span = between(kernel.lines, kernel.rows[q], block.low, block.high)
        for k in range(count):
            value = row_of(kernel.snapshot_gradient, span.line)[k]
            moves[k] = kernel.step * (value - row_of(kernel.loss_gradient, k)[q])
        for at in range(span.first, span.last):
            z = coef_of(head_of(&records, kernel.lines.index[at]))
            value = value_at(kernel.lines, at)
            if count == 1:
                z[0] += value * moves[0]
            else:
                for k in range(count):
                    z[k] += value * moves[k]
            for k in range(count if kernel.has_xi else 0):
                z[2 * count + k] += kernel.push * value * moves[k]


cdef vectorised _write_back(LazySteps kernel) noexcept nogil:
    cdef Records records = kernel.records
    cdef Py_ssize_t j, k, count = records.n_outputs
    cdef Head* head
    cdef double* z
    for j in range(kernel.n_columns):
        head = head_of(&records, j)
        if kernel.has_xi:
            _catch_up_with_xi(kernel, head)
        else:
            catch_up(&records, head, records.steps[head.block], count)
        z, head.steps, head.mark = coef_of(head), 0, 0
        for k in range(count):
            row_of(kernel.base, k)[j] += kernel.gamma * (z[k] - row_of(kernel.z, k)[j])
            row_of(kernel.z, k)[j] = z[k]
        for k in range(count if kernel.has_xi else 0):
            row_of(kernel.xi, k)[j] = z[2 * count + k]
