"""Standard errors, p-values and confidence intervals, where they are valid."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator

from ._base.data.survival import check_labels_of_rows
from ._base.parameters import Features, rules
from ._base.reporting import listed
from ._inference.analysis import Request, warn_of_missing
from ._inference.coefficients import coefficients
from ._inference.hazards import ProportionalHazardsTest, hazards_test
from ._inference.models import are_counts, is_penalised, linear_model, warn_of_weights
from ._inference.sample import renumbered
from ._inference.table import JointTest, Prediction, Summary, law_of

__all__ = [
    "JointTest",
    "Prediction",
    "ProportionalHazardsTest",
    "Summary",
    "coefficients",
    "proportional_hazards_test",
    "summary",
]


def summary(
    model: BaseEstimator,
    X: Features,
    y: ArrayLike,
    *,
    level: float = 0.95,
    cov: Literal["model", "robust"] = "model",
    weighting: Literal["auto", "frequency", "precision"] = "auto",
    clusters: ArrayLike | None = None,
    absorb: str | Sequence[str | int] | None = None,
    **fit_params: Any,
) -> Summary:
    """Return a model's coefficients with their standard errors, tests and intervals.

    Without a penalty this is the classical table. With a pure L1 penalty on least
    squares or two classes it is the debiased lasso, which assumes that few
    coefficients are large, and that each column is well explained by few others.
    Any other model is refused: its p-values would not be valid. A factor's first level
    is its reference. An aliased column, or a level without events, gets a row of NaN
    and a warning.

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
    absorb : list of str or int, default=None
        The names or positions of columns that are fitted as factors, whatever their
        type, but not tabulated. Their cost is linear in their levels. They take the
        intercept's place.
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
    linear = linear_model(model, X, y, fit_params)
    if absorb is not None:
        linear._absorbed = (absorb,) if np.ndim(absorb) == 0 else tuple(absorb)
    if linear._absorbed:
        if sparse.issparse(X):
            raise ValueError("absorb needs a frame or an array, but X is sparse.")
        linear.fit_intercept = True
    with (
        linear._fitting() as workers,
        linear._prepare(X, y, purpose="table", **fit_params) as data,
    ):
        counted = are_counts(linear, data, weighting)
        labels, numbers = check_labels_of_rows(clusters, len(data.y), "clusters")
        groups = None if labels is None else numbers
        robust = cov == "robust" or labels is not None
        found = Request(linear, data, workers, robust, counted, groups).analysis()
        if labels is None:
            is_plain = not (found.is_penalised or found.is_robust)
            warn_of_weights(linear, data, is_plain, counted, weighting == "auto")
    warn_of_missing(linear, estimates := found.estimates, found.fit)
    parts = ["Debiased lasso" if found.is_penalised else "Unpenalised fit"]
    if linear._absorbed:
        places = linear._schema.positions(linear._absorbed, "absorb")
        parts[0] += f" absorbing {listed(map(linear._schema.name_of, places))}"
    if labels is None:
        parts.append(f"{'robust' if found.is_robust else 'model-based'} errors")
    else:
        count = renumbered(numbers[data.weights > 0]).max() + 1
        parts.append(f"errors robust to {count:,} clusters")
    if data.sample_weight is not None:
        parts.append(f"{'frequency' if counted else 'precision'} weights")
    gaps, law = np.where(estimates.missing, np.nan, 0.0), law_of(estimates.df)
    coef, errors = (
        estimates.coef + gaps,
        np.sqrt(estimates.covariance.variances() + gaps),
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # a fit may be exact
        statistic, reach = coef / errors, law.isf((1 - level) / 2) * errors
    return Summary(
        estimates.names, coef, errors, statistic, 2 * law.sf(np.abs(statistic)),
        coef - reach, coef + reach, level, ", ".join(parts), estimates, linear,
        found.goodness, found.schema if linear._absorbed else None, found.is_robust,
    )  # fmt: skip


def proportional_hazards_test(
    model: BaseEstimator,
    X: Features,
    y: ArrayLike,
    *,
    transform: Literal["km", "rank", "identity", "log"] = "km",
    **fit_params: Any,
) -> ProportionalHazardsTest:
    """Test whether each of a Cox model's hazard ratios stays the same over time.

    This is the score test of R's ``cox.zph``. It takes the subjects as independent, and
    a weight as a count of its row.

    Parameters
    ----------
    model : CoxRegression
        One without a penalty, fitted or not. A copy is fitted to X and y.
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
    y : array-like
    transform : {"km", "rank", "identity", "log"}, default="km"
        The scale of time on which a coefficient may drift. "km" is the share that has
        failed by then, by Kaplan and Meier, and resists outlying times.
    **fit_params
        ``sample_weight``, ``strata`` and ``offset``.

    Returns
    -------
    ProportionalHazardsTest

    Examples
    --------
    >>> import numpy as np
    >>> from blockopt_sklearn import CoxRegression
    >>> rng = np.random.default_rng(0)
    >>> X = np.column_stack([rng.random(400) < 0.5, rng.normal(size=400)])
    >>> times = rng.weibull(np.where(X[:, 0], 2.0, 1.0))  # the hazards cross
    >>> y = np.column_stack([times, np.ones(400)])
    >>> proportional_hazards_test(CoxRegression(0.0), X, y).p_value < 0.001
    array([ True, False])
    """
    rules.one_of("km", "rank", "identity", "log").require("transform", transform)
    inner = getattr(model, "estimator", model)
    if not hasattr(inner, "predict_survival_function"):
        raise ValueError(
            f"The test is for a CoxRegression, not for {type(inner).__name__}."
        )
    linear = linear_model(model, X, y, fit_params)
    with (
        linear._fitting() as workers,
        linear._prepare(X, y, purpose="table", **fit_params) as data,
    ):
        is_penalised(linear, data)  # it refuses any penalty on Cox's loss
        request = Request(linear, data, workers)
        fit = request.unpenalised(request.sample(), False)
        test = hazards_test(fit, transform)
    warn_of_missing(linear, fit.estimates(), fit.fit)
    return test
