"""Block-coordinate descent on a model of the multinomial loss.

A *pair* of a row and a class has a curvature c, and a share s of its row's. For a step
that changes the pairs' predictions by z, the quadratic form is the sum of c (z - m)^2,
where m is the row's sum of s z. The state is z, and then m.

A *block* is some coefficients of one class. It is minimised on its Gram matrix, under
the variances c (1 - s), so columns that are nearly alike slow nothing down.
"""

from cpython.object cimport PyObject
from libc.stdint cimport uint32_t

from ...linalg.storage cimport Lines
from ...runtime cimport simd
from ...runtime.buffers cimport Indices
from ...runtime.simd cimport Vector
from .gram_model cimport GramModel
from .quadratic cimport QuadraticModel

import numpy as np

# The share of its error that a block may keep. The others will move it anyway.
cdef double IN_BLOCK = 0.1

ctypedef struct Part:
    # Its ``Lines`` and ``GramModel``, and its Gram matrix.
    PyObject* lines
    PyObject* model
    Vector gram
    # The place of its first coordinate, and of its class's first pair.
    Py_ssize_t first, first_pair


cdef class ClassModel(QuadraticModel):
    """The coordinates are those of the ``blocks``, in turn."""

    cdef list owners
    cdef Part* parts
    cdef Py_ssize_t* turns
    cdef Py_ssize_t n_blocks, n_pairs
    cdef Indices rows
    cdef Vector curvature, shares
    # Work space for the pairs of a class, and for the coordinates of a block.
    cdef double* by_pair
    cdef double* by_coordinate
    cdef uint32_t seed

    def __init__(self, list blocks, pairs, Py_ssize_t n_rows):
        cdef Py_ssize_t b, first = 0, count = len(blocks), n_pairs = len(pairs.rows)
        cdef GramModel model
        cdef Lines lines
        super().__init__(sum([block.lines.count for block in blocks]), n_pairs + n_rows)
        self.n_blocks, self.n_pairs, self.seed, self.whole_every = count, n_pairs, 1, 1
        self.rows = self.read_indices(pairs.rows, n_pairs)
        self.curvature = self.read(pairs.curvature, n_pairs)
        self.shares = self.read(pairs.shares, n_pairs)
        self.by_pair = self.allocate(n_rows)
        self.by_coordinate = self.allocate(self.size)
        self.turns, self.owners = self.write_indices(np.arange(count), count), []
        self.parts = <Part*>self.allocate(count * sizeof(Part) // sizeof(double) + 1)
        for b in range(count):
            lines, gram = blocks[b].lines, blocks[b].gram
            model = GramModel(lines.count, blocks[b].single_precision)
            model.load(blocks[b].penalty, gram[0], gram[0])  # each visit has its own
            self.owners += lines, model
            self.parts[b] = Part(
                <PyObject*>lines, <PyObject*>model, self.read(gram, lines.count**2),
                first, pairs.starts[blocks[b].output],
            )
            simd.copy_into(
                self.diagonal + first, self.read(gram.diagonal(), lines.count),
                lines.count,
            )
            first += lines.count

    cdef double quadratic_form(self) noexcept nogil:
        cdef Vector means = self.state + self.n_pairs
        cdef double total = 0.0
        cdef Py_ssize_t p
        for p in range(self.n_pairs):
            total += self.curvature[p] * (self.state[p] - means[self.rows[p]]) ** 2
        return total

    cdef double _visit(self, Part part, Lines lines, GramModel model) except -1 nogil:
        cdef Py_ssize_t p, size = lines.count
        cdef Indices rows = self.rows + part.first_pair
        cdef Vector curvature = self.curvature + part.first_pair
        cdef Vector shares = self.shares + part.first_pair
        cdef double* changes = self.state + part.first_pair
        cdef double* means = self.state + self.n_pairs
        cdef double* coef = self.coef + part.first
        cdef Vector gradient = self.gradient + part.first
        for p in range(lines.length):
            self.by_pair[p] = curvature[p] * (changes[p] - means[rows[p]])
        for p in range(size):
            model.gradient[p] = gradient[p] + lines.dot(p, self.by_pair)
        simd.copy_into(model.origin, coef, size)
        model.solve(part.gram, IN_BLOCK)
        simd.combine(self.by_coordinate, model.coef, -1.0, coef, size)
        simd.copy_into(coef, model.coef, size)
        simd.fill(self.by_pair, 0.0, lines.length)
        lines.add_each(0, size, self.by_coordinate, self.by_pair)
        for p in range(lines.length):
            changes[p] += self.by_pair[p]
            means[rows[p]] += shares[p] * self.by_pair[p]
        return max(model.quadratic_form(), 0.0)

    cdef double sweep(self, Py_ssize_t count) except -1 nogil:
        cdef double progress = 0.0
        cdef Py_ssize_t turn
        cdef Part part
        self.seed = simd.shuffle(self.turns, self.n_blocks, self.seed)
        for turn in range(self.n_blocks):
            part = self.parts[self.turns[turn]]
            progress += self._visit(part, <Lines>part.lines, <GramModel>part.model)
        return progress
