"""Generalised linear models."""

from typing import Any

from .._base.glm import GLM
from .._base.parameters import estimator
from .._core import Array


@estimator
class PoissonRegressor(GLM):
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

    _default_loss = "poisson"
    _fold_scoring = "neg_mean_poisson_deviance"  # D^2 needs an event in every fold
    _power = 1.0

    def _check_target(self, y: Any, n_rows: int, reset: bool) -> Array:
        counts = super()._check_target(y, n_rows, reset)
        if counts.min() < 0:
            raise ValueError(
                "y has negative values, but Poisson counts must be non-negative."
            )
        return counts
