"""Sweeps of dual ascent, in shuffled order.

A row's *dual* u is to become its unweighted loss gradient. If it changes by d, the
row's linear predictor falls by its *stiffness* times d, so the step is

    d = (gradient - u) / (1 + stiffness * curvature)

The row's part of the duality gap is about (gradient - u)^2 / (2 curvature).

An intercept is penalised about its last value, as the coefficient of an imagined
column. That value moves after each sweep: the method of multipliers, for the constraint
that the duals sum to zero.
"""

from cpython.exc cimport PyErr_CheckSignals
from cython cimport floating

from ...linalg.storage cimport Lines, fetch_line
from ...losses.kernel cimport LossKernel
from ...runtime.simd cimport shuffle, vectorised

import numpy as np

from ...runtime.arrays import VISIT_COST, WORK_PER_CALL

# A sweep returns to Python for Ctrl-C, but no more often than after so many rows.
cdef Py_ssize_t FEWEST_ROWS = 256


cdef class Duals(Buffers):
    """``values`` are the duals, with a row for each of X's.

    ``model`` has their coefficients. Its last entries are what they add to the
    ``intercepts``, of which there is one for each column of ``values``.
    """

    def __init__(self, ridge, values, model, double cost):
        """``cost`` is the multiplications of a product with the rows."""
        self.values, self.model, self.size = values, model, model.size
        self.n_rows, self.n_outputs = values.shape
        self.weights = self.read(ridge.loss.weights, self.n_rows)
        self.stiffness = self.read(ridge.stiffness, self.n_rows)
        self.inverse_ridge, self.intercept_square = 1 / ridge.l2, ridge.intercept_square
        self.intercepts = np.zeros(self.n_outputs)
        self.centres = self.write(self.intercepts, self.n_outputs)
        self.now = self.hold_reals(model, self.size, True)
        self.before = self.hold_reals(np.zeros_like(model, order="C"), self.size, True)
        self.order = self.write_indices(np.arange(self.n_rows), self.n_rows)
        self.stiff, self.seed = self.allocate_indices(self.n_rows), 1
        share = WORK_PER_CALL / (cost + 1)
        self.rows_per_call = int(share * self.n_rows) + FEWEST_ROWS

    cdef double visit(self, Indices rows, Py_ssize_t count) noexcept nogil:
        """Step in some rows' duals; return their part of the gap before that."""

    cdef double visit_stiff(
        self, Indices rows, Py_ssize_t count, double momentum
    ) noexcept nogil:
        """The same for their stiff duals, which first go on by the momentum."""

    cdef double list_stiff(self) except -1:
        """Write ``stiff`` and ``n_stiff``; return their share of a sweep's cost."""

    cdef void _extrapolate(self, double momentum) noexcept nogil:
        cdef Reals now = self.now, before = self.before
        if now.doubles:
            _extrapolate_doubles(now.doubles, before.doubles, momentum, self.size)
        else:
            _extrapolate_singles(now.singles, before.singles, momentum, self.size)

    cdef double _swept(self, bint whole, double momentum) except? -1:
        cdef Py_ssize_t* rows = self.order if whole else self.stiff
        cdef Py_ssize_t first, some, count = self.n_rows if whole else self.n_stiff
        cdef double gap = 0.0
        self.seed = shuffle(rows, count, self.seed)
        for first in range(0, count, self.rows_per_call):
            some = min(count - first, self.rows_per_call)
            with nogil:
                if whole:
                    gap += self.visit(rows + first, some)
                else:
                    gap += self.visit_stiff(rows + first, some, momentum)
            PyErr_CheckSignals()
        return gap

    def sweep(self):
        """Visit every dual; return the gap, as it was found on the way."""
        return self._swept(True, 0.0)

    def choose_stiff(self):
        """Find the duals that are stiff now; return their share of a sweep's cost."""
        return self.list_stiff()

    def sweep_stiff(self, double momentum):
        """Visit those, after going on by a share of their last move; at first, none."""
        with nogil:
            self._extrapolate(momentum)
        return self._swept(False, momentum)


