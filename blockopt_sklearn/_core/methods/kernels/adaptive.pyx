"""A-BCPG-n's steps; ``methods/adaptive.py`` has the algorithm. Its 1/2 is ``share``."""

cimport cython
from libc.math cimport sqrt

from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Indices, Table
from ...runtime.simd cimport Vector
from .blocks cimport BlockPoint

import numpy as np


@cython.final
cdef class AdaptiveSteps(Buffers):
    """Each block's step size, its least value, and the block's last point."""

    cdef readonly object step_array, theta_array
    cdef double* steps
    cdef double* thetas
    cdef Vector floors
    cdef Table last_coef, last_gradient
    cdef double share

    def __init__(self, coef, gradient, double first_step, floors, double share):
        cdef Py_ssize_t count = len(floors)
        self.floors, self.share = self.read(floors, count), share
        self.step_array = np.full(count, first_step)
        self.theta_array = np.full(count, np.inf)
        self.steps = self.write(self.step_array, count)
        self.thetas = self.write(self.theta_array, count)
        self.last_coef = self.write_table(coef.copy())
        self.last_gradient = self.write_table(gradient.copy())

    def visit_blocks(self, BlockPoint point, order, Py_ssize_t inner_steps):
        """Take so many steps on each of the blocks in ``order``."""
        cdef Buffers arrays = Buffers()
        cdef Py_ssize_t turn, block, _, count = len(order)
        cdef Indices blocks = arrays.read_indices(order, count)
        cdef bint moved
        with nogil:
            for turn in range(count):
                block, moved = blocks[turn], True
                for _ in range(inner_steps):
                    if moved:
                        point.write_gradient(block, point.loss_gradient, point.gradient)
                    self.adapt(point, block)
                    point.aim(block, point.coef, self.steps[block])
                    moved = point.move(block, self.steps[block])

    cdef void adapt(self, BlockPoint point, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t low = point.first_column[block], k, at
        cdef Py_ssize_t width = point.first_column[block + 1] - low
        # The squared norms of x - x', g - g', x and g.
        cdef double distance = 0.0, change = 0.0, size = 0.0, steepness = 0.0
        cdef Vector coef, gradient
        for k in range(point.n_outputs):
            at = k * point.n_columns + low
            coef, gradient = point.coef.values + at, point.gradient.values + at
            distance += simd.squared_distance(coef, self.last_coef.values + at, width)
            change += simd.squared_distance(
                gradient, self.last_gradient.values + at, width
            )
            size += simd.dot(coef, coef, width)
            steepness += simd.dot(gradient, gradient, width)
            simd.copy_into(self.last_coef.values + at, coef, width)
            simd.copy_into(self.last_gradient.values + at, gradient, width)
        # A block at rest says nothing of the curvature, and keeps its step.
        cdef double last = self.steps[block], step = last, rounding = 1e-28 * size
        if distance > rounding and change > 0.0:
            step = last * sqrt(1.0 + self.thetas[block])
            step = min(step, self.share * sqrt(distance / change))
        elif 0.0 < (distance if distance else last * last * steepness) <= rounding:
            step = last * sqrt(2.0)  # it has collapsed, and must recover
        step = max(step, self.floors[block])
        if step != last or distance > 0.0:
            self.steps[block], self.thetas[block] = step, step / last
