"""The base of the estimators that take ``groups``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._core import Array, Penalty, make_penalty
from .linear import LinearModel
from .parameters import parameter, rules, settings
from .parameters.bounds import parse_bounds
from .parameters.groups import group_weights, parse_groups
from .parameters.names import column_names
from .parameters.solvers import ByModel


@settings
class Grouped(ByModel, LinearModel):
    groups: int | Sequence[Any] | Mapping[Any, Any] | Array | None = parameter(
        1,
        rules.integer(1) | rules.ARRAY | rules.DICT | rules.NONE,
        "Features that enter together: a size, for runs of adjacent ones; a label for "
        "each feature, or for some by column name; or a list or dict of lists of "
        "indices or column names. penalty_weights name the groups, or follow the "
        "sorted labels or the lists. A feature in no group is one of its own, after "
        "the others.",
    )
    sparse_ratio: float = parameter(
        0.0, rules.FRACTION, "The share of plain L1, which makes zeros within a group."
    )

    def _penalty(self, n_features: int) -> tuple[Penalty, Array | None]:
        if self.groups is None:
            return super()._penalty(n_features)
        box, names = parse_bounds(self, n_features), column_names(self)
        groups = parse_groups(self.groups, n_features, names)
        in_runs = (np.diff(groups.numbers) >= 0).all()
        order = None if in_runs else np.argsort(groups.numbers, kind="stable")
        penalty = make_penalty(
            n_features,
            self._l1_share,
            sizes=np.bincount(groups.numbers),
            sparse_ratio=float(self.sparse_ratio),
            weights=group_weights(self.penalty_weights, groups, names),
            box=box if order is None or not box.size else box.take(order, axis=1),
        )
        return penalty, order


class MaybeGrouped(Grouped):
    groups = None
