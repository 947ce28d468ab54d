"""Estimators that keep or drop whole groups of features."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from .._base import rules
from .._base.groups import parse_groups
from .._base.linear import LinearModel
from .._base.parameters import estimator, parameter, settings
from .._base.settings import ElasticNetPenalty, InversePenalty
from .._base.solvers import ByModel
from .._base.tasks import LinearClassifier, LinearRegressor
from .._core import Array, Penalty, make_penalty


@settings
class _Grouped(ByModel, LinearModel):
    groups: int | Sequence[Any] | Array = parameter(
        1,
        rules.integer(1) | rules.ARRAY,
        "A size, for runs of adjacent features; a label for each feature; or a list "
        "of lists of indices or column "
        "names. penalty_weights follow the sorted labels, or the lists. A feature in "
        "no list is a group of its own, after the others.",
    )
    sparse_ratio: float = parameter(
        0.0, rules.FRACTION, "The share of plain L1, which makes zeros within a group."
    )

    def _penalty(self, n_features: int) -> tuple[Penalty, Array | None]:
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
            positive=self.positive,
        )
        return penalty, order


@estimator
class GroupLasso(ElasticNetPenalty, _Grouped, LinearRegressor):
    """Least squares with a penalty that selects groups of features.

    With weights s, it minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where, with ``r = sparse_ratio``, ``|w|_1`` stands for
    ``(1 - r) sum_g sqrt(size_g) |w_g| + r |w|_1``.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import GroupLasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = GroupLasso(1.0, groups=2).fit(X, y)
    >>> model.converged_, model.coef_.nonzero()[0].tolist()
    (True, [2, 3, 8, 9])
    """


@estimator
class GroupLogisticRegression(InversePenalty, _Grouped, LinearClassifier):
    """Logistic regression with a penalty that selects groups of features.

    With weights s, it minimises the logistic (for three or more classes, multinomial)
    objective::

        sum_i s_i log_loss(y_i, x_i w + b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where ``alpha = 1 / (C * sum_i s_i)``.
    With ``r = sparse_ratio``, ``|w|_1`` stands for
    ``(1 - r) sum_g sqrt(size_g) |w_g| + r |w|_1``; a group spans all the classes.
    Set ``l1_ratio`` above its default of 0, or no group is dropped.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from blockopt_sklearn import GroupLogisticRegression
    >>> X, y = load_wine(return_X_y=True)
    >>> model = GroupLogisticRegression(groups=3, l1_ratio=1.0).fit(X, y)
    >>> model.converged_, bool(model.score(X, y) > 0.95)
    (True, True)
    """
