"""Newton steps on the support of a quadratic model with a Gram matrix."""

import math
from typing import NamedTuple

import numpy as np

from ...linalg.cholesky import (
    POTRF,
    append_variable,
    drop_variable,
    factorise_corner,
    solve_factored,
)
from ...penalties.box import limits_of
from ...penalties.penalty import Penalty
from ...penalties.proximal import penalty_value
from ...runtime.jit import Array, glue, inline, signed, unsigned
from ...runtime.vectormath import add_multiple, copy_into
from ...runtime.views import table
from .sweeps import Quadratic, model_value

#: A factor is updated for up to these changes of the support, and one more for so many
#: members; beyond that LAPACK makes a new one sooner.
_FEWEST_UPDATES, _MEMBERS_PER_UPDATE = 4, 15
#: The share added to the diagonal grows a hundredfold after a failure, up to this.
_MOST_JITTER = 1e-3
#: A step may drop these coefficients, and one more for so many members.
_FEWEST_DROPS, _MEMBERS_PER_DROP = 40, 8
#: How often a step that raises the norms of groups is halved.
_MOST_HALVINGS = 8


class Factor(NamedTuple):
    """The Cholesky factor of a model's Hessian and ridge on its support.

    Coordinate ``members[a]`` is in place a, unless ``places`` disagrees: then it has
    been dropped, and the place holds a row of the identity.
    """

    upper: Array
    members: Array
    places: Array
    #: The places in use, which is zero to ask for a new factor; then LAPACK's space.
    counts: Array
    potrf: int
    jitter: float

    @classmethod
    def empty(cls, size: int, rough: bool = False) -> "Factor":
        members, places = np.empty((2, size), np.int64)
        counts, jitter = np.zeros(5, np.int64), 1e-6 if rough else 1e-12
        return cls(np.empty((size, size)), members, places, counts, POTRF, jitter)


@inline
def _in_support(penalty: Penalty, coef: Array, c: int) -> bool:
    low, high = limits_of(penalty, c)
    kinked = penalty.l1 * penalty.weights[c] > 0.0 or penalty.group > 0.0
    return bool(low < coef[c] < high and (coef[c] != 0.0 or not kinked))


@inline
def _stop(penalty: Penalty, c: int, value: float, falls: bool) -> float:
    """Return where a coefficient meets a bound, or the kink of the L1 penalty."""
    low, high = limits_of(penalty, c)
    if penalty.l1 * penalty.weights[c] > 0.0 and (value > 0.0) == falls:
        low, high = max(low, 0.0), min(high, 0.0)
    return low if falls else high


@inline
def _diagonal(model: Quadratic, penalty: Penalty, c: int, jitter: float) -> float:
    # If singular, the step runs along the null space until a sign changes.
    ridge = penalty.l2 * penalty.weights[c] * penalty.scale[c] ** 2
    diagonal = (model.hessian[c, c] + ridge) * (1.0 + jitter)
    return diagonal if diagonal > 0.0 else 1.0


@glue
def step_on_support(
    model: Quadratic,
    penalty: Penalty,
    groups: Array | None,
    factor: Factor,
    coef: Array,
    state: Array,
    vectors: Array,
) -> bool:
    """Move to the minimiser over the nonzeros of ``coef``, with their signs kept.

    Return False if so many were dropped on the way that it stopped short. With groups
    the penalty is curved, and this is one Newton step. ``vectors`` is work space.
    """
    members, jitter = factor.members, factor.jitter
    updated = groups is None and _update(model, penalty, factor, coef, vectors[0])
    count = factor.counts[0] if updated else _list_support(penalty, factor, coef)
    values, residual = vectors[0, :count], vectors[1, :count]
    while count:
        _write_residual(model, penalty, factor, coef, state, values, residual)
        if updated:
            break
        for a in range(count):
            row, out = model.hessian[members[a]], factor.upper[a]
            for b in range(unsigned(a), unsigned(count)):
                out[b] = row[unsigned(members[b])]
            out[a] = _diagonal(model, penalty, members[a], jitter)
        if groups is not None:
            _add_group_norms(penalty, coef, members[:count], residual, factor.upper)
        if factorise_corner(factor.potrf, factor.upper, count, factor.counts[1:]):
            break
        jitter *= 100
        count = count if jitter <= _MOST_JITTER else 0
    factor.counts[0] = count
    if count == 0:
        return True
    before = vectors[2, :count]
    copy_into(before, values)
    arrived = _descend(penalty, factor, values, residual, vectors[3, :count])
    if groups is None:
        _move_to(model, members, before, values, coef, state)
        return arrived
    # The step is only as good as the group norms are quadratic.
    dropped = _drop_group(penalty, members[:count], before, values)
    current = model_value(model, None, penalty, coef, state)
    current += 1e-15 * penalty_value(penalty, table(coef, 1, coef.size))
    copy_into(residual, before)
    for halvings in range(_MOST_HALVINGS + 1):
        _move_to(model, members, residual, values, coef, state)
        if model_value(model, None, penalty, coef, state) <= current:
            return not dropped or halvings > 0
        copy_into(residual, values)
        for a in range(count):
            back = halvings == _MOST_HALVINGS - 1
            values[a] = before[a] if back else (values[a] + before[a]) / 2
    return True


