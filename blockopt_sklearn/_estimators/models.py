"""Estimators named after their model, with a choice of solver."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kl_div
from sklearn.utils import Tags

from .._base.compat import (
    THEIR_SOLVER,
    AnyIterations,
    GLMSolver,
    LikeTheirLasso,
    LikeTheirLogistic,
)
from .._base.parameters import estimator
from .._base.prediction import explained_share
from .._base.settings import EPSILON, ElasticNetPenalty, InversePenalty
from .._base.solvers import ByModel
from .._base.tasks import LinearClassifier, LinearRegressor
from .._base.types import Features
from .._base.validation import check_sample_weight, check_vector
from .._core import Array, Training
from .._distributed.partitions import gathered


def poisson_deviance(counts: Array, means: Array, weights: Array | None) -> float:
    """Return the mean deviance. Rows of weight zero do not count, even if infinite."""
    deviances = kl_div(counts, np.maximum(means, np.finfo(means.dtype).tiny))
    if weights is not None:
        deviances = np.where(weights > 0, deviances, 0)
    mean = 2 * float(np.average(deviances, weights=weights))
    # Predictions that are right to the last digit leave a deviance of its rounding.
    return 0.0 if mean <= 1e-14 * np.average(counts, weights=weights) + 1e-35 else mean


@estimator
class Lasso(LikeTheirLasso, ElasticNetPenalty, ByModel, LinearRegressor):
    """Least squares with an L1 penalty. Columns of y are fitted one by one.

    With weights s, it minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import Lasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = Lasso(1.0).fit(X, y)
    >>> model.converged_, model.coef_.nonzero()[0].tolist()
    (True, [2, 3, 8])
    """

    _multi_output = True


@estimator
class ElasticNet(LikeTheirLasso, ElasticNetPenalty, ByModel, LinearRegressor):
    """Least squares with L1 and L2 penalties. Columns of y are fitted one by one.

    With weights s, it minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import ElasticNet
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = ElasticNet(0.001).fit(X, y)
    >>> model.converged_, round(model.score(X, y), 1)
    (True, 0.5)
    """

    l1_ratio = 0.5

    _multi_output = True


@estimator
class LogisticRegression(LikeTheirLogistic, InversePenalty, ByModel, LinearClassifier):  # type: ignore[misc]
    """Logistic regression with an elastic-net penalty.

    With weights s, it minimises the logistic (for three or more classes, multinomial)
    objective::

        sum_i s_i log_loss(y_i, x_i w + b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where ``alpha = 1 / (C * sum_i s_i)``.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from blockopt_sklearn import LogisticRegression
    >>> X, y = load_wine(return_X_y=True)
    >>> model = LogisticRegression(l1_ratio=1.0).fit(X, y)
    >>> model.converged_, bool(model.score(X, y) > 0.95)
    (True, True)
    """


@estimator
class HuberElasticNet(ElasticNetPenalty, ByModel, LinearRegressor):
    """Regression that resists outliers in y, with an elastic-net penalty.

    With weights s, it minimises::

        sum_i s_i huber(y_i - x_i w - b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where huber(r) is r^2 / 2 up to |r| = epsilon, and linear beyond.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import HuberElasticNet
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = HuberElasticNet(0.001, epsilon=50.0).fit(X, y)
    >>> model.converged_, round(model.score(X, y), 1)
    (True, 0.5)
    """

    l1_ratio = 0.5
    epsilon: float = EPSILON

    _default_loss = "huber"


@estimator
class PoissonRegressor(AnyIterations, ElasticNetPenalty, ByModel, LinearRegressor):
    """Regression for counts, with a log link and an elastic-net penalty.

    With weights s, it minimises::

        sum_i s_i (exp(m_i) - y_i m_i) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where ``m_i = x_i w + b + offset_i``.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import PoissonRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = PoissonRegressor(0.01, l1_ratio=1.0).fit(X, y)
    >>> model.converged_, round(model.score(X, y), 1)
    (True, 0.5)
    """

    l1_ratio = 0.0
    solver: GLMSolver = THEIR_SOLVER  # type: ignore[assignment]

    _default_loss = "poisson"
    _fold_scoring = "neg_mean_poisson_deviance"  # D^2 needs an event in every fold

    def fit(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. ``offset``, a log exposure, is added to each row's margin."""
        self._fit(X, y, sample_weight, offset=offset)
        return self

    def predict(self, X: Features, offset: ArrayLike | None = None) -> Array:
        """Return the expected counts, ``exp(X @ coef_ + intercept_ + offset)``."""
        margins = self._margins(X)
        if offset is not None:
            margins = margins + check_vector(offset, len(margins), "offset")
        return np.exp(margins)

    def score(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return D^2, the share of the Poisson deviance that the model explains.

        The model that it is compared with has the offset and an intercept.
        """
        X, y, sample_weight, offset = gathered(
            X, y=y, sample_weight=sample_weight, offset=offset
        )
        means = self.predict(X, offset)
        counts = self._check_target(y, len(means), False)
        weights = Training(
            X, counts, check_sample_weight(sample_weight, len(means))
        ).weights
        logs = check_vector(0 if offset is None else offset, len(means), "offset")
        exposure = np.exp(np.minimum(logs - logs[weights > 0].max(), 0))
        null = exposure * ((weights @ counts) / (weights @ exposure))
        return explained_share(
            *(poisson_deviance(counts, fit, weights) for fit in (means, null))
        )

    def _check_target(self, y: Any, n_rows: int, reset: bool) -> Array:
        counts = super()._check_target(y, n_rows, reset)
        if counts.min() < 0:
            raise ValueError(
                "y has negative values, but Poisson counts must be non-negative."
            )
        return counts

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
