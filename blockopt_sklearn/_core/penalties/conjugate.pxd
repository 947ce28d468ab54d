from ..runtime.buffers cimport Table
from ..runtime.simd cimport Vector
from .proximal cimport PenaltyKernel

# The sizes of the KKT violations. The last two are the largest, as shares of their own
# L1 or group strength, among the zero coefficients and among the others.
ctypedef struct Violations:
    double norm
    double largest
    double entering
    double staying

cdef void write_scores(
    PenaltyKernel penalty, Table gradient, double* scores
) noexcept nogil
cdef double conjugate_of(PenaltyKernel penalty, Table gradient) noexcept nogil
cdef void write_optimal_gradient(
    PenaltyKernel penalty, Table coef, Vector gradient, double* strengths,
    double* optimal,
) noexcept nogil
cdef Violations write_violations(
    Table coef, Vector gradient, Vector optimal, double floor, double* strengths
) noexcept nogil
