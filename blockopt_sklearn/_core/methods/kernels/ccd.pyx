"""P-CCD's steps; ``methods/ccd.py`` has the algorithm."""

from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices, Table, row_of
from .blocks cimport BlockPoint

# A metric is eased by the second factor where the curvature was below the first share
# of it. Easing faster costs rejected steps.
cdef double SLACK = 0.7, EASE = 0.8
cdef Py_ssize_t MOST_DOUBLINGS = 60


def visit_blocks(BlockPoint point, order, metrics, bint backtracking):
    """Step on the blocks in ``order``. Backtracking changes their ``metrics``."""
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t turn, block, count = len(order)
    cdef Indices blocks = arrays.read_indices(order, count)
    cdef double* metric = arrays.write(metrics, point.n_blocks)
    cdef Table origin = arrays.allocate_table(point.n_outputs, point.n_columns)
    with nogil:
        for turn in range(count):
            block = blocks[turn]
            point.write_gradient(block, point.loss_gradient, point.gradient)
            if backtracking:
                metric[block] = _backtrack(point, block, metric[block], origin)
            else:
                point.aim(block, point.coef, 1.0 / metric[block])
                point.move(block, 1.0 / metric[block])


cdef double _backtrack(
    BlockPoint point, Py_ssize_t block, double metric, Table origin
) noexcept nogil:
    """Step on a block, doubling its metric until that descends; return the next one."""
    cdef Py_ssize_t low = point.first_column[block], attempt, j, k
    cdef Py_ssize_t high = point.first_column[block + 1]
    cdef Table new_gradient = point.target
    cdef double secant, distance, square, move, change
    for k in range(point.n_outputs):
        simd.copy_into(row_of(origin, k) + low, row_of(point.coef, k) + low, high - low)
    for attempt in range(MOST_DOUBLINGS):
        point.aim(block, origin, 1.0 / metric)
        if not point.move(block, 1.0 / metric):
            break
        # For a convex loss, a secant curvature within the metric implies descent.
        point.write_gradient(block, point.loss_gradient, new_gradient)
        secant = distance = square = 0.0
        for k in range(point.n_outputs):
            for j in range(low, high):
                move = row_of(point.coef, k)[j] - row_of(origin, k)[j]
                change = row_of(new_gradient, k)[j] - row_of(point.gradient, k)[j]
                secant += change * move
                distance += move * move
                square += row_of(origin, k)[j] ** 2
        if distance <= 1e-24 * square:
            break
        if secant <= metric * distance * (1.0 + 1e-6):
            if attempt == 0 and secant < SLACK * metric * distance:
                metric *= EASE
            break
        metric *= 2.0
    return metric
