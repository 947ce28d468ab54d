"""A method's blocks, and the norm M in which each takes its proximal step:

    x_b <- argmin over u   g_b'u + |u - x_b|^2_M / (2 length) + penalty(u)

A *packed* vector holds the blocks' coordinates one block after another. The methods'
recurrences are written on those, and so are the same in every metric.
"""

from ...runtime cimport simd
from ...runtime.buffers cimport row_of
from .parts cimport Part

import numpy as np


cdef inline double* _entry(Metric metric, Py_ssize_t c, Table table) noexcept nogil:
    return row_of(table, metric.outputs[c]) + metric.columns[c]


cdef class Metric(Buffers):
    """Pointers to packed values are to the first of the block in hand."""

    def __init__(self, Py_ssize_t n_blocks):
        self.n_blocks = n_blocks
        cdef Py_ssize_t fields = sizeof(Block) // sizeof(Py_ssize_t)
        self.blocks = <Block*>self.allocate_indices(n_blocks * fields)

    cdef void gather(self, Block block, Table table, double* out) noexcept nogil:
        cdef Py_ssize_t c, k, width = block.high - block.low
        if self.columns:
            for c in range(block.size):
                out[c] = _entry(self, block.first + c, table)[0]
        else:
            for k in range(table.n_rows):
                simd.copy_into(out + k * width, row_of(table, k) + block.low, width)

    cdef void put(self, Block block, Vector values, Table table) noexcept nogil:
        cdef Py_ssize_t c, k, width = block.high - block.low
        if self.columns:
            for c in range(block.size):
                _entry(self, block.first + c, table)[0] = values[c]
        else:
            for k in range(table.n_rows):
                simd.copy_into(row_of(table, k) + block.low, values + k * width, width)

    cdef void add(
        self, Block block, double factor, Vector values, Table table
    ) noexcept nogil:
        cdef Py_ssize_t c, k, width = block.high - block.low
        if self.columns:
            for c in range(block.size):
                _entry(self, block.first + c, table)[0] += factor * values[c]
        else:
            for k in range(table.n_rows):
                simd.add_multiple(
                    row_of(table, k) + block.low, factor, values + k * width, width
                )

    cdef void add_ridge(self, Py_ssize_t b, Vector x, double* gradient) noexcept nogil:
        """Add the ridge's gradient at x, if the ridge is in M and not in the prox."""

    cdef int step(
        self, Py_ssize_t b, double* x, Vector gradient, double length
    ) except -1 nogil:
        """Replace x by the proximal step from it."""

    cdef double square(self, Py_ssize_t b, Vector move) except? -1 nogil:
        """Return the squared norm of one of the block's own moves."""
        return simd.dot(move, move, self.blocks[b].size)

    cdef double dual_square(self, Py_ssize_t b, Vector gradient) except? -1 nogil:
        """Return the squared norm of a gradient, which is in the inverse of M."""
        return simd.dot(gradient, gradient, self.blocks[b].size)

    def used_blocks(self, coef):
        """Mask the blocks that have a nonzero coefficient."""
        cdef Buffers arrays = Buffers()
        cdef Table table = arrays.read_table(coef)
        cdef double* x = arrays.allocate(self.size)
        used = np.empty(self.n_blocks, bool)
        for b in range(self.n_blocks):
            self.gather(self.blocks[b], table, x)
            used[b] = simd.absolute_sum(x, self.blocks[b].size) != 0.0
        return used

    def zeroed(self, coef, mask):
        """Return the coefficients with zeros in some blocks."""
        cdef Buffers arrays = Buffers()
        result = coef.copy()
        cdef Table table = arrays.write_table(result)
        cdef Vector zeros = arrays.read(np.zeros(self.size), 0)
        for b in np.flatnonzero(mask):
            self.put(self.blocks[b], zeros, table)
        return result

    def proximal_step(self, coef, gradient, double length):
        """Return the coefficients after a step on every block, all from one point."""
        cdef Buffers arrays = Buffers()
        result = coef.copy()
        cdef Table start = arrays.read_table(coef), out = arrays.write_table(result)
        cdef Table slopes = arrays.read_table(gradient)
        cdef double* x = arrays.allocate(self.size)
        cdef double* g = arrays.allocate(self.size)
        cdef Py_ssize_t b
        cdef Block block
        with nogil:
            for b in range(self.n_blocks):
                block = self.blocks[b]
                self.gather(block, start, x + block.first)
                self.gather(block, slopes, g)
                self.add_ridge(b, x + block.first, g)
                self.step(b, x + block.first, g, length)
                # Blocks may overlap. Where they do not, these two leave x exactly.
                self.gather(block, start, g)
                self.add(block, -1.0, g, out)
                self.add(block, 1.0, x + block.first, out)
        return result


