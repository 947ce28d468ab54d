"""Ridges that choose their own alpha: by leaving out each row, or by folds."""

from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from .._base.compat.bases import RegressorMixin
from .._base.data.dask import DaskData
from .._base.linear import LinearModel
from .._base.parameters import estimator, parameter, rules, settings
from .._base.parameters.common import CLASS_WEIGHT
from .._base.parameters.declaration import NO_EFFECT, leading
from .._base.parameters.types import ClassWeight, Folds, Scoring
from .._base.prediction import Classifier, Regressor
from .._base.predictor import (
    CLASSES_ATTRIBUTE,
    FIT_ATTRIBUTES,
    ITERATIONS_ATTRIBUTE,
    LinearPredictor,
)
from .._base.reporting import Reporter
from .._base.ridge import RIDGE_MAX_ITER, RIDGE_TOL
from .._core import Array, Training, Workers
from .._estimators.ridge import Ridge, RidgeClassifier
from .choice import mean_and_error, scored_folds
from .delegation import adopt_fit
from .folds import Fold, FoldPath
from .leave_one_out import LeftOutScorer
from .search import SCORING, PathSearch

_ALPHAS = parameter(
    (0.1, 1.0, 10.0),
    rules.POSITIVE | rules.ARRAY,
    "The strengths to try. Of those that score alike, the first is chosen.",
)
_OWN_ATTRIBUTES = """\
    alpha_ : float or ndarray
        The chosen strength, or each target's.
    alpha_best_, alpha_one_se_ : float or ndarray
        The same, and the strongest within one standard error of it. That is NaN for
        leave-one-out with a ``scoring``, which has no standard error.
    best_score_ : float or ndarray
        Its held-out score.
    cv_results_ : ndarray of shape (n_samples, [n_targets,] n_alphas)
        With ``store_cv_results``, each row's weighted squared error when it is left
        out; with ``scoring`` too, its prediction.
"""
_OF_ONE_KIND_OF_SEARCH = (
    "cv_results_", "cv_scores_", "cv_alphas_", "cv_weights_", "best_index_",
)  # fmt: skip


@settings
class _RidgeSearch(PathSearch, LinearPredictor):
    alphas: float | ArrayLike = leading(
        declared=_ALPHAS, default=(0.1, 1.0, 10.0), kw_only=False
    )
    cv: Folds = parameter(
        None,
        PathSearch.cv.rule,  # type: ignore[union-attr]
        "The folds, as in scikit-learn. None leaves out one row at a time, which is "
        "exact and takes one factorisation.",
    )
    scoring: Scoring = parameter(
        None,
        SCORING.rule,
        "A scikit-learn scorer. By default minus the mean squared error if cv is None, "
        "and else R^2 or accuracy.",
    )
    # None is its default in scikit-learn 1.6.
    store_cv_results: bool | None = parameter(
        False, rules.BOOL | rules.NONE, "Keep ``cv_results_``. It needs cv=None."
    )

    tol: float = RIDGE_TOL
    max_iter: int | None = RIDGE_MAX_ITER  # type: ignore[assignment]

    _without = (
        "one_standard_error", "positive", "lower_bounds", "upper_bounds",
        "penalty_weights", "groups", "random_state",
    )  # fmt: skip
    _positional = ("alphas",)
    _per_weight, _own_grid, penalty = True, False, "l2"
    _kind: ClassVar[Any]

    def _template(self) -> LinearModel:
        return self._with_shared_settings(self._kind)

    def _chosen(self) -> LinearModel:
        return self._template().set_params(alpha=self.alpha_)

    def _l1_ratios(self) -> float:
        return 0.0

    def _alphas(self) -> Array:
        given: Any = self.alphas
        values = [given] if isinstance(given, Real) else list(given)
        if not values:
            raise ValueError("alphas is empty.")
        rule = rules.POSITIVE if self.cv is None else rules.real(0)
        for number, value in enumerate(values):
            if not rule.accepts(value):
                limit = "> 0.0" if self.cv is None else ">= 0.0"
                raise ValueError(
                    f"alphas[{number}] == {value}, must be {limit}. Each is a finite "
                    "number."
                )
        return np.array(values, float)

    def _grid(self, model: LinearModel, data: Training) -> Array:
        return -np.sort(-self._alphas())

    def _dask_obstacle(self, model: LinearModel, params: dict[str, Any]) -> str | None:
        if self.cv is None:
            raise ValueError(
                f"{type(self).__name__} cannot leave out single rows on Dask. Set cv "
                "to a number of folds, or call compute() on the data first."
            )
        return super()._dask_obstacle(model, params)

    def _folds(
        self,
        model: LinearModel,
        X: Any,
        y: Any,
        data: Training,
        params: dict[str, Any],
        workers: Workers,
    ) -> tuple[list[Fold], Any]:
        for name in _OF_ONE_KIND_OF_SEARCH:
            vars(self).pop(name, None)
        if self.cv is None:
            for_scorer = self._route(data.sample_weight, params)[1]
            return [], LeftOutScorer(self, model, data, for_scorer)
        for name in ("store_cv_results", "alpha_per_target"):
            if getattr(self, name, False):
                raise ValueError(f"cv!=None and {name}=True are incompatible.")
        return super()._folds(model, X, y, data, params, workers)

    def _search(
        self,
        template: Any,
        data: Training,
        folds: list[Fold],
        scorer: Any,
        workers: Workers,
        **given: Any,
    ) -> None:
        if self.cv is not None:
            return super()._search(template, data, folds, scorer, workers, **given)
        alphas, reporter = self._alphas(), Reporter(self, self.verbose, **given)
        solvers, total = template._stages(data, workers, None)
        scores, errors, results = scorer.scores(solvers[0], alphas / total)
        if np.isnan(scores).all(axis=0).any():
            raise ValueError("Every leave-one-out score is NaN.")
        best = np.nanargmax(scores, axis=0)
        self.alpha_, self.best_score_ = alphas[best], np.nanmax(scores, axis=0)
        limits = np.take_along_axis(scores - errors, best[None], axis=0)
        strongest = np.where((scores >= limits).T, alphas, 0.0).max(axis=-1)
        self.alpha_best_ = self.alpha_
        self.alpha_one_se_ = np.where(strongest > 0, strongest, np.nan)[()]
        if results is not None:
            self.cv_results_ = results
        silent, template.alpha = Reporter(None, 0), self.alpha_
        fits = template._results(solvers, self.alpha_ / total, None, workers)
        template._finish(fits, data, silent)
        adopt_fit(self, template)
        reporter.finish(f"chose alpha={np.round(self.alpha_, 6)}", template._trace_)
        return None

    def _choose(self, scores: Array, weights: Array) -> tuple[int, int]:
        super()._choose(scores, weights)  # it refuses scores that are all NaN
        means = mean_and_error(*scored_folds(scores[0], weights))[0]
        places = np.searchsorted(-np.sort(self._alphas())[::-1], -self._alphas())
        self.best_score_ = float(np.nanmax(means))
        return 0, int(places[np.nanargmax(means[places])])

    def _both_choices(self) -> list[tuple[int, int]]:
        return [self.best_index_, super()._both_choices()[1]]

    def _adopt(
        self,
        best: LinearModel,
        paths: list[list[FoldPath]],
        grids: Array,
        choice: tuple[int, int],
    ) -> None:
        del self.l1_ratio_


