from ..runtime.buffers cimport Table

# The factor is the first ``size`` rows and columns of ``upper``.
cdef bint factorise_corner(Table upper, Py_ssize_t size) noexcept nogil
cdef void solve_lower(Table upper, Py_ssize_t size, double* vector) noexcept nogil
cdef void solve_upper(Table upper, Py_ssize_t size, double* vector) noexcept nogil
cdef void solve_corner(Table upper, Py_ssize_t size, double* vector) noexcept nogil
cdef bint append_variable(
    Table upper, Py_ssize_t size, double* column, double diagonal
) noexcept nogil
cdef void drop_variable(Table upper, Py_ssize_t size, Py_ssize_t index) noexcept nogil
