"""From the ways users name groups to runs of adjacent columns."""

from numbers import Integral
from typing import Any

import numpy as np

from .._core import Array


def parse_groups(
    groups: Any, n_features: int, names: Array | None
) -> tuple[Array, Array | None]:
    """Return the groups' sizes, and the column order that makes them runs, if any.

    Labels are taken in sorted order and lists as given. A feature that no list
    names forms a group of its own, after the others.
    """
    if isinstance(groups, Integral):
        return np.bincount(np.arange(n_features) // int(groups)), None
    nested = [np.ndim(group) > 0 for group in groups]
    if nested and all(nested):
        labels = _labels_from_lists(list(groups), n_features, names)
    elif any(nested):
        raise ValueError(
            "groups mixes lists with single values; wrap each group in a list."
        )
    elif len(nested) != n_features:
        raise ValueError(
            f"groups has {len(nested)} labels, but X has {n_features} features."
        )
    else:
        labels = np.unique(np.asarray(groups), return_inverse=True)[1]
    order = np.argsort(labels, kind="stable")
    return np.bincount(labels), None if (np.diff(labels) >= 0).all() else order


def _labels_from_lists(
    groups: list[Any], n_features: int, names: Array | None
) -> Array:
    position = {} if names is None else {name: j for j, name in enumerate(names)}
    labels = np.full(n_features, -1)
    for label, group in enumerate(groups):
        if len(group) == 0:
            raise ValueError(f"groups[{label}] is empty.")
        for member in group:
            if isinstance(member, str):
                if member not in position:
                    reason = (
                        "X has no column names"
                        if names is None
                        else "X has no such column"
                    )
                    raise ValueError(
                        f"groups has the unknown name {member!r}: {reason}."
                    )
            elif not isinstance(member, Integral) or isinstance(member, bool):
                raise ValueError(
                    f"groups must list indices or column names, not {member!r}."
                )
            elif not 0 <= int(member) < n_features:
                raise ValueError(
                    f"groups has index {member}, out of range for {n_features} "
                    "features."
                )
            column = position[member] if isinstance(member, str) else int(member)
            if labels[column] >= 0:
                raise ValueError(f"groups overlap: feature {member!r} is listed twice.")
            labels[column] = label
    rest = labels < 0
    labels[rest] = len(groups) + np.arange(rest.sum())
    return labels
