from libc.math cimport sqrt
from libc.stdint cimport uint32_t

from .simd cimport Vector, dot

ctypedef const Py_ssize_t* Indices

# A matrix in C order. For coefficients and predictions, it has a row for each output.
ctypedef struct Table:
    double* values
    Py_ssize_t n_rows
    Py_ssize_t n_columns

# Values in either precision; the other pointer is NULL.
ctypedef struct Reals:
    double* doubles
    float* singles


cdef inline double* row_of(Table table, Py_ssize_t row) noexcept nogil:
    return table.values + row * table.n_columns


cdef inline Py_ssize_t size_of(Table table) noexcept nogil:
    return table.n_rows * table.n_columns


cdef inline double norm_of(Table table, Py_ssize_t n_columns) noexcept nogil:
    """Return the norm of a table's first columns."""
    cdef double square = 0.0
    cdef Py_ssize_t k
    for k in range(table.n_rows):
        square += dot(row_of(table, k), row_of(table, k), n_columns)
    return sqrt(square)


cdef class Buffers:
    cdef list arrays

    cdef void* hold(self, array, int kind, Py_ssize_t size, bint writes) except NULL
    cdef Table hold_table(self, array, Py_ssize_t n_columns, bint writes) except *
    cdef Reals hold_reals(self, array, Py_ssize_t size, bint writes) except *

    cdef Vector read(self, array, Py_ssize_t size) except NULL
    cdef Indices read_indices(self, array, Py_ssize_t size) except NULL
    cdef const uint32_t* read_uint32(self, array, Py_ssize_t size) except NULL
    cdef Table read_table(self, array, Py_ssize_t n_columns=*) except *

    cdef double* write(self, array, Py_ssize_t size) except NULL
    cdef Py_ssize_t* write_indices(self, array, Py_ssize_t size) except NULL
    cdef uint32_t* write_uint32(self, array, Py_ssize_t size) except NULL
    cdef Table write_table(self, array, Py_ssize_t n_columns=*) except *

    cdef double* allocate(self, Py_ssize_t size) except NULL
    cdef Py_ssize_t* allocate_indices(self, Py_ssize_t size) except NULL
    cdef Table allocate_table(self, Py_ssize_t n_rows, Py_ssize_t n_columns) except *
