"""Moving columns and targets that lie far from zero, such as timestamps, next to it.

Products with such a column cancel before any centring can act, and their rounding
would then hide the gradient. The intercept takes up the shift.
"""

from dataclasses import replace

import numpy as np

from ..linalg import Matrix
from ..linalg.products import narrow_ranges
from ..problem.moments import Moments
from ..problem.problem import Problem, Restated
from ..runtime import Array

#: Values that stay within this share of their size are far from zero. Any others lose
#: only a few digits, which is not worth a copy of X.
NARROW = 1e-3
#: A constant column is worth a copy only from this size, where its rounding shows.
_LARGE_CONSTANT = 1e4
_TARGETS_SAMPLED = 15


def is_near_zero(moments: Moments) -> bool:
    """Tell, without a pass, that no column or target is far from zero."""
    sizes = np.abs(moments.mean)
    deviations = np.sqrt(np.abs(moments.covariance.diagonal()))
    limits = np.where(deviations > 0, deviations / NARROW, _LARGE_CONSTANT)
    return bool((sizes <= limits).all())


def near_zero(problem: Problem) -> Restated:
    """Return the same problem, with no column or target far from zero."""
    matrix, loss = problem.matrix, problem.loss
    if not problem.intercept:
        return Restated(problem)
    rows = (loss.weights > 0).nonzero()[0]
    origin = column_origin(matrix, rows)
    targets = np.atleast_2d(loss.targets) if loss.of_residual else ()
    levels = [target_origin(row, rows) for row in targets]
    if origin is None and not any(levels):
        return Restated(problem)
    if origin is not None:
        matrix = matrix.minus(origin)
    level = np.array(levels or [0.0])
    if level.any():
        loss = loss.on_rows((loss.targets.T - level).T, loss.weights)
    return Restated(replace(problem, matrix=matrix, loss=loss), origin, level)


def target_origin(targets: Array, rows: Array) -> float:
    """Return one of the targets if most are far from zero, and else zero."""
    sample = sorted(targets[rows[:: 1 + rows.size // _TARGETS_SAMPLED]].tolist())
    low, middle, high = (sample[len(sample) * quarter // 4] for quarter in (1, 2, 3))
    return middle if high - low < NARROW * abs(middle) else 0.0


def column_origin(matrix: Matrix, rows: Array) -> Array | None:
    """Return a value of each far column, and zeros; None if no shift is needed."""
    lines = matrix.lines
    if matrix.dense:
        columns = np.arange(matrix.n_columns)
    elif matrix.by_rows:
        span = slice(*lines.starts[rows[0] : rows[0] + 2])
        columns = lines.indices[span].astype(np.int64)
    else:
        columns = (np.diff(lines.starts) >= rows.size).nonzero()[0]
    origin, spreads = found = np.zeros((2, matrix.n_columns))
    narrow_ranges(lines, matrix.by_rows, rows, columns, NARROW, found)
    needed = spreads.any() or np.abs(origin).max(initial=0.0) > _LARGE_CONSTANT
    return origin if needed else None
