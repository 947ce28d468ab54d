"""Newton steps on the support S of a quadratic model whose Hessian H is a matrix.

With the signs kept, the L1 penalty is linear, and the step d solves

    (H + ridge)[S, S] d = -(gradient of the model and the penalty)[S]

A coefficient that meets zero or a bound on the way stops there, and leaves S.
"""

from libc.math cimport copysign, sqrt

from ...linalg.cholesky cimport (
    append_variable,
    drop_variable,
    factorise_corner,
    solve_corner,
)
from ...penalties.proximal cimport PenaltyKernel, lower_bound, upper_bound
from ...runtime cimport simd
from ...runtime.buffers cimport row_of

cdef enum:
    # A factor is updated for up to these changes of the support, and one more for so
    # many members; beyond that LAPACK makes a new one sooner.
    FEWEST_UPDATES = 4
    MEMBERS_PER_UPDATE = 15
    # A step may drop these coefficients, and one more for so many members.
    FEWEST_DROPS = 40
    MEMBERS_PER_DROP = 8
    # How often a step that raises the norms of groups is halved.
    MOST_HALVINGS = 8
    # Enough to take the least jitter to the greatest.
    MOST_FACTORINGS = 5

# The share added to the diagonal grows a hundredfold after a failure, up to this.
cdef double MOST_JITTER = 1e-3


cdef class Support(Buffers):
    """Keeps a factor for up to ``capacity`` coordinates from one step to the next."""

    def __init__(self, Py_ssize_t capacity, double jitter):
        self.upper, self.jitter = self.allocate_table(capacity, capacity), jitter
        self.members = self.allocate_indices(capacity)
        self.places = self.allocate_indices(capacity)
        self.values, self.residual = self.allocate(capacity), self.allocate(capacity)
        self.before, self.step = self.allocate(capacity), self.allocate(capacity)

    cdef bint newton_step(self, QuadraticModel model, Vector hessian) noexcept nogil:
        """Move to the minimiser; False if so many were dropped that it stopped short.

        With groups the penalty is curved, and this is only one step towards it.
        """
        cdef bint grouped = model.penalty.group > 0.0
        if not grouped and _update_factor(self, model, hessian):
            _write_residual(self, model)
        else:
            _make_factor(self, model, hessian)
        if self.count == 0:
            return True
        simd.copy_into(self.before, self.values, self.count)
        cdef bint arrived = _descend(self, model.penalty)
        if grouped:
            return _move_groups(self, model)
        _move(self, model, self.before)
        return arrived


cdef inline bint _in_support(QuadraticModel model, Py_ssize_t c) noexcept nogil:
    cdef double value = model.coef[c]
    cdef bint smooth = not (
        model.penalty.l1 * model.penalty.weights[c] > 0.0 or model.penalty.group > 0.0
    )
    return (value != 0.0 or smooth) and (
        lower_bound(model.penalty, c) < value < upper_bound(model.penalty, c)
    )


cdef inline double _diagonal(
    QuadraticModel model, Py_ssize_t c, double jitter
) noexcept nogil:
    # If singular, the step runs along the null space until a sign changes.
    cdef double ridge = model.penalty.l2 * model.penalty.weights[c]
    cdef double diagonal = model.diagonal[c] + ridge * model.penalty.scale[c] ** 2
    return diagonal * (1.0 + jitter) if diagonal > 0.0 else 1.0


cdef void _make_factor(Support s, QuadraticModel model, Vector hessian) noexcept nogil:
    """List the support, and write its residual and a new factor."""
    cdef double jitter = s.jitter
    cdef Py_ssize_t a, b, c, _, count = 0
    cdef Vector row
    cdef double* out
    for c in range(model.size):
        s.places[c] = count if _in_support(model, c) else -1
        if s.places[c] >= 0:
            s.members[count] = c
            count += 1
    s.count = count
    for _ in range(MOST_FACTORINGS if count else 0):
        _write_residual(s, model)
        for a in range(count):
            row, out = hessian + s.members[a] * model.size, row_of(s.upper, a)
            for b in range(a, count):
                out[b] = row[s.members[b]]
            out[a] = _diagonal(model, s.members[a], jitter)
        if model.penalty.group > 0.0:
            _add_group_norms(s, model.penalty, model.coef)
        if factorise_corner(s.upper, count):
            return
        jitter *= 100
        if jitter > MOST_JITTER:
            break
    s.count = 0