cdef inline void _go_on(
    floating* now, floating* before, floating share, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t j
    cdef floating value
    for j in range(size):
        value = now[j]
        now[j], before[j] = value + share * (value - before[j]), value


cdef vectorised _extrapolate_doubles(
    double* now, double* before, double share, Py_ssize_t size
) noexcept nogil:
    _go_on[double](now, before, share, size)


cdef vectorised _extrapolate_singles(
    float* now, float* before, double share, Py_ssize_t size
) noexcept nogil:
    _go_on[float](now, before, <float>share, size)


cdef class RowDuals(Duals):
    """For one output, in float64."""

    cdef Lines rows
    cdef LossKernel loss
    cdef Vector offsets, metric
    cdef double* duals
    cdef double* earlier
    cdef double* curvatures
    cdef double visit_cost

    def __init__(self, ridge, Lines rows, LossKernel loss, offsets):
        cdef Py_ssize_t n_rows = rows.count
        super().__init__(
            ridge, np.zeros((n_rows, 1)), np.zeros(rows.length + 1), rows.values.size
        )
        self.rows, self.loss, self.visit_cost = rows, loss, VISIT_COST
        self.offsets = self.read(offsets, n_rows)
        if ridge.metric is not None:
            self.metric = self.read(ridge.metric, rows.length)
        self.duals = self.write(self.values, n_rows)
        self.earlier = self.write(np.zeros(n_rows), n_rows)
        self.curvatures = self.allocate(n_rows)

    cdef double visit(self, Indices rows, Py_ssize_t count) noexcept nogil:
        cdef double gap = 0.0
        cdef Py_ssize_t turn
        for turn in range(count):
            fetch_line(self.rows, rows[min(turn + 2, count - 1)])
            gap += _step(self, rows[turn])
        return gap

    cdef double visit_stiff(
        self, Indices rows, Py_ssize_t count, double momentum
    ) noexcept nogil:
        cdef double gap = 0.0
        cdef Py_ssize_t turn, i
        for turn in range(count):
            fetch_line(self.rows, rows[min(turn + 2, count - 1)])
            i = rows[turn]
            _go_on[double](self.duals + i, self.earlier + i, momentum, 1)
            gap += _step(self, i)
        return gap

    cdef double list_stiff(self) except -1:
        cdef Py_ssize_t i, values = 0
        self.n_stiff = 0
        for i in range(self.n_rows):
            if self.curvatures[i] * self.stiffness[i] > least_stiff():
                self.stiff[self.n_stiff] = i
                self.n_stiff += 1
                values += self.rows.start[i + 1] - self.rows.start[i]
        whole = self.rows.values.size + self.visit_cost * self.n_rows
        return (values + self.visit_cost * self.n_stiff) / whole


cdef inline double _step(RowDuals self, Py_ssize_t i) noexcept nogil:
    cdef double* coef = self.now.doubles
    cdef double* added = coef + self.size - 1
    cdef double reach = self.weights[i] * self.inverse_ridge, dual = self.duals[i]
    cdef double raw = self.offsets[i] + self.centres[0] + added[0]
    cdef double gradient, curvature, change
    if not reach:
        self.curvatures[i] = 0.0
        return 0.0
    raw += self.rows.dot(i, coef)
    gradient, curvature = self.loss.secant(self.loss.rows.targets[i], dual, raw)
    change = (gradient - dual) / (1.0 + self.stiffness[i] * curvature)
    self.duals[i], self.curvatures[i] = dual + change, curvature
    if self.metric:
        self.rows.weighted_add(i, -reach * change, self.metric, coef)
    else:
        self.rows.add(i, -reach * change, coef)
    added[0] -= reach * change * self.intercept_square
    return self.weights[i] * (gradient - dual) ** 2 / (2 * curvature)
