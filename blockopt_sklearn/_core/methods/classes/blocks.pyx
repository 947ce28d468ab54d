"""A preconditioner with a block for each class: a diagonal, plus a term of low rank.

On columns less the class's ``centres`` and times its ``scales``, a block is I + R'R.
R has the class's most curved rows, each times the root of its curvature, and then the
table's loadings times the class's ``spreads``, which stand for all the other rows.
If R is wide, the block is inverted through I + R R', by Woodbury's identity.
"""

from libc.math cimport sqrtf
from scipy.linalg.cython_blas cimport ssyrk, strsv
from scipy.linalg.cython_lapack cimport spotrf

from ...runtime.buffers cimport Buffers, Indices, Table, row_of
from ...runtime.simd cimport Singles, vectorised
from ...runtime.singles cimport Listed, add_rows, dot_rows, singles_of

import numpy as np

# A diagonal that rounding has left indefinite is raised by this share, and then by
# tenfold shares, so many times.
cdef float JITTER = 2e-6
cdef Py_ssize_t MOST_RAISES = 8

ctypedef struct Block:
    Singles table, loadings, curvatures, centres, scales, spreads
    Listed rows, in_order
    Py_ssize_t width, n_features, n_rows, n_loadings
    float* factor


cdef vectorised _write_rows(Block block, float* out) noexcept nogil:
    cdef Py_ssize_t p, j, width = block.width
    cdef Singles row
    cdef float root
    for p in range(block.n_rows):
        row, root = block.table + width * block.rows[p], sqrtf(block.curvatures[p])
        for j in range(width):
            out[p * width + j] = root * (row[j] - block.centres[j]) * block.scales[j]
    out += block.n_rows * width
    for p in range(block.n_loadings):
        row = block.loadings + p * width
        for j in range(width):
            out[p * width + j] = row[j] * block.spreads[j] * block.scales[j]


cdef void _factorise(Block block, float* rows) noexcept nogil:
    cdef int width = <int>block.width, rank = <int>(block.n_rows + block.n_loadings)
    cdef int size = min(rank, width), inner = max(rank, width), failure
    cdef char side = b"L", form = b"T" if rank < width else b"N"
    cdef float one = 1, zero = 0, jitter = JITTER
    cdef Py_ssize_t j, _
    _write_rows(block, rows)
    for _ in range(MOST_RAISES):
        ssyrk(
            &side, &form, &size, &inner, &one, rows, &width, &zero, block.factor, &size
        )
        for j in range(size):
            block.factor[j * size + j] += one + jitter * block.factor[j * size + j]
        spotrf(&side, &size, block.factor, &size, &failure)
        if not failure:
            return
        jitter *= 10


cdef void _solve_factored(Block block, int size, float* x) noexcept nogil:
    cdef char side = b"L", plain = b"N", transposed = b"T"
    cdef int step = 1
    strsv(&side, &plain, &plain, &size, block.factor, &size, x, &step)
    strsv(&side, &transposed, &plain, &size, block.factor, &size, x, &step)


cdef inline void _uncentre(Block block, Singles x, float* out) noexcept nogil:
    """Turn coefficients on the block's columns into those on the table's."""
    cdef Py_ssize_t j
    cdef float shift
    for j in range(block.width):
        out[j] = x[j] * block.scales[j]
    dot_rows(block.centres, block.width, block.in_order, 1, out, &shift)
    out[block.n_features] -= shift


cdef vectorised _solve(Block block, double* vector, float* x) noexcept nogil:
    """``x`` is work space for four rows of the table."""
    cdef Py_ssize_t j, p, width = block.width, n_rows = block.n_rows
    cdef Py_ssize_t last = block.n_features, count = block.n_loadings
    cdef float* on_table = x + width
    cdef float* on_loadings = x + 2 * width
    cdef float* inner = x + 3 * width
    cdef float total
    for j in range(last + 1):
        x[j] = <float>(vector[j] - block.centres[j] * vector[last]) * block.scales[j]
    for j in range(last + 1, width):
        x[j] = 0
    if n_rows + count >= width:
        _solve_factored(block, <int>width, x)
    else:
        _uncentre(block, x, on_table)
        for j in range(width):
            on_loadings[j] = x[j] * block.scales[j] * block.spreads[j]
        dot_rows(block.table, width, block.rows, n_rows, on_table, inner)
        dot_rows(
            block.loadings, width, block.in_order, count, on_loadings, inner + n_rows
        )
        for p in range(n_rows):
            inner[p] *= sqrtf(block.curvatures[p])
        _solve_factored(block, <int>(n_rows + count), inner)
        for p in range(n_rows):
            inner[p] *= sqrtf(block.curvatures[p])
        for j in range(2 * width):
            on_table[j] = 0
        add_rows(block.table, width, block.rows, n_rows, inner, on_table)
        add_rows(
            block.loadings, width, block.in_order, count, inner + n_rows, on_loadings
        )
        total = on_table[last]
        for j in range(width):
            on_table[j] += block.spreads[j] * on_loadings[j] - total * block.centres[j]
        for j in range(width):
            x[j] -= on_table[j] * block.scales[j]
    _uncentre(block, x, on_table)
    for j in range(last + 1):
        vector[j] = on_table[j]


cdef class Blocks(Buffers):
    """``columns`` stacks the centres, scales and spreads. The counts, rows and
    curvatures are those of ``Pairs.most_curved``.
    """

    cdef Block first
    cdef Indices counts
    cdef Py_ssize_t most, room

    def __init__(self, table, n_features, loadings, columns, counts, rows, curvatures):
        cdef Py_ssize_t width = table.shape[1], n_classes = len(counts)
        cdef Py_ssize_t size = n_classes * width, count = len(loadings)
        cdef Singles stacked = singles_of(self, columns, 3 * size, False)
        self.counts, self.most = self.read_indices(counts, n_classes), rows.shape[1]
        self.room = min(counts.max() + count, width) ** 2
        factors = np.empty(n_classes * self.room, np.float32)
        self.first = Block(
            singles_of(self, table, table.size, False),
            singles_of(self, loadings, count * width, False),
            singles_of(self, curvatures, rows.size, False),
            stacked, stacked + size, stacked + 2 * size,
            self.read_uint32(rows, n_classes * self.most),
            self.read_uint32(np.arange(count + 1, dtype=np.uint32), count),
            width, n_features, 0, count, singles_of(self, factors, 0, True),
        )

    cdef Block _block(self, Py_ssize_t k) noexcept nogil:
        cdef Block block = self.first
        block.n_rows = self.counts[k]
        block.rows += k * self.most
        block.curvatures += k * self.most
        block.centres += k * block.width
        block.scales += k * block.width
        block.spreads += k * block.width
        block.factor += k * self.room
        return block

    def factorise(self, Py_ssize_t first, Py_ssize_t last):
        """Prepare some classes' blocks."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t k, size = (self.most + self.first.n_loadings) * self.first.width
        cdef float* rows = <float*>arrays.allocate(size // 2 + 1)
        with nogil:
            for k in range(first, last):
                _factorise(self._block(k), rows)

    def solve(self, vectors, Py_ssize_t first, Py_ssize_t last):
        """Multiply some classes' vectors by their blocks' inverses, in place."""
        cdef Buffers arrays = Buffers()
        cdef Table table = arrays.write_table(vectors, self.first.n_features + 1)
        cdef float* work = <float*>arrays.allocate(2 * self.first.width)
        cdef Py_ssize_t k
        with nogil:
            for k in range(first, last):
                _solve(self._block(k), row_of(table, k), work)