cdef bint _update_factor(
    Support s, QuadraticModel model, Vector hessian
) noexcept nogil:
    """Bring the factor up to date with the support, if that beats a new one."""
    cdef Py_ssize_t a, c, changes = 0, holes = s.count
    cdef double* column = s.values
    if s.count == 0:
        return False
    for c in range(model.size):
        changes += _in_support(model, c) != (s.places[c] >= 0)
        holes -= s.places[c] >= 0
    if (
        changes > FEWEST_UPDATES + s.count // MEMBERS_PER_UPDATE
        or 4 * holes > s.count
        or s.count + changes > s.upper.n_rows
    ):
        return False
    for c in range(model.size if changes else 0):
        if s.places[c] >= 0 and not _in_support(model, c):
            drop_variable(s.upper, s.count, s.places[c])
            s.places[c] = -1
    for c in range(model.size if changes else 0):
        if s.places[c] < 0 and _in_support(model, c):
            for a in range(s.count):
                column[a] = hessian[c * model.size + s.members[a]]
                column[a] *= s.places[s.members[a]] == a
            if not append_variable(
                s.upper, s.count, column, _diagonal(model, c, s.jitter)
            ):
                return False
            s.members[s.count], s.places[c] = c, s.count
            s.count += 1
    return True


cdef void _write_residual(Support s, QuadraticModel model) noexcept nogil:
    cdef double l1 = model.penalty.l1, l2 = model.penalty.l2, value, scale, slope
    cdef Py_ssize_t a, c
    for a in range(s.count):
        c = s.members[a]
        if s.places[c] == a:
            value, scale = model.coef[c], model.penalty.scale[c]
            slope = (copysign(l1, value) + l2 * scale * value) * scale
            s.values[a] = value
            s.residual[a] = model.partial(c) + model.penalty.weights[c] * slope
        else:
            s.values[a] = s.residual[a] = 0.0


cdef inline Py_ssize_t _group_end(
    Support s, PenaltyKernel penalty, Py_ssize_t g, Py_ssize_t place
) noexcept nogil:
    """Return the first place beyond a group, given its first. Members must ascend."""
    cdef Py_ssize_t a
    for a in range(place, s.count):
        if s.members[a] >= penalty.group_starts[g + 1]:
            return a
    return s.count


cdef void _add_group_norms(
    Support s, PenaltyKernel penalty, Vector coef
) noexcept nogil:
    """Add the first and second derivatives of each group's norm."""
    cdef Py_ssize_t g, a, b, c, last, first = 0
    cdef Vector scale = penalty.scale
    cdef double square, strength, curvature, slope
    cdef double* row
    for g in range(penalty.n_groups):
        last, square = _group_end(s, penalty, g, first), 1e-300
        for c in range(penalty.group_starts[g], penalty.group_starts[g + 1]):
            square += (scale[c] * coef[c]) ** 2
        strength = penalty.group * penalty.group_weights[g] / sqrt(square)
        for a in range(first, last):
            curvature, row = strength * scale[s.members[a]] ** 2, row_of(s.upper, a)
            slope = curvature * coef[s.members[a]]
            s.residual[a] += slope
            row[a] += curvature * (1.0 + 1e-12)
            for b in range(a, last):
                c = s.members[b]
                row[b] -= slope * (scale[c] ** 2 * coef[c] / square)
        first = last