cdef class RangeMetric(Metric):
    """The identity. Block b has the groups from ``groups[b]`` on, for every output."""

    cdef PenaltyKernel penalty
    cdef Indices groups

    def __init__(self, penalty, groups, Py_ssize_t n_outputs):
        super().__init__(len(groups) - 1)
        self.penalty = PenaltyKernel(penalty)
        self.groups = self.read_indices(groups, self.n_blocks + 1)
        self.size = n_outputs * self.penalty.n_columns
        cdef Py_ssize_t b, low, high
        for b in range(self.n_blocks):
            low = self.penalty.group_starts[self.groups[b]]
            high = self.penalty.group_starts[self.groups[b + 1]]
            self.blocks[b] = Block(
                n_outputs * low, n_outputs * (high - low), low, high, 0, n_outputs
            )

    cdef int step(
        self, Py_ssize_t b, double* x, Vector gradient, double length
    ) except -1 nogil:
        cdef Block block = self.blocks[b]
        # The prox finds its columns by their numbers in the whole design.
        cdef Py_ssize_t width = block.high - block.low
        cdef Table table = Table(x - block.low, block.last_output, width)
        simd.add_multiple(x, -length, gradient, block.size)
        self.penalty.prox(table, self.groups[b], self.groups[b + 1], length)
        return 0


cdef class PartMetric(Metric):
    """Each block is a list of coordinates, each with the ``Part`` of M that is on them.

    M includes the ``ridge``, which is given for each column.
    """

    cdef list kept
    cdef void** parts
    # Where each block's parts begin, and where each part's coordinates do.
    cdef Indices first_part, start
    cdef Vector ridge

    def __init__(self, blocks, ridge):
        super().__init__(len(blocks))
        chosen = [coordinates for block in blocks for coordinates, _ in block]
        self.kept = [part for block in blocks for _, part in block]
        outputs, columns = map(np.concatenate, zip(*chosen))
        starts = np.cumsum([0] + [each.columns.size for each in chosen])
        self.size, self.start = columns.size, self.read_indices(starts, 0)
        self.first_part = self.read_indices(np.cumsum([0, *map(len, blocks)]), 0)
        self.outputs = self.read_indices(outputs, 0)
        self.columns = self.read_indices(columns, 0)
        self.ridge = self.read(ridge[columns], 0)
        self.parts = <void**>self.allocate_indices(len(self.kept))
        cdef Py_ssize_t b, p, first, last
        for p in range(len(self.kept)):
            self.parts[p] = <void*>self.kept[p]
        order = np.empty(self.size, np.intp)
        for b in range(self.n_blocks):
            first = self.start[self.first_part[b]]
            last = self.start[self.first_part[b + 1]]
            order[first:last] = own = columns[first:last].argsort(kind="stable")
            self.blocks[b] = Block(
                first, last - first, self.columns[first + <Py_ssize_t>own[0]],
                self.columns[first + <Py_ssize_t>own[last - first - 1]] + 1,
                outputs[first:last].min(), outputs[first:last].max() + 1,
            )
        self.by_column = self.read_indices(order, 0)

    cdef void add_ridge(self, Py_ssize_t b, Vector x, double* gradient) noexcept nogil:
        cdef Block block = self.blocks[b]
        simd.add_product(gradient, 1.0, self.ridge + block.first, x, block.size)

    cdef int step(
        self, Py_ssize_t b, double* x, Vector gradient, double length
    ) except -1 nogil:
        cdef Py_ssize_t p, at
        for p in range(self.first_part[b], self.first_part[b + 1]):
            at = self.start[p] - self.blocks[b].first
            (<Part>self.parts[p]).step(x + at, gradient + at, length)
        return 0

    cdef double square(self, Py_ssize_t b, Vector move) except? -1 nogil:
        cdef double total = 0.0
        cdef Py_ssize_t p, at
        for p in range(self.first_part[b], self.first_part[b + 1]):
            at = self.start[p] - self.blocks[b].first
            total += (<Part>self.parts[p]).square(move + at)
        return total

    cdef double dual_square(self, Py_ssize_t b, Vector gradient) except? -1 nogil:
        cdef double total = 0.0
        cdef Py_ssize_t p, at
        for p in range(self.first_part[b], self.first_part[b + 1]):
            at = self.start[p] - self.blocks[b].first
            total += (<Part>self.parts[p]).dual_square(gradient + at)
        return total
