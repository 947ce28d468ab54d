from ...losses.kernel cimport Batch
from ...runtime.buffers cimport Indices, Table
from ...runtime.simd cimport Vector
from .blocks cimport BlockKernel
from .metric cimport Block


cdef class RowKernel(BlockKernel):
    cdef Vector offsets
    cdef Batch batch
    # The batch's rows, and their number.
    cdef Py_ssize_t* rows
    cdef Py_ssize_t size, tile

    cdef void load(
        self, Indices rows, Py_ssize_t size, Py_ssize_t n_drawn, Vector weights
    ) noexcept nogil
    cdef void predict(self, Table coef, Table raw) noexcept nogil
    cdef void add_predictions(
        self, Block block, double factor, Table coef, Table raw
    ) noexcept nogil
    cdef void add_move(self, Block block, Vector move, Table raw) noexcept nogil
    cdef void correlate(self, Block block, Table rows, double* out) noexcept nogil
    cdef Block everything(self) noexcept nogil
