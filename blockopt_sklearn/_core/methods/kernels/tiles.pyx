"""Products of dense lines with several outputs at once, by BLAS.

A table ``by_place`` has a column for each place of a line, and one ``by_line`` for each
line of the window. Scattered lines, and those in float32, are copied a tile at a time.
"""

cimport cython
from scipy.linalg.cython_blas cimport dgemm

from ...runtime cimport simd
from ...runtime.simd cimport Singles, vectorised

# A tile has up to so many lines and places, which fit the second-level cache.
cdef enum:
    HEIGHT = 128
    WIDTH = 512


cdef vectorised _copy(Lines lines, Window part, double* out) noexcept nogil:
    cdef Py_ssize_t q, j, first, width = part.high - part.low
    cdef Singles singles
    for q in range(part.count):
        first = lines.start[part.listed[q] if part.listed else part.first + q]
        first += part.low
        if lines.data.doubles:
            simd.copy_into(out + q * width, lines.data.doubles + first, width)
        else:
            singles = lines.data.singles + first
            for j in range(width):
                out[q * width + j] = singles[j]


cdef void _multiply(
    Table tile, int width, double factor, Table by_place, Table by_line, bint dots
) noexcept nogil:
    """Add to one table. In BLAS's order every table is its own transpose."""
    cdef int height = <int>tile.n_rows, count = <int>by_place.n_rows
    cdef int of_tile = <int>tile.n_columns, of_places = <int>by_place.n_columns
    cdef int of_lines = <int>by_line.n_columns
    cdef char plain = b"N", transposed = b"T"
    cdef double one = 1.0
    if dots:
        dgemm(
            &transposed, &plain, &height, &count, &width, &factor, tile.values,
            &of_tile, by_place.values, &of_places, &one, by_line.values, &of_lines,
        )
    else:
        dgemm(
            &plain, &plain, &width, &count, &height, &factor, tile.values, &of_tile,
            by_line.values, &of_lines, &one, by_place.values, &of_places,
        )


cdef inline Table _from(Table table, Py_ssize_t column) noexcept nogil:
    return Table(table.values + column, table.n_rows, table.n_columns)


@cython.final
cdef class Tiles(Buffers):
    def __init__(self, Lines lines):
        self.lines, self.tile = lines, self.allocate(HEIGHT * WIDTH)

    cdef void add_dots(
        self, Window window, double factor, Table by_place, Table by_line
    ) noexcept nogil:
        """Add to ``by_line`` a multiple of each line's products with ``by_place``."""
        self.multiply(window, factor, by_place, by_line, True)

    cdef void add_combinations(
        self, Window window, Table by_line, Table by_place
    ) noexcept nogil:
        """Add to ``by_place`` the lines, times their factors ``by_line``."""
        self.multiply(window, 1.0, by_place, by_line, False)

    cdef void multiply(
        self, Window window, double factor, Table by_place, Table by_line, bint dots
    ) noexcept nogil:
        cdef Py_ssize_t across, down, first, low, width = window.high - window.low
        cdef Window part
        cdef Table tile
        cdef double* values = self.lines.data.doubles
        if values and not window.listed:
            values += self.lines.start[window.first] + window.low
            _multiply(
                Table(values, window.count, self.lines.length), <int>width, factor,
                _from(by_place, window.low), by_line, dots,
            )
            return
        for down in range((window.count + HEIGHT - 1) // HEIGHT):
            for across in range((width + WIDTH - 1) // WIDTH):
                first, low = down * HEIGHT, window.low + across * WIDTH
                part = Window(
                    window.listed, window.first + first,
                    min(HEIGHT, window.count - first), low,
                    min(low + WIDTH, window.high),
                )
                if part.listed:
                    part.listed += first
                _copy(self.lines, part, self.tile)
                tile = Table(self.tile, part.count, part.high - low)
                _multiply(
                    tile, <int>tile.n_columns, factor, _from(by_place, low),
                    _from(by_line, first), dots,
                )
