"""The pairs of a row and a class that hold most of the multinomial loss's curvature.

They are listed class by class. Products take the rows in *tiles* that stay in cache.
"""

from libc.math cimport fabsf, sqrtf
from libc.stdint cimport uint32_t

from ...runtime.buffers cimport Buffers
from ...runtime.simd cimport Singles, Vector, prefetch, vectorised
from ...runtime.singles cimport (
    Listed,
    absolute_sum_single,
    add_rows,
    add_squared_rows,
    dot_rows,
    singles_of,
)

import numpy as np

from ...runtime.arrays import aligned_zeros

# These find the cut between a class's most curved rows and the others, to about 2%.
cdef Py_ssize_t BISECTIONS = 10
# The floats in a cache line.
cdef enum:
    LINE = 16

ctypedef struct Tiles:
    Singles table, weights
    Py_ssize_t width, n_rows, n_classes, size, count
    # Class k has the pairs of tile t from starts[k * count + t] on.
    Py_ssize_t* starts
    uint32_t* rows
    float* chances
    float* changes


cdef vectorised _multiply(
    Tiles pairs, Py_ssize_t tile, Singles direction, float* means, float* out
) noexcept nogil:
    cdef Py_ssize_t k, p, low, high, row, width = pairs.width, first = tile * pairs.size
    # The next tile is fetched a little at a time, while this one is worked on.
    cdef Py_ssize_t ahead = (first + pairs.size) * width, line
    cdef Py_ssize_t end = min(first + 2 * pairs.size, pairs.n_rows) * width
    cdef Py_ssize_t lines = max(end - ahead, 0) // (LINE * pairs.n_classes)
    for row in range(pairs.size):
        means[row] = 0
    for k in range(pairs.n_classes):
        low = pairs.starts[k * pairs.count + tile]
        high = pairs.starts[k * pairs.count + tile + 1]
        dot_rows(
            pairs.table, width, pairs.rows + low, high - low, direction + k * width,
            pairs.changes + low,
        )
        for p in range(low, high):
            means[pairs.rows[p] - first] += pairs.chances[p] * pairs.changes[p]
    for k in range(pairs.n_classes):
        low = pairs.starts[k * pairs.count + tile]
        high = pairs.starts[k * pairs.count + tile + 1]
        for line in range(k * lines, (k + 1) * lines):
            prefetch(pairs.table + ahead + line * LINE)
        for p in range(low, high):
            row = pairs.rows[p]
            pairs.changes[p] -= means[row - first]
            pairs.changes[p] *= pairs.weights[row] * pairs.chances[p]
        add_rows(
            pairs.table, width, pairs.rows + low, high - low, pairs.changes + low,
            out + k * width,
        )


cdef vectorised _add_moments(
    Tiles pairs, Py_ssize_t tile, Singles factors, float* sums, float* squares
) noexcept nogil:
    cdef Py_ssize_t k, low, count, width = pairs.width
    cdef Listed rows
    for k in range(pairs.n_classes):
        low = pairs.starts[k * pairs.count + tile]
        rows, count = pairs.rows + low, pairs.starts[k * pairs.count + tile + 1] - low
        add_rows(pairs.table, width, rows, count, factors + low, sums + k * width)
        add_squared_rows(
            pairs.table, width, rows, count, factors + low, squares + k * width
        )


cdef vectorised _find_cut(
    Singles scores, Py_ssize_t count, Py_ssize_t most, float* cut
) noexcept nogil:
    """Raise a cut until at most so many scores are above it."""
    cdef float low = cut[0], high = <float>absolute_sum_single(scores, count)
    cdef float middle = low
    cdef Py_ssize_t p, turn
    cdef uint32_t above
    for turn in range(BISECTIONS):
        above = 0
        for p in range(count):
            above += scores[p] > middle
        if above > most:
            low = middle
        else:
            high = middle
            if not turn:
                break
        middle = sqrtf(low) * sqrtf(high)
    cut[0] = high


