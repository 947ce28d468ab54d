# The declarations of singles.h.

from libc.stdint cimport uint32_t

from .buffers cimport Buffers
from .simd cimport Singles

ctypedef const uint32_t* Listed

cdef extern from "singles.h" nogil:
    enum: LANES

    void dot_rows(
        Singles table, Py_ssize_t width, Listed rows, Py_ssize_t count, Singles v,
        float* out,
    )
    void add_rows(
        Singles table, Py_ssize_t width, Listed rows, Py_ssize_t count, Singles factors,
        float* out,
    )
    void add_squared_rows(
        Singles table, Py_ssize_t width, Listed rows, Py_ssize_t count, Singles factors,
        float* out,
    )
    void add_to_rows(
        float* table, Py_ssize_t width, Listed rows, Py_ssize_t count, Singles factors,
        Singles v,
    )
    float sum_single(Singles x, Py_ssize_t count)
    float largest_single(Singles x, Py_ssize_t count)
    double absolute_sum_single(Singles x, Py_ssize_t)
    float exp_single(float x)


cdef inline float* singles_of(
    Buffers owner, array, Py_ssize_t size, bint writes
) except NULL:
    cdef float* values = owner.hold_reals(array, size, writes).singles
    if not values:
        raise TypeError("A kernel needs float32.")
    return values
