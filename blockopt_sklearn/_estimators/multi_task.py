"""Least squares on several targets that share their features."""

from dataclasses import replace
from typing import Any

from sklearn.utils import Tags

from .._base.compat.arguments import (
    ANY_MAX_ITER,
    COPY_X,
    SELECTION,
    Selection,
    path,
)
from .._base.data.schema import Schema
from .._base.parameters import estimator, settings
from .._base.parameters.common import ElasticNetPenalty
from .._base.parameters.groups import grouped_penalty
from .._base.parameters.solvers import ByModel
from .._base.tasks import LinearRegressor
from .._core import Array, Loss, Penalty, Problem, Training, Workers


@settings
class _MultiTask(ElasticNetPenalty, ByModel, LinearRegressor):
    max_iter: int = ANY_MAX_ITER
    copy_X: bool = COPY_X
    selection: Selection = SELECTION

    path = classmethod(path)
    _default_loss = "squared_errors"
    _multi_output = True

    @staticmethod
    def _path_class(several_targets: bool) -> Any:
        return MultiTaskElasticNet

    def _check_target(self, y: Any, n_rows: int, reset: bool) -> Array:
        y = super()._check_target(y, n_rows, reset)
        if y.ndim == 1:
            raise ValueError(
                "A multi-task model needs a column of y for each target. For one "
                "target, use Lasso or ElasticNet, or their searches."
            )
        return y

    def _losses(self, y: Array, weights: Array) -> list[Loss]:
        return [self._loss(y.T, weights, n_outputs=y.shape[1])]

    def _penalty(self, schema: Schema) -> tuple[Penalty, Array | None]:
        return grouped_penalty(self, 1 if self.groups is None else self.groups, schema)

    def _problems(
        self, data: Training, workers: Workers | None = None
    ) -> tuple[list[Problem], float]:
        (problem,), total = super()._problems(data, workers)
        # With one target the norm is L1, which is solved exactly.
        if problem.loss.n_outputs == 1 and problem.penalty.n_groups == data.n_features:
            penalty = problem.penalty._replace(l1=problem.penalty.group, group=0.0)
            problem = replace(problem, penalty=penalty)
        return [problem], total

    def _coefficients(
        self, coef: Array, intercept: Array, data: Training
    ) -> dict[str, Any]:
        dtype = data.dtype
        return {"coef_": coef.astype(dtype), "intercept_": intercept.astype(dtype)}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = False
        return tags


@estimator
class MultiTaskLasso(_MultiTask):
    """The lasso for several targets: a feature enters for all or none.

    With weights s, and w_j the coefficients of feature j, it minimises::

        sum_i s_i |y_i - W x_i - b|^2 / 2 / sum_i s_i
        + alpha * sum_j (l1_ratio * |w_j| + (1 - l1_ratio) / 2 * |w_j|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from blockopt_sklearn import MultiTaskLasso
    >>> X, y = load_linnerud(return_X_y=True)
    >>> MultiTaskLasso(20.0).fit(X, y).coef_.astype(bool).sum(axis=0).tolist()
    [0, 3, 3]
    """


@estimator
class MultiTaskElasticNet(_MultiTask):
    """The elastic net for several targets: a feature enters for all or none.

    With weights s, and w_j the coefficients of feature j, it minimises::

        sum_i s_i |y_i - W x_i - b|^2 / 2 / sum_i s_i
        + alpha * sum_j (l1_ratio * |w_j| + (1 - l1_ratio) / 2 * |w_j|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from blockopt_sklearn import MultiTaskElasticNet
    >>> X, y = load_linnerud(return_X_y=True)
    >>> MultiTaskElasticNet(40.0).fit(X, y).coef_.astype(bool).sum(axis=0).tolist()
    [0, 3, 3]
    """

    l1_ratio = 0.5