cdef class Pairs(Buffers):
    """Those whose loss gradient, times the row's norm, is above the class's ``limit``.

    A row's own class has the lowest limit, as it takes part in all the row's curvature.
    With ``damping``, the probabilities move that share of the way to the labels. There
    is ``room`` for so many pairs; ``left_out`` is each class's curvature in the others.
    """

    cdef Tiles tiles
    cdef Singles norms
    cdef float* curvatures
    cdef readonly Py_ssize_t count, n_tiles
    cdef readonly object left_out, masses

    def __init__(
        self, table, gradient, labels, weights, norms, limits, float damping,
        Py_ssize_t tile_size, Py_ssize_t room,
    ):
        cdef Py_ssize_t n_classes = len(gradient), n_rows = len(table)
        self.n_tiles = (n_rows + tile_size - 1) // tile_size
        room += tile_size
        floats = np.empty((3, room), np.float32)
        self.tiles = Tiles(
            singles_of(self, table, table.size, False),
            singles_of(self, weights, n_rows, False), table.shape[1], n_rows, n_classes,
            tile_size, self.n_tiles,
            self.allocate_indices(n_classes * self.n_tiles + 1),
            self.write_uint32(np.empty(room, np.uint32), room),
            singles_of(self, floats[0], room, True),
            singles_of(self, floats[1], room, True),
        )
        self.curvatures = singles_of(self, floats[2], room, True)
        self.norms = singles_of(self, norms, n_rows, False)
        self.left_out, self.masses = np.zeros((2, n_classes))
        cdef Singles sizes = singles_of(self, gradient, n_classes * n_rows, False)
        cdef Listed own = self.read_uint32(labels, n_rows)
        cdef Vector limit = self.read(limits, n_classes)
        cdef double* left_out = self.write(self.left_out, n_classes)
        cdef double* masses = self.write(self.masses, n_classes)
        cdef float lowest = limits.min()
        cdef Py_ssize_t k, first
        with nogil:
            for k in range(n_classes):
                first = self.count
                self._list(k, sizes + k * n_rows, limit[k], lowest, room - tile_size)
                left_out[k] = absolute_sum_single(sizes + k * n_rows, n_rows)
                left_out[k] -= self._weigh(k, first, sizes + k * n_rows, own, damping)
                left_out[k] = (1 - damping) * max(left_out[k], 0.0)
                masses[k] = left_out[k] + absolute_sum_single(
                    self.curvatures + first, self.count - first
                )
            self.tiles.starts[n_classes * self.n_tiles] = self.count

    cdef void _list(
        self, Py_ssize_t k, Singles gradient, float limit, float lowest, Py_ssize_t room
    ) noexcept nogil:
        cdef Tiles pairs = self.tiles
        cdef Singles norms = self.norms
        cdef Py_ssize_t tile, row, first, count = self.count
        cdef float score
        for tile in range(pairs.count):
            pairs.starts[k * pairs.count + tile], first = count, tile * pairs.size
            if count > room:
                continue
            for row in range(first, min(first + pairs.size, pairs.n_rows)):
                # No branch here: it would be mispredicted all the time.
                pairs.rows[count], score = <uint32_t>row, gradient[row] * norms[row]
                count += (score > limit) | (score < -lowest)
        self.count = count

    cdef double _weigh(
        self, Py_ssize_t k, Py_ssize_t first, Singles gradient, Listed labels,
        float damping,
    ) noexcept nogil:
        """Write a class's chances and curvatures; return the size of their gradient."""
        cdef Tiles pairs = self.tiles
        cdef Py_ssize_t p, row
        cdef float miss, one = 1
        cdef double total = 0.0
        for p in range(first, self.count):
            row = pairs.rows[p]
            total += fabsf(gradient[row])
            miss = min((one - damping) * fabsf(gradient[row]) / pairs.weights[row], one)
            pairs.chances[p] = one - miss if labels[row] == k else miss
            self.curvatures[p] = pairs.weights[row] * miss * (one - miss)
        return total

    def multiply(self, direction, span):
        """Return the product of some tiles' Hessian with a direction."""
        cdef Buffers arrays = Buffers()
        cdef Tiles pairs = self.tiles
        cdef Py_ssize_t tile, first = span[0], last = span[1]
        product = aligned_zeros((pairs.n_classes, pairs.width), np.float32)
        cdef Singles given = singles_of(arrays, direction, product.size, False)
        cdef float* out = singles_of(arrays, product, 1, True)
        cdef float* means = <float*>arrays.allocate(pairs.size)
        with nogil:
            for tile in range(first, last):
                _multiply(pairs, tile, given, means, out)
        return product

    def most_curved(self, Py_ssize_t most, float least):
        """Take up to ``most`` rows of each class, whose curvature is above the least.

        Return their counts, numbers and curvatures, and the curvatures of all the pairs
        with zeros in their place.
        """
        cdef Buffers arrays = Buffers()
        cdef Tiles pairs = self.tiles
        counts = np.zeros(pairs.n_classes, np.intp)
        rows = np.empty((pairs.n_classes, most + 1), np.uint32)
        curvatures = np.empty(rows.shape, np.float32)
        others = np.empty(self.count, np.float32)
        cdef Py_ssize_t* taken = arrays.write_indices(counts, pairs.n_classes)
        cdef uint32_t* numbers = arrays.write_uint32(rows, rows.size)
        cdef float* tops = singles_of(arrays, curvatures, rows.size, True)
        cdef float* rest = singles_of(arrays, others, self.count, True)
        cdef Py_ssize_t k, p, low, high, at
        cdef float cut
        cdef bint is_taken
        with nogil:
            for k in range(pairs.n_classes):
                low = pairs.starts[k * pairs.count]
                high = pairs.starts[(k + 1) * pairs.count]
                for p in range(low, high):
                    rest[p] = self.curvatures[p] * self.norms[pairs.rows[p]]
                cut, at = least, k * (most + 1)
                _find_cut(rest + low, high - low, most, &cut)
                for p in range(low, high):
                    is_taken = (rest[p] > cut) & (taken[k] < most)
                    numbers[at + taken[k]] = pairs.rows[p]
                    tops[at + taken[k]] = self.curvatures[p]
                    rest[p] = self.curvatures[p] * (1 - is_taken)
                    taken[k] += is_taken
        return counts, rows, curvatures, others

    def moments(self, factors, span):
        """Return each class's sums of some tiles' rows, and of their squares."""
        cdef Buffers arrays = Buffers()
        cdef Tiles pairs = self.tiles
        cdef Py_ssize_t tile, first = span[0], last = span[1]
        sums = aligned_zeros((2, pairs.n_classes, pairs.width), np.float32)
        cdef Singles given = singles_of(arrays, factors, self.count, False)
        cdef float* out = singles_of(arrays, sums, 1, True)
        with nogil:
            for tile in range(first, last):
                _add_moments(
                    pairs, tile, given, out, out + pairs.n_classes * pairs.width
                )
        return sums
