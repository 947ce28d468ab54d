from libc.math cimport copysign
from libc.stdint cimport uint32_t

from ...linalg.storage cimport Span
from ...runtime.simd cimport Vector, prefetch
from .batches cimport RowKernel

cdef enum:
    # A table has the decay over each number of steps below this, and then over its
    # multiples. Two short tables stay in cache, where one long one would not.
    NEAR = 256
    # Records are asked for about this many cache lines early, of so many numbers each.
    AHEAD = 40
    LINE = 8
    # A run has three phases at most. Rounding may repeat the end of each.
    MOST_PHASES = 6
    # The place of a record's first coefficient, after its ``Head``.
    FIRST = 2

# A column's record is this, a coefficient for each output, their gradients, whatever
# the method adds, and last any strength of L1.
ctypedef struct Head:
    # Those of its block's steps that the coefficients have taken.
    uint32_t steps
    # For the method's own use.
    uint32_t mark
    uint32_t block
    # Columns of one kind have the same ridge.
    uint32_t kind

# Some steps on one side of zero turn z into keep * z - reach * (the objective's slope).
ctypedef struct Decay:
    double keep
    double reach

# So many steps that obey one formula: the move of the first, and where they end.
ctypedef struct Phase:
    Py_ssize_t count
    double move
    double end

ctypedef struct Records:
    double* values
    Py_ssize_t stride, n_outputs, table_size, ahead
    bint has_l1
    Decay* decays
    # The steps that each block has taken.
    Py_ssize_t* steps
    double* spare


cdef class LazyKernel(RowKernel):
    cdef Records records
    cdef object ridges, tables
    cdef double step

    cdef int tabulate(self, double step, Py_ssize_t most, ridges) except -1


cdef inline Head* head_of(Records* records, Py_ssize_t column) noexcept nogil:
    return <Head*>(records.values + column * records.stride)


cdef inline double* coef_of(Head* head) noexcept nogil:
    return <double*>head + FIRST


cdef inline double l1_of(Records* records, Head* head) noexcept nogil:
    return (<double*>head)[records.stride - 1] if records.has_l1 else 0.0


cdef inline void _fetch(Records* records, Py_ssize_t column) noexcept nogil:
    cdef double* record = <double*>head_of(records, column)
    cdef Py_ssize_t line
    prefetch(record + records.stride - 1)
    prefetch(record)
    for line in range(1, records.stride // LINE):
        prefetch(record + line * LINE)


cdef inline void begin_row(
    Records* records, const uint32_t* columns, Span span
) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(span.first, min(span.first + records.ahead, span.last)):
        _fetch(records, columns[at])


cdef inline Head* head_at(
    Records* records, const uint32_t* columns, Py_ssize_t at, Py_ssize_t end
) noexcept nogil:
    """Return the record of one of a row's values, and ask for a coming one."""
    if records.ahead and at + records.ahead < end:
        _fetch(records, columns[at + records.ahead])
    return head_of(records, columns[at])


cdef inline Decay decay_over(
    Records* records, Py_ssize_t kind, Py_ssize_t count
) noexcept nogil:
    cdef Decay* table = records.decays + kind * records.table_size
    cdef Decay near = table[<size_t>count % NEAR]
    cdef Decay far = table[NEAR + <size_t>count // NEAR]
    return Decay(near.keep * far.keep, far.reach + far.keep * near.reach)


cdef inline Decay decay_near(
    Records* records, Py_ssize_t kind, Py_ssize_t count
) noexcept nogil:
    return records.decays[kind * records.table_size + count]


cdef inline double after(Decay decay, double z, double slope) noexcept nogil:
    return decay.keep * z - decay.reach * slope


cdef inline double _positive_part(double x) noexcept nogil:
    return (x + abs(x)) / 2  # a branch here would be mispredicted half the time


cdef inline double stepped(Decay one, double z, double g, double l1) noexcept nogil:
    """Return a coefficient after a proximal step with this decay."""
    cdef double moved = after(one, z, g), limit = one.reach * l1
    return copysign(_positive_part(abs(moved) - limit), moved) + 0.0


cdef inline Phase phase_from(
    Records* records, Py_ssize_t kind, double z, double g, double l1, Py_ssize_t most
) noexcept nogil:
    """Return the first of the phases of ``most`` steps."""
    cdef double first = stepped(decay_near(records, kind, 1), z, g, l1)
    if first == 0.0:
        return Phase(most if z == 0.0 else 1, -z, 0.0)
    cdef double side = copysign(1.0, first), slope = g + side * l1
    cdef double end = after(decay_over(records, kind, most), z, slope)
    cdef Py_ssize_t low = 1, high = most, middle, _
    if not side * end <= 0.0:
        return Phase(most, first - z, end)
    for _ in range(64):  # bisection finds the last step on this side
        if high - low <= 1:
            break
        middle = (low + high) >> 1
        if side * after(decay_over(records, kind, middle), z, slope) > 0.0:
            low = middle
        else:
            high = middle
    return Phase(low, first - z, after(decay_over(records, kind, low), z, slope))


cdef inline double across_phases(
    Records* records, Py_ssize_t kind, double z, double g, double l1, Py_ssize_t count
) noexcept nogil:
    cdef Phase phase
    cdef Py_ssize_t _
    for _ in range(MOST_PHASES):
        phase = phase_from(records, kind, z, g, l1, count)
        z, count = phase.end, count - phase.count
        if not count:
            break
    return z


cdef inline void catch_up(
    Records* records, Head* head, Py_ssize_t steps, Py_ssize_t n_outputs
) noexcept nogil:
    """Bring a column's coefficients to where so many steps in all leave them."""
    cdef Py_ssize_t k, crossings = 0, count = steps - head.steps
    cdef Decay decay = decay_over(records, head.kind, count)
    cdef double* z = coef_of(head)
    cdef Vector g = z + n_outputs
    cdef double l1 = l1_of(records, head), end
    cdef bint crosses
    head.steps = <uint32_t>steps
    if not records.has_l1:
        for k in range(n_outputs):
            z[k] = after(decay, z[k], g[k])
        return
    # The steps act as one long one, unless they carry z through zero and beyond.
    for k in range(n_outputs):
        end = stepped(decay, z[k], g[k], l1)
        crosses = (abs(g[k]) > l1) & (z[k] * g[k] > 0.0) & (z[k] * end <= 0.0)
        records.spare[k] = 1.0 if crosses else 0.0
        crossings += crosses
        z[k] = z[k] if crosses else end
    for k in range(n_outputs if crossings else 0):
        if records.spare[k]:
            z[k] = across_phases(records, head.kind, z[k], g[k], l1, count)
