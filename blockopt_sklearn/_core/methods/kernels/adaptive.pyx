"""A-BCPG-n's steps; ``methods/adaptive.py`` has the algorithm. Its 1/2 is ``share``."""

cimport cython
from libc.math cimport sqrt

from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices, Table
from ...runtime.simd cimport Vector
from .blocks cimport BlockPoint
from .metric cimport Block

import numpy as np


@cython.final
cdef class AdaptiveSteps(Buffers):
    """Each block's step size, its bounds, and the block's last gradient."""

    cdef BlockPoint point
    cdef readonly object step_array, theta_array
    cdef double* steps
    cdef double* thetas
    cdef double* last_gradient
    cdef Vector floors
    cdef double share, ceiling

    def __init__(
        self, BlockPoint point, double first_step, floors, double ceiling, double share
    ):
        cdef Py_ssize_t count = len(floors)
        self.point, self.floors, self.share = point, self.read(floors, count), share
        self.ceiling = ceiling
        self.step_array = np.full(count, first_step)
        self.theta_array = np.full(count, np.inf)
        self.steps = self.write(self.step_array, count)
        self.thetas = self.write(self.theta_array, count)
        self.last_gradient = point.new_packed()

    def open(self, gradient):
        """Take a first step on every block, so that each has two points to compare."""
        cdef BlockPoint point = self.point
        cdef Table first = self.read_table(gradient, point.n_columns)
        cdef Py_ssize_t b
        cdef Block block
        with nogil:
            for b in range(point.metric.n_blocks):
                block = point.metric.blocks[b]
                point.metric.gather(block, point.coef, point.x + block.first)
                point.metric.gather(block, first, point.gradient + block.first)
                point.metric.add_ridge(
                    b, point.x + block.first, point.gradient + block.first
                )
                point.step_from(b, point.x, self.steps[b])
            simd.copy_into(self.last_gradient, point.gradient, point.metric.size)

    def visit_blocks(self, order, Py_ssize_t inner_steps):
        """Take so many steps on each of the blocks in ``order``."""
        cdef Buffers arrays = Buffers()
        cdef BlockPoint point = self.point
        cdef Py_ssize_t turn, b, _, count = len(order)
        cdef Indices blocks = arrays.read_indices(order, count)
        cdef bint moved
        with nogil:
            for turn in range(count):
                b, moved = blocks[turn], True
                for _ in range(inner_steps):
                    if moved:
                        point.write_gradient(b, point.gradient)
                    self.adapt(point, b)
                    moved = point.step_from(b, point.x, self.steps[b])

    cdef int adapt(self, BlockPoint point, Py_ssize_t b) except -1 nogil:
        cdef Block block = point.metric.blocks[b]
        cdef Vector x = point.x + block.first, move = point.moves + block.first
        cdef Vector gradient = point.gradient + block.first
        cdef double* earlier = self.last_gradient + block.first
        simd.add_multiple(earlier, -1.0, gradient, block.size)
        cdef double change = point.metric.dual_square(b, earlier)
        simd.copy_into(earlier, gradient, block.size)
        # A block at rest says nothing of the curvature, and keeps its step.
        cdef double last = self.steps[b], step = last
        cdef double moved = simd.dot(move, move, block.size)
        cdef double wanted = last**2 * simd.dot(gradient, gradient, block.size)
        cdef double rounding = 1e-28 * simd.dot(x, x, block.size)
        if moved > rounding and change > 0.0:
            step = last * sqrt(1.0 + self.thetas[b])
            step = min(step, self.share * sqrt(point.metric.square(b, move) / change))
        elif 0.0 < (moved if moved else wanted) <= rounding:
            step = last * sqrt(2.0)  # it has collapsed, and must recover
        step = max(min(step, self.ceiling), self.floors[b])
        if step != last or moved > 0.0:
            self.steps[b], self.thetas[b] = step, step / last
        return 0
