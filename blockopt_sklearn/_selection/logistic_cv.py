"""Cross-validated logistic regression."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.validation import check_is_fitted

from .._base.compat.arguments import (
    DEFAULT_RATIOS,
    RETIRED,
    LikeTheirLogisticSearch,
    Retired,
    l1_share,
    legacy_axes,
    legacy_by_class,
    reports_l1_penalty,
    uses_alpha,
)
from .._base.data.preparation import total_weight
from .._base.data.validation import check_offset
from .._base.linear import LinearModel
from .._base.parameters import estimator, parameter, rules
from .._base.parameters.common import CLASS_WEIGHT
from .._base.parameters.grid import ALPHAS, require_room_for_grid
from .._base.parameters.types import ClassWeight, Features, Scoring
from .._base.prediction import Classifier, row_weights, warn_if_offset_lacks
from .._base.predictor import CLASSES_ATTRIBUTE, LinearPredictor
from .._base.reporting import warn
from .._core import Array, Training, Workers, require_memory
from .._distributed.partitions.rows import gathered, is_dask, map_partitions
from .._estimators.models import LogisticRegression
from .choice import choose
from .folds import Fold, FoldPath, as_table, mean_model
from .scoring import carrying, scorer_for
from .search import L1_RATIOS, SCORING, SEARCH_ATTRIBUTES, PathSearch

_USUAL_CS = 10
_ALPHAS = "alpha_", "alpha_best_", "alpha_one_se_"


def _on_doubtful_scale(name: str) -> Any:
    """Return an attribute that warns its reader if it is not 1 / C."""
    inverse = name.replace("alpha", "C")

    def read(search: Any) -> float:
        if name not in vars(search):
            raise AttributeError(
                f"This {type(search).__name__} has no {name} before fit."
            )
        if search.alphas is None:
            warn(
                f"This search was not given alphas, so its {name} is 1 / ({inverse} * "
                "total weight). That differs from scikit-learn's alpha_, and from the "
                f"alpha of LogisticRegression, which are 1 / C. Read {inverse}, or "
                "pass alphas=10."
            )
        return vars(search)[name]

    return property(read, lambda search, alpha: vars(search).update({name: alpha}))


def _inverse(values: Any) -> Array:
    """Turn C into alpha, or alpha into C. No penalty is zero, and infinity."""
    with np.errstate(divide="ignore"):
        return 1.0 / np.asarray(values, float)


@reports_l1_penalty
@estimator
class LogisticRegressionCV(
    LikeTheirLogisticSearch, Classifier, LinearPredictor, PathSearch
):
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

    Cs: int | ArrayLike | Retired = parameter(
        _USUAL_CS,
        rules.integer(1) | rules.sequence_of(rules.real(0, ends="(]")) | RETIRED,
        "The values of C to try, or how many to space geometrically from 1e-4 to 1e4.",
    )
    alphas: int | ArrayLike | None = parameter(
        None,
        ALPHAS | rules.NONE,
        "The values of 1 / C, or their number, as scikit-learn has them from 1.10 on. "
        "Give either these or Cs. They put ``alpha_`` and ``cv_alphas_`` on that "
        "scale. Otherwise those are 1 / (C * total weight), and reading ``alpha_`` "
        "warns of it.",
    )
    l1_ratios: ArrayLike | None = parameter(
        DEFAULT_RATIOS, L1_RATIOS | rules.NONE, "The shares of L1 to try; None is 0."
    )
    scoring: Scoring = SCORING
    refit: bool = parameter(
        True,
        rules.BOOL,
        "False averages the best model of each fold, its C or alpha, and its l1_ratio. "
        "That minimises nothing, so ``objective_`` and ``dual_gap_`` are then NaN.",
    )
    use_legacy_attributes: bool | Retired = parameter(
        False,
        rules.BOOL | RETIRED,
        "True gives scikit-learn's older layout: ``C_`` and ``l1_ratio_`` are arrays, "
        "and ``scores_`` and ``coefs_paths_`` are dicts by class, with C before "
        "l1_ratio.",
    )
    class_weight: ClassWeight = CLASS_WEIGHT

    _per_weight = _keeps_models = _scores_by_scorer = True
    _how_to_extend = "Pass larger Cs or smaller alphas, or standardize=True."
    _attributes = (
        SEARCH_ATTRIBUTES
        + CLASSES_ATTRIBUTE
        + """\
    C_, C_best_, C_one_se_ : float
        The chosen C, and those of ``alpha_best_`` and ``alpha_one_se_``.
    Cs_, alphas_, l1_ratios_ : ndarray
        The values tried, in the order given. ``alphas_`` is ``1 / Cs_``.
    scores_, n_iter_ : ndarray of shape (n_folds, n_l1_ratios, n_cs)
        The held-out score of each fit, and its iterations.
    coefs_paths_ : ndarray of shape (n_folds, n_l1_ratios, n_cs, n_outputs, n_dof)
        Each fit's coefficients, followed by its intercept if there is one.
