"""VR-CCD's cycles at the cost of their rows' nonzeros; see ``lazy.pyx``.

A record has a coefficient and its estimate g. It is caught up to one step short of its
block, which gives x'; x is one step more. Its ``mark`` says that g may be nonzero, so
that a fresh estimate from few rows clears only those.
"""

cimport cython
from libc.stdint cimport uint32_t

from ...linalg.storage cimport Span, between, value_at
from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices, Table, row_of, size_of
from ...runtime.simd cimport vectorised
from .lazy cimport (
    Decay,
    Head,
    LazyKernel,
    Records,
    after,
    begin_row,
    catch_up,
    coef_of,
    decay_near,
    head_at,
    head_of,
    l1_of,
    stepped,
)
from .metric cimport Block


@cython.final
cdef class LazyCycles(LazyKernel):
    """It serves as ``Cycles`` does. Corrections have up to ``small`` rows."""

    cdef bint batch_per_block, large
    # The batch's predictions at x and x', and two tables of work space.
    cdef Table now, lagged, change, earlier
    # Each block's part of the predictions at x'.
    cdef Table parts
    cdef double* by_output
    # The marked columns of each block, from the place of its first column on.
    cdef Py_ssize_t* marked
    cdef Py_ssize_t* n_marked

    def __init__(
        self, sub, metric, Py_ssize_t size, Py_ssize_t small, bint batch_per_block,
        ridges, kinds,
    ):
        super().__init__(sub, metric, size, 2, ridges, kinds)
        cdef Py_ssize_t count = self.n_outputs, n_blocks = self.metric.n_blocks
        self.batch_per_block, self.by_output = batch_per_block, self.allocate(2 * count)
        self.now = self.allocate_table(count, size)
        self.lagged = self.allocate_table(count, size)
        self.change = self.allocate_table(count, size)
        self.earlier = self.allocate_table(count, size)
        self.parts = self.allocate_table(n_blocks, count * small)
        self.marked = self.allocate_indices(self.n_columns)
        self.n_marked = self.allocate_indices(n_blocks)

    def restart(self, coef, estimate):
        """Start at rest from a point, with an estimate of its gradient."""
        cdef Buffers arrays = Buffers()
        cdef Table x = arrays.read_table(coef, self.n_columns)
        cdef Table gradient = arrays.read_table(estimate, self.n_columns)
        cdef Py_ssize_t b, j, k, count = self.n_outputs
        cdef Head* head
        cdef Block block
        with nogil:
            for j in range(self.n_columns):
                head = head_of(&self.records, j)
                head.steps, head.mark, self.marked[j] = 0, True, j
                for k in range(count):
                    coef_of(head)[k] = row_of(x, k)[j]
                    coef_of(head)[count + k] = row_of(gradient, k)[j]
            for b in range(self.metric.n_blocks):
                block = self.metric.blocks[b]
                self.records.steps[b], self.n_marked[b] = 0, block.high - block.low

    def run(self, coef, draws, double step):
        """Write ``coef`` after as many cycles as there are batches for.

        A new step forgets x', so its first estimates must be fresh ones.
        """
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t b, _, turn = 0, count = len(draws.large)
        cdef Indices large = arrays.read_indices(draws.large, count)
        cdef Indices starts = arrays.read_indices(draws.starts, count + 1)
        cdef Indices rows = arrays.read_indices(draws.rows, starts[count])
        cdef Table weights = arrays.read_table(draws.weights, self.n_rows)
        cdef Table out = arrays.write_table(coef, self.n_columns)
        if step != self.step and self.tables is not None:
            self.come_to_rest()
        self.tabulate(step, count + 1, self.ridges)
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
                        self.predict_both()
                        turn += 1
                    self.step_on(b)
            _write_back(self, out)
            for b in range(self.metric.n_blocks):
                self.records.steps[b] = min(self.records.steps[b], 1)

    cdef void come_to_rest(self) noexcept nogil:
        cdef Records* records = &self.records
        cdef Py_ssize_t b, j
        cdef Head* head
        for j in range(self.n_columns):
            head = head_of(records, j)
            catch_up(records, head, records.steps[head.block], self.n_outputs)
            head.steps = 0
        for b in range(self.metric.n_blocks):
            self.records.steps[b] = 0

    cdef void predict_both(self) noexcept nogil:
        cdef Py_ssize_t b, k, q, size = self.n_outputs * self.size
        # Narrow tables keep a small batch's outputs together.
        self.now.n_columns = self.lagged.n_columns = self.size
        self.change.n_columns = self.earlier.n_columns = self.size
        for k in range(self.n_outputs):
            for q in range(self.size):
                row_of(self.now, k)[q] = self.offsets[self.rows[q]]
        simd.copy_into(self.lagged.values, self.now.values, size)
        for b in range(self.metric.n_blocks):
            _predict(self, b, False)
            simd.add_multiple(self.now.values, 1.0, self.change.values, size)
            if not self.large:
                simd.add_multiple(self.lagged.values, 1.0, self.earlier.values, size)
                simd.copy_into(row_of(self.parts, b), self.earlier.values, size)

    cdef void step_on(self, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t size = size_of(self.now)
        self.batch.gradient(self.size, self.now, self.change)
        if self.large:
            _clear(self, b)
        else:
            self.batch.gradient(self.size, self.lagged, self.earlier)
            simd.add_multiple(self.change.values, -1.0, self.earlier.values, size)
        _add_to_estimate(self, b)
        self.records.steps[b] += 1
        if self.batch_per_block or b + 1 == self.metric.n_blocks:
            return
        # The next block has the same batch, whose predictions must follow.
        _predict(self, b, True)
        simd.add_multiple(self.now.values, 1.0, self.change.values, size)
        simd.add_multiple(self.now.values, -1.0, self.earlier.values, size)
        if not self.large:
            simd.add_multiple(self.lagged.values, 1.0, self.earlier.values, size)
            simd.add_multiple(self.lagged.values, -1.0, row_of(self.parts, b), size)


cdef inline double _moved(
    Records* records, Decay decay, double x, double g, double l1
) noexcept nogil:
    return stepped(decay, x, g, l1) if records.has_l1 else after(decay, x, g)


cdef vectorised _predict(
    LazyCycles kernel, Py_ssize_t b, bint is_caught_up
) noexcept nogil:
    """Write a block's part of the predictions: at x in ``change``, x' ``earlier``."""
    cdef Records records = kernel.records
    cdef Py_ssize_t q, at, k, count = records.n_outputs
    cdef Block block = kernel.metric.blocks[b]
    cdef Py_ssize_t steps = max(records.steps[b] - 1, 0)
    cdef bint has_moved = records.steps[b] > 0
    cdef double* now = kernel.by_output
    cdef double* lagged = now + count
    cdef double* x
    cdef double value, l1, total, lagged_total
    cdef Decay last
    cdef Head* head
    cdef Span span
    for q in range(kernel.size):
        span = between(kernel.lines, kernel.rows[q], block.low, block.high)
        total = lagged_total = 0.0
        for k in range(2 * count):
            now[k] = 0.0
        if not is_caught_up:
            begin_row(&records, kernel.lines.index, span)
        for at in range(span.first, span.last):
            if is_caught_up:
                head = head_of(&records, kernel.lines.index[at])
            else:
                head = head_at(&records, kernel.lines.index, at, span.last)
                if count == 1:  # the same, but without the loops' overhead
                    catch_up(&records, head, steps, 1)
                else:
                    catch_up(&records, head, steps, count)
            value, x = value_at(kernel.lines, at), coef_of(head)
            last, l1 = decay_near(&records, head.kind, has_moved), l1_of(&records, head)
            if count == 1:
                lagged_total += value * x[0]
                total += value * _moved(&records, last, x[0], x[1], l1)
                continue
            for k in range(count):
                lagged[k] += value * x[k]
            for k in range(count):
                now[k] += value * stepped(last, x[k], x[count + k], l1)
        now[0], lagged[0] = now[0] + total, lagged[0] + lagged_total
        for k in range(count):
            row_of(kernel.change, k)[q] = now[k]
            row_of(kernel.earlier, k)[q] = lagged[k]


cdef vectorised _clear(LazyCycles kernel, Py_ssize_t b) noexcept nogil:
    """Set a block's estimate to zero."""
    cdef Records records = kernel.records
    cdef Py_ssize_t place, k, low = kernel.metric.blocks[b].low
    cdef Head* head
    for place in range(low, low + kernel.n_marked[b]):
        head = head_of(&records, kernel.marked[place])
        catch_up(&records, head, records.steps[b], records.n_outputs)
        for k in range(records.n_outputs):
            coef_of(head)[records.n_outputs + k] = 0.0
        head.mark = False
    kernel.n_marked[b] = 0


cdef vectorised _add_to_estimate(LazyCycles kernel, Py_ssize_t b) noexcept nogil:
    """Add the products of a block's columns with ``change``."""
    cdef Records records = kernel.records
    cdef Block block = kernel.metric.blocks[b]
    cdef Py_ssize_t q, at, k, end, count = records.n_outputs, steps = records.steps[b]
    cdef double* change = kernel.by_output
    cdef double* x
    cdef double value, l1
    cdef Decay last
    cdef Head* head
    cdef Span span
    for q in range(kernel.size):
        span = between(kernel.lines, kernel.rows[q], block.low, block.high)
        for k in range(count):
            change[k] = row_of(kernel.change, k)[q]
        end = span.last if kernel.large else 0  # a small batch is in cache already
        for at in range(span.first, span.last):
            head = head_at(&records, kernel.lines.index, at, end)
            value, x = value_at(kernel.lines, at), coef_of(head)
            if not head.mark:
                kernel.marked[block.low + kernel.n_marked[b]] = kernel.lines.index[at]
                head.mark, kernel.n_marked[b] = True, kernel.n_marked[b] + 1
            # The batch has been predicted, so the record is one step behind at most.
            last = decay_near(&records, head.kind, steps - head.steps)
            l1, head.steps = l1_of(&records, head), <uint32_t>steps
            if count == 1:
                x[0] = _moved(&records, last, x[0], x[1], l1)
                x[1] += value * change[0]
                continue
            for k in range(count):
                x[k] = stepped(last, x[k], x[count + k], l1)
                x[count + k] += value * change[k]


cdef vectorised _write_back(LazyCycles kernel, Table out) noexcept nogil:
    """Write x, and leave the records at x'."""
    cdef Records records = kernel.records
    cdef Py_ssize_t j, k, count = records.n_outputs
    cdef Head* head
    cdef Decay last
    cdef double* x
    for j in range(kernel.n_columns):
        head = head_of(&records, j)
        catch_up(&records, head, max(records.steps[head.block] - 1, 0), count)
        last = decay_near(&records, head.kind, records.steps[head.block] > 0)
        x, head.steps = coef_of(head), 0
        for k in range(count):
            row_of(out, k)[j] = stepped(last, x[k], x[count + k], l1_of(&records, head))
