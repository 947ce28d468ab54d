"""Finding unpenalised columns whose coefficients have no finite optimum.

This is quasi-complete separation (Albert and Anderson, 1984), and its like for counts
and hazards. A fit walks out along such a direction until the loss is flat there, and
then passes every test. So the model's part in the directions that have lost their
curvature is stretched: at a true optimum the loss rises, and here it does not.
"""

from collections.abc import Iterator

import numpy as np

from ..linalg.cholesky import factorise
from ..penalties import Penalty
from ..problem import Coordinates, Subproblem
from ..problem.result import Divergence
from ..runtime import Array

#: A direction is flat below these shares of its curvature in the null model. The second
#: leaves out those that are only nearly so.
FLAT_SHARES = 1e-3, 1e-7
#: The flat part is added this many times more.
_STRETCH = 3.0
#: An eigenvalue of correlations, or a relative change of the loss, that is rounding.
_ROUNDING = 1e-13
#: The most coefficients that are examined; the time goes with their cube.
_MOST_EXAMINED = 1000
#: A column takes part in a direction from this share of its largest entry.
_INVOLVED = 0.02


def can_diverge(penalty: Penalty, coef: Array) -> Array:
    """Mask the nonzero coefficients that neither a penalty nor a bound holds back."""
    mask = (coef != 0) & ((penalty.weights == 0) | penalty.is_zero)
    if penalty.box.size:
        mask &= np.isinf(np.where(coef > 0, penalty.box[1], penalty.box[0]))
    return mask


def divergence(
    sub: Subproblem, coef: Array, null: Array, order: Array | None
) -> Divergence | None:
    """Return the part of a model along which the loss falls for ever, if it has one.

    ``coef`` and ``null``, the model without features, are on a normalised design whose
    columns are those of X in some ``order``.
    """
    scale = sub.design.scale
    assert scale is not None
    n_features, mask = scale.size, can_diverge(sub.penalty, coef)
    sizes = np.abs(coef[:, :n_features]) * scale * mask[:, :n_features]
    if np.count_nonzero(sizes) > _MOST_EXAMINED:
        least = np.partition(sizes, -_MOST_EXAMINED, axis=None)[-_MOST_EXAMINED]
        mask[:, :n_features] &= sizes > least
    mask[:, n_features:] = True
    chosen = Coordinates.of(mask)
    hessians = sub.hessian(coef, chosen), sub.hessian(null, chosen)
    intercepts, value = chosen.columns >= n_features, sub.at(coef).terms.value
    move, drift = (coef - null)[chosen], np.zeros(coef.shape)
    involved = np.zeros(move.size, bool)

    def diverges(part: Array) -> bool:
        stretched = coef.copy()
        stretched[chosen] += _STRETCH * part
        # Far out, the linear predictor has moved by much more than one.
        least = _ROUNDING**0.5 * hessians[1].diagonal().max()
        is_far = part @ hessians[1] @ part > least
        limit = value + _ROUNDING * (1 + abs(value))
        return bool(is_far and sub.at(stretched).terms.value <= limit)

    for search in (_in_flat_columns, _in_flat_directions):
        parts = search(*hessians, move - drift[chosen], intercepts, ~involved)
        if (part := next(filter(diverges, parts), None)) is not None:
            entries = np.abs(part) * ~intercepts
            involved |= entries > _INVOLVED * entries.max()
            drift[chosen] += part
    if not involved.any():
        return None
    columns = np.unique(chosen.columns[involved])
    weights, levels = sub.design.to_original(drift)
    if order is not None:
        columns, weights = order[columns], weights[:, order.argsort()]
    return Divergence(tuple(columns.tolist()), (weights, levels))


def _in_flat_columns(
    hessian: Array, reference: Array, move: Array, intercepts: Array, among: Array
) -> Iterator[Array]:
    """Yield the part of a move in the columns that have lost their curvature."""
    # Each column is centred under the curvature, so that the intercepts follow it.
    inverse = np.linalg.pinv(hessian[intercepts][:, intercepts], hermitian=True)
    centres = inverse @ hessian[intercepts]
    curvatures = hessian.diagonal() - (hessian[intercepts] * centres).sum(axis=0)
    is_flat = curvatures < FLAT_SHARES[0] * reference.diagonal()
    part = move * (is_flat & among & ~intercepts)
    if part.any():
        part[intercepts] = -centres @ part
        yield part


def _in_flat_directions(
    hessian: Array, reference: Array, move: Array, intercepts: Array, among: Array
) -> Iterator[Array]:
    """Yield its parts in any such directions, ``among`` some coefficients."""
    hessian, reference = hessian[np.ix_(among, among)], reference[np.ix_(among, among)]
    if not among.any() or factorise(hessian - FLAT_SHARES[0] * reference) is not None:
        return
    values, vectors = np.linalg.eigh(reference)
    kept = values > _ROUNDING * len(values) * values[-1]
    basis = vectors[:, kept] / np.sqrt(values[kept])
    shares, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
    for most in FLAT_SHARES:
        if (flat := basis @ vectors[:, shares < most]).size:
            part = np.zeros(move.size)
            part[among] = flat @ (flat.T @ (reference @ move[among]))
            yield part
