"""Scoring a path on held-out rows that stay in their partitions."""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._base.data.dask import DaskData, blank
from .._base.linear import LinearModel
from .._core import LOG, Array, PathSegment, Training
from .folds import Fold
from .metrics import path_metric, predicted_means
from .scoring import MSE, path_scores

_OF_SQUARES = MSE, "neg_root_mean_squared_error", "r2"


def _poolable(model: LinearModel) -> tuple[str, ...]:
    """Return the scores that follow from means over the rows."""
    if is_classifier(model):
        return "accuracy", "neg_log_loss"
    own = (model._fold_scoring,) if model._fold_scoring else ()
    return *_OF_SQUARES, "neg_mean_absolute_error", *own


def search_obstacle(
    model: LinearModel, cv: Any, scoring: Any, params: dict[str, Any]
) -> str | None:
    """Return what keeps a search from running on partitions, if anything does."""
    if not (cv is None or isinstance(cv, Integral)) or params:
        return "A search with a splitter or metadata, in place of a number of folds,"
    if not (isinstance(scoring, str) and scoring in _poolable(model)):
        return f"A search scored by {scoring!r}, and not by one of {_poolable(model)},"
    return model._dask_obstacle


def _measure(
    model: LinearModel, scoring: str, segment: PathSegment, rows: Training
) -> tuple[Array, ...]:
    y, weights = rows.y, rows.weights
    if is_classifier(model):
        y = np.searchsorted(model.classes_, y)
    if scoring not in _OF_SQUARES:
        metric = path_metric(scoring, model, y, weights)
        assert metric is not None
        return (path_scores(metric, segment, rows),)
    # Taken about the prediction for no features, the targets' moments do not cancel.
    targets, shares = y.reshape(len(y), -1).T, weights / weights.sum()
    origin = 0.0 if model._loss.link is LOG else segment.intercepts[0, :, None]

    def squares(raw_prediction: Array) -> Array:
        return np.square(predicted_means(model, raw_prediction) - targets) @ shares

    moments = ((targets - origin) ** power @ shares for power in (1, 2))
    return path_scores(squares, segment, rows), *moments


def dask_scorer(
    data: DaskData, scoring: str, fold: Fold, model: LinearModel
) -> Callable[[PathSegment], Array]:
    """Return a function that scores a segment on a fold; NaN if no row counts."""
    moments = data.fold_moments and data.fold_moments[fold.number]

    def score(segment: PathSegment) -> Array:
        errors = None
        if (
            moments
            and moments.mass
            and moments.levels.size == 1
            and scoring in _OF_SQUARES
        ):
            errors = moments.mean_squared_errors(segment)
        if moments and errors is not None:
            errors, variances = errors[:, None], moments.variances[0]
        else:
            measure = partial(_measure, blank(model), scoring, segment)
            means = data.table.mean("held_out", data.folding, fold.number, measure)
            if means is None or scoring not in _OF_SQUARES:
                return np.full(segment.size, np.nan) if means is None else means[0]
            errors, variances = means[0], means[2] - means[1] ** 2
        if scoring == "r2":
            with np.errstate(all="ignore"):
                shares = np.where(variances > 0, 1 - errors / variances, errors == 0)
            return shares.mean(axis=1)
        return -(errors if scoring == MSE else np.sqrt(errors)).mean(axis=1)

    return score
