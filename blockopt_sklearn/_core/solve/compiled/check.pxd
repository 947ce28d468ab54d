cimport cython

from ...certificate.gap cimport Gap
from ...certificate.optimality cimport Residual
from ...certificate.stopping cimport Sizes, StoppingRule
from ...runtime.buffers cimport Table
from .iterate cimport Iterate
from .stepper cimport Stepper


@cython.final
cdef class CompiledCheck(Gap):
    cdef StoppingRule rule
    cdef Iterate point
    cdef double off_centre
    # What the last check found. The gap is infinite if it was not computed.
    cdef Sizes sizes
    cdef Residual residual
    cdef double gap
    cdef Table dual
    # The dual point's product with the columns, and work space for ``balance``.
    cdef Table dual_gradient, system

    cdef double error(self, Stepper stepper, bint watched, bint concave) except -1 nogil
