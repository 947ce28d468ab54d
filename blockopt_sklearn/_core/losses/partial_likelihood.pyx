"""Cox's loss and its derivatives, by recursions over the risk sets; see ``cox.py``.

At an event time with d sub-times (1 for Breslow's ties, the events for Efron's), the
loss is the sum over l = 1..d of (deaths / d) log(others + own l / d), less the events'
predictions. ``own`` is the risk of those events, and ``others`` that of the other rows.
"""

from libc.math cimport INFINITY, sqrt

from ..linalg.storage cimport Lines
from ..runtime cimport simd
from ..runtime.buffers cimport Buffers, Indices, Table, row_of
from ..runtime.simd cimport Vector, exp, log, vectorised, x_log_x
from .kernel cimport LossKernel

# Predictions within this range can share one shift, and no sum of risks underflows.
cdef double ONE_SHIFT = 300.0
# How far rounding may take a dual point out of the domain; the weights sum to one.
cdef double SLACK = 1e-12

# What is summed at one event time. Risks are relative to exp(shift).
ctypedef struct EventTime:
    double shift
    double others
    double own
    # The hazard for a row that is at risk throughout, and for one of its events.
    double hazard
    double own_hazard
    # The cumulative hazard before it.
    double earlier
    # For products with the Hessian: the events' share of the risk set's mean change,
    # and the share of the risk set that outlives them.
    double mean_change
    double staying


