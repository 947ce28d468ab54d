"""Standard errors, p-values and confidence intervals, where they are valid."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone, is_classifier

from ._base.data.culprits import diverging_terms, named_coefficients
from ._base.data.survival import check_labels_of_rows
from ._base.linear import LinearModel
from ._base.parameters import Features, rules
from ._base.parameters.bounds import parse_bounds
from ._base.reporting import warn
from ._core import (
    LOG,
    LOSSES,
    Array,
    Auto,
    Divergence,
    Family,
    Options,
    Result,
    Status,
    Training,
    Workers,
    solve_alpha,
    with_separation,
)
from ._distributed.partitions.rows import is_dask
from ._estimators.glm import PoissonRegressor
from ._inference import likelihoods
from ._inference.classical import Estimates, classical
from ._inference.debiased import TALL, debiased
from ._inference.partial_likelihood import partial_likelihood
from ._inference.sample import Sample
from ._inference.table import JointTest, Prediction, Summary, law_of
from ._selection.search import PathSearch
from ._selection.wrappers import Wrapper

__all__ = ["JointTest", "Prediction", "Summary", "summary"]

_WHAT_WORKS = (
    "summary takes an unpenalised least-squares, logistic, Poisson, Gamma, Tweedie or "
    "Cox model, or a least-squares or binary logistic one with a pure L1 penalty."
)
#: The tol of the refit, since a table is read to many digits; and its steps, at most.
_TOL, _MOST_STEPS = 1e-14, 500
#: With fewer rows of the rarer class, a logistic fit without a penalty is too biased.
_EVENTS_PER_COEFFICIENT = 10
_PLAIN_TABLE = "Unpenalised fit, model-based errors"


def summary(
    model: BaseEstimator,
    X: Features,
    y: ArrayLike,
    *,
    level: float = 0.95,
    cov: Literal["model", "robust"] = "model",
    weighting: Literal["auto", "frequency", "precision"] = "auto",
    clusters: ArrayLike | None = None,
    **fit_params: Any,
) -> Summary:
    """Return a model's coefficients with their standard errors, tests and intervals.

    Without a penalty this is the classical table. With a pure L1 penalty on least
    squares or two classes it is the debiased lasso, which assumes that few
    coefficients are large, and that each column is well explained by few others.
    Any other model is refused: its p-values would not be valid. A factor's first level
    is its reference.

    Parameters
    ----------
    model : estimator
        A linear estimator of this package, or a search, fitted or not. A copy is fitted
        to X and y, at the penalty that a search has chosen.
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
    y : array-like
    level : float, default=0.95
        The confidence of the intervals.
    cov : {"model", "robust"}, default="model"
        "robust" is the sandwich, which does not trust the model's variance.
    weighting : {"auto", "frequency", "precision"}, default="auto"
        Whether a weight counts repeats of its row, or tells how precise the row is, as
        an exposure does. "auto" takes whole numbers for counts, and warns if that
        guess matters. Under precision weights, Cox's errors are always robust.
    clusters : array-like of shape (n_samples,), default=None
        A label for each row, such as its subject. Rows with the same label may depend
        on each other, and the errors are then robust to that, whatever ``cov`` is.
    **fit_params
        ``sample_weight``, and the model's ``offset`` or ``strata``.

    Returns
    -------
    Summary

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import Lasso
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> table = summary(Lasso(0.0), X, y).to_frame()
    >>> table.index[table.p_value < 0.001].tolist()
    ['intercept', 'sex', 'bmi', 'bp', 's5']
    """
    rules.OPEN_FRACTION.require("level", level)
    rules.one_of("model", "robust").require("cov", cov)
    rules.one_of("auto", "frequency", "precision").require("weighting", weighting)
    if is_dask(X):
        raise ValueError(
            "summary cannot run on Dask; call compute() on the data first."
        )
    linear = _linear_model(model, X, y, fit_params)
    linear._check_fit_params(fit_params)
    with (
        linear._fitting() as workers,
        linear._prepare(X, y, purpose="table", **fit_params) as data,
    ):
        whole = not (data.weights % 1).any()
        counted = weighting == "frequency" or (weighting == "auto" and whole)
        labels, numbers = check_labels_of_rows(clusters, len(data.y), "clusters")
        robust = cov == "robust" or labels is not None
        estimates, method = _estimates(
            linear, data, workers, robust, counted, None if labels is None else numbers
        )
        if labels is None:
            _warn_of_weights(linear, data, method, counted, guessed=weighting == "auto")
    if data.sample_weight is not None:
        method += f", {'frequency' if counted else 'precision'} weights"
    coef, law = estimates.coef, law_of(estimates.df)
    errors = np.sqrt(estimates.covariance.variances())
    with np.errstate(divide="ignore", invalid="ignore"):  # a fit may be exact
        statistic, reach = coef / errors, law.isf((1 - level) / 2) * errors
    return Summary(
        estimates.names, coef, errors, statistic, 2 * law.sf(np.abs(statistic)),
        coef - reach, coef + reach, level, method, estimates, linear,
    )  # fmt: skip


def _linear_model(
    model: Any, X: Any, y: Any, fit_params: dict[str, Any]
) -> LinearModel:
    """Return an unfitted copy of a model, or of the one that a search has chosen."""
    inner = getattr(model, "estimator", model)
    if isinstance(model, Wrapper) or isinstance(inner, Wrapper):
        raise ValueError(
            "A reweighted or relaxed fit has chosen its features from the data, so it "
            "has no valid p-values. Summarise the lasso inside it, which is debiased."
        )
    if isinstance(model, PathSearch):
        if not model.__sklearn_is_fitted__():
            model = clone(model).fit(X, y, **fit_params)
        return model._chosen()
    if not isinstance(model, LinearModel):
        raise ValueError(f"{_WHAT_WORKS} Got {type(model).__name__} instead.")
    return clone(model)


def _is_penalised(model: LinearModel, data: Training) -> bool:
    """Tell whether a model has a penalty; raise an error if it has no valid table."""
    loss, name = model._loss, type(model).__name__
    plain = loss.quadratic or loss is LOSSES["log_loss"]
    is_likelihood = issubclass(loss, Family) or loss.is_survival
    if not is_likelihood or (loss.quadratic and is_classifier(model)):
        raise ValueError(f"{_WHAT_WORKS} {name} has another loss.")
    if not loss.is_survival and data.y.ndim > 1:
        raise ValueError("summary takes one target at a time, as a 1D y.")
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


def _is_weighted(data: Training) -> bool:
    return not np.isin(data.weights, (0, 1)).all()


def _warn_of_weights(
    model: LinearModel, data: Training, method: str, counted: bool, guessed: bool
) -> None:
    """Warn where a table rests on a reading of the weights that may not be meant."""
    if not _is_weighted(data):
        return
    # These errors are the same under both readings, and shrink as weights grow.
    is_poisson = isinstance(model, PoissonRegressor)
    by_scale = method == _PLAIN_TABLE and (is_poisson or is_classifier(model))
    if counted and guessed and not by_scale:
        warn(
            "summary has taken the weights for counts of repeated rows, since they are "
            "whole numbers. If a row is a mean of so many values, or the weights are "
            'for sampling, the errors are wrong: pass weighting="precision". To '
            'confirm the guess, pass weighting="frequency".'
        )
    elif by_scale and not counted:
        counts = data.weights * data.y
        if not (is_poisson and np.allclose(counts, counts.round())):  # exposures
            warn(
                "The weights are neither counts of rows nor exposures, yet this "
                'model\'s errors depend on their scale. Pass cov="robust".'
            )


def _estimates(
    model: Any,
    data: Training,
    workers: Workers,
    robust: bool,
    counted: bool,
    clusters: Array | None,
) -> tuple[Estimates, str]:
    penalised = _is_penalised(model, data)
    loss = model._loss
    binary = is_classifier(model)
    names, intercept = model._schema.coefficient_names().tolist(), model.fit_intercept
    sample = Sample.of(
        data, names, bool(intercept or loss.is_survival), counted, clusters
    )
    tall = sample.A.shape[0] >= TALL * sample.A.shape[1]
    plain = (
        sample.checked_gram(partial(named_coefficients, model._schema))
        if tall or not penalised
        else None
    )
    (problem,), total = model._problems(data, workers)

    def optimum(alpha: float) -> Result:
        # Whatever the model's own solver is, the default one finds it soonest.
        fit = solve_alpha(problem, alpha, Auto(), Options(_TOL, _MOST_STEPS), None)
        return with_separation(problem, alpha, fit)

    # With enough rows, debiasing until nothing changes gives the classical table.
    is_classical = not penalised or (tall and (not binary or _has_many_events(sample)))
    fit = optimum(0.0 if is_classical else model._strength(total))
    if penalised and is_classical and fit.status is Status.SEPARATED:
        is_classical, fit = False, optimum(model._strength(total))
    if fit.status is Status.SEPARATED:
        raise ValueError(
            "The data shows separation along these columns: "
            f"{diverging_terms(model, fit.test.divergence or Divergence(()))}. Their "
            "effects have no finite estimate."
        )
    coef = sample.inward(fit.coef, fit.intercept)
    if plain is not None and is_classical:
        # No dispersion could take up the scale of these weights.
        has_no_scale = loss.is_survival or (binary and penalised)
        robust |= has_no_scale and _is_weighted(data) and not counted
        estimates = _classical(model, sample, plain, coef, robust)
    else:
        estimates = debiased(sample, coef[0], binary, robust)
    if fit.status is not Status.CONVERGED:
        raise ValueError(
            f"The fit ended with the {fit.test.name} at {fit.test.value:.1e}, so its "
            "table would not be right. Look for separation or nearly collinear columns."
        )
    method = "Debiased lasso" if penalised else "Unpenalised fit"
    if clusters is not None:
        return estimates, f"{method}, errors robust to {sample.n_clusters:,} clusters"
    return estimates, f"{method}, {'robust' if robust else 'model-based'} errors"


def _has_many_events(sample: Sample) -> bool:
    weights = sample.weights if sample.counted else None
    rarer = np.bincount(sample.y, weights, 2).min()
    return bool(rarer >= _EVENTS_PER_COEFFICIENT * sample.A.shape[1])


def _cluster_factor(model: Any, sample: Sample, n_coefficients: int) -> float:
    """Return the small-sample factor on a clustered covariance, as in R's packages."""
    if sample.clusters is None or model._loss.is_survival:
        return 1.0
    factor = sample.n_clusters / (sample.n_clusters - 1)
    if model._loss.quadratic:
        factor *= (sample.size - 1) / max(sample.size - n_coefficients, 1)
    return factor


