"""Estimators named after their model, with a choice of solver."""

from dataclasses import replace
from typing import Any, Literal, Self

from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED

from .._base.compat.arguments import (
    ANY_MAX_ITER,
    COPY_X,
    ONLY_AUTO,
    PRECOMPUTE,
    SELECTION,
    SOLVER_OPTIONS,
    LikeTheirLogistic,
    Precompute,
    ProgramSolver,
    Selection,
    path,
    reports_l1_penalty,
)
from .._base.grouped import MaybeGrouped
from .._base.linear import OWN_LOSS
from .._base.parameters import estimator, parameter, rules, settings
from .._base.parameters.common import EPSILON, ElasticNetPenalty
from .._base.parameters.solvers import ByModel
from .._base.parameters.types import Features, Solver
from .._base.reporting import metadata_for_hooks
from .._base.tasks import LinearClassifier, LinearRegressor
from .multi_task import MultiTaskElasticNet


@settings
class _LeastSquares(ElasticNetPenalty, ByModel, LinearRegressor):
    max_iter: int = ANY_MAX_ITER
    copy_X: bool = COPY_X
    selection: Selection = SELECTION
    precompute: Precompute = replace(PRECOMPUTE, default=False)

    path = classmethod(path)
    _multi_output = True
    __metadata_request__fit = {"check_input": UNUSED}  # noqa: RUF012

    def fit(  # type: ignore[override]
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        check_input: bool = True,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. ``offset`` is a known part of the predictions.

        ``check_input`` has no effect: the input is always checked.
        """
        self._fit(X, y, sample_weight, offset=offset)
        return self

    @staticmethod
    def _path_class(several_targets: bool) -> Any:
        return MultiTaskElasticNet if several_targets else ElasticNet


@estimator
class Lasso(_LeastSquares):
    """Least squares with an L1 penalty. Columns of y are fitted one by one.

    With weights s, it minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import Lasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = Lasso(1.0).fit(X, y)
    >>> model.converged_, model.coef_.nonzero()[0].tolist()
    (True, [2, 3, 8])
    """


@estimator
class ElasticNet(_LeastSquares):
    """Least squares with L1 and L2 penalties. Columns of y are fitted one by one.

    With weights s, it minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import ElasticNet
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = ElasticNet(0.001).fit(X, y)
    >>> model.converged_, round(model.score(X, y), 1)
    (True, 0.5)
    """

    l1_ratio = 0.5


@reports_l1_penalty
@estimator
class LogisticRegression(LikeTheirLogistic, ByModel, LinearClassifier):  # type: ignore[misc]
    """Logistic regression with an elastic-net penalty.

    With weights s, it minimises the logistic (for three or more classes, multinomial)
    objective::

        (sum_i s_i log_loss(y_i, x_i w + b)
         + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)) / sum_i s_i

    where ``alpha = 1 / C``.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from blockopt_sklearn import LogisticRegression
    >>> X, y = load_wine(return_X_y=True)
    >>> model = LogisticRegression(l1_ratio=1.0).fit(X, y)
    >>> model.converged_, bool(model.score(X, y) > 0.95)
    (True, True)
    """

    def fit(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), default=None
            An integer weight acts like repeating the row.
        offset : array-like of shape (n_samples,), default=None
            A known part of the log odds, for two classes.
        **params
            With metadata routing enabled, whatever the callbacks request.

        Returns
        -------
        self
        """
        if params:
            metadata_for_hooks(self, params)  # it refuses what no callback requests
        self._fit(X, y, sample_weight, offset=offset, for_callbacks=params)
        return self


@estimator
class HuberElasticNet(ElasticNetPenalty, ByModel, LinearRegressor):
    """Regression that resists outliers in y, with an elastic-net penalty.

    With weights s, it minimises::

        sum_i s_i huber(y_i - x_i w - b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where huber(r) is r^2 / 2 up to ``|r| = epsilon``, and linear beyond.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import HuberElasticNet
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = HuberElasticNet(0.001, epsilon=50.0).fit(X, y)
    >>> model.converged_, round(model.score(X, y), 1)
    (True, 0.5)
    """

    l1_ratio = 0.5
    epsilon: float = EPSILON

    _default_loss = "huber"


@estimator
class QuantileRegressor(ElasticNetPenalty, MaybeGrouped, LinearRegressor):
    """Regression for a quantile of y, with an elastic-net penalty.

    With weights s, residuals ``r_i = y_i - x_i w - b`` and q = quantile, it minimises::

        sum_i s_i max(q r_i, (q - 1) r_i) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import QuantileRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = QuantileRegressor(0.001, quantile=0.9).fit(X, y)
    >>> model.converged_, round(float((y < model.predict(X)).mean()), 1)
    (True, 0.9)
    """

    quantile: float = parameter(0.5, rules.OPEN_FRACTION, "The level to predict.")
    solver: Literal[Solver, ProgramSolver] = ONLY_AUTO  # type: ignore[assignment]
    max_iter: int = ANY_MAX_ITER
    solver_options: dict[str, Any] | None = SOLVER_OPTIONS

    _default_loss = "quantile"
    _fold_scoring = OWN_LOSS

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # the default alpha leaves little
        return tags
