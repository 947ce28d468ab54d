cimport cython

from ...linalg.storage cimport Lines
from ...losses.kernel cimport LossKernel
from ...penalties.proximal cimport PenaltyKernel
from ...runtime.buffers cimport Buffers, Table


@cython.final
cdef class Iterate(Buffers):
    cdef Lines columns
    cdef LossKernel loss
    cdef PenaltyKernel penalty
    cdef Py_ssize_t n_outputs, n_rows, n_columns
    cdef bint intercept, quadratic
    cdef double loss_value
    # By column: the point, its gradient, a step, where that began, and work space.
    cdef Table coef, gradient, step, start, spare_columns
    # By row: the linear predictor, the step's change of it, and work space.
    cdef Table raw, raw_step, trial, spare_rows
    # The loss's derivatives. ``variances`` are the diagonal of each row's Hessian, and
    # ``probabilities`` exist only for several outputs.
    cdef Table loss_gradient, curvature, variances, probabilities
    cdef readonly object coef_array, gradient_array, step_array
    cdef readonly object loss_gradient_array, curvature_array

    cdef void correlate(self, Table rows, Table out) noexcept nogil
    cdef void begin_step(self) noexcept nogil
    cdef double try_length(self, double length) noexcept nogil
    cdef void end_step(self) noexcept nogil
    cdef double curvature_along_step(self) noexcept nogil
