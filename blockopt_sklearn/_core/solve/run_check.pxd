cimport cython

from ..methods.auto.stepper cimport Stepper
from ..runtime.buffers cimport Buffers, Table
from .limits cimport Limits, Sizes


@cython.final
cdef class CompiledCheck(Buffers):
    cdef Limits rule
    cdef double off_centre
    # What the last check found. The gap is infinite if it was not computed.
    cdef Sizes sizes
    cdef double gap, residual_norm
    cdef Table residual, dual
    # The dual point's product with the columns, and a system on the intercepts.
    cdef Table dual_gradient, system
    cdef double* shift

    cdef double error(self, Stepper stepper, bint watched, bint concave) noexcept nogil
