"""Scoring models on held-out rows."""

import contextlib
import copy
import inspect
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring, log_loss, make_scorer
from sklearn.utils import _safe_indexing

from .._base.data.features import on_matrices
from .._base.data.validation import check_indicators, check_vector
from .._base.linear import OWN_LOSS, LinearModel
from .._base.stages import singly
from .._core import Array, Matrix, PathSegment, Ridges, Training
from .folds import Fold
from .metrics import held_out_likelihood, likelihood_gained, path_metric

MSE = "neg_mean_squared_error"
#: The predictions that are scored at once: more would leave the cache.
_MOST_PREDICTIONS = 500_000
#: But a product with fewer linear predictors than this takes almost as long.
_FEWEST_PREDICTORS = 4


def _metric_takes(scorer: Any, name: str) -> bool:
    """Tell whether a scorer's metric, or else the scorer, has a parameter."""
    function = getattr(scorer, "_score_func", scorer)
    parameters = inspect.signature(function).parameters.values()
    return any(
        item.name == name or (item.kind is item.VAR_KEYWORD and name == "sample_weight")
        for item in parameters
    )


def _with_arguments(scorer: Any, arguments: dict[str, Any]) -> Any:
    """Return a scorer whose metric gets some arguments, unless it has its own."""
    if not hasattr(scorer, "_kwargs"):
        return partial(scorer, **arguments)
    scorer = copy.copy(scorer)
    scorer._kwargs = arguments | scorer._kwargs
    return scorer


def _label_log_loss(y: Any, chances: Array, sample_weight: Any = None) -> float:
    pairs = zip(check_indicators(y, len(chances)).T, chances.T, strict=True)
    options = {"labels": [0, 1], "sample_weight": sample_weight}
    return float(np.mean([log_loss(*pair, **options) for pair in pairs]))


def scorer_for(model: Any, scoring: Any, by_position: bool = False) -> Any:
    """Return a scorer that can score probabilities on rows that lack a class.

    A metric keeps its own positive label, if that is a class. But ``by_position``, as
    in the folds of scikit-learn's ``LogisticRegressionCV``, a metric that takes
    ``labels`` scores the second class.
    """
    scorer = check_scoring(model, scoring)
    if scoring == "neg_log_loss" and getattr(model, "_multilabel_", False):
        return make_scorer(
            _label_log_loss, greater_is_better=False, response_method="predict_proba"
        )
    if not (hasattr(scorer, "_kwargs") and is_classifier(model)):
        return scorer
    on_labels = getattr(scorer, "_response_method", "predict") == "predict"
    if model._multilabel_:
        return scorer
    known, classes = {}, model.classes_
    if _metric_takes(scorer, "labels") and (by_position or not on_labels):
        known["labels"] = classes
    if classes.size == 2 and _metric_takes(scorer, "pos_label"):
        own = inspect.signature(scorer._score_func).parameters["pos_label"].default
        if (known and by_position) or not (on_labels or own in classes.tolist()):
            known["pos_label"] = classes[1]
    return _with_arguments(scorer, known)


