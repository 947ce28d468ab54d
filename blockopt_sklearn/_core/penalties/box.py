"""The bounds on the coefficients."""

import numpy as np

from ..runtime import Array
from .penalty import Penalty

#: A coefficient within this share of a bound is there but for rounding.
_TOUCHING = 1e-13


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


def held(box: Array, coef: Array, gradient: Array) -> Array:
    """Mask the coefficients that a bound holds against their net gradient."""
    if not box.size:
        return np.zeros(coef.shape, bool)
    return np.where(gradient > 0, coef <= box[0], coef >= box[1])


def pinned(penalty: Penalty) -> Penalty:
    """Return bounds that hold every penalised coefficient as near zero as it may be."""
    box = penalty.box if penalty.box.size else np.array([[-np.inf], [np.inf]])
    box = np.where(penalty.weights > 0, np.clip(0.0, *box), box)
    return penalty._replace(box=np.ascontiguousarray(box))


def can_grow(box: Array, coef: Array) -> bool:
    """Tell whether every multiple of some coefficients, from one up, is in the box."""
    if not box.size:
        return True
    return not np.isfinite(np.where(coef > 0, box[1], box[0]))[coef != 0].any()
