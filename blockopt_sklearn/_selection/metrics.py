"""scikit-learn's usual scores, for a whole path at once.

Each takes targets, weights that sum to one, and predictions by alpha, output and row.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._base.linear import OWN_LOSS, LinearModel
from .._base.prediction import has_probabilities, predicted_classes
from .._core import LOG, LOSSES, Array, Loss, NegativeBinomial, PowerFamily, Training

#: Tweedie's deviance is exponential in a predictor that is too low, so one row of a
#: level whose training rows are all zero would outweigh the rest. A held-out mean
#: counts as at least this share of its target, like the least probability in glmnet.
_LEAST_MEAN = 1e-5


def _accuracy(y: Array, weights: Array, raw_prediction: Array) -> Array:
    chosen = predicted_classes(raw_prediction)
    # Summed row by row, so that equal predictions tie exactly.
    return ((chosen == y) * weights).sum(axis=1)


def _subset_accuracy(y: Array, weights: Array, raw_prediction: Array) -> Array:
    return (((raw_prediction > 0) == y.T).all(axis=1) * weights).sum(axis=1)


def _log_likelihood(
    y: Array, weights: Array, raw_prediction: Array, least: float
) -> Array:
    if raw_prediction.shape[1] == 1:
        own = 1 / (1 + np.exp(np.minimum(raw_prediction[:, 0] * (1 - 2 * y), 700)))
    else:
        shares = np.exp(raw_prediction - raw_prediction.max(axis=1, keepdims=True))
        own = shares[:, y, np.arange(y.size)] / shares.sum(axis=1)
    return np.log(np.clip(own, least, 1 - least)) @ weights


def _label_likelihood(y: Array, weights: Array, raw_prediction: Array) -> Array:
    """Return the mean over the labels; scikit-learn would read y as one-hot classes."""
    least = float(np.finfo(float).eps)
    parts = (
        _log_likelihood(label, weights, raw_prediction[:, k : k + 1], least)
        for k, label in enumerate(y.T)
    )
    return np.mean(list(parts), axis=0)


def _area_under_roc(y: Array, weights: Array, raw_prediction: Array) -> Array:
    negative, positive, areas = weights * (y == 0), weights * (y == 1), []
    for row in raw_prediction[:, 0]:
        ranks = np.unique(row, return_inverse=True)[1]
        tied = np.bincount(ranks, negative)
        areas.append(positive @ (tied.cumsum() - tied / 2)[ranks])
    return np.array(areas) / (positive.sum() * negative.sum())


def _squares(y: Array, weights: Array, predictions: Array) -> Array:
    return np.square(predictions - y) @ weights


def _deviance(y: Array, weights: Array, means: Array) -> Array:
    poisson: Any = LOSSES["poisson"](y, weights)
    return 2 * poisson.half_deviances(means) @ weights


#: These take the targets by output and row, and predictions; they score each output.
_OF_PREDICTIONS: dict[str, Callable[[Array, Array, Array], Array]] = {
    "neg_mean_squared_error": lambda *data: -_squares(*data),
    "neg_root_mean_squared_error": lambda *data: -np.sqrt(_squares(*data)),
    "neg_mean_absolute_error": lambda y, weights, fit: -np.abs(fit - y) @ weights,
    "neg_mean_poisson_deviance": lambda *data: -_deviance(*data),
    "r2": lambda y, weights, fit: (
        1 - _squares(y, weights, fit) / _squares(y, weights, (y @ weights)[:, None])
    ),
}


def _values(loss: Loss, raw_prediction: Array) -> Array:
    return np.array([loss.evaluate(each).value for each in raw_prediction])


def predicted_means(model: LinearModel, raw_prediction: Array) -> Array:
    """Apply a regression's inverse link, short of overflow."""
    if model._loss.link is LOG:
        return np.exp(np.clip(raw_prediction, -700, 700))
    return raw_prediction


