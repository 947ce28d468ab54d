from ..runtime.buffers cimport Buffers, Table
from ..runtime.simd cimport Vector

# Some rows of a loss. Their predictions and derivatives, and any further targets, have
# the outputs ``stride`` apart.
ctypedef struct Rows:
    Py_ssize_t count
    Py_ssize_t stride
    Vector targets
    Vector weights


cdef class LossKernel(Buffers):
    cdef Rows rows
    cdef Py_ssize_t n_outputs, n_targets
    cdef Vector inverse_weights
    cdef double parameter

    cdef double evaluate(
        self, Vector raw, double* gradient, double* curvature
    ) noexcept nogil
    cdef void gradient(self, Rows rows, Vector raw, double* out) noexcept nogil
    cdef double conjugate(self, Vector raw, Vector dual) noexcept nogil
    cdef double dual_step(
        self, double y, double dual, double raw, double stiffness
    ) noexcept nogil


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
