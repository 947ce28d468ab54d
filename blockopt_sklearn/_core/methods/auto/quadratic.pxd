from ...penalties.proximal cimport PenaltyKernel
from ...runtime.buffers cimport Buffers
from ...runtime.simd cimport Vector

# Of the iterate: its nonzeros, and the squared sizes of its move and of its rounding.
ctypedef struct Extent:
    Py_ssize_t n_nonzero
    double move
    double rounding


cdef class QuadraticModel(Buffers):
    cdef PenaltyKernel penalty
    cdef Py_ssize_t size, state_size
    # One sweep in so many visits every group, and the others only the nonzero ones.
    cdef Py_ssize_t whole_every
    # Whether H is a multiple of the identity within each group.
    cdef bint even_groups
    cdef double* origin
    cdef double* gradient
    cdef double* diagonal
    # The iterate: the coefficients, directly followed by the state.
    cdef double* coef
    cdef double* state
    # Room for two earlier iterates, and for the groups that a sweep is to visit.
    cdef double* history
    cdef Py_ssize_t* order
    # With a group penalty: each group's metric, and work space for its step.
    cdef double* metric
    cdef double* group_gradient
    cdef double* group_origin
    cdef double* target

    cdef double partial(self, Py_ssize_t c) noexcept nogil
    cdef void move(self, Py_ssize_t c, double change) noexcept nogil
    cdef double quadratic_form(self) noexcept nogil

    cdef int load(self, penalty, origin, gradient) except -1
    cdef void begin(self, Py_ssize_t state_size) noexcept nogil
    cdef Extent extent(self) noexcept nogil
    cdef double value(self) noexcept nogil
    cdef double sweep(self, Py_ssize_t count) except -1 nogil
    cdef double sweep_all(self) except -1 nogil
    cdef double sweep_with_momentum(
        self, double goal, double cyclic_sweeps, double most_sweeps
    ) except -1 nogil
    cdef double sweep_down(
        self, double reduction, double cyclic_sweeps, double most_sweeps
    ) except -1 nogil
    cdef double solve_by_sweeps(self, double reduction, double most) except -1 nogil
    cdef object result(self)
