cimport cython

from ...certificate.optimality cimport Residual
from ...methods.auto.costs cimport Costs
from ...methods.auto.gram_model cimport GramModel
from ...methods.auto.newton cimport Newton
from ...runtime.buffers cimport Buffers, Table
from .iterate cimport Iterate

cpdef enum Outcome:
    # A step is ready, or else Python must build its Hessian, or find it by sweeps.
    READY
    WANTS_HESSIAN
    WANTS_SWEEPS
    # The alphas are solved; or the loop has used up its work, or needs the driver.
    FINISHED
    PAUSED
    FAILED


@cython.final
cdef class Progress:
    # The alpha in hand, and how many in a row were solved before it.
    cdef public Py_ssize_t index, streak
    # Whether that alpha has begun, and the steps taken at it.
    cdef public bint begun
    cdef public Py_ssize_t steps
    # The values read so far, and the most sweeps that a model has taken.
    cdef public double work, sweeps
    # The last step's decrease of the objective.
    cdef double gain
    cdef Newton newton
    cdef readonly bint may_follow_trend, has_followed_trend, has_used_gram


@cython.final
cdef class Stepper(Buffers):
    cdef readonly Iterate point
    cdef readonly Costs costs
    cdef Progress progress
    cdef GramModel model
    cdef bint couples_rows
    # The model's coordinates, and its penalty's weights, scales and bounds on them.
    cdef Py_ssize_t size
    cdef Py_ssize_t* outputs
    cdef Py_ssize_t* columns
    cdef Table penalty_terms
    # Whether there is a Hessian on those.
    cdef bint has_hessian
    cdef double* hessian
    cdef object chosen_array, hessian_array
    # The share of its error that the next model may keep.
    cdef double reduction
    # The last step's length, and the residual before it.
    cdef double moved, earlier
    # The least curvature along any step, while steps are found by sweeps.
    cdef double flattest

    cdef Outcome prepare(self, Residual residual) noexcept nogil
    cdef int write_step(self) except -1 nogil
    cdef bint take_step(self) except -1 nogil
    cdef int take_first(self) except -1 nogil
    cdef int try_guess(self) except -1 nogil
