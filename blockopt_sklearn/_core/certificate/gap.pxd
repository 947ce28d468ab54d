from ..losses.kernel cimport LossKernel
from ..penalties.conjugate cimport Conjugates
from ..runtime.buffers cimport Buffers, Table
from ..runtime.simd cimport Vector


cdef class Gap(Buffers):
    cdef double loss_part(self, double factor) except? -1 nogil
    cdef double assemble(
        self, double penalty, double alignment, Conjugates conjugates, double excess
    ) except -1 nogil


cdef bint is_balanced(Table dual) noexcept nogil
cdef bint balance(
    LossKernel loss, Vector room, Table gradient, Table dual, Table spare, Table system
) noexcept nogil
