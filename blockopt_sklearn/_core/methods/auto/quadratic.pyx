"""Coordinate descent on a quadratic model of the loss, plus the penalty:

    minimise over x   g'd + d'Hd / 2 + penalty(x),   where d = x - origin

This is also the one loop with Nesterov's momentum, restarted whenever a sweep fails to
descend (O'Donoghue and Candes, 2015). After k sweeps that have,

    x <- sweep(x + k / (k + 3) * (x - previous x))
"""

from libc.math cimport INFINITY, isnan
from libc.stdint cimport uint32_t

from ...penalties.proximal cimport clipped, soft_threshold
from ...runtime cimport simd
from ...runtime.buffers cimport Table
from ...runtime.simd cimport vectorised

import numpy as np

# Visiting the zeros more often than this costs more than it finds.
cdef Py_ssize_t WHOLE_EVERY = 5
# A step descends while the curvature is under twice its metric; this keeps a margin.
cdef double MOST_CURVATURE = 1.8
cdef Py_ssize_t MOST_BACKTRACKS = 30
# A bound on the sweeps of one model, for a caller that sets none.
cdef double MOST_TURNS = 1e9


cdef class QuadraticModel(Buffers):
    """A model on up to ``capacity`` coordinates. A subclass says how H is held.

    Beside x it keeps a *state*, which is linear in d and gives the derivatives at x.
    """

    def __init__(self, Py_ssize_t capacity, Py_ssize_t state_capacity):
        self.size, self.state_size = capacity, state_capacity
        self.whole_every = WHOLE_EVERY
        self.origin, self.gradient = self.allocate(capacity), self.allocate(capacity)
        self.diagonal = self.allocate(capacity)
        self.coef = self.allocate(capacity + state_capacity)
        self.history = self.allocate(2 * (capacity + state_capacity))
        self.order = self.allocate_indices(capacity)

    cdef double partial(self, Py_ssize_t c) noexcept nogil:
        """Return the quadratic's derivative in one coordinate."""

    cdef void move(self, Py_ssize_t c, double change) noexcept nogil:
        """Update the state for a change of one coordinate."""

    cdef double quadratic_form(self) noexcept nogil:
        """Return d'Hd."""

    cdef int load(self, penalty, origin, gradient) except -1:
        """Take a problem on all the coordinates."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t size = self.size
        self.penalty = PenaltyKernel(penalty)
        if self.penalty.n_columns != size:
            raise ValueError(f"The model needs a penalty on {size} coordinates.")
        simd.copy_into(self.origin, arrays.read(origin, size), size)
        simd.copy_into(self.gradient, arrays.read(gradient, size), size)
        if self.penalty.group > 0.0 and not self.metric:
            self.metric, self.target = self.allocate(size), self.allocate(size)
            self.group_gradient = self.allocate(size)
            self.group_origin = self.allocate(size)
        return 0

    cdef void begin(self, Py_ssize_t state_size) noexcept nogil:
        """Go to the origin."""
        cdef const Py_ssize_t* starts = self.penalty.group_starts
        cdef Py_ssize_t c, g
        self.state, self.state_size = self.coef + self.size, state_size
        simd.copy_into(self.coef, self.origin, self.size)
        simd.fill(self.state, 0.0, state_size)
        for g in range(self.penalty.n_groups if self.penalty.group > 0.0 else 0):
            self.metric[g] = 0.0
            for c in range(starts[g], starts[g + 1]):
                self.metric[g] = max(self.metric[g], self.diagonal[c])

    cdef Extent extent(self) noexcept nogil:
        cdef Py_ssize_t c, count = 0
        cdef double move = 0.0, square = 0.0
        for c in range(self.size):
            count += self.coef[c] != 0.0
            move += self.diagonal[c] * (self.coef[c] - self.origin[c]) ** 2
            square += self.diagonal[c] * self.coef[c] ** 2
        return Extent(count, move, 1e-29 * square)

    cdef double value(self) noexcept nogil:
        """Return the model with the penalty; infinity outside the bounds."""
        cdef Py_ssize_t c
        for c in range(self.size if self.penalty.lower else 0):
            if clipped(self.penalty, c, self.coef[c]) != self.coef[c]:
                return INFINITY
        return (
            self.penalty.value(Table(self.coef, 1, self.size))
            + simd.dot_difference(self.gradient, self.coef, self.origin, self.size)
            + self.quadratic_form() / 2
        )

    cdef double sweep(self, Py_ssize_t count) except -1 nogil:
        """Visit the first groups of ``order``; return the squared size of the moves."""
        cdef double progress = 0.0
        cdef Py_ssize_t turn
        if self.penalty.group > 0.0:
            for turn in range(count):
                progress += _step_in_group(self, self.order[turn])
        else:
            for turn in range(count):
                progress += _minimise_along(self, self.order[turn])
        return progress

    cdef double sweep_all(self) except -1 nogil:
        return self.sweep(_list_groups(self, True))

    cdef double sweep_with_momentum(
        self, double goal, double cyclic_sweeps, double most_sweeps
    ) except -1 nogil:
        """Sweep until one over all groups moves by at most ``goal``; count the sweeps.

        After ``cyclic_sweeps`` the order is shuffled.
        """
        cdef Py_ssize_t length = self.size + self.state_size
        cdef double* last = self.history  # the last point that descended
        cdef double* before = self.history + length
        cdef double value = self.value(), sweeps = 0.0, reached, share
        cdef Py_ssize_t count, _, streak = 0, partial = 0
        cdef Py_ssize_t whole_every = self.whole_every
        cdef uint32_t seed = 1
        cdef bint whole, settled, descends
        simd.copy_into(last, self.coef, length)
        simd.copy_into(before, self.coef, length)
        # Each turn counts for at least 1 / whole_every of a sweep.
        for _ in range(<Py_ssize_t>min(most_sweeps * whole_every + 1, MOST_TURNS)):
            if not sweeps < most_sweeps:
                break
            whole = partial == whole_every - 1
            count = _list_groups(self, whole)
            if sweeps >= cyclic_sweeps:
                seed = simd.shuffle(self.order, count, seed)
            settled = self.sweep(count) <= goal
            sweeps += max(<double>count / self.penalty.n_groups, 1.0 / whole_every)
            reached = self.value()
            if isnan(reached):
                break
            # Without momentum a sweep descends, whatever rounding says.
            descends = streak <= 1 or reached <= value
            if descends and settled and whole:
                return sweeps
            partial = whole_every - 1 if settled else 0 if whole else partial + 1
            if descends:
                value, last, before = reached, before, last
                share = streak / (streak + 3.0)
                _extrapolate(self.coef, last, before, share, length)
            else:
                simd.copy_into(self.coef, last, length)
            streak = streak + 1 if descends else 0
        simd.copy_into(self.coef, last, length)
        return sweeps

    cdef double sweep_down(
        self, double reduction, double cyclic_sweeps, double most_sweeps
    ) except -1 nogil:
        """Cut the size of a sweep's moves by a factor; count the sweeps."""
        self.begin(self.state_size)
        cdef double progress = self.sweep_all()
        cdef double goal = max(progress * reduction**2, self.extent().rounding)
        if not progress > goal:
            return 1.0
        return 1.0 + self.sweep_with_momentum(goal, cyclic_sweeps, most_sweeps)

    cdef double solve_by_sweeps(self, double reduction, double most) except -1 nogil:
        return self.sweep_down(reduction, 0.0, most)

    def iterate(self, gradient, penalty, origin, double reduction, double most_sweeps):
        """Minimise by sweeps alone; return x, and their number."""
        cdef double sweeps
        self.load(penalty, origin, gradient)
        with nogil:
            sweeps = self.solve_by_sweeps(reduction, most_sweeps)
        return self.result(), sweeps

    cdef object result(self):
        """Return a copy of x."""
        out = np.empty(self.size)
        simd.copy_into(Buffers().write(out, self.size), self.coef, self.size)
        return out


