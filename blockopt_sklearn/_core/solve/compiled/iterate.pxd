cimport cython

from ...linalg.storage cimport Lines
from ...losses.kernel cimport LossKernel
from ...methods.auto.newton cimport Line
from ...penalties.proximal cimport PenaltyKernel
from ...runtime.buffers cimport Table


@cython.final
cdef class Iterate(Line):
    cdef Lines columns
    cdef LossKernel loss
    cdef PenaltyKernel penalty
    cdef Py_ssize_t n_outputs, n_rows, n_columns
    cdef bint intercept, quadratic
    # The last length that was tried, and the loss there.
    cdef double length, loss_value
    # By column: the point, its gradient, a step, and work space.
    cdef Table coef, gradient, step, spare_columns
    # By row: the linear predictor, the step's change of it, and work space.
    cdef Table raw, raw_step, trial, spare_rows
    # The loss's derivatives, and the curvature of the last Newton model.
    cdef Table loss_gradient, curvature, damped
    cdef readonly object coef_array, gradient_array, step_array
    cdef readonly object loss_gradient_array, damped_array

    cdef void correlate(self, Table rows, Table out) noexcept nogil
    cdef void begin_step(self) noexcept nogil
    cdef int end_step(self, double length) except -1 nogil