def fold_weight(scoring: Any, model: LinearModel, data: Training, test: Array) -> float:
    """Return what a fold counts for in the mean score: for Cox's loss, its events."""
    if scoring == OWN_LOSS and model._loss.is_survival:
        return float(data.weights[test] @ data.y[test, 1])
    return 1.0


def likelihood_gained(
    model: LinearModel, data: Training, train: Array, test: Array
) -> Callable[[Array], Array]:
    """Return what the held-out rows add to the log-likelihood, for each event.

    It takes the log risks of all the rows (Verweij and van Houwelingen, 1993). Each
    likelihood is taken from its saturated value, which depends on ties and weights.
    """

    def total(rows: Array) -> Callable[[Array], Array]:
        weights = data.weights * np.bincount(rows, minlength=len(data.y))
        loss = model._losses_on(data.y, weights)[0]
        least = loss.saturated()
        return lambda raw_prediction: (
            weights.sum() * (_values(loss, raw_prediction) - least)
        )

    trained, both = total(train), total(np.concatenate((train, test)))
    events = fold_weight(OWN_LOSS, model, data, test) or np.nan
    return lambda raw_prediction: (
        (trained(raw_prediction) - both(raw_prediction)) / events
    )


def held_out_likelihood(
    data: Training, train: Array, test: Array
) -> Callable[[Array], Array]:
    """Return the mean negative binomial log-likelihood, at the training rows' theta.

    It takes the predictions for all the rows. Deviances at several thetas would not
    compare.
    """
    trained, held_out = (
        NegativeBinomial(data.y[rows], data.weights[rows] / data.weights[rows].sum(), 1)
        for rows in (train, test)
    )

    def score(raw_prediction: Array) -> float:
        nonlocal trained
        trained = trained.at(trained.best_theta(raw_prediction[0, train]))
        loss = held_out.at(trained.parameter)
        deviance = loss.evaluate(raw_prediction[:, test]).value - loss.saturated()
        return loss.saturated_likelihood() - deviance

    return lambda raw_prediction: np.array(list(map(score, raw_prediction)))


def path_metric(
    scoring: Any, model: LinearModel, y: Array, weights: Array
) -> Callable[[Array], Array] | None:
    """Return a scorer of linear predictors; None leaves it to scikit-learn."""
    if not isinstance(scoring, str) or model._loss.is_survival:
        return None
    weights, counted = weights / weights.sum(), y[weights > 0]
    varies = (counted != counted[0]).any(axis=0).all()
    if scoring == OWN_LOSS:
        loss, factor = model._losses(y, weights)[0], 1 + model._reports_deviance
        least = np.full(len(y), -np.inf)
        if isinstance(loss, PowerFamily) and loss.link is LOG and 1 < loss.power < 2:
            np.log(_LEAST_MEAN * y, out=least, where=y > 0)
        return lambda raw_prediction: (
            factor
            * (loss.saturated() - _values(loss, np.maximum(raw_prediction, least)))
        )
    if is_classifier(model) and y.ndim == 2:
        if scoring == "neg_log_loss" and has_probabilities(model):
            return partial(_label_likelihood, y, weights)
        return partial(_subset_accuracy, y, weights) if scoring == "accuracy" else None
    if is_classifier(model):
        if scoring == "neg_log_loss" and has_probabilities(model):
            return partial(
                _log_likelihood, y, weights, least=float(np.finfo(float).eps)
            )
        if scoring == "roc_auc" and model.classes_.size == 2 and varies:
            return partial(_area_under_roc, y, weights)
        return partial(_accuracy, y, weights) if scoring == "accuracy" else None
    undefined = scoring == "r2" and not varies
    undefined |= scoring == "neg_mean_poisson_deviance" and model._loss.link is not LOG
    if undefined or scoring not in _OF_PREDICTIONS:
        return None
    metric, targets = _OF_PREDICTIONS[scoring], y.reshape(len(y), -1).T

    def score(raw_prediction: Array) -> Array:
        means = predicted_means(model, raw_prediction)
        return metric(targets, weights, means).mean(axis=1)

    return score
