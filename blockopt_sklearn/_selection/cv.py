"""The cross-validated estimators."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base.compat.arguments import (
    ANY_MAX_ITER,
    COPY_X,
    PRECOMPUTE,
    SELECTION,
    Precompute,
    Selection,
    path,
)
from .._base.compat.bases import BaseEstimator
from .._base.data.preparation import path_alphas
from .._base.linear import LinearModel
from .._base.parameters import rules
from .._base.parameters.common import CATEGORICAL_FEATURES, SOLVER
from .._base.parameters.declaration import (
    REQUIRED,
    estimator,
    leading,
    parameter,
    settings,
)
from .._base.parameters.types import CategoricalFeatures, Scoring, Solver
from .._base.prediction import Regressor
from .._base.predictor import ITERATIONS_ATTRIBUTE, LinearPredictor
from .._core import Array, Training
from .._estimators.models import ElasticNet
from .._estimators.multi_task import MultiTaskElasticNet
from .delegation import Delegating
from .folds import FoldPath
from .search import (
    ALPHAS_PARAMETER,
    EPS_PARAMETER,
    L1_RATIOS,
    SCORING,
    SEARCH_ATTRIBUTES,
    PathSearch,
)
from .wrappers import Wrapper, path_model

_SHARES = parameter(
    0.5, L1_RATIOS, "The share of L1 in the penalty, or several to try."
)
_ESTIMATOR = parameter(
    REQUIRED,
    rules.Rule("estimator", lambda value: True),
    "A linear estimator of this package, perhaps in Reweighted or Relaxed. Its alpha "
    "or C is ignored.",
)


@settings
class _AlphaSearch(PathSearch):
    alphas: int | ArrayLike = ALPHAS_PARAMETER
    eps: float = EPS_PARAMETER

    _how_to_extend = "Lower eps, or pass alphas."

    def _grid(self, model: LinearModel, data: Training) -> Array:
        return path_alphas(model, data, self.alphas, self.eps)


@estimator
class PathCV(Delegating, _AlphaSearch):
    """Choose the penalty of any linear estimator of this package by cross-validation.

    The estimator's objective is minimised along a path of ``alpha`` on each training
    fold. The alpha with the best mean held-out score is refitted on all the rows.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import GroupLasso, PathCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> search = PathCV(GroupLasso(groups=2), alphas=20).fit(X, y)
    >>> search.cv_scores_.shape, round(search.score(X, y), 1)
    ((1, 20, 5), 0.5)
    """

    estimator: BaseEstimator = leading(declared=_ESTIMATOR, kw_only=False)
    l1_ratio: ArrayLike | None = parameter(
        None,
        L1_RATIOS | rules.NONE,
        "The values to try; by default the estimator's own.",
    )
    scoring: Scoring = SCORING
    categorical_features: CategoricalFeatures = parameter(
        "auto",
        CATEGORICAL_FEATURES.rule,
        'The columns that are factors. "auto" leaves that to the estimator.',
    )

    _attributes = (
        SEARCH_ATTRIBUTES
        + ITERATIONS_ATTRIBUTE
        + """\
    alphas_ : ndarray
        ``cv_alphas_``, without its first axis for a single ``l1_ratio``.
    best_estimator_ : estimator
        The refitted estimator, which makes the predictions.
