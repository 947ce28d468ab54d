"""The kernel of ``DelayedEntry``; the loss at a time is as in partial_likelihood.pyx.

A row's curvature c is its risk times the hazards h of its times. For the Hessian, c is
shared out over those times in proportion to the last h that were computed:

    H = diag(c) - sum over times t of  p_t p_t' / sum(p_t),   p_ti = c_i h_t / sum_s h_s

That is Breslow's at the last point evaluated, and semidefinite at any other.
"""

from libc.math cimport INFINITY, log, sqrt

from ..linalg.storage cimport Lines
from ..runtime cimport simd
from ..runtime.buffers cimport Buffers, Indices, Table, row_of
from ..runtime.simd cimport Vector
from .kernel cimport LossKernel
from .partial_likelihood cimport exponentiate

import numpy as np

# A risk set below these shares of an earlier one, or of the largest risk, has lost its
# digits. The loss then counts as infinite, which no fit can mistake for its optimum.
cdef double CANCELLED = 1e-22, UNDERFLOWED = 1e-280
# A dual point counts as a multiple of the gradient within this share of each row's
# events. What it then differs by changes the gap by about the square of that.
cdef double PARALLEL = 1e-7

# A sum and its rounding error (Knuth's two-sum). Rows leave a running sum that may have
# been far larger, and this keeps the digits of what stays.
ctypedef struct Sum:
    double high
    double low


cdef inline void _add(Sum* total, double term) noexcept nogil:
    cdef double high = total.high + term
    cdef double taken = high - total.high
    total.low += (total.high - (high - taken)) + (term - taken)
    total.high = high


cdef inline double _total(Sum total) noexcept nogil:
    return total.high + total.low


