"""X' f(X d) in one reading of X, where f works on each row's predictions alone.

The rows are taken in blocks, and each block is still in cache for the second product.
"""

from ..linalg.products cimport gather_block, scatter_block
from ..linalg.storage cimport Lines, Span, read_ahead, span_add, span_dot, whole
from ..losses.kernel cimport LossKernel, Rows
from ..runtime cimport simd
from ..runtime.buffers cimport Buffers, Table, row_of, size_of
from ..runtime.simd cimport CHUNK, SIMD_WIDTH, Vector, vectorised

# The values in a block of rows, at most: 256 KB.
cdef Py_ssize_t BLOCK_VALUES = 32_768
cdef Py_ssize_t ROWS_AHEAD = 12


cdef class RowPass(Buffers):
    """Reads X by rows, or else dense X by columns, and adds the products to ``sums``.

    Those and the direction's ``weights`` have a row for each output, unless they are
    ``interleaved``. ``totals`` get the products with a column of ones.
    """

    cdef Lines lines
    cdef LossKernel loss
    cdef bint by_rows, interleaved
    cdef Py_ssize_t height
    cdef Table weights, sums
    cdef Vector intercepts
    cdef double* totals

    def __init__(
        self, Lines lines, bint by_rows, LossKernel loss, bint interleaved, weights,
        intercepts, sums, totals,
    ):
        self.lines, self.by_rows = lines, by_rows
        self.loss, self.interleaved = loss, interleaved
        self.weights, self.sums = self.read_table(weights), self.write_table(sums)
        self.intercepts = self.read(intercepts, loss.n_outputs)
        self.totals = self.write(totals, loss.n_outputs)
        self.height = CHUNK
        if by_rows:
            rows_that_fit = BLOCK_VALUES * lines.count // (lines.values.size + 1)
            self.height = min(max(rows_that_fit, 1), CHUNK)

    def evaluate(self, start, raw, gradient, curvature, first, last):
        """Step from the predictions at ``start``; return the loss on some rows there.

        The next three arrays are written, and the sums are those of the loss gradient.
        """
        cdef Py_ssize_t n = self.loss.rows.count, size = n * self.loss.n_outputs
        cdef Vector before = self.read(start, size)
        cdef double* after = self.write(raw, size)
        cdef double* slopes = self.write(gradient, size)
        cdef double* curves = self.write(curvature, size)
        cdef Py_ssize_t k, at, count, _, row = first, end = last
        cdef Rows every = self.loss.rows
        cdef double value = 0.0
        with nogil:
            for _ in range((end - row + self.height - 1) // self.height):
                count = min(self.height, end - row)
                _predict(self, row, count, after + row, n)
                for k in range(self.loss.n_outputs):
                    at = k * n + row
                    simd.add_multiple(after + at, 1.0, before + at, count)
                value += self.loss.evaluate_rows(
                    Rows(count, n, every.targets + row, every.weights + row),
                    after + row, slopes + row, curves + row,
                )
                _correlate(self, row, count, slopes + row, n)
                row += count
        return value

    def times_hessian(self, curvature, first, last):
        """Have the sums be the product of some rows' Hessian with the direction."""
        cdef Py_ssize_t n = self.loss.rows.count, n_outputs = self.loss.n_outputs
        cdef Vector curves = self.read(curvature, n * n_outputs)
        cdef Py_ssize_t k, count, _, row = first, end = last
        cdef double* changes = self.allocate(3 * n_outputs * self.height)
        cdef double* own = changes + n_outputs * self.height
        cdef double* products = own + n_outputs * self.height
        with nogil:
            for _ in range((end - row + self.height - 1) // self.height):
                count = min(self.height, end - row)
                _predict(self, row, count, changes, count)
                for k in range(n_outputs):
                    simd.copy_into(own + k * count, curves + k * n + row, count)
                self.loss.rows_times_curvature(row, count, own, changes, products)
                _correlate(self, row, count, products, count)
                row += count


cdef inline Span _part_of_column(
    Lines columns, Py_ssize_t j, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    return Span(j, columns.start[j] + first, columns.start[j] + first + count)


cdef inline void _ask_for_levels(
    Lines rows, Py_ssize_t row, Table vectors, Py_ssize_t k
) noexcept nogil:
    """Prefetch the interleaved entries that a later row needs, if there are many."""
    cdef Py_ssize_t p
    if size_of(vectors) > BLOCK_VALUES and row + ROWS_AHEAD < rows.count:
        for p in range(rows.start[row + ROWS_AHEAD], rows.start[row + ROWS_AHEAD + 1]):
            simd.prefetch(row_of(vectors, rows.index[p]) + k)


cdef vectorised _predict(
    RowPass self, Py_ssize_t first, Py_ssize_t count, double* out, Py_ssize_t stride
) noexcept nogil:
    """Write X d on some rows, with the outputs ``stride`` apart."""
    cdef Py_ssize_t i, j, k, block, n_outputs = self.loss.n_outputs
    cdef Py_ssize_t width = self.weights.n_columns
    cdef double[SIMD_WIDTH] products
    cdef double* own
    cdef Vector weights
    for block in range(width // SIMD_WIDTH if self.interleaved else 0):
        k = block * SIMD_WIDTH
        for i in range(count):
            read_ahead(self.lines, first + i)
            _ask_for_levels(self.lines, first + i, self.weights, k)
            gather_block(
                self.lines, whole(self.lines, first + i), self.weights.values + k,
                width, products,
            )
            for j in range(min(SIMD_WIDTH, n_outputs - k)):
                out[(k + j) * stride + i] = products[j] + self.intercepts[k + j]
    for k in range(0 if self.interleaved else n_outputs):
        own, weights = out + k * stride, row_of(self.weights, k)
        if not self.by_rows:
            simd.fill(own, 0.0, count)
            for j in range(self.lines.count):
                span_add(
                    self.lines, _part_of_column(self.lines, j, first, count),
                    weights[j], own - first,
                )
        elif self.lines.dense:
            for i in range(count):
                read_ahead(self.lines, first + i)
                own[i] = self.lines.dot(first + i, weights)
        else:
            self.lines.dot_each(first, first + count, weights, own - first)
        for i in range(count):
            own[i] += self.intercepts[k]


cdef vectorised _correlate(
    RowPass self, Py_ssize_t first, Py_ssize_t count, Vector factors, Py_ssize_t stride
) noexcept nogil:
    """Add some rows to the sums, each times its factor for each output."""
    cdef Py_ssize_t i, j, k, block, n_outputs = self.loss.n_outputs
    cdef Py_ssize_t width = self.sums.n_columns
    cdef double[CHUNK * SIMD_WIDTH] interleaved
    cdef Vector own
    for k in range(n_outputs):
        self.totals[k] += simd.sum_of(factors + k * stride, count)
    for block in range(width // SIMD_WIDTH if self.interleaved else 0):
        k = block * SIMD_WIDTH
        simd.fill(interleaved, 0.0, count * SIMD_WIDTH)
        for j in range(min(SIMD_WIDTH, n_outputs - k)):
            for i in range(count):
                interleaved[i * SIMD_WIDTH + j] = factors[(k + j) * stride + i]
        for i in range(count):
            _ask_for_levels(self.lines, first + i, self.sums, k)
            scatter_block(
                self.lines, whole(self.lines, first + i), interleaved + i * SIMD_WIDTH,
                self.sums.values + k, width,
            )
    for k in range(0 if self.interleaved else n_outputs):
        own = factors + k * stride - first
        if self.by_rows:
            self.lines.add_each(first, first + count, own, row_of(self.sums, k))
        for j in range(0 if self.by_rows else self.lines.count):
            row_of(self.sums, k)[j] += span_dot(
                self.lines, _part_of_column(self.lines, j, first, count), own
            )
