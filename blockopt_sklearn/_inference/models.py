"""Which models have a valid table, and how their weights are read."""

from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier

from .._base.linear import LinearModel
from .._base.parameters.bounds import parse_bounds
from .._base.reporting import warn
from .._core import LOG, LOSSES, Family, NegativeBinomial, Training, are_whole
from .._distributed.partitions.rows import is_dask
from .._estimators.glm import PoissonRegressor
from .._selection.search import PathSearch
from .._selection.wrappers import Wrapper

_WHAT_WORKS = (
    "summary takes an unpenalised least-squares, logistic, Poisson, negative binomial, "
    "Gamma, Tweedie or Cox model, or a least-squares or binary logistic one with a "
    "pure L1 penalty."
)


def linear_model(model: Any, X: Any, y: Any, fit_params: dict[str, Any]) -> LinearModel:
    """Return an unfitted copy of a model, or of the one that a search has chosen."""
    if is_dask(X):
        raise ValueError(
            "summary cannot run on Dask; call compute() on the data first."
        )
    inner = getattr(model, "estimator", model)
    if isinstance(model, Wrapper) or isinstance(inner, Wrapper):
        raise ValueError(
            "A reweighted or relaxed fit has chosen its features from the data, so it "
            "has no valid p-values. Summarise the lasso inside it, which is debiased."
        )
    if isinstance(model, PathSearch):
        if not model.__sklearn_is_fitted__():
            model = clone(model).fit(X, y, **fit_params)
        model = model._chosen()
    if not isinstance(model, LinearModel):
        raise ValueError(f"{_WHAT_WORKS} Got {type(model).__name__} instead.")
    model._check_fit_params(fit_params)
    return clone(model)


def is_penalised(model: LinearModel, data: Training) -> bool:
    """Tell whether a model has a penalty; raise an error if it has no valid table."""
    loss, name = model._loss, type(model).__name__
    plain = loss.quadratic or loss is LOSSES["log_loss"]
    is_likelihood = issubclass(loss, Family) or loss.is_survival
    if not is_likelihood or (loss.quadratic and is_classifier(model)):
        raise ValueError(f"{_WHAT_WORKS} {name} has another loss.")
    if not loss.is_survival and data.y.ndim > 1:
        raise ValueError("summary takes one target at a time, as a 1D y.")
    if loss.link is LOG and not data.weights @ np.abs(data.y):
        raise ValueError(
            "y is zero in every row with weight, so nothing has an estimate."
        )
    if parse_bounds(model, model._schema).size:
        raise ValueError("Bounds on the coefficients leave no valid p-values.")
    if getattr(model, "class_weight", None) is not None:
        raise ValueError(
            "class_weight changes what is estimated, and the errors would be wrong. "
            'Pass sample_weight instead, with cov="robust" and weighting="precision".'
        )
    alpha = model._strength(data.weights.sum())
    penalty = model._penalty(model._schema)[0].times(alpha)
    if penalty.is_zero:
        return False
    if penalty.l2 or penalty.group or not plain or model._n_outputs(data) > 1:
        raise ValueError(
            f"This penalised {name} has no valid p-values. {_WHAT_WORKS} For no "
            f"penalty, pass {'C=np.inf' if hasattr(model, 'C') else 'alpha=0'}."
        )
    return True


def has_dispersion(model: LinearModel) -> bool:
    # A Tweedie model estimates it at any power, as R's quasi-Poisson does.
    return getattr(model._loss, "has_dispersion", False) or hasattr(model, "power")


def is_weighted(data: Training) -> bool:
    return data.sample_weight is not None and not np.isin(data.weights, (0, 1)).all()


def _are_exposures(model: LinearModel, data: Training) -> bool:
    return isinstance(model, PoissonRegressor) and are_whole(data.weights * data.y)


def are_counts(model: LinearModel, data: Training, weighting: str) -> bool:
    """Tell whether a weight counts repeats of its row."""
    if weighting != "auto" or data.sample_weight is None:
        return weighting != "precision"
    of_rates = _are_exposures(model, data) and not are_whole(data.y[data.weights > 0])
    return not (of_rates or (data.weights % 1).any())


def warn_of_weights(
    model: LinearModel, data: Training, is_plain: bool, counted: bool, guessed: bool
) -> None:
    """Warn where a table rests on a reading of the weights that may not be meant.

    It ``is_plain`` without a penalty, and with model-based errors.
    """
    if not is_weighted(data):
        return
    # These errors are the same under both readings, and shrink as weights grow.
    of_counts = isinstance(model, PoissonRegressor) or model._loss is NegativeBinomial
    by_scale = is_plain and (of_counts or is_classifier(model))
    if counted and guessed and not by_scale:
        warn(
            "summary has taken the weights for counts of repeated rows, since they are "
            "whole numbers. If a row is a mean of so many values, or the weights are "
            'for sampling, the errors are wrong: pass weighting="precision". To '
            'confirm the guess, pass weighting="frequency".'
        )
    elif by_scale and not counted and not _are_exposures(model, data):
        warn(
            "The weights are neither counts of rows nor exposures, yet this "
            'model\'s errors depend on their scale. Pass cov="robust".'
        )
