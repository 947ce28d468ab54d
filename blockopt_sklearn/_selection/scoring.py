"""Scoring models on held-out rows, and choosing among them."""

import copy
import inspect
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring

from .._base.linear import OWN_LOSS, LinearModel, singly
from .._base.validation import check_vector
from .._core import Array, Matrix, Stretch, Training
from .folds import Fold
from .metrics import likelihood_gained, path_metric

MSE = "neg_mean_squared_error"
#: The margins that are scored at once: more would leave the cache.
_MOST_MARGINS = 500_000
#: A search says that its grid is too short if halving alpha last gained this share of
#: the error that is left, or of all that the grid gained.
_NOTABLE_GAIN = 0.01


def _metric_takes(scorer: Any, name: str) -> bool:
    """Tell whether a scorer's metric, or else the scorer, has a parameter."""
    function = getattr(scorer, "_score_func", scorer)
    parameters = inspect.signature(function).parameters.values()
    return any(
        item.name == name or (item.kind is item.VAR_KEYWORD and name == "sample_weight")
        for item in parameters
    )


def scorer_for(model: Any, scoring: Any) -> Any:
    """Return a scorer that can score probabilities on rows that lack a class."""
    scorer = check_scoring(model, scoring)
    on_labels = getattr(scorer, "_response_method", "predict") == "predict"
    if on_labels or not hasattr(scorer, "_kwargs") or not is_classifier(model):
        return scorer
    scorer, known = copy.copy(scorer), {}
    if _metric_takes(scorer, "labels"):
        known["labels"] = model.classes_
    if model.classes_.size == 2 and _metric_takes(scorer, "pos_label"):
        known["pos_label"] = model.classes_[1]
    scorer._kwargs = known | scorer._kwargs
    return scorer


def named_scoring(scoring: Any, model: LinearModel) -> Any:
    return scoring or ("accuracy" if is_classifier(model) else "r2")


class FoldScorer:
    """Scores models on held-out rows."""

    def __init__(
        self,
        scoring: Any,
        template: LinearModel,
        data: Training,
        labels: Array,
        params: dict[str, Any],
    ) -> None:
        self.data, self.labels, self.params = data, labels, dict(params)
        self.scoring, self.config = named_scoring(scoring, template), get_config()
        if self.scoring == OWN_LOSS:
            return
        self.scorer = scorer_for(template, scoring)
        unrouted = (
            "sample_weight" in params and not self.config["enable_metadata_routing"]
        )
        if unrouted and not _metric_takes(self.scorer, "sample_weight"):
            del self.params["sample_weight"]
            warnings.warn(
                f"The scoring {scoring!r} does not support sample_weight, so the "
                "held-out rows are scored without it.",
                stacklevel=6,
            )

    def __call__(self, fold: Fold, model: LinearModel) -> Callable[[Stretch], Array]:
        """Return a function that scores a stretch on a fold; NaN if no row counts."""
        rows, moments = fold.test, fold.moments[1] if fold.moments else None
        n_rows, held_out = len(self.labels), cache(lambda: self.data.rows(rows))
        params = {
            name: np.asarray(value)[rows]
            if np.ndim(value) and len(value) == n_rows
            else value
            for name, value in self.params.items()
        }
        weights = check_vector(
            params.get("sample_weight", 1.0), rows.size, "sample_weight"
        )
        if not weights.any():
            return lambda stretch: np.full(stretch.size, np.nan)
        if self.scoring == OWN_LOSS and model._loss.coupled:
            gained = likelihood_gained(model, self.data, fold.train, rows)
            return lambda stretch: path_scores(gained, stretch, self.data)
        metric = path_metric(self.scoring, model, self.data.y[rows], weights)
        pooled = self.scoring == MSE and (
            "sample_weight" in params or self.data.sample_weight is None
        )

        def by_scorer(stretch: Stretch) -> float:
            test, scored = held_out(), copy.copy(model)
            fitted = model._coefficients(*stretch.model(0, test.X.shape[1]), test)
            scored.__dict__.update(fitted)
            scored.__dict__.pop("feature_names_in_", None)  # the fold is an array
            if test.offset is not None:
                # A scorer knows nothing of offsets, so the model carries them.
                scored.intercept_ = scored.intercept_ + test.offset
            with config_context(**self.config):  # it goes by thread
                return float(self.scorer(scored, test.X, self.labels[rows], **params))

        def score(stretch: Stretch) -> Array:
            errors = (
                moments.mean_squared_errors(stretch) if moments and pooled else None
            )
            if errors is not None:
                return -errors
            if metric is None:
                return np.array(list(map(by_scorer, singly([stretch]))))
            return path_scores(metric, stretch, held_out())

        return score


def path_scores(
    metric: Callable[[Array], Array], stretch: Stretch, test: Training
) -> Array:
    count = max(_MOST_MARGINS // (len(test.y) * stretch.coefs.shape[1]), 1)
    starts = range(0, stretch.size, count)
    parts = (stretch.part(first, first + count) for first in starts)
    return np.concatenate([metric(_margins(part, test)) for part in parts])


def _margins(stretch: Stretch, test: Training) -> Array:
    """Return the margins of every alpha, output and row, from one product."""
    matrix, table = (
        Matrix.wrap(test.X),
        stretch.coefs.reshape(stretch.intercepts.size, -1),
    )
    if not isinstance(stretch.columns, slice):
        matrix = matrix.take(stretch.columns)
    margins = matrix.dot(table) + stretch.intercepts.reshape(-1, 1)
    if test.offset is not None:
        margins += test.offset
    return margins.reshape(*stretch.intercepts.shape, -1)


def scored_folds(scores: Array) -> Array:
    """Drop, from the last axis, the folds on which no model has a score."""
    return scores[..., ~np.isnan(scores.reshape(-1, scores.shape[-1])).all(axis=0)]


def standard_errors(scores: Array) -> Array:
    """Return the standard error of the mean over the last axis."""
    n_folds = scores.shape[-1]
    return scores.std(axis=-1) / np.sqrt(max(n_folds - 1, 1))


def choose(scores: Array, one_standard_error: bool) -> tuple[int, int]:
    """Return the indices of l1_ratio and alpha. Ties go to the stronger penalty."""
    scores = scored_folds(scores)
    if not scores.size or np.isnan(means := scores.mean(axis=2)).all():
        raise ValueError(
            "Every cross-validation score is NaN; the folds may be too small for the "
            "scorer."
        )
    best = np.nanmax(means)
    ratio, index = np.argwhere(means >= best - 1e-13 * abs(best))[0]
    if one_standard_error:
        index = np.argmax(
            means[ratio] >= means[ratio, index] - standard_errors(scores[ratio, index])
        )
    return int(ratio), int(index)


def still_improving(scores: Array, alphas: Array) -> bool:
    """Tell whether one path's scores are best at its weak end, and still rising."""
    scores = scored_folds(scores)
    means, earlier = scores.mean(axis=1), (alphas >= 2 * alphas[-1]).nonzero()[0]
    if not (earlier.size and np.isfinite(means).all() and means[-1] >= means.max()):
        return False
    gains = scores[-1] - scores[earlier[-1]]
    # A perfect score is 0 for an error, and 1 for most others.
    left = abs(means[-1] - (means[-1] > 0))
    notable = _NOTABLE_GAIN * min(left, means[-1] - means.min())
    return bool(gains.mean() > max(notable, standard_errors(gains)))
