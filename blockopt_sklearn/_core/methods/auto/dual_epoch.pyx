"""Coordinate ascent on the dual of a ridge problem.

The dual variable of a row is its unweighted loss gradient u, and the coefficients are
those at the start less ``sum_i weight_i u_i x_i / ridge``.
"""

from ...linalg.storage cimport Lines
from ...losses.kernel cimport LossKernel
from ...runtime.buffers cimport Buffers, Indices
from ...runtime.simd cimport Vector


def ascend(
    Lines rows, LossKernel loss, offsets, double inverse_ridge, order, norms, duals,
    coef, double intercept=0.0, double intercept_square=0.0,
):
    """Maximise in each given row's variable; update ``coef``, and return the intercept.

    ``intercept_square`` is the square of the value in the intercept's imagined column.
    A negative entry of ``norms`` is filled in while the row is in cache.
    """
    cdef Buffers arrays = Buffers()
    cdef Py_ssize_t turn, i, count = len(order)
    cdef Indices chosen = arrays.read_indices(order, count)
    cdef Vector offset = arrays.read(offsets, rows.count)
    cdef double* square = arrays.write(norms, rows.count)
    cdef double* u = arrays.write(duals, rows.count)
    cdef double* x = arrays.write(coef, rows.length)
    cdef double reach, raw, stiffness, new
    with nogil:
        for turn in range(count):
            i = chosen[turn]
            if square[i] < 0.0:
                square[i] = rows.square(i)
            reach = loss.rows.weights[i] * inverse_ridge
            raw = rows.dot(i, x) + offset[i] + intercept
            stiffness = reach * (square[i] + intercept_square)
            new = loss.dual_step(loss.rows.targets[i], u[i], raw, stiffness)
            if new != u[i]:
                rows.add(i, reach * (u[i] - new), x)
                intercept += reach * (u[i] - new) * intercept_square
                u[i] = new
    return intercept
