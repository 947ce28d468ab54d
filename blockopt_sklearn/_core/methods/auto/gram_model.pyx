"""A quadratic model whose Hessian H is a matrix. Its state is H d.

Sweeps find the signs, and Newton steps on the support finish the job, as in the
feature-sign search (Lee, Battle, Raina and Ng, 2006).
"""

from ...runtime cimport simd
from ...runtime.buffers cimport Buffers
from .quadratic cimport Extent

# On a Gram matrix it is cheap to cut the error to this share.
ON_GRAM = 0.02

cdef enum:
    # Sweeps before a factorisation: these, and one for so many nonzeros, which takes
    # about as long as the factorisation.
    FEWEST_SWEEPS = 3
    NONZEROS_PER_SWEEP = 40
    # Groups take this many sweeps more, as their factor is not kept.
    GROUP_SWEEPS = 10
    # Steps on the support for one model, at most.
    MOST_STEPS = 30

# A feature that enters by this share of the model's whole move is a tie.
cdef double TIE = 1e-9
# The share added to the diagonal for its rounding, in float64 and in float32.
cdef double JITTER = 1e-12, SINGLE_JITTER = 1e-6


cdef class GramModel(QuadraticModel):
    """Keeps its factor from one problem to the next, until the support is emptied."""

    def __init__(self, Py_ssize_t capacity, bint single_precision=False):
        super().__init__(capacity, capacity)
        self.support = Support(capacity, SINGLE_JITTER if single_precision else JITTER)

    cdef double partial(self, Py_ssize_t c) noexcept nogil:
        return self.gradient[c] + self.state[c]

    cdef void move(self, Py_ssize_t c, double change) noexcept nogil:
        simd.add_multiple(self.state, change, self.hessian + c * self.size, self.size)

    cdef double quadratic_form(self) noexcept nogil:
        return simd.dot_difference(self.state, self.coef, self.origin, self.size)

    cdef int solve(self, Vector hessian, double reduction) except -1 nogil:
        cdef bint grouped = self.penalty.group > 0.0, settled
        cdef bint smooth = not (self.penalty.l1 or grouped or self.penalty.lower)
        cdef double goal = 0.0, progress
        cdef Py_ssize_t c, n_sweeps, _step, _sweep, _drop
        cdef Extent extent
        self.hessian = hessian
        for c in range(self.size):
            self.diagonal[c] = hessian[c * self.size + c]
        self.begin(self.size)
        if not (smooth or self.support.count):
            goal = self.sweep_all() * reduction**2
        for _step in range(MOST_STEPS):
            n_sweeps = FEWEST_SWEEPS + self.extent().n_nonzero // NONZEROS_PER_SWEEP
            if grouped:
                n_sweeps += GROUP_SWEEPS
                self.sweep_with_momentum(goal, n_sweeps, n_sweeps)
            elif not (smooth or self.support.count):
                for _sweep in range(n_sweeps):
                    self.sweep_all()
            # A sweep in between would bring back what has just been dropped.
            for _drop in range(self.size):  # each step that stops short drops some
                if self.support.newton_step(self, hessian):
                    break
            if smooth:
                break
            extent = self.extent()
            progress = self.sweep_all()
            if not grouped:
                # Where the Hessian is singular, the least entry can lead a long way.
                settled = self.extent().n_nonzero == extent.n_nonzero
                goal = extent.move * (reduction if settled else TIE) ** 2
            if not progress > max(goal, extent.rounding):
                break
        return 0

    def minimise(self, hessian, gradient, penalty, origin, double reduction):
        """Cut the error by a factor, or as far as rounding allows; return x."""
        cdef Buffers arrays = Buffers()
        cdef Vector matrix = arrays.read(hessian, self.size * self.size)
        self.load(penalty, origin, gradient)
        with nogil:
            self.solve(matrix, reduction)
        return self.result()