"""
    )

    def _template(self) -> LinearModel:
        model = path_model(self.estimator)
        model.warm_start = False
        if self.l1_ratio is not None and "l1_ratio" not in model._parameters:
            raise ValueError(f"{type(model).__name__} has no l1_ratio to try.")
        if not rules.AUTO.accepts(self.categorical_features):
            model.categorical_features = self.categorical_features
        return model

    def _scoring(self) -> Any:
        return self.scoring or self._template()._fold_scoring

    def _l1_ratios(self) -> Any:
        return self._template()._l1_share if self.l1_ratio is None else self.l1_ratio

    def _adopt(
        self,
        best: LinearModel,
        paths: list[list[FoldPath]],
        grids: Array,
        choice: tuple[int, int],
    ) -> None:
        self.best_estimator_: Any = best
        if isinstance(self.estimator, Wrapper):
            wrapper = clone(self.estimator).set_params(estimator=clone(best))
            self.best_estimator_ = wrapper._holding(best)
        self.alphas_ = grids[0] if len(grids) == 1 else grids

    def _chosen(self) -> LinearModel:
        return clone(self.best_estimator_)

    def _fitted(self) -> Any:
        check_is_fitted(self)
        return self.best_estimator_


@settings
class _SquaredErrorSearch(Regressor, LinearPredictor, _AlphaSearch):
    solver: Solver = SOLVER
    max_iter: int = ANY_MAX_ITER
    copy_X: bool = COPY_X
    selection: Selection = SELECTION

    path = classmethod(path)

    _attributes = (
        SEARCH_ATTRIBUTES
        + ITERATIONS_ATTRIBUTE
        + """\
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
        The grid, as in scikit-learn.
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        The held-out mean squared errors.
"""
    )

    def _template(self) -> LinearModel:
        template = self._with_shared_settings(ElasticNet)
        template._multi_output = False
        return template

    _path_class = staticmethod(ElasticNet._path_class)

    def _l1_ratios(self) -> Any:
        return getattr(self, "l1_ratio", 1.0)

    def _adopt(
        self,
        best: LinearModel,
        paths: list[list[FoldPath]],
        grids: Array,
        choice: tuple[int, int],
    ) -> None:
        one_grid = len(grids) == 1 or not isinstance(self.alphas, Integral)
        self.alphas_ = grids[0] if one_grid else grids
        self.mse_path_ = np.squeeze(-self.cv_scores_)


@estimator
class LassoCV(_SquaredErrorSearch):
    """The lasso, with alpha chosen by cross-validated mean squared error.

    With weights s, each fit minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i + alpha * |w|_1

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import LassoCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> round(LassoCV().fit(X, y).alpha_, 4)
    0.0038
    """

    precompute: Precompute = PRECOMPUTE

    _path_l1_ratio = 1.0


@estimator
class ElasticNetCV(_SquaredErrorSearch):
    """The elastic net, with its penalty chosen by cross-validated mean squared error.

    With weights s, each fit minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import ElasticNetCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> ElasticNetCV(l1_ratio=[0.5, 1.0]).fit(X, y).l1_ratio_
    1.0
    """

    l1_ratio: ArrayLike = _SHARES
    precompute: Precompute = PRECOMPUTE


class _MultiTaskSearch(_SquaredErrorSearch):
    def _template(self) -> LinearModel:
        return self._with_shared_settings(MultiTaskElasticNet)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags


@estimator
class MultiTaskLassoCV(_MultiTaskSearch):
    """The multi-task lasso, tuned by cross-validated mean squared error.

    With weights s, and w_j the coefficients of feature j, each fit minimises::

        sum_i s_i |y_i - W x_i - b|^2 / 2 / sum_i s_i
        + alpha * sum_j |w_j|

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from blockopt_sklearn import MultiTaskLassoCV
    >>> X, y = make_regression(n_features=20, n_targets=3, noise=50.0, random_state=0)
    >>> search = MultiTaskLassoCV(eps=1e-4, alphas=20).fit(X, y)
    >>> search.coef_.shape, search.mse_path_.shape
    ((3, 20), (20, 5))
    """

    _path_l1_ratio = 1.0


@estimator
class MultiTaskElasticNetCV(_MultiTaskSearch):
    """The multi-task elastic net, tuned by cross-validated mean squared error.

    With weights s, and w_j the coefficients of feature j, each fit minimises::

        sum_i s_i |y_i - W x_i - b|^2 / 2 / sum_i s_i
        + alpha * sum_j (l1_ratio * |w_j| + (1 - l1_ratio) / 2 * |w_j|^2)

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from blockopt_sklearn import MultiTaskElasticNetCV
    >>> X, y = make_regression(n_features=20, n_targets=3, noise=50.0, random_state=0)
    >>> search = MultiTaskElasticNetCV(eps=1e-4, alphas=20).fit(X, y)
    >>> search.coef_.shape, search.mse_path_.shape
    ((3, 20), (20, 5))
    """

    l1_ratio: ArrayLike = _SHARES
