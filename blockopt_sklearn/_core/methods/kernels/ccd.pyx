"""P-CCD's steps; ``methods/ccd.py`` has the algorithm."""

from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices
from .blocks cimport BlockPoint
from .metric cimport Block

# A metric is eased by the second factor where the curvature was below the first share
# of it. Easing faster costs rejected steps.
cdef double SLACK = 0.7, EASE = 0.8
cdef Py_ssize_t MOST_DOUBLINGS = 60


def visit_blocks(BlockPoint point, order, metrics, bint backtracking):
    """Step on the blocks in ``order``. Backtracking changes their ``metrics``."""
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t turn, b, count = len(order)
    cdef Indices blocks = arrays.read_indices(order, count)
    cdef double* metric = arrays.write(metrics, point.metric.n_blocks)
    cdef double* origin = arrays.allocate(point.metric.size)
    cdef double* later = arrays.allocate(point.metric.size)
    with nogil:
        for turn in range(count):
            b = blocks[turn]
            point.write_gradient(b, point.gradient)
            if backtracking:
                metric[b] = _backtrack(point, b, metric[b], origin, later)
            else:
                point.step_from(b, point.x, 1.0 / metric[b])


cdef double _backtrack(
    BlockPoint point, Py_ssize_t b, double metric, double* origin, double* later
) except -1 nogil:
    """Step on a block, doubling its metric until that descends; return the next one."""
    cdef Block block = point.metric.blocks[b]
    cdef Py_ssize_t attempt, at = block.first, size = block.size
    cdef double secant, distance
    simd.copy_into(origin + at, point.x + at, size)
    for attempt in range(MOST_DOUBLINGS):
        if not point.step_from(b, origin, 1.0 / metric):
            break
        # For a convex loss, a secant curvature within the metric implies descent.
        point.write_gradient(b, later)
        simd.add_multiple(later + at, -1.0, point.gradient + at, size)
        secant = simd.dot_difference(later + at, point.x + at, origin + at, size)
        distance = simd.squared_distance(point.x + at, origin + at, size)
        if distance <= 1e-24 * simd.dot(origin + at, origin + at, size):
            break
        if secant <= metric * distance * (1.0 + 1e-6):
            if attempt == 0 and secant < SLACK * metric * distance:
                metric *= EASE
            break
        metric *= 2.0
    return metric
