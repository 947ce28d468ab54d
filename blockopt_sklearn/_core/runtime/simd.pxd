# The declarations of simd.h. A last argument is the length of the vectors.

from libc.stdint cimport uint32_t, uint64_t

ctypedef const double* Vector
ctypedef const float* Singles

cdef extern from "simd.h" nogil:
    # The return type of a function that is compiled for each instruction set. It must
    # be private to its module, and no method.
    ctypedef void vectorised "VECTORISED void"

    # A pointer whose memory no other pointer reaches while it is in use.
    ctypedef double* Output

    enum: SIMD_WIDTH

    double dot(Vector x, Vector v, Py_ssize_t)
    double dot_single(Singles x, Vector v, Py_ssize_t)
    double weighted_dot(Vector x, Vector w, Vector v, Py_ssize_t)
    double weighted_dot_single(Singles x, Vector w, Vector v, Py_ssize_t)
    double weighted_square(Vector x, Vector w, Py_ssize_t)
    double weighted_square_single(Singles x, Vector w, Py_ssize_t)
    double sum_of(Vector x, Py_ssize_t)
    double absolute_sum(Vector x, Py_ssize_t)
    double absolute_dot(Vector x, Vector v, Py_ssize_t)
    double squared_distance(Vector x, Vector v, Py_ssize_t)
    double dot_difference(Vector w, Vector x, Vector v, Py_ssize_t)
    double squares_over(Vector x, Vector w, Py_ssize_t)
    double elastic_net_sum(
        Vector x, Vector scale, Vector w, double l1, double l2, Py_ssize_t
    )

    # out += a * x, and out += a * x * w.
    void add_multiple(double* out, double a, Vector x, Py_ssize_t)
    void add_multiple_single(double* out, double a, Singles x, Py_ssize_t)
    void add_product(double* out, double a, Vector x, Vector w, Py_ssize_t)
    void add_product_single(double* out, double a, Singles x, Vector w, Py_ssize_t)
    # out = base + a * x.
    void combine(double* out, Vector base, double a, Vector x, Py_ssize_t)
    void multiply(double* out, Vector x, Vector w, Py_ssize_t)
    void scale(double* out, double a, Vector x, Py_ssize_t)
    void copy_into(double* out, Vector x, Py_ssize_t)
    void fill(double* out, double a, Py_ssize_t)

    void clear_block(double* out)
    void copy_block(double* out, Vector x)
    void add_to_block(double* out, double a, Vector x)

    double exp "simd_exp"(double x)
    double log "simd_log"(double x)
    double log1p "simd_log1p"(double x)
    double x_log_x(double x)
    uint32_t next_draw(uint32_t state)
    # A hint that an address will soon be read.
    void prefetch(const void* address)

# The values that a loop writes to the stack at a time, before it sums them.
cdef enum:
    CHUNK = 512


cdef inline Py_ssize_t chunks_in(Py_ssize_t count) noexcept nogil:
    return (count + CHUNK - 1) // CHUNK


cdef inline uint32_t shuffle(
    Py_ssize_t* order, Py_ssize_t count, uint32_t seed
) noexcept nogil:
    """Permute some numbers in place, and return the next seed."""
    cdef Py_ssize_t a, b
    for a in range(count):
        seed = next_draw(seed)
        b = (<uint64_t>seed * <uint64_t>(a + 1)) >> 32
        order[a], order[b] = order[b], order[a]
    return seed
