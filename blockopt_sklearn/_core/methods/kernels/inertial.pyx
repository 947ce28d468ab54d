"""PIGD's steps; ``methods/inertial.py`` has the algorithm."""

from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices
from ...runtime.simd cimport Vector
from .blocks cimport BlockPoint


def visit_blocks(BlockPoint point, order, steps, momenta):
    """Step on the blocks in ``order``, each visit with its own step and momentum."""
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t turn, b, at, count = len(order)
    cdef Indices blocks = arrays.read_indices(order, count)
    cdef Vector gamma = arrays.read(steps, count), beta = arrays.read(momenta, count)
    with nogil:
        for turn in range(count):
            b = blocks[turn]
            at = point.metric.blocks[b].first
            point.write_gradient(b, point.gradient)
            simd.combine(
                point.target + at, point.x + at, beta[turn], point.moves + at,
                point.metric.blocks[b].size,
            )
            point.step_from(b, point.target, gamma[turn])
