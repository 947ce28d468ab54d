"""A matrix M on some coordinates of a block, and the proximal step in its norm.

A penalty here is flattened to those coordinates, and has no ridge: that is in M.
"""

from ...linalg.cholesky cimport solve_lower, solve_upper
from ...penalties.proximal cimport PenaltyKernel
from ...runtime cimport simd
from ...runtime.buffers cimport Buffers, Table, row_of
from ..auto.gram_model cimport GramModel

import numpy as np

# The share of its error that a proximal step may keep.
cdef double INEXACT = 1e-3


cdef class Part(Buffers):
    cdef int step(self, double* x, Vector gradient, double length) except -1 nogil:
        pass

    cdef double square(self, Vector move) except? -1 nogil:
        pass

    cdef double dual_square(self, Vector gradient) except? -1 nogil:
        pass


cdef class EvenPart(Part):
    """M is a multiple of the identity."""

    cdef PenaltyKernel penalty
    cdef double stiffness

    def __init__(self, penalty, double stiffness):
        self.penalty, self.stiffness = PenaltyKernel(penalty), stiffness
        self.size = self.penalty.n_columns

    cdef int step(self, double* x, Vector gradient, double length) except -1 nogil:
        length /= self.stiffness
        simd.add_multiple(x, -length, gradient, self.size)
        self.penalty.prox(Table(x, 1, self.size), 0, self.penalty.n_groups, length)
        return 0

    cdef double square(self, Vector move) except? -1 nogil:
        return simd.dot(move, move, self.size) * self.stiffness

    cdef double dual_square(self, Vector gradient) except? -1 nogil:
        return simd.dot(gradient, gradient, self.size) / self.stiffness


cdef class IteratedPart(Part):
    """An M that only its ``owner``, in Python, can apply."""

    cdef object owner

    def __init__(self, Py_ssize_t size, owner):
        self.size, self.owner = size, owner

    cdef object array_of(self, Vector values):
        array = np.empty(self.size)
        simd.copy_into(Buffers().write(array, self.size), values, self.size)
        return array

    cdef int step(self, double* x, Vector gradient, double length) except -1 nogil:
        with gil:
            end = self.owner.step(self.array_of(x), self.array_of(gradient), length)
            simd.copy_into(x, Buffers().read(end, self.size), self.size)
        return 0

    cdef double square(self, Vector move) except? -1 nogil:
        with gil:
            return self.owner.square(self.array_of(move))

    cdef double dual_square(self, Vector gradient) except? -1 nogil:
        with gil:
            return self.owner.dual_square(self.array_of(gradient))


cdef class WhitenedPart(Part):
    """For a smooth penalty: the variables v = U x, where M = U'U, from first to last.

    U is upper triangular, so a move of those changes x only up to ``last``.
    """

    cdef Table upper
    cdef Py_ssize_t first
    cdef double* spare

    def __init__(self, factor, Py_ssize_t first, Py_ssize_t last):
        self.upper, self.first, self.size = self.read_table(factor), first, last
        self.spare = self.allocate(last)

    cdef double dual_square(self, Vector gradient) except? -1 nogil:
        """It leaves the gradient in v in ``spare``."""
        simd.copy_into(self.spare, gradient, self.size)
        solve_lower(self.upper, self.size, self.spare)
        simd.fill(self.spare, 0.0, self.first)
        return simd.dot(self.spare, self.spare, self.size)

    cdef int step(self, double* x, Vector gradient, double length) except -1 nogil:
        self.dual_square(gradient)
        solve_upper(self.upper, self.size, self.spare)
        simd.add_multiple(x, -length, self.spare, self.size)
        return 0

    cdef double square(self, Vector move) except? -1 nogil:
        cdef double total = 0.0
        cdef Py_ssize_t i
        for i in range(self.first, self.size):
            total += simd.dot(row_of(self.upper, i) + i, move + i, self.size - i) ** 2
        return total


cdef class LassoPart(WhitenedPart):
    """For any other penalty. The step is a small lasso, started from the last one's."""

    cdef Vector matrix
    cdef GramModel model
    cdef double l1, group
    cdef bint has_stepped

    def __init__(self, matrix, factor, penalty):
        super().__init__(factor, 0, len(factor))
        self.matrix, self.model = self.read(matrix, self.size**2), GramModel(self.size)
        self.model.load(penalty, matrix[0], matrix[0])
        self.l1, self.group = penalty.l1, penalty.group

    cdef int step(self, double* x, Vector gradient, double length) except -1 nogil:
        cdef double* start = self.model.origin
        cdef double* slope = self.model.gradient
        cdef Py_ssize_t c, size = self.size
        self.model.penalty.l1 = length * self.l1
        self.model.penalty.group = length * self.group
        simd.copy_into(start, self.model.coef if self.has_stepped else x, size)
        if self.model.penalty.lower:  # momentum may have carried x out of bounds
            for c in range(size):
                start[c] = max(start[c], self.model.penalty.lower[c])
                start[c] = min(start[c], self.model.penalty.upper[c])
        simd.scale(slope, length, gradient, size)
        for c in range(size):
            if start[c] != x[c]:
                simd.add_multiple(slope, start[c] - x[c], self.matrix + c * size, size)
        self.model.solve(self.matrix, INEXACT)
        simd.copy_into(x, self.model.coef, size)
        self.has_stepped = simd.absolute_sum(x, size) < 1e300  # else it has diverged
        return 0
