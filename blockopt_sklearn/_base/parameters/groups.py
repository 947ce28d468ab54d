"""From the ways users name groups to their penalty."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..._core import Array, Penalty, make_penalty
from ..._distributed.partitions.lineage import is_frame
from ..data.schema import Schema
from ..data.validation import check_weights
from .bounds import parse_bounds
from .names import as_mapping, feature_weights


class Groups(NamedTuple):
    #: Each feature's group, counted from zero.
    numbers: Array
    #: What the caller calls the first groups. Any further ones are single features.
    labels: list[Any]


def grouped_penalty(
    model: Any, groups: Any, schema: Schema
) -> tuple[Penalty, Array | None]:
    """Return a model's penalty on some groups, and the order of its columns."""
    numbers, weights = _numbers_and_weights(model, groups, schema)
    order = (
        None if (np.diff(numbers) >= 0).all() else np.argsort(numbers, kind="stable")
    )
    used, sizes = np.unique(numbers, return_counts=True)  # a reference may empty one
    box = parse_bounds(model, schema)
    penalty = make_penalty(
        schema.n_coefficients,
        model._l1_share,
        sizes=sizes,
        sparse_ratio=float(getattr(model, "sparse_ratio", 0.0)),
        weights=None if weights is None else weights[used],
        box=box if order is None or not box.size else box.take(order, axis=1),
    )
    return penalty, order


def _numbers_and_weights(
    model: Any, groups: Any, schema: Schema
) -> tuple[Array, Array | None]:
    """Return each coefficient's group, and each group's weight if any are given."""
    names, weights = list(schema.names), model.penalty_weights
    if schema.factors and isinstance(groups, Integral) and groups == 1:
        return np.arange(schema.n_coefficients), feature_weights(model, schema)
    # A size counts levels, as on the one-hot matrix, and so may a list of labels.
    is_list = isinstance(groups, list | tuple | np.ndarray)
    is_list = is_list and len(groups) == schema.owners.size != schema.n_columns
    by_terms = isinstance(groups, Integral) or (is_list and np.ndim(groups[0]) == 0)
    if schema.factors and by_terms:
        parsed = parse_groups(groups, schema.owners.size, names := schema.term_names())
        return parsed.numbers[schema.kept], group_weights(weights, parsed, names)
    count = schema.n_columns
    parsed = parse_groups(1 if isinstance(groups, str) else groups, count, names)
    numbers = parsed.numbers[schema.owners[schema.kept]]
    return numbers, group_weights(weights, parsed, names)


def parse_groups(groups: Any, n_features: int, names: list[str]) -> Groups:
    """Take labels in sorted order, lists as given, and then each feature left over."""
    if isinstance(groups, Integral):
        numbers = np.arange(n_features) // int(groups)
        return Groups(numbers, list(range(numbers[-1] + 1)))
    has_keys = isinstance(groups, Mapping) or is_frame(groups)
    entries = [entry for _, entry in groups.items()] if has_keys else list(groups)
    nested = [np.ndim(entry) > 0 for entry in entries]
    if nested and all(nested):
        labels = list(groups.keys() if has_keys else range(len(entries)))
        return Groups(_numbers_from_lists(entries, n_features, names), labels)
    if any(nested):
        raise ValueError(
            "groups mixes lists with single values; wrap each group in a list."
        )
    named = as_mapping(groups, "groups", names)
    if named is None and len(entries) != n_features:
        raise ValueError(
            f"groups has {len(entries)} labels, but X has {n_features} features."
        )
    distinct, numbers = np.unique(np.asarray(entries), return_inverse=True)
    if named is not None:
        columns = np.array(list(named), object)
        lists = [columns[numbers == number] for number in range(distinct.size)]
        numbers = _numbers_from_lists(lists, n_features, names)
    return Groups(numbers, distinct.tolist())


def group_weights(weights: Any, groups: Groups, names: list[str]) -> Array | None:
    """Return a weight for each group. By name, a column stands for its group."""
    if weights is None:
        return None
    setting, count = "penalty_weights", int(groups.numbers.max()) + 1
    known = dict(zip(names, groups.numbers.tolist(), strict=False))
    known |= {label: number for number, label in enumerate(groups.labels)}
    by_label = is_frame(weights) and set(weights.index) == set(groups.labels)
    named = as_mapping(weights.to_dict() if by_label else weights, setting, list(known))
    if named is not None:
        found: dict[int, float] = {}
        for key, weight in named.items():
            if known[key] in found and found[known[key]] != weight:
                raise ValueError(f"{setting} gives the group of {key!r} two weights.")
            found[known[key]] = weight
        weights = [found.get(number, 1.0) for number in range(count)]
    elif np.shape(weights) == (len(groups.labels),):
        weights = [*weights, *[1.0] * (count - len(groups.labels))]
    return check_weights(weights, count, setting).copy()


def _numbers_from_lists(groups: list[Any], n_features: int, names: list[str]) -> Array:
    position = {name: j for j, name in enumerate(names)}
    labels = np.full(n_features, -1)
    for label, group in enumerate(groups):
        if len(group) == 0:
            raise ValueError(f"groups[{label}] is empty.")
        for member in group:
            if isinstance(member, str):
                if member not in position:
                    reason = (
                        "X has no such column" if names else "X has no column names"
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