"""
    )

    alpha_, alpha_best_, alpha_one_se_ = map(_on_doubtful_scale, _ALPHAS)

    def __dir__(self) -> list[str]:
        # Listing the attributes reads them, and so does a notebook's display.
        with warnings.catch_warnings(action="ignore"):
            names = super().__dir__()
        return [
            name for name in names if name not in _ALPHAS or self.alphas is not None
        ]

    def _template(self) -> LinearModel:
        return self._with_shared_settings(LogisticRegression)

    def _chosen(self) -> LinearModel:
        ratio, C = float(np.ravel(self.l1_ratio_)[0]), float(np.ravel(self.C_)[0])
        return self._template().set_params(l1_ratio=ratio, C=C)

    def _l1_ratios(self) -> Any:
        if self.penalty in (None, "none"):
            raise ValueError("A search for C needs a penalty, but penalty is None.")
        return l1_share(vars(self)["penalty"], self.l1_ratios, "l1_ratios")

    @property
    def _asked_for(self) -> Any:
        """Whichever of ``alphas`` and ``Cs`` holds."""
        if uses_alpha(self, "alphas", "Cs"):
            return self.alphas
        return _USUAL_CS if RETIRED.accepts(self.Cs) else self.Cs

    @property
    def _own_grid(self) -> bool:
        return isinstance(self._asked_for, Integral)

    def _alphas_and_Cs(self) -> tuple[Array, Array]:
        """Return the strengths in both forms. Those that were given keep their bits."""
        asked, by_alpha = self._asked_for, self.alphas is not None
        if self._own_grid:
            require_room_for_grid(int(asked), "alphas" if by_alpha else "Cs")
            first = 4 if by_alpha else -4
            asked = np.logspace(first, -first, int(asked))
        given = np.array(asked, float)
        return (given, _inverse(given)) if by_alpha else (_inverse(given), given)

    def _grid(self, model: LinearModel, data: Training) -> Array:
        return -np.sort(-self._alphas_and_Cs()[0])

    def _reported_grids(
        self, grids: Array, model: LinearModel, data: Training
    ) -> Array:
        return grids / (total_weight(model, data) if self.alphas is None else 1.0)

    def _note_both_choices(self) -> None:
        super()._note_both_choices()
        Cs = np.sort(self.Cs_)
        self.C_best_, self.C_one_se_ = (float(Cs[at[1]]) for at in self._both_choices())

    def _best_of_each_fold(self, paths: list[list[FoldPath]]) -> list[tuple[int, ...]]:
        """Return the indices of l1_ratio, fold and C, for the folds with a score."""
        scores = np.array([[path.scores for path in row] for row in paths])
        choices = {
            fold: choose(scores[:, fold, :, None], np.ones(1), False)
            for fold in range(scores.shape[1])
            if not np.isnan(scores[:, fold]).all()
        }
        return [(ratio, fold, index) for fold, (ratio, index) in choices.items()]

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
        if self.refit:
            return super()._best_model(
                models, grids, paths, choice, data, fold, workers
            )
        model, best = models[choice[0]], self._best_of_each_fold(paths)
        kept = [paths[ratio][fold].models[index] for ratio, fold, index in best]
        mean = mean_model(kept, model._n_outputs(data), data.n_features)
        model.__dict__.update(
            model._coefficients(*mean, data),
            objective_=np.nan,
            dual_gap_=np.nan,
            converged_=not any(path.failures for row in paths for path in row),
            history_={},
            solver_=model._solver_name,
            _has_offset_=data.offset is not None,
        )
        return model

    def _adopt(
        self,
        best: LinearModel,
        paths: list[list[FoldPath]],
        grids: Array,
        choice: tuple[int, int],
    ) -> None:
        self.alphas_, self.Cs_ = self._alphas_and_Cs()
        self.l1_ratios_ = np.array(self._l1_ratios(), float, ndmin=1)
        self.C_: Any = float(np.sort(self.Cs_)[choice[1]])
        if not self.refit:
            ratios, _, indices = np.transpose(self._best_of_each_fold(paths))
            self.l1_ratio_ = float(self.l1_ratios_[ratios].mean())
            if self.alphas is None:
                self.C_ = float(np.sort(self.Cs_)[indices].mean())
                per_weight = self.cv_alphas_[0, 0] / (grids[0, 0] or 1.0)
                self.alpha_ = float(per_weight / self.C_)
            else:
                self.alpha_ = float(grids[0, indices].mean())
                self.C_ = float(_inverse(self.alpha_))
        ranks = self.Cs_.argsort().argsort()
        self.scores_: Any = self.cv_scores_.transpose(2, 0, 1)[:, :, ranks]
        by_fold = list(zip(*paths, strict=True))
        n_iters = np.array([[path.n_iters for path in fold] for fold in by_fold])
        self.n_iter_ = np.maximum(n_iters[:, :, ranks], min(self.max_iter, 1))
        self._models_ = [
            path.models[rank] for fold in by_fold for path in fold for rank in ranks
        ]
        if self.use_legacy_attributes and not RETIRED.accepts(
            self.use_legacy_attributes
        ):
            self.scores_ = legacy_by_class(self, self.scores_, by_output=False)
            self.n_iter_ = legacy_axes(self, self.n_iter_)[None]
            self.C_ = np.full(len(self.coef_), self.C_)
            self.l1_ratio_ = np.full(len(self.coef_), self.l1_ratio_)

    @property
    def coefs_paths_(self) -> Any:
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
        n_ratios, n_cs, n_folds = self.cv_scores_.shape
        table = table.reshape(n_folds, n_ratios, n_cs, *shape[1:])
        table = table[..., : n_features + bool(self.fit_intercept)]
        legacy = isinstance(self.scores_, dict)
        return legacy_by_class(self, table, by_output=True) if legacy else table

    def score(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        **score_params: Any,
    ) -> float:
        """Return the score that ``scoring`` names: accuracy by default.

        With metadata routing enabled, the scorer gets what it requests.
        """
        routes = get_config()["enable_metadata_routing"]
        if score_params and not routes:
            raise ValueError(
                f"score got {sorted(score_params)}, which need "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        if self.scoring is None and not score_params:
            return float(super().score(X, y, sample_weight, offset))
        warn_if_offset_lacks(self, offset)
        if is_dask(X) and self.scoring in ("accuracy", "neg_log_loss") and not routes:
            parts = map_partitions(
                self._weighed_score, X, y=y, weights=sample_weight, offset=offset
            )
            masses, scores = np.transpose(parts)
            return float(masses @ scores / masses.sum())
        X, y, sample_weight, offset = gathered(
            f"A score by {self.scoring!r}",
            X,
            y=y,
            sample_weight=sample_weight,
            offset=offset,
        )
        if sample_weight is not None:
            score_params["sample_weight"] = sample_weight
        if routes:
            score_params = process_routing(self, "score", **score_params).scorer.score
        scored = self
        if offset is not None:
            scored = carrying(
                self, check_offset(offset, np.shape(y)[0], self.coef_.shape[0] == 1)
            )
        scorer = scorer_for(
            self, self.scoring, by_position=1 not in self.classes_.tolist()
        )
        return float(scorer(scored, X, y, **score_params))

    def _weighed_score(
        self, X: Any, y: Any, weights: Any, offset: Any
    ) -> tuple[float, float]:
        weights = row_weights(weights, len(y))
        return weights.sum(), self.score(
            X, y, weights, offset
        ) if weights.any() else 0.0