def carrying(model: Any, offset: Array) -> Any:
    """Return a copy whose intercept holds some rows' offsets, for a scorer's sake."""
    twin = copy.copy(model)
    shifts = offset[:, None] if is_classifier(model) else offset
    twin.intercept_, twin._has_offset_ = model.intercept_ + shifts, False
    return twin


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
        given: tuple[Any, Any],
        by_position: bool,
    ) -> None:
        self.data, self.labels, self.params = data, labels, dict(params)
        #: X and y as the caller gave them, where a scorer could tell the difference.
        self.given = given if callable(scoring) else (None, None)
        self.scoring, self.config = named_scoring(scoring, template), get_config()
        self.scorer: Any = None
        if self.scoring == OWN_LOSS:
            return
        self.scorer = scorer_for(template, scoring, by_position)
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

    def _params_on(self, rows: Array) -> tuple[dict[str, Any], Array]:
        """Return the scorer's arguments for some rows, and the weights among them."""
        params = {
            name: np.asarray(value)[rows]
            if np.ndim(value) and len(value) == len(self.labels)
            else value
            for name, value in self.params.items()
        }
        weights = params.get("sample_weight", 1.0)
        return params, check_vector(weights, rows.size, "sample_weight")

    def of_ridges(
        self, fold: Fold, model: LinearModel, ridges: Ridges, alphas: Array
    ) -> Array:
        """Return the scores that need no models to be formed; NaN for the others."""
        scores, weights = np.full(alphas.size, np.nan), self._params_on(fold.test)[1]
        if ridges.n_targets == 1 or not weights.any():
            return scores
        test = self.data.rows(fold.test)
        if metric := path_metric(self.scoring, model, test.y, weights):
            for number, values in ridges.predictions(alphas, Matrix.wrap(test.X)):
                scores[number] = metric(values[None])[0]
        return scores

    def __call__(
        self, fold: Fold, model: LinearModel
    ) -> Callable[[PathSegment], Array]:
        """Return a function that scores a segment on a fold; NaN if no row counts."""
        rows, moments = fold.test, fold.moments[1] if fold.moments else None
        held_out = cache(lambda: self.data.rows(rows))
        params, weights = self._params_on(rows)
        if not weights.any():
            return lambda segment: np.full(segment.size, np.nan)
        if self.scoring == OWN_LOSS and model._loss.is_survival:
            gained = likelihood_gained(model, self.data, fold.train, rows)
            return lambda segment: path_scores(gained, segment, self.data)
        if self.scoring == OWN_LOSS and model._estimates_theta:
            likelihood = held_out_likelihood(self.data, fold.train, rows)
            return lambda segment: path_scores(likelihood, segment, self.data)
        metric = path_metric(self.scoring, model, self.data.y[rows], weights)
        same_weights = "sample_weight" in params or self.data.sample_weight is None
        pooled = self.scoring == MSE and same_weights and self.data.y.ndim == 1
        pooled = pooled and not is_classifier(model)

        training, as_given = cache(lambda: fold.training(self.data)), None
        is_encoded, scorer = False, self._scorer_on(model, rows)
        if any(map(_has_labels, self.given)):
            X, y = self.given
            as_given = (
                _safe_indexing(X, rows) if _has_labels(X) else held_out().X,
                _safe_indexing(y, rows) if _has_labels(y) else self.labels[rows],
            )
            is_encoded = not _has_labels(X)

        def by_scorer(segment: PathSegment) -> float:
            test, scored = held_out(), copy.copy(model)
            # Only a baseline hazard and theta need the training rows themselves.
            needs_rows = model._loss.is_survival or model._estimates_theta
            source = training() if needs_rows else test
            fitted = model._coefficients(*segment.model(0, test.n_features), source)
            scored.__dict__.update(fitted)
            if test.offset is not None:
                scored = carrying(scored, test.offset)
            scored = on_matrices(scored) if is_encoded else scored
            as_arrays = test.X, self.labels[rows]
            with config_context(**self.config):  # it goes by thread
                return _score(scorer, scored, as_given, as_arrays, params)

        def score(segment: PathSegment) -> Array:
            errors = (
                moments.mean_squared_errors(segment) if moments and pooled else None
            )
            if errors is not None:
                return -errors
            if metric is None:
                return np.array(list(map(by_scorer, singly([segment]))))
            return path_scores(metric, segment, held_out())

        return score

    def _scorer_on(self, model: LinearModel, rows: Array) -> Any:
        """Return the scorer, with some rows' strata if it takes them."""
        strata = getattr(model, "strata_", None)
        if (
            strata is None
            or not self.scorer
            or not _metric_takes(self.scorer, "strata")
        ):
            return self.scorer
        labels = strata[self.data.y[rows, 2].astype(np.intp)]
        return _with_arguments(self.scorer, {"strata": labels})


def _score(
    scorer: Any,
    model: LinearModel,
    as_given: tuple[Any, Any] | None,
    as_arrays: tuple[Any, Any],
    params: dict[str, Any],
) -> float:
    """Score on the caller's own frames, or on arrays if the scorer needs those."""
    if as_given is None:
        return float(scorer(on_matrices(model), *as_arrays, **params))
    try:
        return float(scorer(model, *as_given, **params))
    except Exception:
        # Programs written for version 0.2 may count on arrays.
        with contextlib.suppress(Exception):
            return _score(scorer, model, None, as_arrays, params)
        raise


def _has_labels(values: Any) -> bool:
    """Tell whether data has names, an index or units, which plain floats lack."""
    if isinstance(values, np.ndarray):
        return values.dtype.kind in "VmM"
    return hasattr(type(values), "to_numpy") or hasattr(values, "column_names")


def path_scores(
    metric: Callable[[Array], Array], segment: PathSegment, test: Training
) -> Array:
    matrix, n_outputs = Matrix.wrap(test.X), segment.coefs.shape[1]
    if not isinstance(segment.columns, slice):
        matrix = matrix.take(segment.columns)
    count = max(_MOST_PREDICTIONS // len(test.y), _FEWEST_PREDICTORS) // n_outputs or 1
    starts = range(0, segment.size, count)
    parts = (segment.part(first, first + count) for first in starts)
    return np.concatenate(
        [metric(_raw_prediction(part, matrix, test.offset)) for part in parts]
    )


def _raw_prediction(
    segment: PathSegment, matrix: Matrix, offset: Array | None
) -> Array:
    """Return the linear predictor of every alpha, output and row, from one product."""
    raw_prediction = matrix.dot(segment.coefs.reshape(segment.intercepts.size, -1))
    raw_prediction += segment.intercepts.reshape(-1, 1)
    if offset is not None:
        raw_prediction += offset
    return raw_prediction.reshape(*segment.intercepts.shape, -1)