cdef inline double _stop(
    Support s, PenaltyKernel penalty, Py_ssize_t a
) noexcept nogil:
    """Return where a coefficient's step meets a bound, or the L1 penalty's kink."""
    cdef Py_ssize_t c = s.members[a]
    cdef double low = lower_bound(penalty, c), high = upper_bound(penalty, c)
    cdef bint falls = s.step[a] > 0.0
    if penalty.l1 * penalty.weights[c] > 0.0 and (s.values[a] > 0.0) == falls:
        low, high = max(low, 0.0), min(high, 0.0)
    return low if falls else high


cdef bint _descend(Support s, PenaltyKernel penalty) noexcept nogil:
    """Take ``values`` to the minimum, dropping each one that must stop on the way."""
    cdef Py_ssize_t a, blocker, _
    cdef double length, way, stop, new
    cdef double* step = s.step
    cdef bint stops
    for _ in range(FEWEST_DROPS + s.count // MEMBERS_PER_DROP):
        simd.copy_into(step, s.residual, s.count)
        solve_corner(s.upper, s.count, step)
        length, blocker = 1.0, -1
        for a in range(s.count):
            way = s.values[a] - _stop(s, penalty, a)
            if step[a] != 0.0 and abs(way) < length * abs(step[a]):
                length, blocker = way / step[a], a
        for a in range(s.count):
            stop, new = _stop(s, penalty, a), s.values[a] - length * step[a]
            if step[a] != 0.0:
                stops = a == blocker or (new - stop) * step[a] < 0.0
                s.values[a] = stop if stops else new
        if blocker < 0:
            return True
        simd.scale(s.residual, 1.0 - length, s.residual, s.count)
        s.residual[blocker] = 0.0
        drop_variable(s.upper, s.count, blocker)
        s.places[s.members[blocker]] = -1
    return False


cdef void _move(Support s, QuadraticModel model, Vector old) noexcept nogil:
    """Take the model from the ``old`` values to the present ones."""
    cdef Py_ssize_t a
    for a in range(s.count):
        if s.values[a] != old[a]:
            model.move(s.members[a], s.values[a] - old[a])
            model.coef[s.members[a]] = s.values[a]


cdef bint _move_groups(Support s, QuadraticModel model) noexcept nogil:
    """Halve the step until it descends; return False if it has dropped a group."""
    cdef bint dropped = not model.penalty.lower and _drop_group(s, model.penalty)
    cdef double rounding = 1e-15 * model.penalty.value(Table(model.coef, 1, model.size))
    cdef double current = model.value() + rounding
    cdef double* tried = s.residual
    cdef Py_ssize_t a, halvings
    simd.copy_into(tried, s.before, s.count)
    for halvings in range(MOST_HALVINGS):
        _move(s, model, tried)
        if model.value() <= current:
            return not dropped or halvings > 0
        for a in range(s.count):
            tried[a], s.values[a] = s.values[a], (s.values[a] + s.before[a]) / 2
    simd.copy_into(s.values, s.before, s.count)
    _move(s, model, tried)
    return True


cdef bint _drop_group(Support s, PenaltyKernel penalty) noexcept nogil:
    """End the step where it first turns a group around, and set that group to zero."""
    cdef Py_ssize_t g, a, last, first = 0, low = 0, high = 0
    cdef double length = 1.0, square, kept, weighted
    for g in range(penalty.n_groups):
        last, square, kept = _group_end(s, penalty, g, first), 0.0, 0.0
        for a in range(first, last):
            weighted = penalty.scale[s.members[a]] ** 2 * s.before[a]
            square += weighted * s.before[a]
            kept += weighted * s.values[a]
        if penalty.group_weights[g] > 0.0 and square < length * (square - kept):
            length, low, high = square / (square - kept), first, last
        first = last
    for a in range(s.count if high else 0):
        s.values[a] = s.before[a] + length * (s.values[a] - s.before[a])
    simd.fill(s.values + low, 0.0, high - low)
    return high > 0
