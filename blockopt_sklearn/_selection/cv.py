"""The cross-validated estimators."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._base import rules
from .._base.bases import BaseEstimator, MetaEstimatorMixin
from .._base.linear import (
    CLASSES_ATTRIBUTE,
    FIT_ATTRIBUTES,
    ITERATIONS_ATTRIBUTE,
    LinearModel,
    LinearPredictor,
)
from .._base.parameters import REQUIRED, estimator, leading, parameter, settings
from .._base.prediction import Classifier
from .._base.settings import CLASS_WEIGHT, SOLVER, LinearSettings
from .._base.tasks import RegressionPredictor
from .._base.types import ClassWeight, Features, Scoring, Solver
from .._core import Array, Training, require_memory
from .._distributed.partitions import gathered
from .._estimators.models import ElasticNet, LogisticRegression
from .folds import FoldPath, as_table
from .path import alpha_grid, check_path_estimator
from .scoring import scorer_for
from .search import (
    ALPHAS_PARAMETER,
    EPS_PARAMETER,
    L1_RATIOS,
    SCORING,
    PathSearch,
)

_SEARCH_ATTRIBUTES = (
    FIT_ATTRIBUTES
    + """\
    alpha_, l1_ratio_ : float
        The chosen penalty.
    cv_alphas_ : ndarray of shape (n_l1_ratios, n_alphas)
        The grid, largest alpha first.
    cv_scores_ : ndarray of shape (n_l1_ratios, n_alphas, n_folds)
        The held-out scores; higher is better.
    best_index_ : tuple of int
        The position of the chosen penalty in ``cv_alphas_``.
"""
)
_ESTIMATOR = parameter(
    REQUIRED,
    rules.Rule("estimator", lambda value: True),
    "A linear estimator of this package. Its alpha or C is ignored.",
)


def _settings_for(kind: Any, search: PathSearch) -> Any:
    """Return an estimator with the settings that it shares with a search."""
    names = (kind._parameters.keys() & search._parameters.keys()) - {
        "l1_ratio",
        "verbose",
    }
    return kind(**{name: getattr(search, name) for name in names})


@settings
class _AlphaSearch(PathSearch):
    alphas: int | ArrayLike = ALPHAS_PARAMETER
    eps: float = EPS_PARAMETER

    _how_to_extend = "Lower eps, or pass alphas."

    def _grid(self, model: LinearModel, data: Training) -> Array:
        return alpha_grid(model, data, self.alphas, self.eps)


def _estimator_has(name: str) -> Any:
    return available_if(lambda search: hasattr(search.estimator, name))


@estimator
class PathCV(MetaEstimatorMixin, _AlphaSearch):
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

    _attributes = (
        _SEARCH_ATTRIBUTES
        + ITERATIONS_ATTRIBUTE
        + """\
    alphas_ : ndarray
        ``cv_alphas_``, without its first axis for a single ``l1_ratio``.
    best_estimator_ : estimator
        The refitted estimator, which makes the predictions.
"""
    )

    # An offset is part of the model, so it is routed here unless that is turned off.
    __metadata_request__fit = __metadata_request__score = {"offset": True}  # noqa: RUF012
    __metadata_request__predict = {"offset": True}  # noqa: RUF012

    def _template(self) -> LinearModel:
        check_path_estimator(self.estimator)
        return clone(self.estimator).set_params(warm_start=False)

    def _scoring(self) -> Any:
        return self.scoring or getattr(self.estimator, "_fold_scoring", None)

    def _l1_ratios(self) -> Any:
        return self.estimator.l1_ratio if self.l1_ratio is None else self.l1_ratio

    def _adopt(
        self,
        best: LinearModel,
        paths: list[list[FoldPath]],
        grids: Array,
        choice: tuple[int, int],
    ) -> None:
        self.best_estimator_ = best
        self.alphas_ = grids[0] if len(grids) == 1 else grids

    def _best(self) -> Any:
        check_is_fitted(self)
        return self.best_estimator_

    def predict(self, X: Features, **params: Any) -> Array:
        """Predict with the refitted estimator."""
        return self._best().predict(X, **params)

    def score(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> float:
        """Return the refitted estimator's own score."""
        return self._best().score(X, y, sample_weight=sample_weight, **params)

    @_estimator_has("decision_function")
    def decision_function(self, X: Features) -> Array:
        """Return the refitted classifier's margins."""
        return self._best().decision_function(X)

    @_estimator_has("predict_proba")
    def predict_proba(self, X: Features) -> Array:
        """Return the refitted classifier's probabilities."""
        return self._best().predict_proba(X)

    @_estimator_has("predict_log_proba")
    def predict_log_proba(self, X: Features) -> Array:
        """Return the logarithm of :meth:`predict_proba`."""
        return self._best().predict_log_proba(X)

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.estimator)


