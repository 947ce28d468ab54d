"""From the ways users give bounds to the penalty's box."""

from typing import Any

import numpy as np

from ..._core import NO_BOX, Array
from ..._distributed.partitions.lineage import is_frame
from ..data.schema import Schema
from .names import by_coefficient


def _side(model: Any, name: str, none: float, schema: Schema) -> Array:
    bounds, size = getattr(model, name), schema.n_coefficients
    if is_frame(bounds) and all(isinstance(key, str) for key in bounds.index):
        bounds = bounds.to_dict()  # a bound on the wrong column is never harmless
    bounds = by_coefficient(schema, bounds, name, none)
    try:
        values = np.asarray(none if bounds is None else bounds, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from error
    if values.shape not in ((), (size,)):
        raise ValueError(f"{name} has shape {values.shape}, but X has {size} features.")
    if np.isnan(values).any() or (values == -none).any():
        raise ValueError(f"{name} contains NaN or {-none}; use {none} for no bound.")
    return np.broadcast_to(values, size)


def parse_bounds(model: Any, schema: Schema) -> Array:
    """Return a row of lower bounds and one of upper ones, or ``NO_BOX``."""
    if model.lower_bounds is None and model.upper_bounds is None and not model.positive:
        return NO_BOX
    lower = _side(model, "lower_bounds", -np.inf, schema)
    upper = _side(model, "upper_bounds", np.inf, schema)
    box = np.array([np.maximum(lower, 0.0) if model.positive else lower, upper])
    if (crossed := (box[0] > box[1]).nonzero()[0]).size:
        j = crossed[0]
        name = repr(schema.coefficient_names()[j]) if len(schema.names) else j
        cause = "lower_bounds" if lower[j] > upper[j] else "positive=True"
        raise ValueError(
            f"{cause} is above upper_bounds for feature "
            f"{name}: {box[0, j]:g} > {box[1, j]:g}."
        )
    return box if np.isfinite(box).any() else NO_BOX
