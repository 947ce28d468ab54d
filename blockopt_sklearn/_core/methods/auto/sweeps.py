"""Coordinate sweeps on a quadratic model, held as a Gram matrix or as columns."""

from typing import NamedTuple

from ...linalg.lines import (
    Lines,
    line_add,
    line_dot,
    weighted_line_add,
    weighted_line_dot,
    weighted_line_square,
)
from ...penalties.penalty import Penalty
from ...penalties.proximal import prox, shrink
from ...runtime.jit import Array, inline, kernel

#: A step descends while the curvature is under twice its metric; this keeps a margin.
_MOST_BEND = 1.8


class Quadratic(NamedTuple):
    """The model g'd + d'Hd / 2, for a move d of some coordinates.

    Its *state* is a matrix that is linear in d. With a Gram matrix in ``lines`` it
    is H d. With the design's columns there, it has a row of curvature * margins for
    each output, and a last row: their sum if multinomial, and else, in its first
    place, the move that the eliminated intercept is owed.
    """

    is_gram: bool
    lines: Lines
    gradient: Array
    diagonal: Array
    outputs: Array
    columns: Array
    curvature: Array
    probabilities: Array
    #: Each column's product with the intercept's, over the norm of the latter.
    overlap: Array
    #: Whether every row has the same curvature.
    uniform: bool = False


@inline
def _partial(model: Quadratic, state: Array, c: int) -> float:
    if model.is_gram:
        return model.gradient[c] + state[0, c]
    k, j, last = model.outputs[c], model.columns[c], state.shape[0] - 1
    total: float = model.gradient[c] + line_dot(model.lines, j, state[k])
    if last == 1:
        return total - model.overlap[c] * state[1, 0]
    return total - weighted_line_dot(
        model.lines, j, model.probabilities[k], state[last]
    )


@inline
def _move(model: Quadratic, state: Array, c: int, change: float) -> None:
    if model.is_gram:
        line_add(model.lines, c, change, state[0])
        return
    k, j, last = model.outputs[c], model.columns[c], state.shape[0] - 1
    if model.uniform:
        line_add(model.lines, j, change * model.curvature[0, 0], state[0])
    else:
        for row in range(k, last + 1 if last > 1 else 1, max(last - k, 1)):
            weighted_line_add(model.lines, j, change, model.curvature[k], state[row])
    if last == 1:
        state[1, 0] += model.overlap[c] * change


@kernel
def sweep_features(
    model: Quadratic,
    penalty: Penalty,
    order: Array,
    repeats: int,
    coef: Array,
    state: Array,
) -> float:
    """Minimise along each coordinate in turn; return the last sweep's size of moves."""
    progress = 0.0
    for _ in range(repeats):
        progress = 0.0
        for c in order:
            weight = penalty.weights[c] * penalty.scale[c]
            stiffness = model.diagonal[c] + penalty.l2 * weight * penalty.scale[c]
            pulled = model.diagonal[c] * coef[c] - _partial(model, state, c)
            if stiffness > 0.0:
                new = (
                    shrink(pulled, penalty.l1 * weight, c < penalty.n_positive)
                    / stiffness
                )
                if new != coef[c]:
                    progress += stiffness * (new - coef[c]) ** 2
                    _move(model, state, c, new - coef[c])
                    coef[c] = new
    return progress


@kernel
def sweep_groups(
    model: Quadratic,
    penalty: Penalty,
    order: Array,
    metric: Array,
    coef: Array,
    state: Array,
    scratch: Array,
) -> float:
    """Take a proximal step on each group, raising its metric until that descends."""
    progress = 0.0
    gradient, origin, target = scratch[0], scratch[1], scratch[2:3]
    for unit in order:
        low, high = penalty.bounds[unit], penalty.bounds[unit + 1]
        for c in range(low, high):
            gradient[c], origin[c] = _partial(model, state, c), coef[c]
        for _ in range(30 if metric[unit] > 0.0 else 0):
            for c in range(low, high):
                target[0, c] = origin[c] - gradient[c] / metric[unit]
            prox(penalty, target, unit, unit + 1, 1.0 / metric[unit])
            distance = size = bend = 0.0
            for c in range(low, high):
                if target[0, c] != coef[c]:
                    _move(model, state, c, target[0, c] - coef[c])
                    coef[c] = target[0, c]
                distance += (coef[c] - origin[c]) ** 2
                size += origin[c] ** 2
            if distance > 1e-24 * size and high - low > 1:
                for c in range(low, high):
                    bend += (_partial(model, state, c) - gradient[c]) * (
                        coef[c] - origin[c]
                    )
            descends = bend <= _MOST_BEND * metric[unit] * distance
            if bend > metric[unit] * distance:
                metric[unit] = bend / distance
            if descends:
                progress += metric[unit] * distance
                break
    return progress


@kernel
def column_statistics(
    lines: Lines,
    outputs: Array,
    columns: Array,
    weights: Array,
    sums: Array,
    squares: Array,
    first: int,
    last: int,
) -> None:
    """Write the weighted sum and sum of squares of each coordinate's column."""
    for c in range(first, last):
        sums[c] = line_dot(lines, columns[c], weights[outputs[c]])
        squares[c] = weighted_line_square(lines, columns[c], weights[outputs[c]])
