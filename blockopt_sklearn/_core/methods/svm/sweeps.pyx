"""Coordinate ascent in the slopes (Hsieh et al., 2008), whose combination is the model.

It visits only the *listed* rows, and drops those that rest at a limit with room to
spare. Once sweeps are slow, each starts with a step of Nesterov's momentum.

Every step would shake the intercept, and with it all the rows. So the one that is used
takes only a ``share`` of the combination's, and the rest from its own value after the
last sweep: a proximal step.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint32_t

from ...linalg.storage cimport fetch_line
from ...runtime cimport simd
from ...runtime.buffers cimport Buffers
from ...runtime.simd cimport Output, Vector, vectorised
from .duals cimport Duals, Shape, beyond, bound_at, loss_at, slope_at

import numpy as np

from ...runtime.arrays import VISIT_COST

# A resting row is dropped if its room is over this many typical moves of a residual.
cdef double ROOM = 0.7
# There is no momentum while each sweep cuts the gap to this share.
cdef double QUICK = 0.7
# After k sweeps with it, the momentum is k / (k + DELAY).
cdef double DELAY = 8.0


cdef vectorised _go_on(
    Output now, Output before, double share, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        now[j], before[j] = now[j] + share * (now[j] - before[j]), now[j]


cdef inline bint _rests(
    Shape shape, double y, double slope, double residual, double room
) noexcept nogil:
    """Tell whether a slope would stay as it is, were the residual off by ``room``."""
    cdef double below = beyond(residual - room, shape.epsilon) - shape.width * slope
    cdef double above = beyond(residual + room, shape.epsilon) - shape.width * slope
    cdef double low = slope_at(shape, y, -INFINITY), high = slope_at(shape, y, INFINITY)
    if slope == 0.0 and (low == 0.0 or below == 0.0) and (high == 0.0 or above == 0.0):
        return (low != 0.0 or above <= 0.0) and (high != 0.0 or below >= 0.0)
    return (slope == low and above <= 0.0) or (slope == high and below >= 0.0)


cdef class Sweeps(Buffers):
    """``work`` counts the values read, and ``gap`` is as the last sweep found it."""

    cdef readonly double work, gap, intercept
    cdef readonly Py_ssize_t n_listed
    cdef Duals duals
    cdef Vector squares
    cdef Py_ssize_t* listed
    #: The slopes and the combination before the last sweep.
    cdef double* earlier
    cdef double* before
    cdef double room, visit_cost, share
    cdef Py_ssize_t streak
    cdef uint32_t seed
    cdef bint is_slow

    def __init__(self, Duals duals, squares, first_rows, double share):
        self.duals, self.squares = duals, self.read(squares, duals.n_rows)
        self.n_listed = len(first_rows)
        self.listed = self.write_indices(
            np.resize(first_rows, duals.n_rows), duals.n_rows
        )
        self.earlier = self.write(np.zeros(duals.n_rows), duals.n_rows)
        self.before = self.allocate(duals.n_features + 1)
        self.room, self.gap, self.visit_cost = INFINITY, INFINITY, VISIT_COST
        self.seed, self.share = 1, share

    def relist(self, raw_prediction):
        """List every row that might move, given the model's predictions."""
        cdef Buffers arrays = Buffers()
        cdef Duals duals = self.duals
        cdef Vector raw = arrays.read(raw_prediction, duals.n_rows), y = duals.targets
        cdef Py_ssize_t i, count = 0
        cdef double slope
        with nogil:
            for i in range(duals.n_rows):
                slope, self.listed[count] = duals.slope[i], i
                count += duals.costs[i] > 0.0 and not (
                    (slope == self.earlier[i] or not self.streak)
                    and _rests(duals.shape, y[i], slope, y[i] - raw[i], self.room)
                )
                if not self.streak:
                    self.earlier[i] = slope
        self.n_listed, self.gap = count, INFINITY

    def run(self, double goal, double cut, double most_work):
        """Sweep until the gap is under a goal or a ``cut`` of its first value."""
        cdef double last
        cdef Py_ssize_t count
        most_work += self.work
        for count in range(1 << 30):
            last = self.gap
            with nogil:
                if self.is_slow:
                    self._extrapolate()
                self._sweep()
                if self.is_slow:
                    self._restart_if_lower()
                self._move_intercept()
            PyErr_CheckSignals()
            goal = goal if count else max(goal, cut * self.gap)
            self.is_slow |= count > 1 and self.gap > QUICK * last
            if not (self.gap > goal and self.work < most_work and self.n_listed):
                break

    cdef inline double _intercept_at(self, Vector coef) noexcept nogil:
        cdef double wanted = coef[self.duals.n_features]
        return (1 - self.share) * self.intercept + self.share * wanted

    cdef void _move_intercept(self) noexcept nogil:
        cdef double wanted = self.duals.combined[self.duals.n_features]
        if self.duals.intercept_square:
            self.intercept = self._intercept_at(self.duals.combined)
            self.gap += (self.intercept - wanted) ** 2 / self.duals.intercept_square / 2

    cdef void _sweep(self) noexcept nogil:
        cdef Shape shape = self.duals.shape
        cdef Py_ssize_t turn, i, kept = 0, n_moved = 0, count = self.n_listed
        cdef double* coef = self.duals.combined
        cdef double y, slope, new, residual, stiffness, gap = 0.0, moves = 0.0, size
        self.seed = simd.shuffle(self.listed, count, self.seed)
        for turn in range(count):
            fetch_line(self.duals.rows, self.listed[min(turn + 2, count - 1)])
            i = self.listed[turn]
            y, slope = self.duals.targets[i], self.duals.slope[i]
            residual = y - self.duals.rows.dot(i, coef) - self._intercept_at(coef)
            gap += self.duals.costs[i] * (
                loss_at(shape, y, residual) - bound_at(shape, slope, residual)
            )
            stiffness = self.duals.costs[i] * (
                self.squares[i] + self.share * self.duals.intercept_square
            ) + 1e-300
            new = beyond(residual + stiffness * slope, shape.epsilon)
            new = slope_at(shape, y, new / (stiffness + shape.width))
            size = self.duals.rows.start[i + 1] - self.duals.rows.start[i]
            self.work += size + self.visit_cost
            if new != slope:
                self.duals.add_row(i, new - slope)
                self.duals.slope[i] = new
                moves += (stiffness * (new - slope)) ** 2
                self.work, n_moved = self.work + size, n_moved + 1
            elif slope == self.earlier[i] or not self.streak:
                if _rests(shape, y, slope, residual, self.room):
                    self.earlier[i] = slope
                    continue
            self.listed[kept], kept = i, kept + 1
        self.n_listed, self.gap = kept, gap
        self.room = ROOM * sqrt(moves / max(n_moved, 1))

    cdef void _extrapolate(self) noexcept nogil:
        cdef double share = self.streak / (self.streak + DELAY), slope, wanted
        cdef Py_ssize_t turn, i, size = self.duals.n_features + 1
        if self.streak:
            _go_on(self.duals.combined, self.before, share, size)
        else:
            simd.copy_into(self.before, self.duals.combined, size)
        for turn in range(self.n_listed):
            i = self.listed[turn]
            slope = self.duals.slope[i]
            wanted, self.earlier[i] = slope + share * (slope - self.earlier[i]), slope
            slope = slope_at(self.duals.shape, self.duals.targets[i], wanted)
            self.duals.slope[i] = slope
            if slope != wanted:
                self.duals.add_row(i, slope - wanted)
        self.streak += 1
        self.work += size

    cdef void _restart_if_lower(self) noexcept nogil:
        """Drop the momentum if the dual objective has fallen since the last sweep."""
        cdef Shape shape = self.duals.shape
        cdef Py_ssize_t turn, i, size = self.duals.n_features
        cdef Vector now = self.duals.combined, before = self.before
        cdef double y, rise = simd.squared_distance(now, before, size) / 2
        rise -= simd.dot_difference(now, now, before, size)
        if self.duals.intercept_square:
            rise += (self._intercept_at(before) ** 2 - self._intercept_at(now) ** 2) / (
                2 * self.share * self.duals.intercept_square
            )
        for turn in range(self.n_listed):
            i = self.listed[turn]
            y = self.duals.targets[i]
            rise += self.duals.costs[i] * (
                bound_at(shape, self.duals.slope[i], y)
                - bound_at(shape, self.earlier[i], y)
            )
        if not rise > 0.0:
            self.streak = 0
