from libc.stdint cimport uint32_t

from ..runtime.buffers cimport Buffers, Indices, Reals
from ..runtime.simd cimport Vector, prefetch

# Below this many candidates, a scan finds an index sooner than bisection does.
cdef enum:
    SHORT_SEARCH = 8

# A loop over dense lines asks for its values this many bytes early, by cache lines.
cdef enum:
    READ_AHEAD = 4096
    CACHE_LINE = 64

# The cache lines of a row that are asked for early. The processor follows on by itself.
cdef enum:
    FIRST_LINES = 32

# The positions in the values from ``first`` up to ``last``, all within one line.
ctypedef struct Span:
    Py_ssize_t line
    Py_ssize_t first
    Py_ssize_t last


cdef class Lines(Buffers):
    cdef readonly object values, indices, starts
    cdef readonly Py_ssize_t count, length
    cdef readonly bint dense
    cdef Reals data
    cdef const uint32_t* index
    cdef Indices start

    # A span's fields come one by one, which keeps them in registers.
    cdef double part_dot(
        self, Py_ssize_t line, Py_ssize_t first, Py_ssize_t last, Vector vector
    ) noexcept nogil
    cdef void part_add(
        self, Py_ssize_t line, Py_ssize_t first, Py_ssize_t last, double factor,
        double* out,
    ) noexcept nogil
    cdef double dot(self, Py_ssize_t line, Vector vector) noexcept nogil
    cdef void add(self, Py_ssize_t line, double factor, double* out) noexcept nogil
    cdef double weighted_dot(
        self, Py_ssize_t line, Vector weights, Vector vector
    ) noexcept nogil
    cdef void weighted_add(
        self, Py_ssize_t line, double factor, Vector weights, double* out
    ) noexcept nogil
    cdef double weighted_square(self, Py_ssize_t line, Vector weights) noexcept nogil
    cdef double square(self, Py_ssize_t line) noexcept nogil
    cdef void dot_each(
        self, Py_ssize_t first, Py_ssize_t last, Vector vector, double* out
    ) noexcept nogil
    cdef void add_each(
        self, Py_ssize_t first, Py_ssize_t last, Vector factors, double* out
    ) noexcept nogil


cdef inline double value_at(Lines lines, Py_ssize_t position) noexcept nogil:
    if lines.data.doubles:
        return lines.data.doubles[position]
    return lines.data.singles[position]


cdef inline Py_ssize_t index_at(
    Lines lines, Py_ssize_t line, Py_ssize_t position
) noexcept nogil:
    return position - lines.start[line] if lines.dense else lines.index[position]


cdef inline Span whole(Lines lines, Py_ssize_t line) noexcept nogil:
    return Span(line, lines.start[line], lines.start[line + 1])


cdef inline void read_ahead(Lines lines, Py_ssize_t line) noexcept nogil:
    """Keep memory busy while short lines are worked on, as it would else wait."""
    cdef Py_ssize_t size = 8 if lines.data.doubles else 4, at
    cdef size_t first = <size_t>lines.data.doubles + <size_t>lines.data.singles
    cdef Py_ssize_t n_bytes = (lines.start[line + 1] - lines.start[line]) * size
    first += lines.start[line] * size + READ_AHEAD
    for at in range(n_bytes // CACHE_LINE + 1 if n_bytes <= READ_AHEAD else 0):
        prefetch(<const void*>(first + at * CACHE_LINE))


cdef inline void fetch_line(Lines lines, Py_ssize_t line) noexcept nogil:
    """Ask for a line that is soon to be read, out of order."""
    cdef Py_ssize_t at, first = lines.start[line], size = 8 if lines.data.doubles else 4
    cdef Py_ssize_t count = (lines.start[line + 1] - first) * size // CACHE_LINE + 1
    cdef size_t values = <size_t>lines.data.doubles + <size_t>lines.data.singles
    for at in range(min(count, FIRST_LINES)):
        prefetch(<const void*>(values + first * size + at * CACHE_LINE))
        if not lines.dense:
            prefetch(<const void*>(<size_t>(lines.index + first) + at * CACHE_LINE))


cdef inline double span_dot(Lines lines, Span span, Vector vector) noexcept nogil:
    return lines.part_dot(span.line, span.first, span.last, vector)


cdef inline void span_add(
    Lines lines, Span span, double factor, double* out
) noexcept nogil:
    lines.part_add(span.line, span.first, span.last, factor, out)


cdef inline Py_ssize_t seek(Lines lines, Span span, Py_ssize_t index) noexcept nogil:
    """Return a span's first position whose index is at least ``index``."""
    cdef Py_ssize_t middle, _
    if lines.dense:
        return lines.start[span.line] + index
    for _ in range(64):  # a span has fewer than 2**64 entries
        if span.last - span.first <= SHORT_SEARCH:
            break
        middle = (span.first + span.last) >> 1
        if lines.index[middle] < index:
            span.first = middle + 1
        else:
            span.last = middle
    for middle in range(span.first, span.last):
        if lines.index[middle] >= index:
            return middle
    return span.last


cdef inline Span between(
    Lines lines, Py_ssize_t line, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    """Return the part of a line with the indices from ``low`` up to ``high``."""
    cdef Span span = whole(lines, line)
    if low > 0:
        span.first = seek(lines, span, low)
    if high < lines.length:
        span.last = seek(lines, span, high)
    return span
