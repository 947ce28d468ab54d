"""From the ways users give bounds to the penalty's box."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import NO_BOX, Array


def _side(bounds: Any, name: str, none: float, size: int, names: Array | None) -> Array:
    if hasattr(bounds, "iloc") and all(isinstance(key, str) for key in bounds.index):
        bounds = bounds.to_dict()
    if isinstance(bounds, Mapping):
        known = [] if names is None else names.tolist()
        if unknown := [key for key in bounds if key not in known]:
            reason = (
                "X has no column names" if names is None else "X has no such columns"
            )
            raise ValueError(f"{name} has the unknown names {unknown}: {reason}.")
        bounds = [bounds.get(key, none) for key in known] or none
    try:
        values = np.asarray(none if bounds is None else bounds, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from error
    if values.shape not in ((), (size,)):
        raise ValueError(f"{name} has shape {values.shape}, but X has {size} features.")
    if np.isnan(values).any() or (values == -none).any():
        raise ValueError(f"{name} contains NaN or {-none}; use {none} for no bound.")
    return np.broadcast_to(values, size)


def parse_bounds(model: Any, n_features: int) -> Array:
    """Return a row of lower bounds and one of upper ones, or ``NO_BOX``."""
    if model.lower_bounds is None and model.upper_bounds is None and not model.positive:
        return NO_BOX
    names = getattr(model, "feature_names_in_", None)
    lower = _side(model.lower_bounds, "lower_bounds", -np.inf, n_features, names)
    upper = _side(model.upper_bounds, "upper_bounds", np.inf, n_features, names)
    box = np.array([np.maximum(lower, 0.0) if model.positive else lower, upper])
    if (crossed := (box[0] > box[1]).nonzero()[0]).size:
        j = crossed[0]
        cause = "lower_bounds" if lower[j] > upper[j] else "positive=True"
        raise ValueError(
            f"{cause} is above upper_bounds for feature "
            f"{j if names is None else repr(names[j])}: {box[0, j]:g} > {box[1, j]:g}."
        )
    return box if np.isfinite(box).any() else NO_BOX
