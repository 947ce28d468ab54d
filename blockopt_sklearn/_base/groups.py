"""The group penalty: from the ways users name groups to runs of adjacent columns."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, cast

import numpy as np

from .._core import Array, Penalty, make_penalty
from . import rules
from .bounds import parse_bounds
from .linear import LinearModel
from .parameters import parameter, settings
from .solvers import ByModel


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


@settings
class Grouped(ByModel, LinearModel):
    groups: int | Sequence[Any] | Array | None = parameter(
        1,
        rules.integer(1) | rules.ARRAY | rules.NONE,
        "Features that enter together: a size, for runs of adjacent ones; a label for "
        "each feature; or a list of lists of indices or column names. penalty_weights "
        "follow the sorted labels, or the lists. A feature in no list is a group of "
        "its own, after the others.",
    )
    sparse_ratio: float = parameter(
        0.0, rules.FRACTION, "The share of plain L1, which makes zeros within a group."
    )

    def _penalty(self, n_features: int) -> tuple[Penalty, Array | None]:
        if self.groups is None:
            return super()._penalty(n_features)
        box = parse_bounds(self, n_features)
        sizes, order = parse_groups(
            self.groups, n_features, getattr(self, "feature_names_in_", None)
        )
        # With lists, the features in none of them may be left without a weight.
        count, groups = sizes.size, cast(Any, self.groups)
        listed = not np.isscalar(groups) and np.ndim(next(iter(groups))) > 0
        if listed and np.shape(cast(Any, self.penalty_weights)) == (len(groups),):
            count = len(groups)
        weights = self._penalty_weights(count)
        penalty = make_penalty(
            n_features,
            self._l1_share,
            sizes=sizes,
            sparse_ratio=float(self.sparse_ratio),
            weights=None
            if weights is None
            else np.append(weights, np.ones(sizes.size - count)),
            box=box if order is None or not box.size else box.take(order, axis=1),
        )
        return penalty, order


class MaybeGrouped(Grouped):
    groups = None
