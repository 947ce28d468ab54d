cimport cython

from ...linalg.storage cimport Lines
from ...runtime.buffers cimport Buffers, Indices, Table

# Some of the lines, and their places from ``low`` up to ``high``. They are those that
# are ``listed``, or else consecutive ones from ``first`` on.
ctypedef struct Window:
    Indices listed
    Py_ssize_t first, count, low, high


@cython.final
cdef class Tiles(Buffers):
    cdef Lines lines
    cdef double* tile

    cdef void add_dots(
        self, Window window, double factor, Table by_place, Table by_line
    ) noexcept nogil
    cdef void add_combinations(
        self, Window window, Table by_line, Table by_place
    ) noexcept nogil
    cdef void multiply(
        self, Window window, double factor, Table by_place, Table by_line, bint dots
    ) noexcept nogil
