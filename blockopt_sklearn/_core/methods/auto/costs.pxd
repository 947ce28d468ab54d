cimport cython


@cython.final
cdef class Costs:
    # The reading of one column, and of all of them for every output.
    cdef readonly double column, one_pass
    # The passes that a model is expected to take without a Gram matrix, at first.
    cdef readonly double first_sweeps
    # A Gram matrix, in passes over its columns: at least, and more for each column.
    cdef double least, growth
    # The largest Gram matrices that are always, may be, and at last may be preferred.
    cdef readonly Py_ssize_t always, largest, last_resort
    # The steps that the age of the Hessian in hand has cost, and the last residual.
    cdef double hessian_age
    cdef double earlier

    cdef double build_passes(self, Py_ssize_t size) noexcept nogil
    cdef double gram_passes(self, Py_ssize_t size) noexcept nogil
    cpdef bint prefers_gram(
        self, Py_ssize_t size, double sweeps, bint kept
    ) noexcept nogil
    cdef double hessian_price(self, Py_ssize_t size) noexcept nogil
    cdef bint keeps_hessian(
        self, double residual, bint has_stepped, double price
    ) noexcept nogil
