"""Anderson extrapolation of a few sweeps."""

from ...runtime.jit import Array, kernel, unsigned

#: The sweeps that are mixed: more make the small system ill-conditioned.
DEPTH = 5


@kernel
def extrapolate(trail: Array, metric: Array, work: Array, out: Array) -> bool:
    """Write the mix of the iterates in ``trail`` whose mixed move is shortest.

    Moves are measured on the first ``metric.size`` entries. ``work`` is
    (DEPTH, DEPTH + 1). The result is False where the moves give no direction.
    """
    for a in range(DEPTH):
        for b in range(a + 1):
            total = 0.0
            for c in range(unsigned(metric.size)):
                move = trail[a + 1, c] - trail[a, c]
                total += metric[c] * move * (trail[b + 1, c] - trail[b, c])
            work[a, b] = work[b, a] = total
        work[a, a] *= 1.0 + 1e-10
        work[a, DEPTH] = 1.0
    for a in range(DEPTH):  # Gauss-Jordan; the matrix is definite
        if not work[a, a] > 1e-290:
            return False
        for b in range(DEPTH):
            factor = 0.0 if b == a else work[b, a] / work[a, a]
            for c in range(a, DEPTH + 1):
                work[b, c] -= factor * work[a, c]
    total = 0.0
    for a in range(DEPTH):
        total += work[a, DEPTH] / work[a, a]
    for c in range(unsigned(out.size)):
        out[c] = trail[DEPTH, c]
    for a in range(DEPTH - 1):
        share = work[a, DEPTH] / work[a, a] / total
        for c in range(unsigned(out.size)):
            out[c] += share * (trail[a + 1, c] - trail[DEPTH, c])
    return total > 0.0