cdef vectorised _exponentiate(
    double* shifts, Vector raw, Vector weights, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        shifts[i] = weights[i] * exp(raw[i] - shifts[i])


cdef void exponentiate(
    double* shifts, Vector raw, Vector weights, Py_ssize_t count
) noexcept nogil:
    """Replace each row's shift by its risk under that shift."""
    _exponentiate(shifts, raw, weights, count)


cdef vectorised _entropies(
    double* expected, Vector weights, Vector inverse_weights, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        expected[i] = weights[i] * x_log_x(expected[i] * inverse_weights[i])


cdef class PartialLikelihood(LossKernel):
    """Its ``parameter`` is a constant of the loss. Its work space is one thread's."""

    # As in ``RiskSets``.
    cdef Py_ssize_t n_times
    cdef Indices order, starts, tied, opens
    cdef Vector deaths
    cdef bint efron
    cdef EventTime* times
    cdef double* risks

    def __init__(self, sets, bint efron, weights, inverse_weights, double constant):
        super().__init__(weights, weights, inverse_weights, constant, 1)
        cdef Py_ssize_t count = sets.deaths.size
        self.n_times, self.efron = count, efron
        self.starts = self.read_indices(sets.starts, count + 1)
        self.order = self.read_indices(sets.order, self.starts[count])
        self.tied = self.read_indices(sets.tied, count)
        self.opens = self.read_indices(sets.opens, count)
        self.deaths = self.read(sets.deaths, count)
        cdef Py_ssize_t fields = sizeof(EventTime) // sizeof(double)
        self.times = <EventTime*>self.allocate(count * fields)
        self.risks = self.allocate(self.rows.count)

    cdef bint closes(self, Py_ssize_t g) noexcept nogil:
        """Tell whether an event time is the earliest of its stratum."""
        return g + 1 == self.n_times or self.opens[g + 1]

    cdef Py_ssize_t sub_times(self, Py_ssize_t g) noexcept nogil:
        return self.starts[g + 1] - self.tied[g] if self.efron else 1

    cdef void write_risks(self, Vector raw) noexcept nogil:
        """Write each time's shift, and each row's risk under that of its last time."""
        cdef double low = INFINITY, top = -INFINITY
        cdef Py_ssize_t i, g, p, n = self.rows.count
        for i in range(n):
            low, top = min(low, raw[i]), max(top, raw[i])
        cdef bint shared = top - low < ONE_SHIFT
        if shared:
            simd.fill(self.risks, top, n)
        else:
            simd.copy_into(self.risks, raw, n)
        for g in range(self.n_times):
            if not shared:  # the largest prediction of the risk set
                top = -INFINITY if self.opens[g] else top
                for p in range(self.starts[g], self.starts[g + 1]):
                    top = max(top, raw[self.order[p]])
                for p in range(self.starts[g], self.starts[g + 1]):
                    self.risks[self.order[p]] = top
            self.times[g].shift = top
        _exponentiate(self.risks, raw, self.rows.weights, n)

    cdef double sum_risks(self, Vector raw) noexcept nogil:
        """Return the loss without its constant, and fill in the times."""
        cdef double total = 0.0, others = 0.0, earlier = 0.0, each, at_risk, share
        cdef Py_ssize_t g, p, row, count, left
        cdef EventTime* now
        self.write_risks(raw)
        for g in range(self.n_times):
            now = self.times + g
            if self.opens[g]:
                others = 0.0
            elif now.shift != self.times[g - 1].shift:
                others *= exp(self.times[g - 1].shift - now.shift)
            for p in range(self.starts[g], self.tied[g]):
                others += self.risks[self.order[p]]
            now.others, now.own, now.hazard, now.own_hazard = others, 0.0, 0.0, 0.0
            for p in range(self.tied[g], self.starts[g + 1]):
                row = self.order[p]
                now.own += self.risks[row]
                total += self.rows.weights[row] * (now.shift - raw[row])
            count = self.sub_times(g)
            each = self.deaths[g] / count
            for left in range(1, count + 1):
                share = <double>left / count
                at_risk = others + now.own * share
                total += each * log(at_risk)
                now.hazard += each / at_risk
                now.own_hazard += each / at_risk * share
            others += now.own
        for g in range(self.n_times - 1, -1, -1):
            now = self.times + g
            if self.closes(g):
                earlier = 0.0
            elif now.shift != now[1].shift:
                earlier *= exp(now.shift - now[1].shift)
            now.earlier = earlier
            earlier += now.hazard
        return total

    cdef double evaluate(
        self, Vector raw, double* gradient, double* curvature
    ) noexcept nogil:
        cdef double value = self.sum_risks(raw)
        cdef Py_ssize_t g, p, row
        cdef EventTime now
        simd.fill(gradient, 0.0, self.rows.count)
        simd.fill(curvature, 0.0, self.rows.count)
        for g in range(self.n_times):
            now = self.times[g]
            for p in range(self.starts[g], self.tied[g]):
                row = self.order[p]
                curvature[row] = self.risks[row] * (now.earlier + now.hazard)
                gradient[row] = curvature[row]
            for p in range(self.tied[g], self.starts[g + 1]):
                row = self.order[p]
                curvature[row] = self.risks[row] * (now.earlier + now.own_hazard)
                gradient[row] = curvature[row] - self.rows.weights[row]
        return value + self.parameter

    cdef double conjugate(self, Vector raw, Vector dual) noexcept nogil:
        cdef double total = 0.0, carried = 0.0, own, hazard, each, share = 1.0
        cdef Py_ssize_t g, p, row, count, left, n = self.rows.count
        cdef Vector weights = self.rows.weights
        cdef double* expected = self.risks  # each row's events, by the dual point
        cdef EventTime* now
        if self.efron:
            self.sum_risks(raw)
        simd.fill(expected, 0.0, n)
        for g in range(self.n_times):
            now, own = self.times + g, 0.0
            for p in range(self.starts[g], self.starts[g + 1]):
                row = self.order[p]
                expected[row] = dual[row] + (weights[row] if p >= self.tied[g] else 0.0)
                if expected[row] < -SLACK * weights[row]:
                    return INFINITY
                if p >= self.tied[g]:
                    own += expected[row]
                else:
                    carried += expected[row]
            count = self.sub_times(g)
            each = self.deaths[g] / count
            hazard = now.earlier + now.hazard if count > 1 else 0.0
            for left in range(1, count + 1):
                share = 1.0
                if count > 1:
                    share = hazard / (now.earlier + now.own_hazard)
                    hazard -= each / (now.others + now.own * left / count)
                    total += own / count * x_log_x(share)
                carried += own * share / count
                total += x_log_x(carried - each) - x_log_x(carried)
                carried -= each
                if carried < -SLACK:
                    return INFINITY
            if self.closes(g):
                if carried > SLACK:
                    return INFINITY
                carried = 0.0
        _entropies(expected, weights, self.inverse_weights, n)
        total += simd.sum_of(expected, n)
        return total - self.parameter - simd.dot(dual, raw, n)

    cdef void times_curvature(
        self, Vector curvature, Vector changes, double* out
    ) noexcept nogil:
        """Take from each row's change the mean changes of the risk sets it is in."""
        cdef Py_ssize_t g, p, row, n = self.rows.count
        cdef double mass = 0.0, total = 0.0, mean = 0.0, share
        cdef double shift = simd.dot(curvature, changes, n)
        cdef EventTime* now
        shift /= max(simd.sum_of(curvature, n), 1e-300)
        for row in range(n):
            out[row] = changes[row] + shift
        for g in range(self.n_times):
            now = self.times + g
            if self.opens[g]:
                mass = total = 0.0
            for p in range(self.starts[g], self.starts[g + 1]):
                mass += curvature[self.order[p]]
                total += curvature[self.order[p]] * changes[self.order[p]]
            share = self.deaths[g] / max(mass, self.deaths[g])
            now.mean_change, now.staying = share * total / max(mass, 1e-300), 1 - share
            mass, total = mass * now.staying, total * now.staying
        for g in range(self.n_times - 1, -1, -1):
            now = self.times + g
            mean = now.mean_change + (0.0 if self.closes(g) else now.staying * mean)
            for p in range(self.starts[g], self.starts[g + 1]):
                out[self.order[p]] -= mean
        simd.multiply(out, out, curvature, n)

    def write_means(self, Lines rows, curvature, Py_ssize_t first, totals, out):
        """Write some risk sets' mean rows, times the roots of their events' weights.

        ``totals`` carries on the weighted sum of the rows, and after that their weight.
        """
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t g, p, width = rows.length
        cdef Vector weight = arrays.read(curvature, self.rows.count)
        cdef double* sums = arrays.write(totals, width + 1)
        cdef Table means = arrays.write_table(out, width)
        cdef double share, factor
        with nogil:
            for g in range(first, min(first + means.n_rows, self.n_times)):
                if self.opens[g]:
                    simd.fill(sums, 0.0, width + 1)
                for p in range(self.starts[g], self.starts[g + 1]):
                    rows.add(self.order[p], weight[self.order[p]], sums)
                    sums[width] += weight[self.order[p]]
                share = self.deaths[g] / max(sums[width], self.deaths[g])
                factor = sqrt(share / max(sums[width], 1e-300))
                simd.scale(row_of(means, g - first), factor, sums, width)
                simd.scale(sums, 1 - share, sums, width + 1)
