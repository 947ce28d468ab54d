"""Products of stored lines with several vectors, and sums over them.

Each function works on a range of lines or of indices, so that threads can share it.
*Interleaved* vectors are the columns of a matrix whose width is a multiple of
``SIMD_WIDTH``: a sparse value is then read once, and meets them all in one instruction.
"""

from cython cimport floating
from libc.stdint cimport uint32_t

from ..runtime cimport simd
from ..runtime.buffers cimport Buffers, Table, row_of
from ..runtime.simd cimport CHUNK, SIMD_WIDTH, Vector, vectorised
from .storage cimport (
    Lines,
    Span,
    between,
    index_at,
    read_ahead,
    span_add,
    value_at,
    whole,
)

VECTORS_PER_BLOCK = SIMD_WIDTH


def dot_lines(Lines lines, vectors, out, Py_ssize_t first, Py_ssize_t last):
    """Write ``out[k, line]``, the product of each of some lines with each vector."""
    cdef Buffers arrays = Buffers()
    cdef Table given = arrays.read_table(vectors, lines.length)
    cdef Table products = arrays.write_table(out, lines.count)
    cdef Py_ssize_t line, k
    with nogil:
        if given.n_rows == 1:
            lines.dot_each(first, last, given.values, products.values)
        else:
            for line in range(first, last):
                for k in range(given.n_rows):
                    row_of(products, k)[line] = lines.dot(line, row_of(given, k))


def combine_lines(Lines lines, factors, out, Py_ssize_t low, Py_ssize_t high):
    """Add to ``out[k, low:high]`` the combination of the lines in ``factors[k]``."""
    cdef Buffers arrays = Buffers()
    cdef Table given = arrays.read_table(factors, lines.count)
    cdef Table sums = arrays.write_table(out, lines.length)
    cdef Py_ssize_t line, k
    cdef Span span
    with nogil:
        if given.n_rows == 1 and high - low == lines.length:
            lines.add_each(0, lines.count, given.values, sums.values)
        else:
            for line in range(lines.count):
                span = between(lines, line, low, high)
                for k in range(given.n_rows):
                    if row_of(given, k)[line] != 0.0:
                        span_add(lines, span, row_of(given, k)[line], row_of(sums, k))


