"""The Hessian of the loss on chosen coefficients, as a matrix or as a product."""

from typing import NamedTuple

import numpy as np

from ..linalg import Design
from ..linalg.gram import (
    SCATTER_COST,
    dense_multinomial_gram,
    gram,
    sum_over_rows,
    whole_gram,
)
from ..losses.base import Loss
from ..losses.covariances import Covariances
from ..runtime import WORK_PER_CALL, Array
from .multinomial_rows import add_joint_rows

#: Where a loss that couples rows is flat its terms cancel, so this share of one is
#: kept.
_CANCELLED = 1e-10


class Coordinates(NamedTuple):
    """An index into a coefficient matrix, ordered by column and then by output."""

    outputs: Array
    columns: Array

    @classmethod
    def of(cls, mask: Array) -> "Coordinates":
        columns, outputs = mask.T.nonzero()
        return cls(np.ascontiguousarray(outputs), np.ascontiguousarray(columns))

    def scatter(self, values: Array, shape: tuple[int, ...]) -> Array:
        """Return a coefficient matrix that has these values here, and else zeros."""
        matrix = np.zeros(shape)
        matrix[self] = values
        return matrix


def loss_hessian(
    design: Design,
    loss: Loss,
    curvature: Array,
    chosen: Coordinates,
    single_precision: bool = False,
    factors: Array | None = None,
) -> Array:
    """Return the Hessian on the chosen coefficients.

    ``single_precision`` is for a dense design. ``factors`` reweight the rows.
    """
    if isinstance(loss, Covariances):
        return loss.hessian(design, chosen.columns)
    dtype = np.float32 if single_precision else np.float64
    if not loss.contrasts:
        weights = curvature[0] if factors is None else curvature[0] * factors
        if loss.couples_rows:
            return _coupled_hessian(design, loss, curvature, chosen.columns)
        if loss.n_outputs == 1:
            is_exact = factors is None and not single_precision
            is_whole = chosen.columns.size == design.n_columns
            if loss.quadratic and is_exact and is_whole and design.weights is not None:
                return whole_gram(design)
            return gram(design, weights, chosen.columns, dtype)
        columns, places = np.unique(chosen.columns, return_inverse=True)
        same = chosen.outputs == chosen.outputs[:, None]
        return gram(design, weights, columns, dtype)[np.ix_(places, places)] * same
    shares = curvature * loss.inverse_weights
    curvature = curvature if factors is None else curvature * factors
    variances = np.maximum(curvature * (1.0 - shares), 0.0)
    if design.source.dense and design.n_features and variances.any():
        roots = np.sqrt(np.stack((variances, curvature * shares)))
        return dense_multinomial_gram(design, roots, *chosen, dtype)
    starts = np.searchsorted(chosen.columns, np.arange(design.n_columns + 1))
    terms = np.stack((variances, curvature, shares))
    by_row = np.ascontiguousarray(terms.transpose(2, 0, 1))
    rows, lines = variances.sum(axis=0).nonzero()[0], design.rows
    size = chosen.columns.size
    cost = (1 + lines.values.size / design.n_rows * size / design.n_columns) ** 2

    def product(some: Array) -> Array:
        total = np.zeros((size, size))
        for part in np.array_split(some, 1 + int(some.size * cost / WORK_PER_CALL)):
            add_joint_rows(lines, part, by_row, starts, chosen.outputs, total)
        return total

    hessian = sum_over_rows(
        design, rows, rows.size * cost * SCATTER_COST, size, product
    )
    return hessian + np.triu(hessian, 1).T


def _coupled_hessian(
    design: Design, loss: Loss, curvature: Array, columns: Array
) -> Array:
    # The last column holds the sums that make up the term for a shift of all rows.
    extended = np.union1d(columns, design.n_features)
    whole, size = gram(design, curvature[0], extended), columns.size
    sums = whole[-1, :size] / np.sqrt(whole[-1, -1] or 1.0)
    hessian = whole[:size, :size] * (1 + _CANCELLED) + np.outer(sums, sums)
    for factor in loss.coupling(design.rows, curvature):
        factor = factor if size == design.n_columns else factor.take(columns, axis=1)
        hessian -= factor.T @ factor
    return hessian


def solve_semidefinite(matrix: Array, vector: Array) -> Array:
    """Solve a symmetric system, ignoring directions with no curvature."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    kept = values > 1e-14 * len(values)
    vectors = vectors[:, kept]
    return vectors @ ((vector / scale) @ vectors / values[kept]) / scale
