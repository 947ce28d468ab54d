"""Finding unpenalised columns whose coefficients have no finite optimum.

This is quasi-complete separation (Albert and Anderson, 1984), and its like for counts
and hazards. A fit walks out along such a direction until the loss is flat there, and
then passes every test. So the model's part in the directions that have lost their
curvature is stretched: at a true optimum the loss rises, and here it does not.
"""

from collections.abc import Iterator

import numpy as np

from ..penalties import Penalty
from ..problem import Coordinates, Subproblem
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


def diverging_columns(sub: Subproblem, coef: Array, null: Array, scale: Array) -> Array:
    """Return the features along which the loss falls for ever; mostly there are none.

    ``coef`` and ``null``, the model without features, are on a design whose columns are
    those of X times ``scale``, followed by any intercept.
    """
    n_features, mask = scale.size, can_diverge(sub.penalty, coef)
    sizes = np.abs(coef[:, :n_features]) * scale * mask[:, :n_features]
    if np.count_nonzero(sizes) > _MOST_EXAMINED:
        least = np.partition(sizes, -_MOST_EXAMINED, axis=None)[-_MOST_EXAMINED]
        mask[:, :n_features] &= sizes > least
    mask[:, n_features:] = True
    chosen = Coordinates.of(mask)
    hessians = sub.hessian(coef, chosen), sub.hessian(null, chosen)
    intercepts, value = chosen.columns >= n_features, sub.at(coef).terms.value
    for part in _flat_parts(*hessians, (coef - null)[chosen], intercepts):
        entries = np.abs(part) * ~intercepts
        stretched = coef.copy()
        stretched[chosen] += _STRETCH * part
        # Far out, the linear predictor has moved by much more than one.
        least = _ROUNDING**0.5 * hessians[1].diagonal().max()
        is_far = part @ hessians[1] @ part > least
        limit = value + _ROUNDING * (1 + abs(value))
        if is_far and sub.at(stretched).terms.value <= limit:
            return np.unique(chosen.columns[entries > _INVOLVED * entries.max()])
    return np.empty(0, np.intp)


def _flat_parts(
    hessian: Array, reference: Array, move: Array, intercepts: Array
) -> Iterator[Array]:
    """Yield the part of a move in flat columns, and then in any flat directions."""
    # Each column is centred under the curvature, so that the intercepts follow it.
    inverse = np.linalg.pinv(hessian[intercepts][:, intercepts], hermitian=True)
    centres = inverse @ hessian[intercepts]
    curvatures = hessian.diagonal() - (hessian[intercepts] * centres).sum(axis=0)
    part = move * (curvatures < FLAT_SHARES[0] * reference.diagonal()) * ~intercepts
    if part.any():
        part[intercepts] = -centres @ part
        yield part
    values, vectors = np.linalg.eigh(reference)
    kept = values > _ROUNDING * len(values) * values[-1]
    basis = vectors[:, kept] / np.sqrt(values[kept])
    shares, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
    for most in FLAT_SHARES:
        if (flat := basis @ vectors[:, shares < most]).size:
            yield flat @ (flat.T @ (reference @ move))
