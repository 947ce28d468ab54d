from ..runtime.buffers cimport Buffers, Table
from ..runtime.simd cimport Vector

# Some rows of a loss. Their predictions and derivatives, and any further targets, have
# the outputs ``stride`` apart.
ctypedef struct Rows:
    Py_ssize_t count
    Py_ssize_t stride
    Vector targets
    Vector weights

# Of the loss gradient without its weights: the mean square and the mean absolute value.
# Then the mean curvature of an output.
ctypedef (double, double, double) Means

# A row's loss gradient, and a curvature.
ctypedef (double, double) Secant

# How far rounding may take a dual value out of the conjugate's domain.
cdef inline double dual_slack() noexcept nogil:
    return 1e-14


cdef class LossKernel(Buffers):
    cdef Rows rows
    # As in ``Loss``.
    cdef bint contrasts
    cdef Py_ssize_t n_outputs, n_targets
    cdef Vector inverse_weights
    cdef double parameter

    cdef double evaluate(
        self, Vector raw, double* gradient, double* curvature
    ) noexcept nogil
    cdef double evaluate_rows(
        self, Rows rows, Vector raw, double* gradient, double* curvature
    ) noexcept nogil
    cdef void gradient(self, Rows rows, Vector raw, double* out) noexcept nogil
    cdef double conjugate(self, Vector raw, Vector dual) noexcept nogil
    cdef void times_curvature(
        self, Vector curvature, Vector changes, double* out
    ) noexcept nogil
    cdef void rows_times_curvature(
        self, Py_ssize_t first, Py_ssize_t count, Vector curvature, Vector changes,
        double* out,
    ) noexcept nogil
    cdef void damp(
        self, Vector gradient, Vector curvature, double damping, double* out
    ) noexcept nogil
    cdef Means means(self, Vector gradient, Vector curvature) noexcept nogil
    cdef double dual_step(
        self, double y, double dual, double raw, double stiffness
    ) noexcept nogil
    cdef Secant secant(self, double y, double dual, double raw) noexcept nogil


cdef class Batch(Buffers):
    cdef LossKernel loss
    cdef Table targets
    cdef double* weights

    cdef void gradient(self, Py_ssize_t count, Table raw, Table out) noexcept nogil


cdef inline void put_row(
    Batch batch, Py_ssize_t place, Py_ssize_t row, double weight
) noexcept nogil:
    cdef Py_ssize_t k
    batch.weights[place] = weight
    for k in range(batch.targets.n_rows):
        batch.targets.values[k * batch.targets.n_columns + place] = (
            batch.loss.rows.targets[k * batch.loss.rows.stride + row]
        )