cdef inline double _minimise_along(QuadraticModel model, Py_ssize_t c) noexcept nogil:
    cdef double scale = model.penalty.scale[c], old = model.coef[c]
    cdef double weight = model.penalty.weights[c] * scale
    cdef double curvature = model.diagonal[c] + model.penalty.l2 * weight * scale
    cdef double threshold = model.penalty.l1 * weight
    if not (curvature > 0.0 or threshold):  # as for an eliminated intercept
        return 0.0
    cdef double new = model.diagonal[c] * old - model.partial(c)
    new = soft_threshold(new, threshold)
    if curvature > 0.0:
        new /= curvature
    elif new:
        return 0.0
    # Else the loss is flat, as at a probability of 1, and the penalty pulls to zero.
    new = clipped(model.penalty, c, new)
    if new == old:
        return 0.0
    model.move(c, new - old)
    model.coef[c] = new
    return curvature * (new - old) ** 2


cdef double _step_in_group(QuadraticModel model, Py_ssize_t g) noexcept nogil:
    """Take a proximal gradient step, raising the group's metric until that descends."""
    cdef Py_ssize_t low = model.penalty.group_starts[g]
    cdef Py_ssize_t high = model.penalty.group_starts[g + 1], c, _
    cdef double* gradient = model.group_gradient
    cdef double* origin = model.group_origin
    cdef double* coef = model.coef
    cdef double metric, distance, square, secant
    for c in range(low, high):
        gradient[c], origin[c] = model.partial(c), coef[c]
    for _ in range(MOST_BACKTRACKS if model.metric[g] > 0.0 else 0):
        metric = model.metric[g]
        for c in range(low, high):
            model.target[c] = origin[c] - gradient[c] / metric
        model.penalty.prox(Table(model.target, 1, model.size), g, g + 1, 1.0 / metric)
        distance = square = secant = 0.0
        for c in range(low, high):
            if model.target[c] != coef[c]:
                model.move(c, model.target[c] - coef[c])
                coef[c] = model.target[c]
            distance += (coef[c] - origin[c]) ** 2
            square += origin[c] ** 2
        if distance > 1e-24 * square and high - low > 1 and not model.even_groups:
            for c in range(low, high):
                secant += (model.partial(c) - gradient[c]) * (coef[c] - origin[c])
        if secant > metric * distance:
            model.metric[g] = secant / distance
        if secant <= MOST_CURVATURE * metric * distance:
            return model.metric[g] * distance
    return 0.0


cdef Py_ssize_t _list_groups(QuadraticModel model, bint whole) noexcept nogil:
    """Put all the groups in ``order``, or else the nonzero ones; count them."""
    cdef const Py_ssize_t* starts = model.penalty.group_starts
    cdef Py_ssize_t g, count = 0
    cdef Vector part
    cdef bint grouped = model.penalty.group > 0.0
    for g in range(model.penalty.n_groups):
        model.order[count] = g
        if grouped and not whole:
            part = model.coef + starts[g]
            count += simd.dot(part, part, starts[g + 1] - starts[g]) > 0.0
        else:
            count += whole | (model.coef[g] != 0.0)
    return count


cdef vectorised _extrapolate(
    double* iterate, double* kept, Vector before, double share, Py_ssize_t length
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(length):
        kept[c] = iterate[c]
        iterate[c] += share * (iterate[c] - before[c])
