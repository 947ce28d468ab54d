"""Newton steps on the support of a quadratic model with a Gram matrix."""

import numpy as np

from ...cholesky import drop_variable, factorise, solve_factored
from ...jit import Array, kernel
from ...penalties import Penalty


def support_step(
    hessian: Array, gradient: Array, penalty: Penalty, coef: Array, jitter: float
) -> Array | None:
    """Return the minimiser over the nonzeros of ``coef``, with their signs kept.

    ``gradient`` is the smooth model's, at ``coef``. With groups the penalty is
    curved, and the result is one Newton step. None means that the system is singular.
    """
    slope = penalty.weights * penalty.scale
    signed = slope * penalty.l1 > 0
    signed[: penalty.n_positive] = True
    used = coef != 0
    if not (penalty.group > 0 or signed.all()):
        used |= ~signed
    support = used.nonzero()[0]
    if support.size == 0:
        return None
    everything = support.size == coef.size
    matrix = hessian.copy() if everything else hessian.take(support, 0).take(support, 1)
    values, slope, scale = coef[support], slope[support], penalty.scale[support]
    ridge = penalty.l2 * slope * scale
    residual = gradient[support] + penalty.l1 * slope * np.sign(values) + ridge * values
    if penalty.group > 0:
        units = np.searchsorted(penalty.bounds, support, side="right") - 1
        norms = np.sqrt(np.bincount(units, (scale * values) ** 2))[units]
        strength = (
            penalty.group * penalty.unit_weights[units] / np.maximum(norms, 1e-150)
        )
        normal = scale * scale * values / np.maximum(norms, 1e-150)
        residual += strength * scale * scale * values
        ridge = ridge + strength * scale * scale
        matrix -= (units[:, None] == units) * np.outer(strength * normal, normal)
    diagonal = matrix.reshape(-1)[:: support.size + 1]
    diagonal += ridge
    # With a singular matrix the step runs along the null space until a sign changes.
    diagonal += jitter * diagonal + (diagonal <= 0)
    factor = factorise(matrix)
    if factor is None:
        return None
    _descend(factor, residual, signed[support], values, np.empty_like(values))
    result = coef.copy()
    result[support] = values
    return result


@kernel
def _descend(
    factor: Array, residual: Array, signed: Array, coef: Array, step: Array
) -> None:
    """Step to the minimum, dropping each signed coefficient that reaches zero first."""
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
