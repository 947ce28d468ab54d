"""The penalty's value, and the steps that lower it."""

import math

from ..runtime.jit import Array, cold_kernel, glue, inline, kernel, unsigned
from .box import clipped, limits_of, pull_at_zero
from .penalty import Penalty

#: A cap on Newton's method in one variable, which is exact long before.
MOST_ROOT_STEPS = 60
_MOST_BISECTIONS = 200


@inline
def shrink(value: float, threshold: float) -> float:
    """Soft-threshold a value."""
    if value > threshold:
        return value - threshold
    return value + threshold if value < -threshold else 0.0


@inline
def _kept(
    penalty: Penalty, j: int, norm: float, threshold: float, ridge: float
) -> float:
    """Return the share of a coefficient that stays, if its group ends at this norm."""
    square = penalty.scale[j] * penalty.scale[j]
    return float(norm / (norm * (1.0 + ridge * square) + threshold * square))


@glue
def _boxed_norm(
    penalty: Penalty,
    coef: Array,
    unit: int,
    norm: float,
    threshold: float,
    ridge: float,
) -> float:
    """Return a group's new norm within the box, given the one without it."""
    below, above, first = 0.0, math.inf, True
    for _ in range(_MOST_BISECTIONS):
        square, inside = 0.0, True
        for k in range(coef.shape[0]):
            for j in range(penalty.bounds[unit], penalty.bounds[unit + 1]):
                free = coef[k, j] * _kept(penalty, j, norm, threshold, ridge)
                value = clipped(penalty, j, free)
                square, inside = (
                    square + (penalty.scale[j] * value) ** 2,
                    inside and value == free,
                )
        # The norm that results grows more slowly than the one that is assumed.
        reached = math.sqrt(square)
        if (first and inside) or abs(reached - norm) <= 1e-15 * norm:
            break
        below, above = (reached, above) if reached > norm else (below, reached)
        norm, first = 2 * below if above == math.inf else (below + above) / 2, False
    return norm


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
    if penalty.box.shape[1]:
        norm = _boxed_norm(penalty, coef, unit, norm, threshold, ridge)
    for k in range(coef.shape[0]):
        for j in range(low, high):
            coef[k, j] *= _kept(penalty, j, norm, threshold, ridge)


@kernel
def prox(penalty: Penalty, coef: Array, first: int, last: int, step: float) -> None:
    """Replace the units from ``first`` to ``last`` by their proximal point."""
    l1, l2 = step * penalty.l1, step * penalty.l2
    grouped, boxed = penalty.group > 0.0, penalty.box.shape[1] > 0
    weights, scale = penalty.weights, penalty.scale
    low, high = unsigned(penalty.bounds[first]), unsigned(penalty.bounds[last])
    for k in range(coef.shape[0]):
        row = coef[k]
        for j in range(low, high):
            weight = weights[j] * scale[j]
            value = shrink(row[j], l1 * weight)
            row[j] = value if grouped else value / (1.0 + l2 * weight * scale[j])
        for j in range(low, high if boxed and grouped else low):
            row[j] = row[j] if pull_at_zero(penalty, j, -row[j]) else 0.0
    for unit in range(first, last if grouped else first):
        if penalty.unit_weights[unit] > 0.0:
            group_shrink(penalty, coef, unit, step)
    for k in range(coef.shape[0] if boxed else 0):
        for j in range(low, high):
            coef[k, j] = clipped(penalty, j, coef[k, j])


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
    if grouped and (penalty.l1 > 0.0 or penalty.box.shape[1]):
        return  # this would couple the columns
    for j in range(coef.shape[1]):
        l1, l2 = penalty.l1, 1.0 if grouped else penalty.l2 * penalty.scale[j]
        if penalty.weights[j] == 0.0:  # any shift would do, so choose the usual one
            l1, l2 = 0.0, 1.0
        low, high = limits_of(penalty, j)
        # Walk downhill from kink to kink.
        for _ in range(count + 1):
            pull, zeros, up, down = 0.0, 0, math.inf, math.inf
            for k in range(count):
                value = coef[k, j]
                pull += l2 * value + (math.copysign(l1, value) if value else 0.0)
                zeros += value == 0.0
                up = min(up, value - low, value if value * l1 > 0.0 else math.inf)
                down = min(down, high - value, -value if value * l1 < 0.0 else math.inf)
            pull = shrink(pull, (zeros + 1e-9) * l1)
            kink = up if pull > 0.0 else down
            if pull == 0.0 or not kink > 0.0:
                break
            length = min(abs(pull) / (count * l2), kink)
            for k in range(count):
                coef[k, j] = clipped(
                    penalty, j, coef[k, j] - math.copysign(length, pull)
                )
            if length < kink:
                break


@inline
def with_strengths(penalty: Penalty, l1: float, l2: float) -> Penalty:
    """Return an elastic net on the same columns: ``Penalty.times`` for kernels."""
    return Penalty(
        l1, l2, 0.0, penalty.weights, penalty.scale, penalty.bounds,
        penalty.unit_weights, penalty.box,
    )  # fmt: skip