cdef vectorised _dot_interleaved(
    Lines lines, Table vectors, Table out, Py_ssize_t first, Py_ssize_t last,
    double* sums,
) noexcept nogil:
    cdef Py_ssize_t line, block, k, width = vectors.n_columns
    for line in range(first, last):
        for block in range(width // SIMD_WIDTH):
            k = block * SIMD_WIDTH
            gather_block(
                lines, whole(lines, line), vectors.values + k, width, sums + k
            )
        for k in range(out.n_rows):
            row_of(out, k)[line] = sums[k]


def dot_interleaved(Lines lines, vectors, out, Py_ssize_t first, Py_ssize_t last):
    """Do what :func:`dot_lines` does, for sparse lines and interleaved vectors."""
    cdef Buffers arrays = Buffers()
    cdef Table given = arrays.read_table(vectors)
    cdef Table products = arrays.write_table(out, lines.count)
    cdef double* sums = arrays.allocate(given.n_columns)
    with nogil:
        _dot_interleaved(lines, given, products, first, last, sums)


cdef vectorised _combine_interleaved(
    Lines lines, Table factors, Table out, Py_ssize_t low, Py_ssize_t high, double* own
) noexcept nogil:
    cdef Py_ssize_t line, block, k, width = out.n_columns
    cdef bint used
    cdef Span span
    for k in range(width):
        own[k] = 0.0
    for line in range(lines.count):
        used = False
        for k in range(factors.n_rows):
            own[k] = row_of(factors, k)[line]
            used |= own[k] != 0.0
        if used:
            span = between(lines, line, low, high)
            for block in range(width // SIMD_WIDTH):
                k = block * SIMD_WIDTH
                scatter_block(lines, span, own + k, out.values + k, width)


def combine_interleaved(Lines lines, factors, out, Py_ssize_t low, Py_ssize_t high):
    """Do what :func:`combine_lines` does, from sparse lines to interleaved sums."""
    cdef Buffers arrays = Buffers()
    cdef Table given = arrays.read_table(factors, lines.count)
    cdef Table sums = arrays.write_table(out)
    cdef double* own = arrays.allocate(sums.n_columns)
    with nogil:
        _combine_interleaved(lines, given, sums, low, high, own)


cdef vectorised _add_outer_products(
    Lines lines, Vector factors, Vector block, double* out
) noexcept nogil:
    cdef double[SIMD_WIDTH] products, scaled
    cdef Py_ssize_t line
    for line in range(lines.count):
        gather_block(lines, whole(lines, line), block, SIMD_WIDTH, products)
        simd.clear_block(scaled)
        simd.add_to_block(scaled, factors[line], products)
        scatter_block(lines, whole(lines, line), scaled, out, SIMD_WIDTH)


def add_outer_product(Lines columns, factors, vector, out):
    """Add X diag(factors) X' times one vector to another."""
    cdef Buffers arrays = Buffers()
    cdef Vector scales = arrays.read(factors, columns.count)
    cdef Vector given = arrays.read(vector, columns.length)
    cdef double* sums = arrays.write(out, columns.length)
    cdef Py_ssize_t j
    with nogil:
        for j in range(columns.count):
            columns.add(j, scales[j] * columns.dot(j, given), sums)


def add_outer_products(Lines columns, factors, block, out):
    """Do the same for interleaved blocks of vectors, and sparse X."""
    cdef Buffers arrays = Buffers()
    cdef Vector scales = arrays.read(factors, columns.count)
    cdef Vector given = arrays.read(block, columns.length * SIMD_WIDTH)
    cdef double* sums = arrays.write(out, columns.length * SIMD_WIDTH)
    with nogil:
        _add_outer_products(columns, scales, given, sums)


# For each column, the weighted sums of x - origin, of its square, and of 1 where x is
# stored.
ctypedef struct PowerSums:
    Vector weights
    Vector origin
    double* first
    double* second
    double* stored


cdef vectorised _sum_dense_rows(
    const floating* values, Lines rows, PowerSums sums, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    cdef Py_ssize_t row, j
    cdef double deviation, weight
    for row in range(rows.count):
        weight = sums.weights[row]
        read_ahead(rows, row)
        for j in range(low, high):
            deviation = values[j] - sums.origin[j]
            sums.first[j] += weight * deviation
            sums.second[j] += weight * deviation * deviation
        values += rows.length


cdef void _sum_sparse_rows(
    Lines rows, PowerSums sums, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    cdef Py_ssize_t row, p
    cdef uint32_t j
    cdef double deviation, weight
    cdef Span span
    # About zero, the stored weights are not needed, and half the cache misses go.
    cdef bint is_shifted = simd.absolute_sum(sums.origin + low, high - low) != 0.0
    for row in range(rows.count):
        weight, span = sums.weights[row], between(rows, row, low, high)
        for p in range(span.first, span.last):
            j, deviation = rows.index[p], value_at(rows, p)
            if is_shifted:
                deviation -= sums.origin[j]
                sums.stored[j] += weight
            sums.first[j] += weight * deviation
            sums.second[j] += weight * deviation * deviation


cdef vectorised _sum_dense_column(
    const floating* values, Py_ssize_t n_rows, PowerSums sums, Py_ssize_t j
) noexcept nogil:
    cdef double[CHUNK] deviations
    cdef Py_ssize_t i, size, first, turn
    for turn in range(simd.chunks_in(n_rows)):
        first = turn * CHUNK
        size = min(n_rows - first, CHUNK)
        for i in range(size):
            deviations[i] = values[first + i] - sums.origin[j]
        sums.first[j] += simd.dot(deviations, sums.weights + first, size)
        sums.second[j] += simd.weighted_square(deviations, sums.weights + first, size)


cdef void _sum_sparse_column(
    Lines columns, PowerSums sums, Py_ssize_t j
) noexcept nogil:
    cdef double deviation, weight, first = 0.0, second = 0.0, stored = 0.0
    cdef Py_ssize_t p
    for p in range(columns.start[j], columns.start[j + 1]):
        weight = sums.weights[columns.index[p]]
        deviation = value_at(columns, p) - sums.origin[j]
        first += weight * deviation
        second += weight * deviation * deviation
        stored += weight
    sums.first[j], sums.second[j], sums.stored[j] = first, second, stored


def add_power_sums(
    Lines lines, bint by_rows, weights, origin, out, Py_ssize_t low, Py_ssize_t high
):
    """Fill the three rows of ``out``, which are zero, as in ``PowerSums``."""
    cdef Buffers arrays = Buffers()
    cdef Table table = arrays.write_table(out, lines.length if by_rows else lines.count)
    cdef PowerSums sums = PowerSums(
        arrays.read(weights, lines.count if by_rows else lines.length),
        arrays.read(origin, table.n_columns),
        row_of(table, 0), row_of(table, 1), row_of(table, 2),
    )
    cdef double* doubles = lines.data.doubles
    cdef float* singles = lines.data.singles
    cdef Py_ssize_t j
    with nogil:
        if not by_rows:
            for j in range(low, high):
                if not lines.dense:
                    _sum_sparse_column(lines, sums, j)
                elif doubles:
                    _sum_dense_column(doubles + lines.start[j], lines.length, sums, j)
                else:
                    _sum_dense_column(singles + lines.start[j], lines.length, sums, j)
        elif not lines.dense:
            _sum_sparse_rows(lines, sums, low, high)
        elif doubles:
            _sum_dense_rows(doubles, lines, sums, low, high)
        else:
            _sum_dense_rows(singles, lines, sums, low, high)


def add_row_norms(
    Lines lines, bint by_rows, quadratic, linear, out, Py_ssize_t first, Py_ssize_t last
):
    """Add ``x^2 quadratic - x linear``, for the values of some lines, to their rows."""
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t line, p, n_columns = lines.length if by_rows else lines.count
    cdef Vector squares = arrays.read(quadratic, n_columns)
    cdef Vector cross = arrays.read(linear, n_columns)
    cdef double* norms = arrays.write(out, lines.count if by_rows else lines.length)
    cdef double x
    with nogil:
        for line in range(first, last):
            if by_rows:
                if lines.dense:
                    read_ahead(lines, line)
                norms[line] += lines.weighted_square(line, squares)
                norms[line] -= lines.dot(line, cross)
                continue
            for p in range(lines.start[line], lines.start[line + 1]):
                x = value_at(lines, p)
                norms[index_at(lines, line, p)] += x * (x * squares[line] - cross[line])


cdef double _entry(Lines lines, Py_ssize_t line, Py_ssize_t index) noexcept nogil:
    cdef Span span = between(lines, line, index, index + 1)
    return value_at(lines, span.first) if span.first < span.last else 0.0


def narrow_ranges(Lines lines, bint by_rows, rows, columns, double share, out):
    """Find the columns that stay, on some rows, within a share of their first value.

    Write that value in ``out[0]``, and the largest distance from it in ``out[1]``.
    """
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t c, r, j, n_rows = len(rows), n_columns = len(columns)
    cdef const Py_ssize_t* row = arrays.read_indices(rows, 1)
    cdef const Py_ssize_t* column = arrays.read_indices(columns, n_columns)
    cdef Table found = arrays.write_table(out, lines.length if by_rows else lines.count)
    cdef double value, first = 0.0, spread
    with nogil:
        for c in range(n_columns):
            j, spread = column[c], 0.0
            for r in range(n_rows):
                if by_rows:
                    value = _entry(lines, row[r], j)
                else:
                    value = _entry(lines, j, row[r])
                first = value if r == 0 else first
                spread = max(spread, abs(value - first))
                if not spread < share * abs(first):
                    break
            else:
                row_of(found, 0)[j], row_of(found, 1)[j] = first, spread