@estimator
class RidgeCV(RegressorMixin, _RidgeSearch):
    """:class:`Ridge`, with the alpha that predicts held-out rows best.

    With weights s, it minimises::

        (sum_i s_i (y_i - x_i w - b)^2 + alpha_ * |w|^2) / 2 / sum_i s_i

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import RidgeCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> float(RidgeCV([0.001, 0.01, 0.1, 1.0]).fit(X, y).alpha_)
    0.01
    """

    alpha_per_target: bool = parameter(
        False, rules.BOOL, "Choose an alpha for each column of y. It needs cv=None."
    )
    gcv_mode: Literal["auto", "svd", "eigen"] | None = parameter(
        None, rules.one_of("auto", "svd", "eigen") | rules.NONE, NO_EFFECT
    )

    predict, score = Regressor.predict, Regressor.score
    _kind = Ridge
    _attributes = FIT_ATTRIBUTES + ITERATIONS_ATTRIBUTE + _OWN_ATTRIBUTES

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


@estimator
class RidgeClassifierCV(Classifier, _RidgeSearch):
    """:class:`RidgeClassifier`, with the alpha that predicts held-out rows best.

    With weights s and targets of -1 and 1, it minimises for each class or label::

        (sum_i s_i (y_i - x_i w - b)^2 + alpha_ * |w|^2) / 2 / sum_i s_i

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from blockopt_sklearn import RidgeClassifierCV
    >>> X, y = load_digits(return_X_y=True)
    >>> round(RidgeClassifierCV([1e1, 1e3, 1e5]).fit(X, y).score(X, y), 2)
    0.95
    """

    class_weight: ClassWeight = CLASS_WEIGHT

    _kind, _default_loss = RidgeClassifier, "squared_error"
    _attributes = (
        FIT_ATTRIBUTES + ITERATIONS_ATTRIBUTE + CLASSES_ATTRIBUTE + _OWN_ATTRIBUTES
    )

    def _weighted(self, template: Any, data: Training) -> Training:
        """As in scikit-learn, the class weights count in the scores too."""
        if self.class_weight is None or isinstance(data, DaskData):
            return data
        weights, template.class_weight = template._row_weights(data), None
        return replace(data, sample_weight=weights)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags
