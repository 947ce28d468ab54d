"""Whether a model is solved sooner on a Gram matrix, new or old, or by iteration."""

cimport cython
from libc.math cimport INFINITY, log

from ...linalg.gram import BLAS_SPEED, gram_cost
from ...runtime.arrays import VISIT_COST
from ...runtime.memory import total_memory

# The most coefficients of a Gram matrix: 72 MB, and a moment to factorise. Where
# iteration has proved slower still, the second number: 340 MB, and a few seconds.
LARGEST_GRAM, LAST_RESORT = 3000, 6500
# The larger one exists in this many copies, which may take this share of the memory.
COPIES, OF_MEMORY = 4, 0.2
# Up to this many coefficients, a Gram matrix is too cheap to weigh against sweeps.
ALWAYS_GRAM = 160
# The sweeps that a model is expected to take, until one has been solved. A Gram matrix
# is more exact, so it may cost twice as much.
FIRST_SWEEPS = 25.0
# The same for blocks within each class, unless there are the second number of rows for
# each coefficient: then a Gram matrix is made from a small sample.
cdef double FIRST_FOR_BLOCKS = 5, ROWS_TO_SAMPLE = 10
# On sparse columns, Python's share in those blocks outweighs a Gram matrix this large.
cdef Py_ssize_t ALWAYS_BESIDE_BLOCKS = 400
# The cost of a Gram matrix that is kept is spread over this many models.
cdef double REUSES = 4
# A step costs this many passes, besides its Hessian.
STEP_PASSES = 4.0
# A step with a new Hessian leaves about this share of the residual. One with an old
# Hessian that leaves the second share asks for a new one at once.
cdef double FRESH = 0.01, STALE = 0.3
cdef double blas_speed = BLAS_SPEED, step_passes = STEP_PASSES


def takes_blocks(sub):
    """Tell whether a model that has no Gram matrix is solved by ``class_blocks``."""
    penalty = sub.penalty
    is_plain = sub.loss.contrasts and not (penalty.smooth or penalty.group)
    return is_plain and sub.plan.allows("class blocks")


@cython.final
cdef class Costs:
    """What work on a subproblem's design costs, in readings of a dense value."""

    def __init__(self, sub):
        design, n_outputs = sub.design, sub.loss.n_outputs
        self.column = design.pass_cost / design.n_columns + VISIT_COST
        self.column += sub.loss.column_cost(design)
        self.one_pass = self.column * design.n_columns * n_outputs
        self.least = gram_cost(design, 0)
        # Several outputs share their columns, which makes each entry a little cheaper.
        self.growth = (gram_cost(design, 1) - self.least) / min(n_outputs, 2)
        self.largest = LARGEST_GRAM if sub.plan.allows("gram") else 0
        self.always = LARGEST_GRAM if sub.plan.forces("gram") else ALWAYS_GRAM
        is_tall = design.n_rows > ROWS_TO_SAMPLE * design.n_columns * n_outputs
        is_quick = not is_tall and takes_blocks(sub)
        self.first_sweeps = FIRST_FOR_BLOCKS if is_quick else FIRST_SWEEPS
        if is_quick and not design.source.dense:
            self.always = max(self.always, ALWAYS_BESIDE_BLOCKS)
        room = (OF_MEMORY * total_memory() / (8 * COPIES)) ** 0.5
        self.last_resort = int(min(room, LAST_RESORT))

    cdef double build_passes(self, Py_ssize_t size) noexcept nogil:
        """Return the cost of a Gram matrix, in passes over its columns."""
        return self.least + self.growth * size

    cdef double gram_passes(self, Py_ssize_t size) noexcept nogil:
        """Return that cost with its factor's."""
        return self.build_passes(size) + <double>size * size / blas_speed / self.column

    cpdef bint prefers_gram(
        self, Py_ssize_t size, double sweeps, bint kept
    ) noexcept nogil:
        """Compare with so many ``sweeps``; a ``kept`` matrix serves other models."""
        cdef double passes = self.gram_passes(size) / (REUSES if kept else 1)
        return size <= self.largest and (size <= self.always or passes < 2 * sweeps)

    cdef double hessian_price(self, Py_ssize_t size) noexcept nogil:
        """Return the cost of a Hessian, in steps."""
        cdef double passes = self.gram_passes(size)
        return passes * size * self.column / (step_passes * self.one_pass)

    cdef bint keeps_hessian(
        self, double residual, bint has_stepped, double price
    ) noexcept nogil:
        """Keep a Hessian until the steps that its age has cost exceed its price."""
        cdef double left = max(residual / self.earlier, FRESH)
        if has_stepped:
            self.hessian_age += 1 - log(left) / log(FRESH) if left < STALE else INFINITY
        self.earlier = residual
        return self.hessian_age < price

    def is_last_resort(self, Py_ssize_t size, double spent, double length):
        """Tell whether iteration has ``spent`` half the passes of a Gram matrix.

        Its columns have ``length`` times the values of the design's mean column.
        """
        cdef double build = self.build_passes(size)
        cdef double passes = build + (self.gram_passes(size) - build) / length
        return size <= self.last_resort and passes < 2 * spent
