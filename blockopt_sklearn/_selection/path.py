"""Solutions along a sequence of penalty strengths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator

from .._base.compat.bases import with_callbacks
from .._base.compat.naming import public
from .._base.data.preparation import path_alphas
from .._base.failures import warn_if_unconverged
from .._base.linear import LinearModel, stack_results
from .._base.parameters import Features
from .._base.reporting import Reporter
from .._base.stages import singly, traces_of
from .._core import (
    Array,
    Divergence,
    PathSegment,
    Result,
    Status,
    Training,
    Workers,
    require_memory,
)
from .wrappers import path_model

_NO_DATA = np.empty(0)


@public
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
        The coefficients' names, if X has names or factors.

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


class Walk:
    """An estimator's path, in segments that hold all its outputs."""

    def __init__(
        self, model: LinearModel, data: Training, workers: Workers, rng: Any
    ) -> None:
        self.model, self.data = model, data
        self.solvers = model._stages(data, workers, rng)[0]
        #: The fits that have not converged, without their coefficients.
        self.failures: list[Result] = []
        self.n_fits = 0
        #: For each problem, where its path was first found to have no optimum.
        self._diverging: dict[int, Divergence] = {}

    def along(self, alphas: Array) -> Iterator[PathSegment]:
        n_features = self.data.X.shape[1]
        for parts in self.model._path(self.solvers, alphas):
            self.n_fits += sum(part.size for part in parts)
            parts = [self._held(number, part) for number, part in enumerate(parts)]
            self.failures += [
                part.last(n_features)._replace(coef=_NO_DATA, history=[])
                for part in parts
                if part.status is not Status.CONVERGED
            ]
            segment = parts[0] if len(parts) == 1 else _stacked(parts, n_features)
            coefs, intercepts = self.model._centred(segment.coefs, segment.intercepts)
            yield segment._replace(coefs=coefs, intercepts=intercepts)

    def _held(self, number: int, part: PathSegment) -> PathSegment:
        """Take a diverging part of the model back to where it first stopped.

        It would else go further at each alpha, to no gain, and a held-out row that it
        concerns would count against every alpha but the first.
        """
        found = part.test.divergence
        if found is None or found.drift is None:
            return part
        first = self._diverging.get(number, found)
        first = self._diverging[number] = (
            first if first.columns == found.columns else found
        )
        assert first.drift is not None
        return part._replace(
            coefs=part.coefs - found.drift[0] + first.drift[0],
            intercepts=part.intercepts - found.drift[1] + first.drift[1],
            test=part.test._replace(divergence=first),
        )


def _stacked(parts: Sequence[PathSegment], n_features: int) -> PathSegment:
    """Join the results of separately solved problems at one alpha."""
    coef, intercept = stack_results([part.last(n_features) for part in parts])
    objectives, gaps, n_iters = np.array([part[3:6] for part in parts]).transpose(
        1, 0, 2
    )
    return PathSegment(
        slice(None), coef[None], intercept[None], objectives.sum(axis=0),
        gaps.sum(axis=0), n_iters.max(axis=0).astype(int),
    )  # fmt: skip


def sparse_rows(segment: PathSegment, dtype: Any) -> tuple[Array, Array, Array]:
    """Return the values, columns and lengths of CSR rows, for each alpha and output."""
    table = segment.coefs.reshape(segment.size * segment.coefs.shape[1], -1)
    used = table != 0
    places = used.ravel().nonzero()[0]
    columns = places % table.shape[1]
    if not isinstance(segment.columns, slice):
        columns = segment.columns[columns]
    return table.ravel()[places].astype(dtype), columns, np.count_nonzero(used, axis=1)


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
        It may be in ``Reweighted`` or ``Relaxed``, and is not changed. Everything
        but its ``alpha`` or ``C`` applies.
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
    alphas : int or array-like, default=100
        The strengths, or how many to space geometrically from the smallest that
        leaves every penalised coefficient at zero.
    eps : float, default=1e-3
        The ratio of the grid's last alpha to its first. A ridge's grid starts where it
        shrinks a typical coefficient a thousandfold, and reaches that much further.
    **fit_params
        ``sample_weight``, and the model's ``offset`` or ``strata``.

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
    model = path_model(estimator)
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
    with (
        model._fitting() as workers,
        model._prepare(X, y, purpose="path", **fit_params) as data,
    ):
        grid = path_alphas(model, data, alphas, eps)
        shape, dtype = (model._n_outputs(data), data.X.shape[1]), data.X.dtype
        table = None
        if not sparse.issparse(data.X):
            require_memory(
                8.0 * grid.size * shape[0] * shape[1], "The path", "Use fewer alphas."
            )
            table = np.zeros((grid.size, *shape), dtype)
        reporter = Reporter(model, model.verbose, grid.size, X=X, y=y)
        walk = Walk(model, data, workers, model._rng())
        reporter.trace = walk.solvers[0].options.trace
        segments, count, rows, summaries = walk.along(grid), 0, [], []
        for segment in singly(segments) if reporter.active else segments:
            if table is None:
                rows.append(sparse_rows(segment, dtype))
            else:
                table[count : count + segment.size, :, segment.columns] = segment.coefs
            summaries.append((segment.intercepts, segment.gaps, segment.n_iters))
            count += segment.size
            if reporter.active:
                fitted = model._coefficients(*segment.model(0, shape[1]), data)
                model.__dict__.update(fitted)
                if reporter.step(f"alpha {count} of {grid.size}", fitted.copy):
                    break
        reporter.finish(f"finished {count} alphas", traces_of(walk.solvers))
    warn_if_unconverged(model, walk.failures, walk.n_fits)
    intercepts, gaps, n_iters = map(np.concatenate, zip(*summaries, strict=True))
    coefs = _as_sparse(rows, *shape) if table is None else table[:count]
    if shape[0] == 1:
        coefs, intercepts = coefs if table is None else coefs[:, 0], intercepts[:, 0]
    is_named = model._factors_ or hasattr(model, "feature_names_in_")
    names = model._schema.coefficient_names() if is_named else None
    return RegularizationPath(
        grid[:count], coefs, intercepts.astype(dtype), gaps, n_iters, names
    )


def _as_sparse(
    rows: list[tuple[Array, Array, Array]], n_outputs: int, n_features: int
) -> Any:
    """Return a CSR row for each alpha, with its outputs side by side."""
    values, columns, lengths = map(np.concatenate, zip(*rows, strict=True))
    columns += np.repeat(np.arange(lengths.size) % n_outputs * n_features, lengths)
    starts = np.append(0, lengths.cumsum())[::n_outputs]
    return sparse.csr_array(
        (values, columns, starts), (starts.size - 1, n_outputs * n_features)
    )
