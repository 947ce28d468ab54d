"""Newton steps on the support of a quadratic model with a Gram matrix."""

import numpy as np

from ...linalg.cholesky import drop_variable, factorise, solve_factored
from ...penalties.penalty import Penalty
from ...runtime.jit import Array, kernel, unsigned


def support_step(
    hessian: Array, gradient: Array, penalty: Penalty, coef: Array, jitter: float
) -> Array | None:
    """Return the minimiser over the nonzeros of ``coef``, with their signs kept.

    ``gradient`` is the smooth model's, at ``coef``. With groups the penalty is
    curved, and the result is one Newton step. None means that the system is singular.
    """
    support, work = (
        np.empty(coef.size, np.uint32),
        np.empty(coef.size * (coef.size + 4)),
    )
    size = _write_system(hessian, gradient, penalty, coef, jitter, support, work)
    if size == 0:
        return coef
    support, vectors = support[:size], work[: 4 * size].reshape(4, size)
    matrix = work[4 * size : size * (size + 4)].reshape(size, size)
    if penalty.group > 0:
        _add_group_norms(penalty, support, vectors[0], vectors[1], matrix)
    factor = factorise(matrix)
    if factor is None:
        return None
    _descend(factor, vectors)
    result = coef.copy()
    result[support] = vectors[0]
    return result


@kernel
def _write_system(
    hessian: Array,
    gradient: Array,
    penalty: Penalty,
    coef: Array,
    jitter: float,
    support: Array,
    work: Array,
) -> int:
    """Find the support, and return its size.

    ``work`` gets four rows (values, residual, 1 where the sign matters, and a spare
    one), and then the upper triangle of the matrix.
    """
    size = 0
    for c in range(coef.size):
        kinked = penalty.l1 * penalty.weights[c] > 0.0 or c < penalty.n_positive
        if coef[c] != 0.0 or not (kinked or penalty.group > 0.0):
            support[size] = c
            size += 1
    for a in range(size):
        c, base = support[a], unsigned((4 + a) * size)
        slope = penalty.weights[c] * penalty.scale[c]
        ridge = penalty.l2 * slope * penalty.scale[c]
        pull = penalty.l1 * slope if coef[c] > 0.0 else -penalty.l1 * slope
        work[a], work[size + a] = coef[c], gradient[c] + pull + ridge * coef[c]
        work[2 * size + a] = pull != 0.0 or c < penalty.n_positive
        for b in range(unsigned(a), unsigned(size)):
            work[base + b] = hessian[c, support[b]]
        # If singular, the step runs along the null space until a sign changes.
        diagonal = (hessian[c, c] + ridge) * (1.0 + jitter)
        work[base + unsigned(a)] = diagonal if diagonal > 0.0 else 1.0
    return size


@kernel
def _add_group_norms(
    penalty: Penalty, support: Array, values: Array, residual: Array, matrix: Array
) -> None:
    """Add the first and second derivatives of each group's norm."""
    first, scale = 0, penalty.scale
    for unit in range(penalty.unit_weights.size):
        last, square = first, 1e-300
        while last < support.size and support[last] < penalty.bounds[unit + 1]:
            square += (scale[support[last]] * values[last]) ** 2
            last += 1
        strength = penalty.group * penalty.unit_weights[unit] / np.sqrt(square)
        for a in range(first, last):
            stiffness = strength * scale[support[a]] ** 2
            residual[a] += stiffness * values[a]
            matrix[a, a] += stiffness * (1.0 + 1e-12)
            for b in range(a, last):
                normal = scale[support[b]] ** 2 * values[b] / square
                matrix[a, b] -= stiffness * values[a] * normal
        first = last


@kernel
def _descend(factor: Array, vectors: Array) -> None:
    """Step to the minimum, dropping each signed coefficient that reaches zero first."""
    coef, residual, signed, step = vectors[0], vectors[1], vectors[2], vectors[3]
    for _ in range(min(coef.size, 40 + coef.size // 8) + 1):
        for i in range(coef.size):
            step[i] = -residual[i]
        solve_factored(factor, step)
        length, blocker = 1.0, -1
        for i in range(coef.size):
            if signed[i] and coef[i] * step[i] < 0.0 and -coef[i] / step[i] < length:
                length, blocker = -coef[i] / step[i], i
        for i in range(coef.size):
            new = coef[i] + length * step[i]
            coef[i] = 0.0 if signed[i] and new * coef[i] <= 0.0 else new
            residual[i] *= 1.0 - length
        if blocker < 0:
            return
        coef[blocker] = residual[blocker] = 0.0
        drop_variable(factor, blocker)