def _classical(
    model: Any, sample: Sample, plain: Array, coef: Array, robust: bool
) -> Estimates:
    loss, names, dispersed = model._loss, sample.names, False
    likelihood: Any = likelihoods.multinomial
    if loss.is_survival:  # the column of ones has served to find the collinear ones
        sample = replace(sample, A=sample.A[:, 1:], intercept=False)
        plain, coef, names = plain[1:, 1:], coef[:, 1:], names[1:]
        likelihood = partial(partial_likelihood, efron=model.ties == "efron")
    elif len(coef) > 1:
        coef = coef[1:] - coef[0]
        names = [f"{label}: {name}" for label in model.classes_[1:] for name in names]
    else:
        (family,) = model._losses_on(sample.y, sample.weights)
        likelihood = partial(likelihoods.of_family, family)
        # A Tweedie model estimates it at any power, as R's quasi-Poisson does.
        dispersed = family.has_dispersion or hasattr(model, "power")
    estimates = classical(
        sample, plain, coef, likelihood, names, robust=robust, dispersed=dispersed,
        cluster_factor=_cluster_factor(model, sample, coef.size),
        may_diverge=loss.needs_overlap or (loss.link is LOG and not sample.y.all()),
    )  # fmt: skip
    # Student's law is exact for least squares, and the normal one is usual elsewhere.
    return estimates if loss.quadratic and not robust else estimates._replace(df=np.inf)
