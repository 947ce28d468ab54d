"""Least squares on many rows, restated exactly on as many rows as it has features.

Along a path this makes every alpha cost the same whatever the number of rows.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from ..linalg.cholesky import factorise
from ..linalg.design import Design
from ..linalg.gram import gram
from ..linalg.matrix import Matrix
from ..problem.problem import Problem, Restated

# The Gram matrix squares the condition number; beyond this, use the rows themselves.
_SMALLEST_PIVOT = 1e-3


def compress(problem: Problem) -> Restated | None:
    """Return a small equivalent problem and the way back, where that is worthwhile."""
    matrix, loss = problem.matrix, problem.loss
    n_features = matrix.n_columns
    tall = matrix.n_values >= max(8 * n_features**2, 20_000)
    if not (loss.quadratic and tall and n_features <= 2000):
        return None
    design = Design.normalised(matrix, problem.intercept, loss.weights)
    shift, scale = design.transform
    live = scale.nonzero()[0]
    # The intercept goes first, so that the rest of the factor is of centred columns.
    columns = np.append(live, n_features) if problem.intercept else live
    order = np.roll(np.arange(columns.size), int(problem.intercept))
    if live.size == 0:
        return None
    factor = factorise(gram(design, loss.weights, columns)[np.ix_(order, order)])
    if factor is None or factor.diagonal().min() < _SMALLEST_PIVOT:
        return None
    factor = np.triu(factor)
    mean = loss.best_constant(None)[0] if problem.intercept else 0.0
    targets = loss.targets - mean
    products = design.tdot((loss.weights * targets)[None])[0, columns[order]]
    projected = solve_triangular(factor, products, trans="T")
    # What no feature explains becomes one more row, which keeps the objective's value.
    fit = np.zeros((1, design.n_columns))
    fit[0, columns[order]] = solve_triangular(factor, projected)
    rest = np.sqrt(np.dot(loss.weights, (targets - design.dot(fit)[0]) ** 2))
    first, count = int(problem.intercept), live.size + 1
    rows = np.zeros((count, n_features))
    rows[:-1, live] = factor[first:, first:] / scale[live]
    means = shift.copy()
    means[live] += first * factor[0, first:] / scale[live]
    small = type(loss)(
        np.append(projected[first:], rest) * count**0.5, np.full(count, 1 / count)
    )

    small_matrix = Matrix.wrap(rows * count**0.5)
    return Restated(
        replace(problem, matrix=small_matrix, loss=small, intercept=False),
        outward=lambda model: (model[0], mean - model[0] @ means),
    )
