"""Settings that are given by name: as a dict, or as a labelled pandas Series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._core import Array
from ..._distributed.partitions.lineage import is_frame
from ..data.schema import Schema
from ..data.validation import check_weights
from ..reporting import warn


def as_mapping(
    values: Any, setting: str, known: Sequence[Any]
) -> Mapping[Any, Any] | None:
    """Return values by name, all of them ``known``; None if they go by position."""
    if is_frame(values) and values.ndim == 1:
        labels = values.index.tolist()
        if not all(isinstance(label, str) for label in labels):
            # Other labels count only if they are the very names, in some order.
            return values.to_dict() if set(labels) == set(known) else None
        if set(labels).isdisjoint(known):
            warn(
                f"{setting} is read by position, since its labels, such as "
                f"{labels[0]!r}, name nothing in X. To say so, pass its values alone."
            )
            return None
        if len(set(labels)) < len(labels):
            raise ValueError(f"{setting} has the same name more than once.")
        values = values.to_dict()
    if not isinstance(values, Mapping):
        return None
    names = set(known)
    if unknown := [key for key in values if key not in names]:
        reason = "X has no such columns" if names else "X has no column names"
        raise ValueError(f"{setting} has the unknown names {unknown}: {reason}.")
    return values


def by_coefficient(schema: Schema, values: Any, setting: str, default: float) -> Any:
    """Return a value for each coefficient, from some by name or one for each column.

    What is given for a factor holds for all its levels, unless one is named itself.
    """
    columns = list(schema.names)
    if not schema.factors:
        if (named := as_mapping(values, setting, columns)) is None:
            return values
        return [named.get(column, default) for column in columns] or default
    terms = schema.term_names()
    if (named := as_mapping(values, setting, [*columns, *terms])) is not None:
        columns = [schema.name_of(j) for j in schema.owners.tolist()]
        pairs = zip(terms, columns, strict=True)
        values = [named.get(term, named.get(column, default)) for term, column in pairs]
    if np.ndim(values) != 1:
        return values
    return np.asarray(values)[schema.places_in(len(values), setting)]


def feature_weights(model: Any, schema: Schema) -> Array | None:
    """Return a model's ``penalty_weights``, one for each coefficient."""
    if model.penalty_weights is None:
        return None
    name = "penalty_weights"
    weights = by_coefficient(schema, model.penalty_weights, name, 1.0)
    return check_weights(weights, schema.n_coefficients, name).copy()
