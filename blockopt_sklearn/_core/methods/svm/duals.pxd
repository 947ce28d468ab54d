from ...linalg.storage cimport Lines
from ...runtime.buffers cimport Buffers
from ...runtime.simd cimport Vector

# As ``losses.base.Tube``, with the lowest slope at a positive target.
ctypedef struct Shape:
    double epsilon
    double width
    double steepest
    double reverse


cdef inline double slope_at(Shape shape, double y, double pull) noexcept nogil:
    """Limit a slope to what the row's loss allows."""
    cdef double low = -shape.reverse if y > 0.0 else -shape.steepest
    cdef double high = shape.steepest if y > 0.0 else shape.reverse
    return min(max(pull, low), high)


cdef inline double beyond(double residual, double epsilon) noexcept nogil:
    """Return the part of a residual that is outside the tube."""
    return residual - min(max(residual, -epsilon), epsilon)


cdef inline double loss_at(Shape shape, double y, double residual) noexcept nogil:
    cdef double excess = beyond(residual, shape.epsilon)
    cdef double signed = excess if y > 0.0 else -excess
    cdef double size = abs(excess) if shape.reverse > 0.0 else max(signed, 0.0)
    return size * size if shape.width > 0.0 else size


cdef inline double bound_at(Shape shape, double slope, double residual) noexcept nogil:
    """Return the lower bound on a row's loss that a slope gives."""
    return slope * (residual - shape.width / 2 * slope) - shape.epsilon * abs(slope)


cdef class Duals(Buffers):
    cdef readonly object slopes, combination
    cdef readonly Py_ssize_t n_rows, n_features
    cdef readonly double intercept_square
    cdef Lines rows
    cdef Shape shape
    cdef Vector targets, costs
    cdef double* slope
    cdef double* combined

    cdef void add_row(self, Py_ssize_t i, double change) noexcept nogil
    cdef void recombine(self) noexcept nogil
