"""The Hessian of the loss on chosen coefficients, as a matrix or as a product."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..linalg.design import Design
from ..linalg.gram import dense_multinomial_gram, gram
from ..losses.base import Loss
from ..runtime.jit import Array


class Coordinates(NamedTuple):
    """An index into a coefficient matrix, ordered by column and then by output."""

    outputs: Array
    columns: Array

    @classmethod
    def of(cls, mask: Array) -> "Coordinates":
        columns, outputs = mask.T.nonzero()
        return cls(np.ascontiguousarray(outputs), np.ascontiguousarray(columns))


def loss_hessian(
    design: Design,
    loss: Loss,
    curvature: Array,
    chosen: Coordinates,
    rough: bool = False,
    factors: Array | None = None,
) -> Array:
    """Return the Hessian on the chosen coefficients.

    A ``rough`` one is computed in float32, if dense. ``factors`` reweight the rows.
    """
    dtype = np.float32 if rough else np.float64
    if not loss.contrasts:
        weights = curvature[0] if factors is None else curvature[0] * factors
        return gram(design, weights, chosen.columns, dtype)
    shares = curvature * loss.inverse_weights
    curvature = curvature if factors is None else curvature * factors
    variances = np.maximum(curvature * (1.0 - shares), 0.0)
    if design.source.dense and design.n_features and variances.any():
        roots = np.sqrt(np.stack((variances, curvature * shares)))
        return dense_multinomial_gram(design, roots, *chosen, dtype)
    hessian = np.zeros((chosen.columns.size,) * 2)
    places = [(chosen.outputs == k).nonzero()[0] for k in range(loss.n_outputs)]
    present = [k for k, place in enumerate(places) if place.size]
    for k in present:
        block = gram(design, variances[k], chosen.columns[places[k]])
        hessian[np.ix_(places[k], places[k])] = block
    for k, other in combinations(present, 2):
        coupling = curvature[k] * shares[other]
        left, right = chosen.columns[places[k]], chosen.columns[places[other]]
        union = np.union1d(left, right)
        block = gram(design, coupling, union)
        block = -block[np.searchsorted(union, left)][:, np.searchsorted(union, right)]
        hessian[np.ix_(places[k], places[other])] = block
        hessian[np.ix_(places[other], places[k])] = block.T
    return hessian


def solve_semidefinite(matrix: Array, vector: Array) -> Array:
    """Solve a symmetric system, ignoring directions with no curvature."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    kept = values > 1e-14 * len(values)
    vectors = vectors[:, kept]
    return vectors @ ((vector / scale) @ vectors / values[kept]) / scale
