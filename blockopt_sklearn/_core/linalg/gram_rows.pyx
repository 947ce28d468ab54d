"""The rows of a Gram matrix's sum: sampled, written out for BLAS, or multiplied out."""

from libc.stdint cimport uint32_t

from ..runtime.buffers cimport Buffers, Indices, Reals, Table, row_of
from ..runtime.simd cimport Vector, next_draw, vectorised
from .storage cimport Lines, value_at

ctypedef fused stored:
    float
    double

ctypedef fused written:
    float
    double


def thin(importance, double rate):
    """Keep each row with chance ``rate * importance``; write weights that undo that."""
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t i, size = len(importance)
    cdef double* values = arrays.write(importance, size)
    cdef uint32_t state = 1
    cdef double chance
    with nogil:
        for i in range(size):
            state, chance = next_draw(state), min(rate * values[i], 1.0)
            values[i] = 1.0 / chance if state * 2.0**-32 < chance else 0.0


# Some columns of a dense X, as (x - shift) * scale + constant. Value (i, j) of X is at
# i * row_stride + j * column_stride.
ctypedef struct Selection:
    Py_ssize_t size
    Indices features
    Vector shift
    Vector scale
    Vector constant
    Py_ssize_t row_stride
    Py_ssize_t column_stride
    # How many of the first columns are simply the first of X.
    Py_ssize_t n_adjacent


cdef vectorised _write_rows(
    const stored* values, Selection columns, Indices rows, Py_ssize_t n_rows,
    Table factors, Indices outputs, written* out,
) noexcept nogil:
    cdef Py_ssize_t r, c
    cdef const stored* row
    cdef double x, factor
    for r in range(n_rows):
        row, factor = values + rows[r] * columns.row_stride, factors.values[r]
        for c in range(columns.n_adjacent):
            x = row[c] - columns.shift[c]
            out[c] = <written>(x * (columns.scale[c] * factor))
        for c in range(columns.n_adjacent, columns.size):
            x = row[columns.features[c] * columns.column_stride]
            x = (x - columns.shift[c]) * columns.scale[c] + columns.constant[c]
            x *= row_of(factors, outputs[c])[r] if outputs else factor
            out[c] = <written>x
        out += columns.size


cdef class StripWriter(Buffers):
    """Writes rows of a dense design. A column numbered ``len(shift)`` is the ones."""

    cdef Lines lines
    cdef Selection columns
    cdef Indices outputs

    def __init__(self, Lines lines, bint by_rows, shift, scale, columns, outputs=None):
        cdef Py_ssize_t size = len(columns), n_features = len(shift)
        cdef Indices chosen = self.read_indices(columns, size)
        cdef Vector centres = self.read(shift, n_features)
        cdef Vector scales = self.read(scale, n_features)
        cdef Py_ssize_t* features = self.allocate_indices(size)
        cdef Table own = self.allocate_table(3, size)
        cdef Py_ssize_t c, n_adjacent = 0
        for c in range(size):
            is_feature = chosen[c] < n_features
            features[c] = chosen[c] if is_feature else 0
            row_of(own, 0)[c] = centres[chosen[c]] if is_feature else 0.0
            row_of(own, 1)[c] = scales[chosen[c]] if is_feature else 0.0
            row_of(own, 2)[c] = not is_feature
            n_adjacent += is_feature and chosen[c] == c == n_adjacent
        self.lines = lines
        if outputs is not None:
            self.outputs = self.read_indices(outputs, size)
        self.columns = Selection(
            size, features, row_of(own, 0), row_of(own, 1), row_of(own, 2),
            lines.length if by_rows else 1, 1 if by_rows else lines.length,
            n_adjacent if by_rows and outputs is None else 0,
        )

    def fill(self, rows, factors, strip):
        """Write some rows, each column times ``factors[its output, row's place]``."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t n = len(rows)
        cdef Indices chosen = arrays.read_indices(rows, n), outputs = self.outputs
        cdef Table table = arrays.read_table(factors, n)
        cdef Reals out = arrays.hold_reals(strip, n * self.columns.size, True)
        cdef Reals X = self.lines.data
        with nogil:
            if X.doubles and out.doubles:
                _write_rows(
                    X.doubles, self.columns, chosen, n, table, outputs, out.doubles
                )
            elif X.doubles:
                _write_rows(
                    X.doubles, self.columns, chosen, n, table, outputs, out.singles
                )
            elif out.doubles:
                _write_rows(
                    X.singles, self.columns, chosen, n, table, outputs, out.doubles
                )
            else:
                _write_rows(
                    X.singles, self.columns, chosen, n, table, outputs, out.singles
                )


def add_row_products(Lines lines, weights, rows, positions, bint with_one, out):
    """Add the weighted outer products of some sparse rows, each followed by any one.

    Column j goes to ``positions[j]``, which ascend; one beyond the last is left out.
    """
    cdef Buffers arrays = Buffers()
    cdef Table total = arrays.write_table(out)
    cdef Py_ssize_t n_rows = len(rows), size = total.n_rows - with_one
    cdef Vector weight = arrays.read(weights, lines.count)
    cdef Indices chosen = arrays.read_indices(rows, n_rows)
    cdef const uint32_t* position = arrays.read_uint32(positions, lines.length)
    cdef Py_ssize_t* places = arrays.allocate_indices(size + 1)
    cdef double* values = arrays.allocate(size + 1)
    cdef Py_ssize_t r, p, a, b, count
    cdef double* sums
    cdef double factor
    with nogil:
        for r in range(n_rows):
            count = 0
            for p in range(lines.start[chosen[r]], lines.start[chosen[r] + 1]):
                places[count] = position[lines.index[p]]
                values[count] = value_at(lines, p)
                count += places[count] < size
            places[count], values[count] = size, 1.0
            count += with_one
            for a in range(count):
                sums, factor = row_of(total, places[a]), weight[chosen[r]] * values[a]
                for b in range(a, count):
                    sums[places[b]] += factor * values[b]
        for a in range(total.n_rows):
            for b in range(a):
                row_of(total, a)[b] = row_of(total, b)[a]
