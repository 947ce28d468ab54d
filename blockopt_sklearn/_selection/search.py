"""Scoring whole paths on held-out folds: what the cross-validated estimators share."""

import copy
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from .._base.compat.bases import with_callbacks
from .._base.data.dask import DaskData
from .._base.data.preparation import total_weight
from .._base.estimator import Estimator
from .._base.failures import warn_if_unconverged
from .._base.linear import LinearModel, penalty_name
from .._base.parameters import rules
from .._base.parameters.common import N_JOBS
from .._base.parameters.declaration import check_parameters, parameter, settings
from .._base.parameters.grid import ALPHAS, EPS
from .._base.parameters.types import Features, Folds
from .._base.predictor import FIT_ATTRIBUTES
from .._base.reporting import Reporter, warn
from .._core import Array, Moments, Training, Workers, merged
from .._distributed.partitions.rows import gathered, is_dask
from .choice import beats_guessing, choose, mean_and_error, still_improving
from .dask_scoring import dask_scorer, search_obstacle
from .delegation import adopt_fit
from .folds import Fold, FoldPath, Scorer, make_folds, mean_model
from .metrics import fold_weight
from .scoring import MSE, FoldScorer, named_scoring

L1_RATIOS = rules.FRACTION | rules.sequence_of(rules.FRACTION)
ALPHAS_PARAMETER = parameter(
    100,
    ALPHAS,
    "The strengths to try, or how many to space geometrically down from alpha_max.",
)
EPS_PARAMETER = parameter(1e-3, EPS, "The ratio of the grid's last alpha to its first.")
SCORING = parameter(
    None,
    rules.instance("str", str) | rules.CALLABLE | rules.NONE,
    "A scikit-learn scorer. By default accuracy or R^2; for the other models minus "
    "their deviance, minus the pinball loss, or their log-likelihood.",
)

SEARCH_ATTRIBUTES = (
    FIT_ATTRIBUTES
    + """\
    alpha_, l1_ratio_ : float
        The chosen penalty.
    alpha_best_, alpha_one_se_ : float
        The alpha of the best mean score, and the strongest within one standard error
        of it. ``alpha_`` is one of these, and all are on its scale.
    cv_alphas_ : ndarray of shape (n_l1_ratios, n_alphas)
        The grid, largest alpha first.
    cv_scores_ : ndarray of shape (n_l1_ratios, n_alphas, n_folds)
        The held-out scores; higher is better.
    cv_weights_ : ndarray of shape (n_folds,)
        What each fold counts for in the mean: 1, or its events under Cox's loss.
    best_index_ : tuple of int
        The position of the chosen penalty in ``cv_alphas_``.
"""
)
_USUAL_FOLDS = 5
#: The parameters of ``fit`` that belong to the model, and not to a splitter or scorer.
_OF_THE_MODEL = "offset", "strata"


