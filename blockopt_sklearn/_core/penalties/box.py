"""The bounds on the coefficients."""

import math

import numpy as np

from ..runtime.jit import Array, inline
from .penalty import Penalty

#: A coefficient within this share of a bound is there but for rounding.
_TOUCHING = 1e-13


@inline
def limits_of(penalty: Penalty, j: int) -> tuple[float, float]:
    if penalty.box.shape[1]:
        return penalty.box[0, j], penalty.box[1, j]
    return -math.inf, math.inf


@inline
def clipped(penalty: Penalty, j: int, value: float) -> float:
    low, high = limits_of(penalty, j)
    return min(max(value, low), high)


@inline
def pull_at_zero(penalty: Penalty, j: int, gradient: float) -> float:
    """Return how hard the loss pulls a coefficient at zero in an allowed direction."""
    low, high = limits_of(penalty, j)
    return abs(gradient) if (low < 0.0 if gradient > 0.0 else high > 0.0) else 0.0


def confined(box: Array, coef: Array) -> Array:
    """Return the nearest coefficients in the box, exactly on the bounds they touch."""
    if not box.size:
        return coef
    coef = np.clip(coef, *box)
    for bounds in box:
        touching = np.abs(coef - bounds) < _TOUCHING * np.abs(bounds)
        coef = np.where(touching, bounds, coef)
    return coef


def at_bounds(box: Array, coef: Array) -> Array:
    if not box.size:
        return np.zeros(coef.shape, bool)
    return (coef == box[0]) | (coef == box[1])


def held(box: Array, coef: Array, pulls: Array) -> Array:
    """Mask the coefficients that a bound holds against their net gradient."""
    if not box.size:
        return np.zeros(coef.shape, bool)
    return np.where(pulls > 0, coef <= box[0], coef >= box[1])


def pinned(penalty: Penalty) -> Penalty:
    """Return bounds that hold every penalised coefficient as near zero as it may be."""
    box = penalty.box if penalty.box.size else np.array([[-np.inf], [np.inf]])
    box = np.where(penalty.weights > 0, np.clip(0.0, *box), box)
    return penalty._replace(box=np.ascontiguousarray(box))


def can_grow(box: Array, coef: Array) -> bool:
    """Tell whether every multiple of some coefficients, from one up, is in the box."""
    return (
        not box.size
        or not np.isfinite(np.where(coef > 0, box[1], box[0]))[coef != 0].any()
    )