@inline
def _drop_group(penalty: Penalty, support: Array, before: Array, values: Array) -> bool:
    """End a step where it first turns a group around, and set that group to zero."""
    first, length, low, high = 0, 1.0, 0, 0
    for unit in range(0 if penalty.box.shape[1] else penalty.unit_weights.size):
        last, square, kept = first, 0.0, 0.0
        while last < support.size and support[last] < penalty.bounds[unit + 1]:
            weighted = penalty.scale[support[last]] ** 2 * before[last]
            square, kept = (
                square + weighted * before[last],
                kept + weighted * values[last],
            )
            last += 1
        if penalty.unit_weights[unit] > 0.0 and square < length * (square - kept):
            length, low, high = square / (square - kept), first, last
        first = last
    for a in range(values.size if high else 0):
        values[a] = (
            0.0 if low <= a < high else before[a] + length * (values[a] - before[a])
        )
    return high > 0


@inline
def _move_to(
    model: Quadratic, members: Array, old: Array, new: Array, coef: Array, state: Array
) -> None:
    for a in range(new.size):
        if new[a] != old[a]:
            add_multiple(state[0], new[a] - old[a], model.hessian[members[a]])
            coef[members[a]] = new[a]


@inline
def _list_support(penalty: Penalty, factor: Factor, coef: Array) -> int:
    count = 0
    for c in range(coef.size):
        factor.places[c] = count if _in_support(penalty, coef, c) else -1
        if factor.places[c] >= 0:
            factor.members[count] = c
            count += 1
    return count


@inline
def _update(
    model: Quadratic, penalty: Penalty, factor: Factor, coef: Array, column: Array
) -> bool:
    """Bring the factor up to date with the support, if that beats a new one."""
    members, places, count = factor.members, factor.places, factor.counts[0]
    changes, holes = 0, count
    for c in range(coef.size):
        changes += _in_support(penalty, coef, c) != (places[c] >= 0)
        holes -= places[c] >= 0
    few = changes <= _FEWEST_UPDATES + count // _MEMBERS_PER_UPDATE
    if not (count and few and 4 * holes <= count and count + changes <= members.size):
        return False
    for c in range(coef.size):
        if places[c] >= 0 and not _in_support(penalty, coef, c):
            drop_variable(factor.upper, count, places[c])
            places[c] = -1
    for c in range(coef.size):
        if places[c] < 0 and _in_support(penalty, coef, c):
            for a in range(count):
                column[a] = model.hessian[c, members[a]] * (places[members[a]] == a)
            diagonal = _diagonal(model, penalty, c, factor.jitter)
            if not append_variable(factor.upper, column[:count], diagonal):
                return False
            members[count], places[c] = c, count
            count += 1
    factor.counts[0] = count
    return True


@inline
def _write_residual(
    model: Quadratic,
    penalty: Penalty,
    factor: Factor,
    coef: Array,
    state: Array,
    values: Array,
    residual: Array,
) -> None:
    for a in range(values.size):
        c = factor.members[a]
        slope, held = penalty.weights[c] * penalty.scale[c], factor.places[c] == a
        pull = (
            math.copysign(penalty.l1, coef[c]) + penalty.l2 * penalty.scale[c] * coef[c]
        )
        values[a] = coef[c] if held else 0.0
        residual[a] = model.gradient[c] + state[0, c] + slope * pull if held else 0.0


@inline
def _add_group_norms(
    penalty: Penalty, coef: Array, support: Array, residual: Array, matrix: Array
) -> None:
    """Add the first and second derivatives of each group's norm."""
    first, scale = 0, penalty.scale
    for unit in range(penalty.unit_weights.size):
        last, square = first, 1e-300
        for c in range(penalty.bounds[unit], penalty.bounds[unit + 1]):
            square += (scale[c] * coef[c]) ** 2
        while last < support.size and support[last] < penalty.bounds[unit + 1]:
            last += 1
        strength = penalty.group * penalty.unit_weights[unit] / np.sqrt(square)
        for a in range(first, last):
            stiffness = strength * scale[support[a]] ** 2
            residual[a] += stiffness * coef[support[a]]
            matrix[a, a] += stiffness * (1.0 + 1e-12)
            for b in range(a, last):
                normal = scale[support[b]] ** 2 * coef[support[b]] / square
                matrix[a, b] -= stiffness * coef[support[a]] * normal
        first = last


@inline
def _descend(
    penalty: Penalty, factor: Factor, values: Array, residual: Array, step: Array
) -> bool:
    """Step to the minimum, dropping each coefficient that must stop on the way."""
    for _ in range(_FEWEST_DROPS + values.size // _MEMBERS_PER_DROP):
        copy_into(step, residual)
        solve_factored(factor.upper, step)
        length, blocker = 1.0, -1
        for a in range(values.size):
            way = values[a] - _stop(
                penalty, factor.members[a], values[a], step[a] > 0.0
            )
            if step[a] != 0.0 and abs(way) < length * abs(step[a]):
                length, blocker = way / step[a], a
        for a in range(values.size):
            stop = _stop(penalty, factor.members[a], values[a], step[a] > 0.0)
            new = values[a] - length * step[a]
            if step[a] != 0.0:
                values[a] = (
                    stop if a == blocker or (new - stop) * step[a] < 0.0 else new
                )
            residual[a] *= 1.0 - length
        if blocker < 0:
            return True
        residual[blocker] = 0.0
        drop_variable(factor.upper, values.size, signed(blocker))
        factor.places[factor.members[blocker]] = -1
    return False
