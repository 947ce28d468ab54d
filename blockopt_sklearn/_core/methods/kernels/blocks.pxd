cimport cython

from ...linalg.storage cimport Lines
from ...losses.kernel cimport Batch, LossKernel
from ...penalties.proximal cimport PenaltyKernel
from ...runtime.buffers cimport Buffers, Indices, Table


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
