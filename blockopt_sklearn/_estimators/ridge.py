"""Least squares, plain or with a ridge."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.data import validation
from .._base.parameters import Features, estimator, parameter, rules, settings
from .._base.parameters.declaration import NO_EFFECT, choice, leading
from .._base.ridge import RIDGE_TOL, LeastSquares, RidgeStages
from .._base.tasks import LinearClassifier, LinearRegressor
from .._core import Array, Stages, Training

_ALPHA = parameter(
    1.0,
    rules.real(0) | rules.sequence_of(rules.real(0)),
    "The strength of the ridge, beside errors that are summed over the rows; or one "
    "for each target.",
)


@estimator
class LinearRegression(LeastSquares, LinearRegressor):
    """Ordinary least squares. All the columns of y share one factorisation.

    With weights s, it minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i

    Of several solutions it gives that of least ``|w|``. Columns count as dependent only
    if they are so within rounding, whatever their units.

    Examples
    --------
    >>> from blockopt_sklearn import LinearRegression
    >>> model = LinearRegression().fit([[0, 0], [1, 1], [2, 2]], [1, 3, 5])
    >>> model.coef_.round(6).tolist(), model.rank_
    ([1.0, 1.0], 1)
    """

    tol: float = parameter(
        1e-6, rules.real(0), "The accuracy where X is too large to factorise."
    )

    _without = (
        "standardize", "penalty_weights", "groups", "warm_start",
        "random_state",
    )  # fmt: skip
    _multi_output = _has_zero_strength = _unpenalised = True
    _own_attributes = """
    rank_ : int
        The rank of X, once centred and weighted. It needs dense X, and no bounds.
    singular_ : ndarray of shape (min(n_samples, n_features),)
        Its singular values, likewise.
"""

    def _strength(self, total_weight: float) -> float:
        return 0.0

    def _parameters_for(self, alpha: float, total_weight: float) -> dict[str, float]:
        raise ValueError("A path needs a penalty. Use Ridge, not LinearRegression.")

    def _stages(self, data: Training, *given: Any) -> tuple[Sequence[Stages], float]:  # type: ignore[override]
        solvers, total = super()._stages(data, *given)
        for name in ("rank_", "singular_"):
            vars(self).pop(name, None)
        stages, is_dense = solvers[0], isinstance(data.X, np.ndarray)
        is_direct = is_dense and isinstance(stages, RidgeStages)
        if found := is_direct and stages.ridges.singular_values():  # type: ignore[attr-defined]
            self.rank_ = found[0]
            self.singular_ = (found[1] * total**0.5).astype(data.dtype)
        return solvers, total


@settings
class _Ridge(LeastSquares):
    alpha: float | ArrayLike = leading(declared=_ALPHA, default=1.0, kw_only=False)
    tol: float = RIDGE_TOL
    solver: Literal[
        "auto", "svd", "cholesky", "lsqr", "sparse_cg", "sag", "saga", "lbfgs"
    ] = choice("auto", f'{NO_EFFECT} Every name means "auto".')

    _without = "groups", "warm_start"

    @property
    def _has_zero_strength(self) -> bool:
        return not np.any(self.alpha)

    def _strength(self, total_weight: float) -> Any:
        return np.asarray(self.alpha, float)[()] / total_weight

    def _parameters_for(self, alpha: float, total_weight: float) -> dict[str, float]:
        return {"alpha": alpha * total_weight}


@estimator
class Ridge(_Ridge, LinearRegressor):
    """Least squares with a ridge. All the columns of y share one factorisation.

    With weights s, it minimises::

        (sum_i s_i (y_i - x_i w - b)^2 + alpha * |w|^2) / 2 / sum_i s_i

    Examples
    --------
    >>> from sklearn.datasets import load_linnerud
    >>> from blockopt_sklearn import Ridge
    >>> X, y = load_linnerud(return_X_y=True)
    >>> Ridge([1.0, 10.0, 1e9]).fit(X, y).coef_[:, 1].round(2).tolist()
    [-0.22, -0.04, 0.0]
    """

    _multi_output = True


@estimator
class RidgeClassifier(_Ridge, LinearClassifier):
    """A ridge on targets of -1 and 1: for each class against the rest, or each label.

    With weights s, it minimises for each of them::

        (sum_i s_i (y_i - x_i w - b)^2 + alpha * |w|^2) / 2 / sum_i s_i

    As in scikit-learn, all labels share the rows' weights. So with a multilabel y, a
    row's class weight is the product of those of its labels.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from blockopt_sklearn import RidgeClassifier
    >>> X, y = load_wine(return_X_y=True)
    >>> RidgeClassifier().fit(X, y).score(X, y)
    1.0
    """

    def fit(  # type: ignore[override]
        self, X: Features, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model. An integer weight acts like repeating the row."""
        self._fit(X, y, sample_weight)
        return self

    def _row_weights(self, data: Training) -> Array:
        if data.y.ndim == 1 or self.class_weight is None:
            return super()._row_weights(data)
        factors = validation.label_factors(self.class_weight, data.y, data.weights)
        by_label = factors[np.arange(len(factors)), data.y]
        return data.weights * by_label.prod(axis=1)

    def _factors_by_problem(self, data: Training) -> None:
        return None

    def _coefficients(
        self, coef: Array, intercept: Array, data: Training
    ) -> dict[str, Any]:
        fitted = super()._coefficients(coef, intercept, data)
        return fitted | {"coef_": fitted["coef_"][0]} if len(coef) == 1 else fitted
