"""Solutions along a sequence of penalty strengths."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, clone

from .._base import rules
from .._base.estimator import with_callbacks
from .._base.linear import LinearModel, stack_results
from .._base.reporting import Reporter, warn_if_unconverged
from .._base.types import Features
from .._core import (
    Array,
    Matrix,
    Result,
    Training,
    Workers,
    alpha_max,
    require_memory,
    ridge_scale,
)

ALPHAS = rules.integer(1) | rules.sequence_of(rules.real(0))
EPS = rules.real(0, 1, "(]")
#: With less L1 than this, the grid is a ridge's.
_LEAST_L1_RATIO = 1e-3
#: A ridge zeroes nothing, so its grid starts where it shrinks by about this factor.
_RIDGE_REACH = 1e3
_LEAST_ALPHA_MAX = 1e-15
_NO_DATA = np.empty(0)


@dataclass(frozen=True)
class RegularizationPath:
    """The minimisers of an estimator's objective, for falling ``alpha``.

    Attributes
    ----------
    alphas : ndarray of shape (n_alphas,)
        The strengths, largest first. For logistic classes, ``C = 1 / (alpha * total
        weight)``.
    coefs : ndarray or CSR array of shape (n_alphas, n_features)
        A row for each alpha, sparse if X is. With several classes or targets the
        shape is (n_alphas, n_outputs, n_features), or, if sparse, (n_alphas,
        n_outputs * n_features).
    intercepts : ndarray of shape (n_alphas,) or (n_alphas, n_outputs)
    dual_gaps : ndarray of shape (n_alphas,)
        Upper bounds on the suboptimality.
    n_iters : ndarray of shape (n_alphas,)
    feature_names : ndarray of str, or None

    Examples
    --------
    >>> from blockopt_sklearn import Lasso, regularization_path
    >>> path = regularization_path(Lasso(), [[0], [1]], [0, 2], alphas=[0.5, 0.25])
    >>> path.coefs.round(6).tolist()
    [[0.0], [1.0]]
    """

    alphas: Array
    coefs: Any
    intercepts: Array
    dual_gaps: Array
    n_iters: Array
    feature_names: Array | None = None


RegularizationPath.__module__ = "blockopt_sklearn"


def check_path_estimator(estimator: Any) -> None:
    if not isinstance(estimator, LinearModel):
        raise ValueError(
            "A path needs a linear estimator of blockopt_sklearn, such as Lasso or "
            f"LogisticRegression, not {type(estimator).__name__}."
        )


def alpha_grid(model: LinearModel, data: Training, alphas: Any, eps: float) -> Array:
    """Return falling strengths: those given, or a geometric grid from alpha_max."""
    if not isinstance(alphas, Integral):
        return np.sort(np.asarray(alphas, dtype=np.float64))[::-1].copy()
    problems = model._problems(data, Matrix.wrap(data.X))[0]
    if model.l1_ratio >= _LEAST_L1_RATIO:
        top = max(map(alpha_max, problems))
    else:
        top, eps = _RIDGE_REACH * max(map(ridge_scale, problems)), eps / _RIDGE_REACH
    top = max(top, _LEAST_ALPHA_MAX)
    return np.geomspace(top, top * eps, int(alphas))


def walk_path(
    model: LinearModel,
    data: Training,
    alphas: Array,
    workers: Workers,
    rng: Any,
    per_weight: bool = False,
) -> Iterator[list[Result]]:
    """Yield the results at each alpha; with ``per_weight``, at alpha / total weight."""
    total = float(model._row_weights(data).sum()) if per_weight else 1.0
    return map(list, model._path(data, alphas / total, workers, rng))


def without_coefficients(results: list[Result]) -> list[Result]:
    """Keep what a convergence warning needs, and free the rest."""
    return [result._replace(coef=_NO_DATA, history=[]) for result in results]


def regularization_path(
    estimator: BaseEstimator,
    X: Features,
    y: ArrayLike,
    *,
    alphas: int | ArrayLike = 100,
    eps: float = 1e-3,
    **fit_params: Any,
) -> RegularizationPath:
    """Fit a linear estimator for a sequence of penalty strengths.

    Each fit starts from the last, on a working set screened by its gradient, and is
    certified on all the features.

    Parameters
    ----------
    estimator : linear estimator of this package
        It is not changed. Everything but its ``alpha`` or ``C`` applies.
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
    alphas : int or array-like, default=100
        The strengths, or how many to space geometrically from the smallest that
        leaves every penalised coefficient at zero.
    eps : float, default=1e-3
        The ratio of the grid's last alpha to its first. A ridge's grid starts where it
        shrinks a typical coefficient a thousandfold, and reaches that much further.
    **fit_params
        ``sample_weight``, and ``offset`` for Poisson.

    Returns
    -------
    RegularizationPath

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import Lasso, regularization_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> path = regularization_path(Lasso(), X, y, alphas=4)
    >>> (path.coefs != 0).sum(axis=1).tolist()
    [0, 5, 8, 10]
    """
    check_path_estimator(estimator)
    for name, rule, value in (("alphas", ALPHAS, alphas), ("eps", EPS, eps)):
        if not rule.accepts(value):
            raise ValueError(f"{name} must be {rule.text}. Got {value!r} instead.")
    model = clone(estimator)
    model._check_fit_params(fit_params)
    return _trace(model, X, y, alphas, eps, fit_params)


@with_callbacks
def _trace(
    model: LinearModel,
    X: Any,
    y: Any,
    alphas: Any,
    eps: float,
    fit_params: dict[str, Any],
) -> RegularizationPath:
    with model._fitting() as workers:
        data = model._prepare(X, y, **fit_params)
        grid = alpha_grid(model, data, alphas, eps)
        n_outputs, n_features = model._n_outputs(data), data.X.shape[1]
        is_sparse = sparse.issparse(data.X)
        if not is_sparse:
            require_memory(
                16.0 * grid.size * n_outputs * n_features,
                "The path",
                "Use fewer alphas.",
            )
        reporter = Reporter(model, model.verbose, grid.size, X=X, y=y)
        rows, intercepts, steps = [], [], []
        for results in walk_path(model, data, grid, workers, model._rng()):
            fitted = model._coefficients(*stack_results(results), data)
            coef = fitted["coef_"].ravel()
            rows.append(
                (used := (coef != 0).nonzero()[0], coef[used]) if is_sparse else coef
            )
            intercepts.append(np.ravel(fitted["intercept_"]))
            steps.append(without_coefficients(results))
            if reporter.active and reporter.step(
                f"alpha {len(rows)} of {grid.size}", fitted.copy
            ):
                break
        model.__dict__.update(fitted)
        reporter.finish(f"finished {len(rows)} alphas")
    warn_if_unconverged(model, [result for results in steps for result in results])
    if is_sparse:
        indices, values = map(np.concatenate, zip(*rows, strict=True))
        starts = np.cumsum([0, *(row[0].size for row in rows)])
        coefs = sparse.csr_array(
            (values, indices, starts), (len(rows), n_outputs * n_features)
        )
    else:
        coefs = np.array(rows).reshape(
            len(rows), *[n_outputs] * (n_outputs > 1), n_features
        )
    return RegularizationPath(
        grid[: len(rows)],
        coefs,
        np.array(intercepts)[:, 0] if n_outputs == 1 else np.array(intercepts),
        np.array([sum(result.gap for result in results) for results in steps]),
        np.array([max(result.n_iter for result in results) for results in steps]),
        getattr(model, "feature_names_in_", None),
    )
