"""The penalty's dual side: how hard a gradient pulls beyond it."""

import math

import numpy as np

from ..runtime.jit import Array, cold_kernel, inline, kernel, unsigned
from .box import pull_at_zero
from .penalty import Penalty
from .proximal import MOST_ROOT_STEPS


@inline
def _pull(penalty: Penalty, gradient: float, j: int) -> float:
    pull = pull_at_zero(penalty, j, gradient)
    return pull / penalty.scale[j] if pull > 0.0 else 0.0


@inline
def _unit_excess(
    penalty: Penalty, gradient: Array, unit: int, threshold: float
) -> tuple[float, float, float]:
    """Return the sum, norm and maximum of a unit's pulls beyond a threshold."""
    total = square = largest = 0.0
    for k in range(gradient.shape[0]):
        for j in range(penalty.bounds[unit], penalty.bounds[unit + 1]):
            excess = max(_pull(penalty, gradient[k, j], j) - threshold, 0.0)
            total += excess
            square += excess * excess
            largest = max(largest, excess)
    return total, math.sqrt(square), largest


@kernel
def feature_scores(penalty: Penalty, gradient: Array, scores: Array) -> None:
    """Write the scores of a penalty without groups."""
    for k in range(gradient.shape[0]):
        for j in range(unsigned(scores.size)):
            limit = penalty.l1 * penalty.weights[j] * penalty.scale[j]
            pull = pull_at_zero(penalty, j, gradient[k, j])
            score = pull / limit
            score = score if (limit > 0.0) & (pull > 0.0) else 0.0
            scores[j] = score if k == 0 or score > scores[j] else scores[j]


@kernel
def _group_scores(penalty: Penalty, gradient: Array, scores: Array) -> None:
    for unit in range(scores.size):
        l1 = penalty.l1 * penalty.weights[penalty.bounds[unit]]
        group = penalty.group * penalty.unit_weights[unit]
        score = 0.0
        # Newton's method on a convex, falling function of the score.
        for _ in range(MOST_ROOT_STEPS if l1 + group > 0.0 else 0):
            total, norm, largest = _unit_excess(penalty, gradient, unit, score * l1)
            if group == 0.0:
                score = largest / l1
                break
            if not norm > score * group * (1.0 + 1e-15):
                break
            score += (norm - score * group) / (l1 * total / norm + group)
        scores[unit] = score


@cold_kernel
def feature_conjugate(penalty: Penalty, gradient: Array) -> float:
    """Return the conjugate at minus the gradient, over the penalised units; l2 > 0."""
    total = 0.0
    for k in range(gradient.shape[0]):
        for j in range(gradient.shape[1]):
            weight = penalty.weights[j]
            excess = _pull(penalty, gradient[k, j], j) - penalty.l1 * weight
            total += excess * excess / weight if weight > 0.0 and excess > 0.0 else 0.0
    return total / (2.0 * penalty.l2)


@kernel
def _group_conjugate(penalty: Penalty, gradient: Array) -> float:
    total = 0.0
    for unit in range(penalty.bounds.size - 1):
        weight = penalty.weights[penalty.bounds[unit]]
        norm = _unit_excess(penalty, gradient, unit, penalty.l1 * weight)[1]
        excess = norm - penalty.group * penalty.unit_weights[unit]
        total += excess * excess / weight if weight > 0.0 and excess > 0.0 else 0.0
    return total / (2.0 * penalty.l2)


def scores_of(penalty: Penalty, gradient: Array) -> Array:
    """Return, for each unit, the factor on the penalty that just holds it at zero.

    A unit at zero violates optimality if its score exceeds 1. Free units score 0.
    """
    scores = np.empty(penalty.n_units)
    single = penalty.group == 0 and scores.size == gradient.shape[1]
    (feature_scores if single else _group_scores)(penalty, gradient, scores)
    return scores


def penalty_conjugates(penalty: Penalty, gradient: Array) -> tuple[float, float]:
    """Return the top score, and the conjugate at minus the gradient."""
    top = math.inf
    if penalty.sparsifies:
        top = float(scores_of(penalty, gradient).max(initial=0.0))
    conjugate = _group_conjugate if penalty.group > 0 else feature_conjugate
    return top, conjugate(penalty, gradient) if penalty.l2 > 0 else math.inf
