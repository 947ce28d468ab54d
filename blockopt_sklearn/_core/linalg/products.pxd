from libc.stdint cimport uint32_t

from ..runtime cimport simd
from ..runtime.buffers cimport Reals
from ..runtime.simd cimport SIMD_WIDTH, Vector
from .storage cimport Lines, Span, value_at


cdef inline void gather_block(
    Lines lines, Span span, Vector block, Py_ssize_t width, double* out
) noexcept nogil:
    """Write a sparse span's product with each vector of an interleaved block."""
    cdef double[SIMD_WIDTH] totals
    cdef Py_ssize_t p
    simd.clear_block(totals)
    for p in range(span.first, span.last):
        simd.add_to_block(totals, value_at(lines, p), block + lines.index[p] * width)
    simd.copy_block(out, totals)


cdef inline void scatter_block(
    Lines lines, Span span, Vector factors, double* block, Py_ssize_t width
) noexcept nogil:
    """Add a multiple of a sparse span to each vector of an interleaved block."""
    cdef double[SIMD_WIDTH] own
    cdef Py_ssize_t p
    # Copies, which the compiler need not read again after every store.
    cdef const uint32_t* index = lines.index
    cdef Reals data = lines.data
    simd.copy_block(own, factors)
    for p in range(span.first, span.last):
        simd.add_to_block(
            block + index[p] * width,
            data.doubles[p] if data.doubles else data.singles[p], own,
        )
