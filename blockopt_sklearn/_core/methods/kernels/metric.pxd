from ...penalties.proximal cimport PenaltyKernel
from ...runtime.buffers cimport Buffers, Indices, Table
from ...runtime.simd cimport Vector

# A block's place in a packed vector, and the columns and outputs that it lies within.
ctypedef struct Block:
    Py_ssize_t first
    Py_ssize_t size
    Py_ssize_t low
    Py_ssize_t high
    Py_ssize_t first_output
    Py_ssize_t last_output


cdef class Metric(Buffers):
    cdef readonly Py_ssize_t n_blocks, size
    cdef Block* blocks
    # Each packed coordinate's output and column, and each block's coordinates in the
    # order of their columns. They are NULL if a block is all that it lies within.
    cdef Indices outputs, columns, by_column

    cdef void gather(self, Block block, Table table, double* out) noexcept nogil
    cdef void put(self, Block block, Vector values, Table table) noexcept nogil
    cdef void add(
        self, Block block, double factor, Vector values, Table table
    ) noexcept nogil
    cdef void add_ridge(self, Py_ssize_t b, Vector x, double* gradient) noexcept nogil
    cdef int step(
        self, Py_ssize_t b, double* x, Vector gradient, double length
    ) except -1 nogil
    cdef double square(self, Py_ssize_t b, Vector move) except? -1 nogil
    cdef double dual_square(self, Py_ssize_t b, Vector gradient) except? -1 nogil
