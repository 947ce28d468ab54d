"""Coordinate sweeps on a quadratic model, held as a Gram matrix or as columns."""

import math
from typing import NamedTuple

from ...linalg.lines import (
    Lines,
    line_add,
    line_dot,
    weighted_line_add,
    weighted_line_dot,
    weighted_line_square,
)
from ...penalties.box import clipped
from ...penalties.penalty import Penalty
from ...penalties.proximal import penalty_value, prox, shrink
from ...runtime.jit import Array, glue, helper, inline, kernel, unsigned
from ...runtime.vectormath import add_multiple
from ...runtime.views import flat, table

#: A step descends while the curvature is under twice its metric; this keeps a margin.
_MOST_BEND = 1.8


class Columns(NamedTuple):
    """A Hessian as the design's columns, with the rows' curvature."""

    lines: Lines
    outputs: Array
    columns: Array
    curvature: Array
    probabilities: Array
    #: Each column's product with the intercept's, over the norm of the latter.
    overlap: Array
    #: Whether every row has the same curvature.
    uniform: bool


class Quadratic(NamedTuple):
    """The model g'd + d'Hd / 2, for a move d of some coordinates from ``origin``.

    Its *state* is a matrix that is linear in d. With a ``hessian`` it is H d. With
    ``Columns``, it has a row of curvature * margins for each output, and a last row:
    their sum if multinomial, and else, in its first place, the move that the
    eliminated intercept is owed.

    Kernels take ``columns`` and the work space for ``groups`` as arguments of their
    own. Where one is None, its branches are not compiled.
    """

    origin: Array
    gradient: Array
    diagonal: Array
    hessian: Array


@inline
def _partial(model: Quadratic, columns: Columns | None, state: Array, c: int) -> float:
    if columns is None:
        return model.gradient[c] + state[0, c]
    k, j, last = columns.outputs[c], columns.columns[c], state.shape[0] - 1
    total: float = model.gradient[c] + line_dot(columns.lines, j, state[k])
    if last == 1:
        return total - columns.overlap[c] * state[1, 0]
    shares = columns.probabilities[k]
    return total - weighted_line_dot(columns.lines, j, shares, state[last])


@inline
def _move(
    model: Quadratic, columns: Columns | None, state: Array, c: int, change: float
) -> None:
    if columns is None:
        add_multiple(state[0], change, model.hessian[c])
        return
    k, j, last = columns.outputs[c], columns.columns[c], state.shape[0] - 1
    if columns.uniform:
        line_add(columns.lines, j, change * columns.curvature[0, 0], state[0])
    else:
        for row in range(k, last + 1 if last > 1 else 1, max(last - k, 1)):
            weighted_line_add(
                columns.lines, j, change, columns.curvature[k], state[row]
            )
    if last == 1:
        state[1, 0] += columns.overlap[c] * change


@helper
def sweep(
    model: Quadratic,
    columns: Columns | None,
    penalty: Penalty,
    groups: Array | None,
    order: Array,
    coef: Array,
    state: Array,
) -> float:
    """Minimise along each unit in turn; return the size of the moves."""
    if groups is not None:
        return _sweep_groups(model, columns, penalty, groups, order, coef, state)
    progress = 0.0
    for c in order:
        weight = penalty.weights[c] * penalty.scale[c]
        stiffness = model.diagonal[c] + penalty.l2 * weight * penalty.scale[c]
        pulled = model.diagonal[c] * coef[c] - _partial(model, columns, state, c)
        if stiffness > 0.0:
            new = clipped(penalty, c, shrink(pulled, penalty.l1 * weight) / stiffness)
            if new != coef[c]:
                progress += stiffness * (new - coef[c]) ** 2
                _move(model, columns, state, c, new - coef[c])
                coef[c] = new
    return progress


@inline
def _sweep_groups(
    model: Quadratic,
    columns: Columns | None,
    penalty: Penalty,
    groups: Array,
    order: Array,
    coef: Array,
    state: Array,
) -> float:
    """Take a proximal step on each group, raising its metric until that descends."""
    progress = 0.0
    metric, gradient, origin, target = groups[0], groups[1], groups[2], groups[3:]
    for unit in order:
        low, high = penalty.bounds[unit], penalty.bounds[unit + 1]
        for c in range(low, high):
            gradient[c], origin[c] = _partial(model, columns, state, c), coef[c]
        for _ in range(30 if metric[unit] > 0.0 else 0):
            for c in range(low, high):
                target[0, c] = origin[c] - gradient[c] / metric[unit]
            prox(penalty, target, unit, unit + 1, 1.0 / metric[unit])
            distance = size = bend = 0.0
            for c in range(low, high):
                if target[0, c] != coef[c]:
                    _move(model, columns, state, c, target[0, c] - coef[c])
                    coef[c] = target[0, c]
                distance += (coef[c] - origin[c]) ** 2
                size += origin[c] ** 2
            if distance > 1e-24 * size and high - low > 1:
                for c in range(low, high):
                    bend += (_partial(model, columns, state, c) - gradient[c]) * (
                        coef[c] - origin[c]
                    )
            descends = bend <= _MOST_BEND * metric[unit] * distance
            if bend > metric[unit] * distance:
                metric[unit] = bend / distance
            if descends:
                progress += metric[unit] * distance
                break
    return progress


@glue
def model_value(
    model: Quadratic,
    columns: Columns | None,
    penalty: Penalty,
    coef: Array,
    state: Array,
) -> float:
    """Return the model with the penalty; infinity outside the bounds."""
    value = penalty_value(penalty, table(coef, 1, coef.size))
    for c in range(coef.size):
        slope = model.gradient[c] + (state[0, c] / 2 if columns is None else 0.0)
        value += slope * (coef[c] - model.origin[c])
        if clipped(penalty, c, coef[c]) != coef[c]:
            return math.inf
    if columns is None:
        return value
    return value + _bend_on_columns(columns.curvature, state) / 2


@helper
def _bend_on_columns(curvature: Array, state: Array) -> float:
    last = state.shape[0] - 1
    bend = -(state[1, 0] ** 2) if last == 1 else 0.0
    for i in range(state.shape[1] if last > 1 else 0):
        weight = 1e-300
        for k in range(last):
            weight += curvature[k, i]
        bend -= state[last, i] ** 2 / weight
    moves, weights = flat(state[:last]), flat(curvature)
    for i in range(unsigned(moves.size)):
        bend += moves[i] * moves[i] / (weights[i] + 1e-300)
    return bend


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