cdef inline double _between(Sum* sums, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
    """Return the terms from ``first`` up to ``end``, given the sums from each on."""
    return (sums[first].high - sums[end].high) + (sums[first].low - sums[end].low)


cdef class IntervalLikelihood(LossKernel):
    """Its ``parameter`` is a constant of the loss. Its work space is one thread's.

    A *spell* is a run of times that no row's interval reaches beyond, as in a stratum.
    Each has its own shift and sums, and a place more than it has times.
    """

    cdef Py_ssize_t n_times, n_places, n_members
    cdef Indices order, starts, tied
    cdef Vector deaths
    cdef bint efron
    cdef double saturated
    # Each time's place, and each place's spell.
    cdef Indices place_of, spell_of
    # The places where each row joins and leaves; equal if it is never at risk.
    cdef Indices joins, leaves
    # The rows in the order in which they leave, and where each time's begin there.
    cdef Indices leavers, leaver_starts
    cdef double* shifts
    # By place: the hazard, that for one of its own events, and the mass at risk.
    cdef double* hazards
    cdef double* own_hazards
    cdef double* masses
    cdef Sum* cumulative
    cdef Sum* sums
    # By row.
    cdef double* risks
    cdef double* spare

    def __init__(
        self, sets, intervals, bint efron, weights, inverse_weights, double constant,
        double saturated,
    ):
        super().__init__(weights, weights, inverse_weights, constant, 1)
        cdef Py_ssize_t count = sets.deaths.size, n = len(weights)
        self.n_times, self.efron, self.saturated = count, efron, saturated
        self.starts = self.read_indices(sets.starts, count + 1)
        self.n_members = self.starts[count]
        self.order = self.read_indices(sets.order, self.n_members)
        self.tied = self.read_indices(sets.tied, count)
        self.deaths = self.read(sets.deaths, count)
        joins, leaves = intervals
        used = leaves > joins
        staying = np.bincount(joins[used] + 1, minlength=count + 1)
        staying -= np.bincount(leaves[used], minlength=count + 1)
        spells = (staying.cumsum()[:count] == 0).cumsum() - 1
        places = np.arange(count) + spells
        self.n_places = count + (spells[count - 1] + 1 if count else 1)
        self.place_of = self.read_indices(places, count)
        spell_of = np.zeros(self.n_places, np.intp)
        spell_of[places], spell_of[places + 1] = spells, spells
        self.spell_of = self.read_indices(spell_of, self.n_places)
        first = np.append(places, 0)[joins] * used
        self.joins = self.read_indices(first, n)
        self.leaves = self.read_indices(first + (leaves - joins) * used, n)
        leavers = used.nonzero()[0]
        leavers = leavers[leaves[leavers].argsort(kind="stable")]
        self.leavers = self.read_indices(leavers, 0)
        self.leaver_starts = self.read_indices(
            np.searchsorted(leaves[leavers], np.arange(count + 1)), count + 1
        )
        self.shifts = self.allocate(self.n_places)
        self.hazards = self.write(np.zeros(self.n_places), self.n_places)
        self.own_hazards = self.write(np.zeros(self.n_places), self.n_places)
        self.masses = self.allocate(self.n_places)
        self.cumulative = <Sum*>self.write(np.zeros(2 * self.n_places), 0)
        self.sums = <Sum*>self.allocate(2 * self.n_places)
        self.risks, self.spare = self.allocate(n), self.allocate(2 * n)

    cdef void write_risks(self, Vector raw) noexcept nogil:
        """Write each row's risk, relative to the largest prediction of its spell."""
        cdef Py_ssize_t i, spell, n = self.rows.count
        simd.fill(self.shifts, -INFINITY, self.n_places)
        for i in range(n):
            if self.leaves[i] > self.joins[i]:
                spell = self.spell_of[self.joins[i]]
                self.shifts[spell] = max(self.shifts[spell], raw[i])
        for i in range(n):
            self.risks[i] = raw[i]
            if self.leaves[i] > self.joins[i]:
                self.risks[i] = self.shifts[self.spell_of[self.joins[i]]]
        exponentiate(self.risks, raw, self.rows.weights, n)

    cdef void sum_at_risk(self, Vector values) noexcept nogil:
        """Write in ``sums`` the total value of the rows at risk at each place."""
        cdef Py_ssize_t i, place
        cdef Sum* sums = self.sums
        simd.fill(<double*>sums, 0.0, 2 * self.n_places)
        for i in range(self.rows.count):
            if self.leaves[i] > self.joins[i]:
                _add(sums + self.joins[i], values[i])
                _add(sums + self.leaves[i], -values[i])
        for place in range(1, self.n_places):
            if self.spell_of[place] == self.spell_of[place - 1]:
                _add(sums + place, sums[place - 1].high)
                sums[place].low += sums[place - 1].low

    cdef void accumulate(self, Vector terms, Sum* out) noexcept nogil:
        """Write the sums of some terms from each place to the end of its spell."""
        cdef Py_ssize_t place
        out[self.n_places - 1] = Sum(0.0, 0.0)
        for place in range(self.n_places - 2, -1, -1):
            out[place] = Sum(0.0, 0.0)
            if self.spell_of[place] == self.spell_of[place + 1]:
                out[place] = out[place + 1]
                _add(out + place, terms[place])

    cdef double sum_risks(self, Vector raw) noexcept nogil:
        """Return the loss without its constant, and write the hazards."""
        cdef double total = 0.0, largest = 0.0, own, others, each, share, at_risk
        cdef Py_ssize_t g, p, row, place, count, left
        cdef Sum rest
        self.write_risks(raw)
        self.sum_at_risk(self.risks)
        for g in range(self.n_times):
            place, own = self.place_of[g], 0.0
            rest = self.sums[place]
            if g == 0 or place > self.place_of[g - 1] + 1:
                largest = 0.0
            largest = max(largest, rest.high)
            for p in range(self.tied[g], self.starts[g + 1]):
                row = self.order[p]
                own += self.risks[row]
                _add(&rest, -self.risks[row])
                share = self.shifts[self.spell_of[place]] - raw[row]
                total += self.rows.weights[row] * share
            others = max(_total(rest), 0.0)
            if not others + own > max(CANCELLED * largest, UNDERFLOWED):
                total, others = INFINITY, max(largest, UNDERFLOWED)
            count = self.starts[g + 1] - self.tied[g] if self.efron else 1
            each = self.deaths[g] / count
            self.hazards[place] = self.own_hazards[place] = 0.0
            for left in range(1, count + 1):
                share = <double>left / count
                at_risk = others + own * share
                total += each * log(at_risk)
                self.hazards[place] += each / at_risk
                self.own_hazards[place] += each / at_risk * share
        self.accumulate(self.hazards, self.cumulative)
        return total

    cdef double evaluate(
        self, Vector raw, double* gradient, double* curvature
    ) noexcept nogil:
        cdef double value = self.sum_risks(raw), hazard
        cdef Py_ssize_t i, g, p, place
        for i in range(self.rows.count):
            hazard = _between(self.cumulative, self.joins[i], self.leaves[i])
            gradient[i] = curvature[i] = self.risks[i] * hazard
        for g in range(self.n_times):
            place = self.place_of[g]
            for p in range(self.tied[g], self.starts[g + 1]):
                i = self.order[p]
                hazard = _between(self.cumulative, place + 1, self.leaves[i])
                curvature[i] = self.risks[i] * (hazard + self.own_hazards[place])
                gradient[i] = curvature[i] - self.rows.weights[i]
        return value + self.parameter

    cdef double conjugate(self, Vector raw, Vector dual) noexcept nogil:
        """Bound it at f times the gradient, by its values at f = 0 and f = 1."""
        cdef Py_ssize_t i, n = self.rows.count
        cdef double* gradient = self.spare
        cdef double* curvature = self.spare + n
        cdef double value = self.evaluate(raw, gradient, curvature)
        cdef double square = simd.dot(gradient, gradient, n), events
        cdef double factor = simd.dot(dual, gradient, n) / square if square else 1.0
        factor = min(max(factor, 0.0), 1.0)
        for i in range(n):
            events = 2 * curvature[i] - gradient[i] + 1e-9 * self.rows.weights[i]
            if not abs(dual[i] - factor * gradient[i]) <= PARALLEL * events:
                return INFINITY
        return (1 - factor) * (value - self.saturated) - value

    cdef void write_masses(self, Vector curvature) noexcept nogil:
        """Write the risks that give these curvatures, and their sums at each place."""
        cdef Py_ssize_t i, place
        cdef double hazard
        for i in range(self.rows.count):
            hazard = _between(self.cumulative, self.joins[i], self.leaves[i])
            self.risks[i] = curvature[i] / hazard if hazard > 0.0 else 0.0
        self.sum_at_risk(self.risks)
        for place in range(self.n_places):
            self.masses[place] = max(_total(self.sums[place]), 1e-300)

    cdef void times_curvature(
        self, Vector curvature, Vector changes, double* out
    ) noexcept nogil:
        """Take from each row's change the mean changes of the risk sets it is in."""
        cdef Py_ssize_t i, place, n = self.rows.count
        cdef double shift = simd.dot(curvature, changes, n), mean
        shift /= max(simd.sum_of(curvature, n), 1e-300)
        self.write_masses(curvature)
        simd.multiply(self.spare, self.risks, changes, n)
        self.sum_at_risk(self.spare)
        for place in range(self.n_places):
            mean = _total(self.sums[place]) / self.masses[place]
            self.masses[place] = self.hazards[place] * mean
        self.accumulate(self.masses, self.sums)
        for i in range(n):
            out[i] = curvature[i] * (changes[i] + shift)
            out[i] -= self.risks[i] * _between(self.sums, self.joins[i], self.leaves[i])

    def log_hazards(self):
        """Return each time's, at the last point evaluated, for a prediction of zero."""
        return np.array([
            log(self.hazards[self.place_of[g]])
            - self.shifts[self.spell_of[self.place_of[g]]]
            for g in range(self.n_times)
        ])

    def share_out(self, curvature):
        """Prepare for ``write_means``."""
        self.write_masses(Buffers().read(curvature, self.rows.count))

    def write_means(self, Lines rows, Py_ssize_t first, totals, out):
        """Write p_t'X / sqrt(sum(p_t)) for some times; ``totals`` carries on."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t g, p, i, place, width = rows.length
        cdef double* sums = arrays.write(totals, width)
        cdef Table means = arrays.write_table(out, width)
        with nogil:
            for g in range(first, min(first + means.n_rows, self.n_times)):
                place = self.place_of[g]
                if g == 0 or place > self.place_of[g - 1] + 1:
                    simd.fill(sums, 0.0, width)
                else:
                    for p in range(self.leaver_starts[g], self.leaver_starts[g + 1]):
                        rows.add(self.leavers[p], -self.risks[self.leavers[p]], sums)
                for p in range(self.starts[g], self.starts[g + 1]):
                    i = self.order[p]
                    rows.add(i, self.risks[i], sums)
                simd.scale(
                    row_of(means, g - first),
                    sqrt(self.hazards[place]) / sqrt(self.masses[place]), sums, width,
                )
