"""How far a gradient is from the one at which the coefficients would be optimal."""

import math
from typing import NamedTuple

import numpy as np

from ..penalties.box import held, pull_at_zero
from ..penalties.penalty import Penalty
from ..runtime.jit import Array, cold_kernel, inline, kernel, unsigned
from ..runtime.views import flat


class Residual(NamedTuple):
    """The objective's smallest subgradient, less what rounding can explain."""

    values: Array
    #: The gradient at which ``values`` would be zero.
    ideal: Array
    norm: float
    largest: float
    #: The largest value as a share of its own penalty, among zeros and nonzeros.
    entering: float
    staying: float


def residual_of(
    penalty: Penalty, coef: Array, gradient: Array, floor: float
) -> Residual:
    """Return the residual, with ``floor`` taken off the size of every value."""
    coef, gradient = np.ascontiguousarray(coef), np.ascontiguousarray(gradient)
    values, ideal = _pulls_and_ideal(penalty, coef, gradient)
    if penalty.box.size:
        ideal = np.where(held(penalty.box, coef, gradient - ideal), gradient, ideal)
    return Residual(
        values, ideal, *write_residual(coef, gradient, floor, values, ideal)
    )


def less_multipliers(penalty: Penalty, coef: Array, gradient: Array) -> Array:
    """Return the gradient without the part that bounds away from zero take up.

    With those multipliers, the gap is that of the problem without these bounds.
    """
    if not penalty.box.size:
        return gradient
    coef, gradient = np.ascontiguousarray(coef), np.ascontiguousarray(gradient)
    ideal = _pulls_and_ideal(penalty, coef, gradient)[1]
    taken = held(penalty.box, coef, gradient - ideal) & (coef != 0)
    return np.where(taken, ideal, gradient)


def _pulls_and_ideal(
    penalty: Penalty, coef: Array, gradient: Array
) -> tuple[Array, Array]:
    pulls, ideal = np.empty(coef.shape), np.empty(coef.shape)
    write_ideal(penalty, coef, gradient, pulls, ideal)
    if penalty.group > 0:
        _add_groups(penalty, coef, gradient, pulls, ideal)
    return pulls, ideal


@cold_kernel
def write_ideal(
    penalty: Penalty, coef: Array, gradient: Array, pulls: Array, ideal: Array
) -> None:
    """Write the elastic net's pulls, and the nearest gradient that they would hold."""
    weights, scale = penalty.weights, penalty.scale
    for k in range(coef.shape[0]):
        for j in range(unsigned(coef.shape[1])):
            slope, value = weights[j] * scale[j], coef[k, j]
            l1, ridge = penalty.l1 * slope, penalty.l2 * slope * scale[j] * value
            at_zero = gradient[k, j]
            if pull_at_zero(penalty, j, at_zero) > l1:
                at_zero = math.copysign(l1, at_zero)
            ideal[k, j] = -math.copysign(l1, value) - ridge if value else at_zero
            pulls[k, j] = l1


@kernel
def write_residual(
    coef: Array, gradient: Array, floor: float, values: Array, ideal: Array
) -> tuple[float, float, float, float]:
    """Replace the pulls in ``values`` by the residual, and return its sizes."""
    coef, gradient, values, ideal = (
        flat(coef),
        flat(gradient),
        flat(values),
        flat(ideal),
    )
    square = largest = entering = staying = 0.0
    for c in range(unsigned(coef.size)):
        miss, pull = gradient[c] - ideal[c], values[c]
        size = max(abs(miss) - floor, 0.0)
        values[c] = math.copysign(size, miss)
        square, largest = square + size * size, max(largest, size)
        if pull > 0.0 and size > 0.0:
            entering = max(entering, 0.0 if coef[c] else size / pull)
            staying = max(staying, size / pull if coef[c] else 0.0)
    return math.sqrt(square), largest, entering, staying


@kernel
def _add_groups(
    penalty: Penalty, coef: Array, gradient: Array, pulls: Array, ideal: Array
) -> None:
    for unit in range(penalty.unit_weights.size):
        _add_group(penalty, coef, gradient, unit, pulls, ideal)


@inline
def _add_group(
    penalty: Penalty,
    coef: Array,
    gradient: Array,
    unit: int,
    pulls: Array,
    ideal: Array,
) -> None:
    """Add a group's norm to the penalty's pulls, and to the ideal gradient."""
    low, high, scale = penalty.bounds[unit], penalty.bounds[unit + 1], penalty.scale
    group, norm, beyond = penalty.group * penalty.unit_weights[unit], 0.0, 0.0
    for k in range(coef.shape[0]):
        for j in range(low, high):
            norm += (scale[j] * coef[k, j]) ** 2
            beyond += ((gradient[k, j] - ideal[k, j]) / scale[j]) ** 2
    for k in range(coef.shape[0]):
        for j in range(low, high):
            pulls[k, j] += group * scale[j]
            if norm > 0.0:
                ideal[k, j] -= group * scale[j] ** 2 * coef[k, j] / math.sqrt(norm)
            elif beyond > 0.0:  # a group at zero absorbs a pull up to its penalty
                absorbed = min(group / math.sqrt(beyond), 1.0)
                ideal[k, j] += absorbed * (gradient[k, j] - ideal[k, j])
