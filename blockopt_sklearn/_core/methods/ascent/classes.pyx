"""Dual ascent for the multinomial loss, in float32.

A row's duals are its probabilities q, less one for its own class. A step moves q
towards the probabilities p of the row's margins, by

    d_k = (t p_k - q_k) / (1 + stiffness * (p_k + q_k) / 2)

where t makes the moves sum to zero. Near the optimum that is Newton's step. Vectors
over the classes are padded to a multiple of LANES.
"""

from libc.stdint cimport uint32_t
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport sgemm

from ...linalg.storage cimport Lines
from ...runtime.buffers cimport Buffers, Indices
from ...runtime.simd cimport Singles, Vector, prefetch, vectorised
from ...runtime.singles cimport (
    LANES,
    Listed,
    add_rows,
    add_to_rows,
    dot_rows,
    exp_single,
    largest_single,
    singles_of,
    sum_single,
)
from .duals cimport Duals, least_stiff

import numpy as np

from ...runtime.arrays import aligned_zeros

# The floats in a cache line.
cdef enum:
    LINE = 16
# From so many coefficients on, a sparse row's are asked for early.
cdef Py_ssize_t OUT_OF_CACHE = 1_000_000
# A batch has a row for every four classes, within these limits. BLAS needs
# many, but each costs a product with all the others.
cdef Py_ssize_t FEWEST_ROWS = 16, MOST_ROWS = 96
# The stiff duals of dense rows are swept alone if the mean row has at most so many, or
# else this share of the classes.
cdef double MOST_STIFF = 12, OF_CLASSES = 0.25
# A multiplication for one of those takes as long as so many by BLAS. A row's step takes
# as long as the second number, and the third more for each class.
cdef double PAIR_COST = 3, ROW_COST = 3000, CLASS_COST = 40

ctypedef struct Sweep:
    Py_ssize_t n_classes, lanes
    Listed labels
    Vector weights, stiffness, centres
    double inverse_ridge, intercept_square
    float* duals
    float* coef
    # What the duals add to the intercepts.
    float* added
    # Row i's stiff duals are listed from starts[i] on, with their last values.
    Indices starts
    float* earlier
    # Work space for four vectors over the classes.
    float* margins


cdef inline Py_ssize_t _padded(Py_ssize_t count) noexcept nogil:
    return (count + LANES - 1) // LANES * LANES


