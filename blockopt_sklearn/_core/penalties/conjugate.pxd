from ..runtime.buffers cimport Table
from .proximal cimport PenaltyKernel

# The top score, and the conjugate at minus the gradient. The first is infinite without
# an L1 or group term, and the second without a ridge.
ctypedef (double, double) Conjugates

cdef Conjugates conjugates_at(
    PenaltyKernel penalty, Table gradient, double* scores
) noexcept nogil
