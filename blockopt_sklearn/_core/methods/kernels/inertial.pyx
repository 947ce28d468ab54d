"""PIGD's steps; ``methods/inertial.py`` has the algorithm."""

from ...runtime.buffers cimport Buffers, Indices, Table, row_of
from ...runtime.simd cimport Vector
from .blocks cimport BlockPoint


def visit_blocks(BlockPoint point, order, steps, momenta, previous):
    """Step on the blocks in ``order``, each visit with its own step and momentum."""
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t turn, block, j, k, count = len(order)
    cdef Indices blocks = arrays.read_indices(order, count)
    cdef Vector step = arrays.read(steps, count), momentum = arrays.read(momenta, count)
    cdef Table last = arrays.write_table(previous, point.n_columns)
    cdef Indices edges = point.first_column
    cdef double value, inertia
    with nogil:
        for turn in range(count):
            block = blocks[turn]
            point.write_gradient(block, point.loss_gradient, point.gradient)
            point.aim(block, point.coef, step[turn])
            for k in range(point.n_outputs):
                for j in range(edges[block], edges[block + 1]):
                    value = row_of(point.coef, k)[j]
                    inertia = momentum[turn] * (value - row_of(last, k)[j])
                    row_of(point.target, k)[j] += inertia
                    row_of(last, k)[j] = value
            point.move(block, step[turn])
