"""Coefficients that take their steps only when a sparse row next reads them.

Between two rows that have its column, a coefficient's gradient g is constant, and

    z <- soft(z - step * g, step * l1) / (1 + step * ridge)

is affine as long as z keeps its sign. So any number of steps falls into three *phases*
at most: on one side of zero, at zero, and on the other side. ``lazy.pxd`` has their
closed forms. A column's numbers for all the outputs lie together, in one *record*.
"""

from ...runtime.buffers cimport Buffers

import numpy as np

from ...runtime.arrays import aligned_zeros

# A decay below this is complete. Products of two such would be slow denormal numbers.
cdef double VANISHED = 1e-100
# Records of so many numbers in all stay in cache, and need not be asked for early.
cdef Py_ssize_t IN_CACHE = 250_000


cdef class LazyKernel(RowKernel):
    """Each record has ``n_vectors`` numbers for each output.

    ``ridges`` has the ridge of each kind of column, and ``kinds`` each column's kind.
    """

    def __init__(
        self, sub, metric, Py_ssize_t capacity, Py_ssize_t n_vectors, ridges, kinds
    ):
        super().__init__(sub, metric, capacity)
        cdef Buffers arrays = Buffers()
        cdef Records* records = &self.records
        cdef Py_ssize_t b, j
        penalty, self.ridges = sub.penalty, ridges
        records.n_outputs, records.has_l1 = self.n_outputs, penalty.l1 > 0
        records.stride = FIRST + n_vectors * self.n_outputs + records.has_l1
        if self.n_columns * records.stride > IN_CACHE:
            records.ahead = 1 + AHEAD // (1 + records.stride // LINE)
        values = aligned_zeros((self.n_columns, records.stride), np.float64)
        if records.has_l1:
            values[:, -1] = penalty.l1 * penalty.weights * penalty.scale
        records.values = self.write(values, values.size)
        records.steps = self.allocate_indices(self.metric.n_blocks)
        records.spare = self.allocate(self.n_outputs)
        cdef const uint32_t* kind = arrays.read_uint32(kinds, self.n_columns)
        for b in range(self.metric.n_blocks):
            records.steps[b] = 0
            for j in range(self.metric.blocks[b].low, self.metric.blocks[b].high):
                head_of(records, j)[0] = Head(0, 0, <uint32_t>b, kind[j])

    cdef int tabulate(self, double step, Py_ssize_t most, ridges) except -1:
        """Prepare for up to ``most`` steps of one length, under each of some ridges."""
        counts = np.append(np.arange(NEAR), NEAR * np.arange(most // NEAR + 1))
        rates = np.log1p(step * ridges)[:, None]
        tables = np.empty((len(ridges), counts.size, 2))
        tables[..., 0] = np.exp(-rates * counts)
        tables[..., 0] *= tables[..., 0] > VANISHED
        tables[..., 1] = step * counts
        shrunk, has_ridge = -np.expm1(-rates * counts), rates > VANISHED
        np.divide(shrunk, ridges[:, None], out=tables[..., 1], where=has_ridge)
        self.step, self.tables, self.records.table_size = step, tables, counts.size
        self.records.decays = <Decay*>Buffers().write(tables, tables.size)
        return 0