@settings
class PathSearch(Estimator):
    """Chooses alpha and l1_ratio by cross-validation, then refits on all the rows."""

    cv: Folds = parameter(
        None,
        rules.integer(2)
        | rules.Rule(
            "splitter or iterable",
            lambda cv: hasattr(cv, "split") or hasattr(cv, "__iter__"),
        )
        | rules.NONE,
        "The folds, as in scikit-learn; five by default, stratified for classifiers.",
    )
    one_standard_error: bool = parameter(
        False,
        rules.BOOL,
        "Choose the strongest penalty whose mean score is within one standard error "
        "of the best.",
    )
    n_jobs: int | None = N_JOBS

    #: Whether the grid holds alpha times the total weight, which is 1 / C.
    _per_weight: ClassVar[bool] = False
    _keeps_models: ClassVar[bool] = False
    #: Whether ``scoring`` is read as by scikit-learn's ``LogisticRegressionCV``, where
    #: ``score`` uses it too.
    _scores_by_scorer: ClassVar[bool] = False
    _how_to_extend: ClassVar[str]
    # It is part of the model, so it is routed here unless that is turned off.
    __metadata_request__fit = {"offset": True}  # noqa: RUF012

    @property
    def _own_grid(self) -> bool:
        """Whether the search, and not the caller, has chosen the strengths."""
        return isinstance(self.alphas, Integral)

    @property
    def _solver_name(self) -> str:
        return self._template()._solver_name

    @property
    def penalty(self) -> Any:
        """The chosen kind of penalty. It tells ``SelectFromModel`` what to keep."""
        return penalty_name(self.l1_ratio_)

    def _template(self) -> LinearModel:
        """Return a new, unfitted estimator to trace the paths of."""
        raise NotImplementedError

    def _with_shared_settings(self, kind: Any) -> Any:
        """Return an estimator with the settings that it shares with the search."""
        names = kind._parameters.keys() & self._parameters.keys()
        names -= {"l1_ratio", "penalty", "verbose"}
        return kind(**{name: getattr(self, name) for name in names})

    def _chosen(self) -> LinearModel:
        """Return a new estimator with the chosen penalty."""
        return self._template().set_params(l1_ratio=self.l1_ratio_, alpha=self.alpha_)

    def _l1_ratios(self) -> Any:
        raise NotImplementedError

    def _grid(self, model: LinearModel, data: Training) -> Array:
        raise NotImplementedError

    def _reported_grids(
        self, grids: Array, model: LinearModel, data: Training
    ) -> Array:
        """Return the grids on the scale of ``alpha_``."""
        return grids.copy()

    def _scoring(self) -> Any:
        return getattr(self, "scoring", MSE)

    def _adopt(
        self,
        best: LinearModel,
        paths: list[list[FoldPath]],
        grids: Array,
        choice: tuple[int, int],
    ) -> None:
        """Set the attributes that are particular to the class."""
        raise NotImplementedError

    def fit(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Cross-validate the path, and refit at the chosen penalty.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), default=None
            Used in the grid, the fits and the scores.
        **params
            ``groups`` for the splitter, and the model's ``offset`` or ``strata``. With
            metadata routing enabled, whatever the splitter and the scorer request. On
            (start, stop, event), ``groups`` stay together for a number of folds too.

        Returns
        -------
        self
        """
        self._fit(X, y, sample_weight, params)
        return self

    @with_callbacks
    def _fit(self, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]) -> None:
        with self._fitting() as workers:
            template = self._template()
            check_parameters(template)
            if is_dask(X) and (obstacle := self._dask_obstacle(template, params)):
                X, y, sample_weight, *values = gathered(
                    obstacle, X, y=y, sample_weight=sample_weight, **params
                )
                params = dict(zip(params, values, strict=True))
            extra = {name: params.pop(name, None) for name in _OF_THE_MODEL}
            extra = {name: value for name, value in extra.items() if value is not None}
            template._check_fit_params(extra)
            n_folds = int(self.cv) if isinstance(self.cv, Integral) else _USUAL_FOLDS
            with template._prepare(
                X, y, sample_weight, n_folds=n_folds, purpose="path", **extra
            ) as data:
                rows = self._weighted(template, data)
                folds, scorer = self._folds(template, X, y, rows, params, workers)
                self._search(template, rows, folds, scorer, workers, X=X, y=y)

    def _weighted(self, template: LinearModel, data: Training) -> Training:
        """Return the rows with the weights that both fits and scores take."""
        return data

    def _choose(self, scores: Array, weights: Array) -> tuple[int, int]:
        return choose(scores, weights, self.one_standard_error)

    def _dask_obstacle(self, model: LinearModel, params: dict[str, Any]) -> str | None:
        if model._dask_refusal:
            return model._dask_obstacle  # those that never gathered will refuse
        others = {name: params[name] for name in params.keys() - set(_OF_THE_MODEL)}
        scoring = named_scoring(self._scoring(), model)
        return search_obstacle(model, self.cv, scoring, others)

    def _folds(
        self,
        model: LinearModel,
        X: Any,
        y: Any,
        data: Training,
        params: dict[str, Any],
        workers: Workers,
    ) -> tuple[list[Fold], Scorer]:
        if isinstance(data, DaskData):
            none, scoring = np.empty(0), named_scoring(self._scoring(), model)
            folds = [Fold(none, none, None, k) for k in range(data.folding.n_folds)]
            return folds, partial(dask_scorer, data, scoring)
        split_params, score_params = self._route(data.sample_weight, params)
        labels = model._labels(data)
        splitter = check_cv(self.cv, labels, classifier=is_classifier(model))
        by_subject = (
            model._loss.is_survival
            and labels.shape[1] == 3
            and "groups" in split_params
        )
        if by_subject and (self.cv is None or isinstance(self.cv, Integral)):
            splitter = GroupKFold(splitter.get_n_splits())
        rows = X if hasattr(X, "shape") else data.X
        splits = list(splitter.split(rows, labels, **split_params))
        scorer = FoldScorer(
            self._scoring(),
            model,
            data,
            labels,
            score_params,
            (X, y),
            self._scores_by_scorer,
        )
        return make_folds(model, data, splits, workers), scorer

    def _search(
        self,
        template: LinearModel,
        data: Training,
        folds: list[Fold],
        scorer: Scorer,
        workers: Workers,
        **given: Any,
    ) -> None:
        ratios = np.ravel(self._l1_ratios()).astype(float).tolist()
        models = [copy.copy(template) for _ in ratios]
        for model, ratio in zip(models, ratios, strict=True):
            vars(model).update(l1_ratio=ratio)
        grids = np.array([self._grid(model, data) for model in models])
        reporter = Reporter(self, self.verbose, len(models) * len(folds), **given)
        paths = [
            [FoldPath(self._per_weight, self._keeps_models) for _ in folds]
            for _ in models
        ]
        # Seeds are drawn here, so that the order in which threads run does not matter.
        jobs = [
            path.follow(model, grid, data, fold, scorer, model._rng())
            for model, grid, row in zip(models, grids, paths, strict=True)
            for fold, path in zip(folds, row, strict=True)
        ]
        for done, _ in enumerate(workers.exhaust(jobs), 1):
            reporter.step(f"path {done} of {len(jobs)}")
        scores = np.array([[path.scores for path in row] for row in paths])
        self.cv_scores_ = scores = scores.transpose(0, 2, 1)
        scoring = named_scoring(self._scoring(), template)
        self.cv_weights_ = weights = np.array(
            [fold_weight(scoring, template, data, fold.test) for fold in folds]
        )
        self.best_index_ = choice = self._choose(scores, weights)
        # A fold without events shows the others' mean, so a plain mean stays finite.
        means = mean_and_error(scores[..., weights > 0], weights[weights > 0])[0]
        scores[..., weights == 0] = means[..., None]
        best = self._best_model(models, grids, paths, choice, data, folds[0], workers)
        flat = [path for row in paths for path in row]
        refit = [best._trace_] if "_trace_" in vars(best) else []
        best._trace_ = merged([path.trace for path in flat] + refit)
        adopt_fit(self, best)
        self.cv_alphas_: Array = self._reported_grids(grids, best, data)
        self.l1_ratio_: Any = best._l1_share
        self.alpha_ = alpha = float(self.cv_alphas_[choice])
        self._adopt(best, paths, grids, choice)
        self._note_both_choices()
        reporter.finish(
            f"chose alpha={alpha:.4g}, l1_ratio={best._l1_share:g}", best._trace_
        )
        row = choice[0]
        if self._own_grid and still_improving(scores[row], weights, grids[row]):
            warn(
                f"The best score of {type(self).__name__} is at the weak end of "
                f"its grid, and still improving. {self._how_to_extend}"
            )
        by_accuracy = scoring == "accuracy" and grids.size > 1 and data.y.ndim == 1
        if by_accuracy and not beats_guessing(scores, *_majority(template, data)):
            warn(
                f"Accuracy cannot tell the models of {type(self).__name__} apart: "
                "none beats always predicting the largest class, so the choice means "
                'little. Pass scoring="neg_log_loss", or "roc_auc".'
            )
        failures = [result for path in flat for result in path.failures]
        warn_if_unconverged(self, failures, sum(path.n_fits for path in flat))

    def _both_choices(self) -> list[tuple[int, int]]:
        """Return the best place in the grid, and that by one standard error."""
        given = self.cv_scores_, self.cv_weights_
        return [choose(*given, by_error) for by_error in (False, True)]

    def _note_both_choices(self) -> None:
        best, simpler = (float(self.cv_alphas_[at]) for at in self._both_choices())
        self.alpha_best_: Any = best
        self.alpha_one_se_: Any = simpler

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "cv_scores_" in state and "alpha_best_" not in state:  # before format 4
            self._note_both_choices()

    def _best_model(
        self,
        models: list[LinearModel],
        grids: Array,
        paths: list[list[FoldPath]],
        choice: tuple[int, int],
        data: Training,
        fold: Fold,
        workers: Workers,
    ) -> LinearModel:
        """Refit on all the rows, from the mean of any kept models of the folds."""
        model = models[choice[0]]
        nearby = [path.models[choice[1]] for path in paths[choice[0]] if path.models]
        total = 1.0 if self._per_weight else total_weight(model, data)
        model.__dict__.update(model._parameters_for(float(grids[choice]), total))
        shape, silent = (model._n_outputs(data), data.n_features), Reporter(None, 0)
        start = mean_model(nearby, *shape) if nearby else None
        if fold.moments:
            data = replace(data, moments=Moments.pooled(fold.moments))
        model._finish(model._solve(data, workers, silent, start), data, silent)
        return model

    def _route(
        self, sample_weight: Array | None, params: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the metadata for the splitter, and for the scorer."""
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        if not get_config()["enable_metadata_routing"]:
            if unknown := sorted(set(params) - {"groups"}):
                raise ValueError(
                    f"fit got {unknown}, which need "
                    "sklearn.set_config(enable_metadata_routing=True)."
                )
            return params, weights
        routed = process_routing(self, "fit", **weights, **params)
        for_scorer = dict(routed.scorer.score) if self._routes_scorer else weights
        return dict(routed.splitter.split), for_scorer

    @property
    def _routes_scorer(self) -> bool:
        return getattr(self, "scoring", None) is not None

    def get_metadata_routing(self) -> Any:
        """Return the router that sends metadata to the splitter and the scorer."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        splitter = self.cv if hasattr(self.cv, "split") else check_cv(None)
        router.add(
            splitter=splitter,
            method_mapping=MethodMapping().add(caller="fit", callee="split"),
        )
        if self._routes_scorer:
            scorer = check_scoring(self._template(), self._scoring())
            mapping = MethodMapping().add(caller="fit", callee="score")
            if self._scores_by_scorer:
                mapping.add(caller="score", callee="score")
            router.add(scorer=scorer, method_mapping=mapping)
        return router


def _majority(model: LinearModel, data: Training) -> tuple[float, int]:
    """Return the largest class's share of the sample weight, and the number of rows."""
    if isinstance(data, DaskData):
        summary = data.summaries[None, False]
        numbers = np.searchsorted(model.classes_, summary.targets)
        return np.bincount(numbers, summary.target_weights).max(), data.n_rows
    masses = np.bincount(data.y, data.weights)
    return masses.max() / masses.sum(), int(np.count_nonzero(data.weights))