@settings
class _SquaredErrorSearch(LinearSettings, RegressionPredictor, _AlphaSearch):
    solver: Solver = SOLVER

    _attributes = (
        _SEARCH_ATTRIBUTES
        + ITERATIONS_ATTRIBUTE
        + """\
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
        The grid, as in scikit-learn.
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
        The held-out mean squared errors.
"""
    )

    def _template(self) -> LinearModel:
        template = _settings_for(ElasticNet, self)
        template._multi_output = False
        return template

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

    l1_ratio: ArrayLike = parameter(
        0.5, L1_RATIOS, "The share of L1 in the penalty, or several to try."
    )


@estimator
class LogisticRegressionCV(LinearSettings, Classifier, LinearPredictor, PathSearch):
    """Logistic regression, with C and l1_ratio chosen by cross-validation.

    With weights s, each fit minimises::

        C * sum_i s_i log_loss(y_i, x_i w + b)
        + l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from blockopt_sklearn import LogisticRegressionCV
    >>> X, y = load_iris(return_X_y=True)
    >>> search = LogisticRegressionCV(l1_ratios=[0.0, 1.0]).fit(X, y)
    >>> search.scores_.shape, bool(search.score(X, y) > 0.95)
    ((5, 2, 10), True)
    """

    Cs: int | ArrayLike = parameter(
        10,
        rules.integer(1) | rules.sequence_of(rules.real(0, ends="(]")),
        "The values of C to try, or how many to space geometrically from 1e-4 to 1e4.",
    )
    l1_ratios: ArrayLike = parameter((0.0,), L1_RATIOS, "The shares of L1 to try.")
    scoring: Scoring = SCORING
    solver: Solver = SOLVER
    class_weight: ClassWeight = CLASS_WEIGHT

    _per_weight = _keeps_models = True
    _how_to_extend = "Pass larger Cs, or standardize=True."
    _attributes = (
        _SEARCH_ATTRIBUTES
        + CLASSES_ATTRIBUTE
        + """\
    C_ : float
        The chosen C.
    Cs_, l1_ratios_ : ndarray
        The values tried, in the order given.
    scores_, n_iter_ : ndarray of shape (n_folds, n_l1_ratios, n_cs)
        The held-out score of each fit, and its iterations.
    coefs_paths_ : ndarray of shape (n_folds, n_l1_ratios, n_cs, n_outputs, n_dof)
        Each fit's coefficients, followed by its intercept if there is one.
"""
    )

    def _template(self) -> LinearModel:
        return _settings_for(LogisticRegression, self)

    def _l1_ratios(self) -> Any:
        return self.l1_ratios

    def _values_of_C(self) -> Array:
        return (
            np.logspace(-4, 4, int(self.Cs))
            if isinstance(self.Cs, Integral)
            else np.array(self.Cs, float)
        )

    def _grid(self, model: LinearModel, data: Training) -> Array:
        return 1.0 / np.sort(self._values_of_C())

    def _adopt(
        self,
        best: LinearModel,
        paths: list[list[FoldPath]],
        grids: Array,
        choice: tuple[int, int],
    ) -> None:
        self.Cs_, self.l1_ratios_ = (
            self._values_of_C(),
            np.array(self.l1_ratios, float, ndmin=1),
        )
        self.C_ = float(np.sort(self.Cs_)[choice[1]])
        ranks = self.Cs_.argsort().argsort()
        self.scores_ = self.cv_scores_.transpose(2, 0, 1)[:, :, ranks]
        by_fold = list(zip(*paths, strict=True))
        n_iters = np.array([[path.n_iters for path in fold] for fold in by_fold])
        self.n_iter_ = np.maximum(n_iters[:, :, ranks], 1)
        self._models_ = [
            path.models[rank] for fold in by_fold for path in fold for rank in ranks
        ]

    @property
    def coefs_paths_(self) -> Array:
        """Every fit's coefficients. They are kept sparse until asked for."""
        check_is_fitted(self)
        n_outputs, n_features = self.coef_.shape
        shape = (len(self._models_), n_outputs, n_features + 1)
        require_memory(
            8.0 * np.prod(shape, dtype=float), "coefs_paths_", "Use fewer Cs or folds."
        )
        table = np.zeros(shape, self.coef_.dtype)
        for place, model in zip(table, self._models_, strict=True):
            place[:] = as_table(model, shape[1:])
        return table.reshape(*self.scores_.shape, *shape[1:])[
            ..., : n_features + bool(self.fit_intercept)
        ]

    def score(
        self, X: Features, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the score that ``scoring`` names: accuracy by default."""
        if self.scoring is None:
            return float(super().score(X, y, sample_weight))
        X, y, sample_weight = gathered(X, y=y, sample_weight=sample_weight)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(scorer_for(self, self.scoring)(self, X, y, **weights))