cdef inline void _fetch(const void* first, Py_ssize_t n_floats) noexcept nogil:
    cdef Py_ssize_t line
    for line in range((n_floats + LINE - 1) // LINE + 1):
        prefetch(<const void*>(<size_t>first + 4 * LINE * line))


cdef inline float _step(
    Sweep sweep, Py_ssize_t i, float* duals, int count, int own
) noexcept nogil:
    """Move some duals of a row, and return their part of the gap before that.

    Their margins are replaced by the factors on the row in the coefficients' change.
    """
    cdef float[5 * 2 * LANES] few
    cdef int lanes = <int>_padded(count)
    # With a length that it knows, the compiler keeps the vectors in registers.
    if lanes == LANES:
        return _step_on_copy(sweep, i, duals, count, own, LANES, few)
    if lanes == 2 * LANES:
        return _step_on_copy(sweep, i, duals, count, own, 2 * LANES, few)
    return _move(sweep, i, duals, count, own, lanes, sweep.margins)


cdef inline float _step_on_copy(
    Sweep sweep, Py_ssize_t i, float* duals, int count, int own, int lanes, float* few
) noexcept nogil:
    cdef size_t size = lanes * sizeof(float)
    cdef float* copy = few + 4 * lanes
    memcpy(few, sweep.margins, size)
    memcpy(copy, duals, size)
    cdef float gap = _move(sweep, i, copy, count, own, lanes, few)
    memcpy(sweep.margins, few, size)
    memcpy(duals, copy, size)
    return gap


cdef inline float _move(
    Sweep sweep, Py_ssize_t i, float* duals, int count, int own, int lanes,
    float* shares,
) noexcept nogil:
    """``shares`` has the margins, and room for three more vectors."""
    cdef int k
    cdef float* damping = shares + lanes
    cdef float* first = damping + lanes
    cdef float* second = first + lanes
    cdef float stiffness = <float>sweep.stiffness[i], none = 0, one = 1, half = 0.5
    cdef float reach = <float>(sweep.weights[i] * sweep.inverse_ridge)
    cdef float lowest = -1e30, tiny = 1e-30
    cdef float top, unit, scale, p, q, curvature, gap, others
    for k in range(lanes):
        shares[k] = shares[k] if k < count else lowest
    top = largest_single(shares, lanes)
    for k in range(lanes):
        p = exp_single(shares[k] - top)
        shares[k] = p if k < count else none
    unit = max(one + sum_single(duals, lanes), tiny) / sum_single(shares, lanes)
    for k in range(lanes):
        p, q = unit * shares[k], duals[k] + (one if k == own else none)
        curvature = half * (p + max(q, none)) + tiny
        damping[k] = one / (one + stiffness * curvature)
        first[k], second[k] = q * damping[k], shares[k] * damping[k]
    scale = max(sum_single(first, lanes) / sum_single(second, lanes), none)
    for k in range(lanes):
        p, q = unit * shares[k], duals[k] + (one if k == own else none)
        first[k] = (p - q) * ((p - q) / (p + max(q, none) + tiny))
        second[k] = none if k == own else (scale * shares[k] - q) * damping[k]
    # The own class's change would be lost beside its probability.
    gap, others = sum_single(first, lanes), sum_single(second, lanes)
    for k in range(lanes):
        p = -others if k == own else second[k]
        duals[k] += p
        shares[k] = -reach * p
    return <float>sweep.weights[i] * gap


cdef inline float _step_in_all(Sweep sweep, Py_ssize_t i) noexcept nogil:
    """Step in all a row's duals, from margins that still lack the intercepts."""
    cdef Py_ssize_t k
    cdef float gap, square = <float>sweep.intercept_square
    for k in range(sweep.lanes):
        sweep.margins[k] += <float>sweep.centres[k] + sweep.added[k]
    gap = _step(
        sweep, i, sweep.duals + i * sweep.lanes, <int>sweep.n_classes, sweep.labels[i]
    )
    for k in range(sweep.lanes):
        sweep.added[k] += square * sweep.margins[k]
    return gap


cdef class ClassDuals(Duals):
    cdef Sweep sweep_

    def __init__(self, ridge, labels, Py_ssize_t n_classes, values, size, cost):
        """``values`` has room for the duals, and ``size`` counts the coefficients."""
        cdef Py_ssize_t n_rows = len(labels), lanes = values.shape[1]
        if lanes != _padded(n_classes):
            raise ValueError("The duals are not padded.")
        model = aligned_zeros((size + lanes,), np.float32)
        super().__init__(ridge, values, model, cost)
        self.sweep_ = Sweep(
            n_classes, lanes, self.read_uint32(labels, n_rows), self.weights,
            self.stiffness, self.centres, self.inverse_ridge, self.intercept_square,
            singles_of(self, values, n_rows * lanes, True), self.now.singles,
            self.now.singles + self.size - lanes, NULL, NULL,
            singles_of(self, aligned_zeros((5, lanes), np.float32), 5 * lanes, True),
        )


ctypedef struct SparseRows:
    Singles values
    Listed columns
    Indices starts
    # Whether the model leaves the cache.
    bint is_large


cdef vectorised _visit_sparse(
    Sweep sweep, SparseRows X, Indices rows, Py_ssize_t count, bint is_stiff,
    float momentum, double* gap,
) noexcept nogil:
    cdef Py_ssize_t turn, i, k, p, first, size, lanes = sweep.lanes
    cdef float* duals
    cdef float* earlier
    cdef float value
    for turn in range(count):
        i = rows[min(turn + 2, count - 1)]
        first, size = X.starts[i], min(X.starts[i + 1] - X.starts[i], 8 * LINE)
        _fetch(X.columns + first, size)
        _fetch(X.values + first, size)
        _fetch(sweep.duals + i * lanes, lanes)
        if is_stiff:
            _fetch(sweep.earlier + sweep.starts[i], lanes)
        i = rows[min(turn + 1, count - 1)]
        for p in range(X.starts[i], X.starts[i + 1] if X.is_large else 0):
            _fetch(sweep.coef + X.columns[p] * lanes, min(lanes - LANES, LINE))
        i = rows[turn]
        if not sweep.weights[i]:
            continue
        first, size = X.starts[i], X.starts[i + 1] - X.starts[i]
        duals = sweep.duals + i * lanes
        if is_stiff:
            earlier = sweep.earlier + sweep.starts[i]
            for k in range(lanes):
                value = duals[k]
                duals[k], earlier[k] = value + momentum * (value - earlier[k]), value
        for k in range(lanes):
            sweep.margins[k] = 0
        add_rows(
            sweep.coef, lanes, X.columns + first, size, X.values + first, sweep.margins
        )
        gap[0] += _step_in_all(sweep, i)
        add_to_rows(
            sweep.coef, lanes, X.columns + first, size, X.values + first, sweep.margins
        )


cdef class SparseClassDuals(ClassDuals):
    """The rows are in float32. The model has a vector over the classes for each column.

    A row is stiff as a whole, since all its classes cost no more than a few.
    """

    cdef SparseRows X
    cdef Buffers listed

    def __init__(self, ridge, Lines rows, labels, Py_ssize_t n_classes):
        cdef Py_ssize_t lanes = _padded(n_classes), n_values = rows.values.size
        values = aligned_zeros((rows.count, lanes), np.float32)
        super().__init__(
            ridge, labels, n_classes, values, rows.length * lanes, n_values * lanes
        )
        self.X = SparseRows(
            singles_of(self, rows.values, n_values, False),
            self.read_uint32(rows.indices, n_values),
            self.read_indices(rows.starts, rows.count + 1),
            self.size > OUT_OF_CACHE,
        )

    cdef double visit(self, Indices rows, Py_ssize_t count) noexcept nogil:
        cdef double gap = 0.0
        _visit_sparse(self.sweep_, self.X, rows, count, False, 0, &gap)
        return gap

    cdef double visit_stiff(
        self, Indices rows, Py_ssize_t count, double momentum
    ) noexcept nogil:
        cdef double gap = 0.0
        _visit_sparse(self.sweep_, self.X, rows, count, True, <float>momentum, &gap)
        return gap

    cdef double list_stiff(self) except -1:
        cdef Sweep sweep = self.sweep_
        cdef Py_ssize_t i, values = 0, lanes = sweep.lanes
        cdef float miss
        self.listed, self.n_stiff = Buffers(), 0
        cdef Py_ssize_t* starts = self.listed.allocate_indices(self.n_rows)
        for i in range(self.n_rows):
            miss = -sweep.duals[i * lanes + sweep.labels[i]]
            if miss * self.stiffness[i] > least_stiff():
                self.stiff[self.n_stiff], starts[i] = i, self.n_stiff * lanes
                self.n_stiff += 1
                values += self.X.starts[i + 1] - self.X.starts[i]
        earlier = aligned_zeros((self.n_stiff + 1, lanes), np.float32)
        self.sweep_.starts = starts
        self.sweep_.earlier = singles_of(self.listed, earlier, earlier.size, True)
        cdef double whole = self.X.starts[self.n_rows] + self.n_rows
        return (values + self.n_stiff) / whole


ctypedef struct DenseRows:
    Singles table, metric
    Py_ssize_t width, batch
    # A batch's rows, as they are and times the metric; their products with each other;
    # and their margins, which become the factors on them in the coefficients' change.
    float* plain
    float* scaled
    float* gram
    float* changes
    Listed in_order, classes


cdef inline void _multiply(
    char first_form, char second_form, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k,
    Singles first, Py_ssize_t first_stride, Singles second, Py_ssize_t second_stride,
    float kept, float* out, Py_ssize_t stride,
) noexcept nogil:
    cdef int[6] sizes = [m, n, k, first_stride, second_stride, stride]
    cdef float one = 1
    sgemm(
        &first_form, &second_form, sizes, sizes + 1, sizes + 2, &one, <float*>first,
        sizes + 3, <float*>second, sizes + 4, &kept, out, sizes + 5,
    )


cdef vectorised _visit_batch(
    Sweep sweep, DenseRows X, Indices rows, Py_ssize_t count, Py_ssize_t ahead,
    double* gap,
) noexcept nogil:
    """The rows' products with each other make this the same as one row at a time."""
    cdef Py_ssize_t r, j, k, width = X.width, lanes = sweep.lanes
    cdef Singles row
    for r in range(count):
        row = X.table + rows[r] * width
        _fetch(sweep.duals + rows[r] * lanes, min(lanes, 8 * LINE))
        for j in range(width):
            X.plain[r * width + j] = row[j]
            X.scaled[r * width + j] = row[j] * X.metric[j]
    _multiply(
        b"T", b"N", sweep.n_classes, count, width, sweep.coef, width, X.plain, width, 0,
        X.changes, lanes,
    )
    _multiply(
        b"T", b"N", count, count, width, X.scaled, width, X.plain, width, 0, X.gram,
        count,
    )
    for r in range(count):
        if r < ahead:
            _fetch(X.table + rows[count + r] * width, width)
        for k in range(lanes):
            sweep.margins[k] = X.changes[r * lanes + k]
        add_rows(X.changes, lanes, X.in_order, r, X.gram + r * count, sweep.margins)
        gap[0] += _step_in_all(sweep, rows[r])
        for k in range(lanes):
            X.changes[r * lanes + k] = sweep.margins[k]
    _multiply(
        b"N", b"T", width, sweep.n_classes, count, X.scaled, width, X.changes, lanes, 1,
        sweep.coef, width,
    )


cdef vectorised _visit_pairs(
    Sweep sweep, DenseRows X, Indices rows, Py_ssize_t count, float momentum,
    double* gap,
) noexcept nogil:
    cdef Py_ssize_t turn, i, j, k, p, first, size, width = X.width, lanes = sweep.lanes
    cdef float* margins = sweep.margins
    cdef float* some = margins + 4 * lanes
    cdef float* duals
    cdef float* earlier
    cdef Listed classes
    cdef Singles row
    cdef float value, square = <float>sweep.intercept_square
    for turn in range(count):
        i = rows[min(turn + 1, count - 1)]
        _fetch(X.table + i * width, width)
        for p in range(sweep.starts[i], sweep.starts[i + 1]):
            prefetch(sweep.duals + i * lanes + X.classes[p])
        i = rows[min(turn + 2, count - 1)]
        prefetch(X.classes + sweep.starts[i])
        prefetch(sweep.earlier + sweep.starts[i])
        i = rows[turn]
        first, size = sweep.starts[i], sweep.starts[i + 1] - sweep.starts[i]
        row, duals = X.table + i * width, sweep.duals + i * lanes
        classes, earlier = X.classes + first, sweep.earlier + first
        for p in range(LANES):
            some[_padded(size) - LANES + p] = 0
        dot_rows(sweep.coef, width, classes, size, row, margins)
        for p in range(size):
            k, value = classes[p], duals[classes[p]]
            margins[p] += <float>sweep.centres[k] + sweep.added[k]
            some[p], earlier[p] = value + momentum * (value - earlier[p]), value
        for j in range(width):
            X.scaled[j] = row[j] * X.metric[j]
        gap[0] += _step(sweep, i, some, <int>size, 0)
        for p in range(size):
            duals[classes[p]] = some[p]
            sweep.added[classes[p]] += square * margins[p]
        add_to_rows(sweep.coef, width, classes, size, margins, X.scaled)


cdef class DenseClassDuals(ClassDuals):
    """The rows of a padded table. The model has a row of its width for each class."""

    cdef DenseRows X
    cdef Buffers listed

    def __init__(self, ridge, table, labels, Py_ssize_t n_classes, values):
        cdef Py_ssize_t width = table.shape[1], lanes = values.shape[1]
        cdef Py_ssize_t batch = min(max(n_classes // 4, FEWEST_ROWS), MOST_ROWS)
        super().__init__(
            ridge, labels, n_classes, values, n_classes * width, table.size * n_classes
        )
        work = [
            aligned_zeros((batch, size), np.float32)
            for size in (width, width, batch, lanes)
        ]
        self.X = DenseRows(
            singles_of(self, table, self.n_rows * width, False),
            singles_of(self, ridge.metric.astype(np.float32), width, False),
            width, batch, singles_of(self, work[0], 1, True),
            singles_of(self, work[1], 1, True), singles_of(self, work[2], 1, True),
            singles_of(self, work[3], 1, True),
            self.read_uint32(np.arange(batch, dtype=np.uint32), batch), NULL,
        )

    cdef double visit(self, Indices rows, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t turn, first, size, batch = self.X.batch
        cdef double gap = 0.0
        for turn in range((count + batch - 1) // batch):
            first = turn * batch
            size = min(count - first, batch)
            _visit_batch(
                self.sweep_, self.X, rows + first, size, count - first - size, &gap
            )
        return gap

    cdef double visit_stiff(
        self, Indices rows, Py_ssize_t count, double momentum
    ) noexcept nogil:
        cdef double gap = 0.0
        _visit_pairs(self.sweep_, self.X, rows, count, <float>momentum, &gap)
        return gap

    cdef double list_stiff(self) except -1:
        cdef Sweep sweep = self.sweep_
        cdef Py_ssize_t i, k, own, count = 0, n_classes = sweep.n_classes
        cdef double most = min(max(MOST_STIFF, OF_CLASSES * n_classes), n_classes)
        cdef Py_ssize_t room = <Py_ssize_t>(most * self.n_rows)
        cdef Singles duals
        cdef float least
        self.listed, self.n_stiff = Buffers(), 0
        cdef Py_ssize_t* starts = self.listed.allocate_indices(self.n_rows + 1)
        cdef uint32_t* classes = self.listed.write_uint32(
            np.empty(room + n_classes + 1, np.uint32), 1
        )
        with nogil:
            for i in range(self.n_rows):
                starts[i], own = count, sweep.labels[i]
                duals = sweep.duals + i * sweep.lanes
                if count > room or not -duals[own] * self.stiffness[i] > least_stiff():
                    continue
                least = <float>(least_stiff() / self.stiffness[i])
                classes[count] = <uint32_t>own
                count += 1
                for k in range(n_classes):
                    # No branch here: it would be mispredicted all the time.
                    classes[count] = <uint32_t>k
                    count += duals[k] > least
                if count == starts[i] + 1:
                    count -= 1
                else:
                    self.stiff[self.n_stiff] = i
                    self.n_stiff += 1
            starts[self.n_rows] = count
        if count > room:
            self.n_stiff = 0
            return 0.0
        earlier = np.zeros(count + 1, np.float32)
        self.sweep_.starts, self.X.classes = starts, classes
        self.sweep_.earlier = singles_of(self.listed, earlier, count, True)
        whole = ROW_COST + (self.X.width + CLASS_COST) * (n_classes + self.X.batch / 2)
        cost = ROW_COST * self.n_stiff + PAIR_COST * self.X.width * count
        return cost / (whole * self.n_rows)
