cimport cython

from ...linalg.storage cimport Lines
from ...losses.kernel cimport Batch, LossKernel
from ...runtime.buffers cimport Buffers, Table
from ...runtime.simd cimport Vector
from .metric cimport Block, Metric
from .tiles cimport Tiles

# From so many outputs on, BLAS is quicker than a product for each.
cdef enum:
    FEWEST_FOR_BLAS = 3


cdef inline Table outputs_of(Block block, Table table, Py_ssize_t low) noexcept nogil:
    """Return a block's rows of a table, from a column on."""
    return Table(
        table.values + block.first_output * table.n_columns + low,
        block.last_output - block.first_output, table.n_columns,
    )


cdef class BlockKernel(Buffers):
    cdef Lines lines
    cdef LossKernel loss
    cdef Metric metric
    cdef Py_ssize_t n_outputs, n_rows, n_columns
    # What is still to be taken off each column; NULL for nothing.
    cdef Vector centres
    cdef Table spare
    cdef Tiles tiles

    cdef bint takes_blas(self, Block block) noexcept nogil
    cdef void clear_spare(self, Block block) noexcept nogil
    cdef double* new_packed(self) except NULL


cdef class ColumnKernel(BlockKernel):
    cdef void correlate(self, Block block, Table rows, double* out) noexcept nogil
    cdef void add_columns(self, Block block, Vector move, Table raw) noexcept nogil


@cython.final
cdef class BlockPoint(ColumnKernel):
    cdef Table coef, raw, loss_gradient
    # Packed: the coefficients, their gradient, where a method aims, and the last move.
    cdef double* x
    cdef double* gradient
    cdef double* target
    cdef double* moves
    # The rows that a short sparse block touches.
    cdef Batch batch
    cdef Table batch_raw, batch_gradient

    cdef void write_gradient(self, Py_ssize_t b, double* out) noexcept nogil
    cdef bint step_from(
        self, Py_ssize_t b, Vector origin, double length
    ) except -1 nogil
    cdef bint move(self, Py_ssize_t b) noexcept nogil
