cimport cython

from ...linalg.storage cimport Lines
from ...losses.kernel cimport Batch, LossKernel
from ...penalties.proximal cimport PenaltyKernel
from ...runtime.buffers cimport Buffers, Indices, Table
from ...runtime.simd cimport Vector, prefetch


cdef class BlockKernel(Buffers):
    cdef Lines lines
    cdef LossKernel loss
    cdef PenaltyKernel penalty
    cdef Py_ssize_t n_blocks, n_outputs, n_rows, n_columns
    # Block b ends where block b + 1 starts.
    cdef Indices first_group, first_column

    cdef Table new_coefficients(self) except *
    cdef void prox(self, Table coef, Py_ssize_t block, double step) noexcept nogil
    cdef void write_gradient(
        self, Py_ssize_t block, Table loss_gradient, Table out
    ) noexcept nogil


# Rows that are drawn at random miss the cache, so they are asked for this many ahead.
cdef enum:
    AHEAD = 4


cdef inline void prefetch_rows(
    BlockKernel kernel, Indices rows, Vector weights, Vector offsets
) noexcept nogil:
    """Ask for one coming row's numbers, and for the first values of a nearer one."""
    cdef Py_ssize_t far = rows[2 * AHEAD], first = kernel.lines.start[rows[AHEAD]]
    prefetch(kernel.lines.start + far)
    prefetch(kernel.loss.rows.targets + far)
    prefetch(weights + far)
    prefetch(offsets + far)
    if kernel.lines.data.doubles:
        prefetch(kernel.lines.data.doubles + first)
    else:
        prefetch(kernel.lines.data.singles + first)
    if not kernel.lines.dense:
        prefetch(kernel.lines.index + first)


@cython.final
cdef class BlockPoint(BlockKernel):
    cdef Table coef, raw, loss_gradient
    # Work space for a method: a block's gradient, and where it is to go.
    cdef Table gradient, target
    # The rows that a short sparse block touches.
    cdef Batch batch
    cdef Table batch_raw, batch_gradient

    cdef void aim(self, Py_ssize_t block, Table origin, double step) noexcept nogil
    cdef bint move(self, Py_ssize_t block, double step) noexcept nogil
