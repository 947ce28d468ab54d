"""The penalty's value, and the steps that lower it."""

import math

from ..runtime.jit import Array, cold_kernel, inline, kernel, unsigned
from .penalty import Penalty

#: A cap on Newton's method in one variable, which is exact long before.
MOST_ROOT_STEPS = 60


@inline
def shrink(value: float, threshold: float, positive: bool) -> float:
    """Soft-threshold a value; with ``positive``, also clip it at zero."""
    if value > threshold:
        return value - threshold
    return value + threshold if value < -threshold and not positive else 0.0


@kernel
def group_shrink(penalty: Penalty, coef: Array, unit: int, step: float) -> None:
    """Finish the proximal step of a group that is already soft-thresholded.

    With unequal scales there is no closed form: the new norm solves a secular
    equation, on which Newton's method rises monotonically from zero.
    """
    low, high = penalty.bounds[unit], penalty.bounds[unit + 1]
    threshold = step * penalty.group * penalty.unit_weights[unit]
    ridge = step * penalty.l2 * penalty.weights[low]
    norm = 0.0
    for _ in range(MOST_ROOT_STEPS):
        total = derivative = 0.0
        for k in range(coef.shape[0]):
            for j in range(low, high):
                square = penalty.scale[j] * penalty.scale[j]
                inverse = 1.0 / (norm * (1.0 + ridge * square) + threshold * square)
                term = penalty.scale[j] * coef[k, j] * inverse
                total += term * term
                derivative += term * term * (1.0 + ridge * square) * inverse
        if not total > 1.0 + 1e-15:
            break
        norm += total * (math.sqrt(total) - 1.0) / derivative
    for k in range(coef.shape[0]):
        for j in range(low, high):
            square = penalty.scale[j] * penalty.scale[j]
            coef[k, j] *= norm / (norm * (1.0 + ridge * square) + threshold * square)


@kernel
def prox(penalty: Penalty, coef: Array, first: int, last: int, step: float) -> None:
    """Replace the units from ``first`` to ``last`` by their proximal point."""
    l1, l2 = step * penalty.l1, step * penalty.l2
    grouped = penalty.group > 0.0
    weights, scale = penalty.weights, penalty.scale
    n_positive = unsigned(penalty.n_positive)
    for k in range(coef.shape[0]):
        row = coef[k]
        for j in range(unsigned(penalty.bounds[first]), unsigned(penalty.bounds[last])):
            weight = weights[j] * scale[j]
            value = shrink(row[j], l1 * weight, j < n_positive)
            row[j] = value if grouped else value / (1.0 + l2 * weight * scale[j])
    if grouped:
        for unit in range(first, last):
            if penalty.unit_weights[unit] > 0.0:
                group_shrink(penalty, coef, unit, step)


@kernel
def penalty_value(penalty: Penalty, coef: Array) -> float:
    """Return the penalty at feasible coefficients."""
    total = 0.0
    for k in range(coef.shape[0]):
        for j in range(unsigned(coef.shape[1])):
            size = abs(coef[k, j]) * penalty.scale[j]
            total += penalty.weights[j] * size * (penalty.l1 + 0.5 * penalty.l2 * size)
    if penalty.group > 0.0:
        for unit in range(penalty.bounds.size - 1):
            square = 0.0
            for k in range(coef.shape[0]):
                for j in range(penalty.bounds[unit], penalty.bounds[unit + 1]):
                    square += (coef[k, j] * penalty.scale[j]) ** 2
            total += penalty.group * penalty.unit_weights[unit] * math.sqrt(square)
    return total


@cold_kernel
def level_outputs(penalty: Penalty, coef: Array) -> None:
    """Shift each column's coefficients alike, to where their penalty is least."""
    count, grouped = coef.shape[0], penalty.group > 0.0
    if grouped and (penalty.l1 > 0.0 or penalty.n_positive):
        return  # this would couple the columns
    for j in range(coef.shape[1]):
        l1, l2 = penalty.l1, 1.0 if grouped else penalty.l2 * penalty.scale[j]
        # Walk downhill from kink to kink.
        for _ in range(count + 1 if penalty.weights[j] > 0.0 else 0):
            pull, zeros, up, down = 0.0, 0, math.inf, math.inf
            for k in range(count):
                value = coef[k, j]
                pull += l2 * value + (math.copysign(l1, value) if value else 0.0)
                zeros += value == 0.0
                up = min(up, value) if value > 0.0 else up
                down = min(down, -value) if value < 0.0 else down
            bounded = j < penalty.n_positive
            pull = shrink(pull, (zeros + 1e-9) * l1, False)
            if pull == 0.0 or (bounded and zeros):
                break
            kink = (up if pull > 0.0 else down) if l1 > 0.0 or bounded else math.inf
            length = min(abs(pull) / (count * l2), kink)
            for k in range(count):
                coef[k, j] -= math.copysign(length, pull)
            if length < kink:
                break


@inline
def with_strengths(penalty: Penalty, l1: float, l2: float) -> Penalty:
    """Return an elastic net on the same columns: ``Penalty.times`` for kernels."""
    return Penalty(
        l1, l2, 0.0, penalty.weights, penalty.scale, penalty.bounds,
        penalty.unit_weights, penalty.n_positive,
    )  # fmt: skip
