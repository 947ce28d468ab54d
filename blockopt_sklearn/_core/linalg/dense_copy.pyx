"""Writing a dense matrix out, centred and scaled, in either order and precision."""

from ..runtime.buffers cimport Buffers, Reals
from ..runtime.simd cimport Vector
from .storage cimport Lines

ctypedef fused stored:
    float
    double

ctypedef fused written:
    float
    double

# A dense matrix is transposed in strips of so many lines, which stay in cache.
cdef Py_ssize_t STRIP = 16


cdef void _write_dense(
    const stored* values, written* out, Vector shift, Vector scale, Py_ssize_t first,
    Py_ssize_t last, Py_ssize_t length, Py_ssize_t stride, bint by_rows,
    bint transposes,
) noexcept nogil:
    cdef Py_ssize_t i, j, strip, low, high
    cdef Py_ssize_t per_line = not by_rows, per_value = by_rows
    cdef double value
    if not transposes:
        for i in range(first, last):
            if by_rows:
                for j in range(length):
                    value = (values[i * length + j] - shift[j]) * scale[j]
                    out[i * stride + j] = <written>value
            else:
                for j in range(length):
                    value = (values[i * length + j] - shift[i]) * scale[i]
                    out[i * stride + j] = <written>value
        return
    for strip in range((last - first + STRIP - 1) // STRIP):
        low = first + strip * STRIP
        high = min(low + STRIP, last)
        for j in range(length):
            for i in range(low, high):
                value = values[i * length + j] - shift[i * per_line + j * per_value]
                value *= scale[i * per_line + j * per_value]
                out[j * stride + i] = <written>value


def write_dense(
    Lines lines, bint by_rows, shift, scale, out, bint transposes, Py_ssize_t first,
    Py_ssize_t last,
):
    """Write some lines of ``(X - shift) * scale`` to a table, or to its transpose."""
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t n = lines.length, stride = out.shape[1]
    cdef Py_ssize_t n_features = n if by_rows else lines.count
    if out.shape[transposes] < lines.count or out.shape[not transposes] < n:
        raise ValueError("The table is too small.")
    cdef Vector a = arrays.read(shift, n_features), b = arrays.read(scale, n_features)
    cdef Reals x = lines.data, y = arrays.hold_reals(out, 0, True)
    cdef bint r = by_rows, t = transposes
    with nogil:
        if x.doubles and y.doubles:
            _write_dense(x.doubles, y.doubles, a, b, first, last, n, stride, r, t)
        elif x.doubles:
            _write_dense(x.doubles, y.singles, a, b, first, last, n, stride, r, t)
        elif y.doubles:
            _write_dense(x.singles, y.doubles, a, b, first, last, n, stride, r, t)
        else:
            _write_dense(x.singles, y.singles, a, b, first, last, n, stride, r, t)
