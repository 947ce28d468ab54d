"""Generalised linear models."""

import copy
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._base.glm import GLM
from .._base.linear import OWN_LOSS
from .._base.parameters import choice, estimator, parameter, rules
from .._base.stages import BarrierStages
from .._core import Array, IdentityTweedie, Loss, Stages, Training, tweedie_loss

#: Under the identity link, means are held above these shares of the mean target in
#: turn. Below the last, their curvature would round the other rows away.
_BARRIERS = 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6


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


@estimator
class GammaRegressor(GLM):
    """Regression for positive amounts, with a log link and an elastic-net penalty.

    With weights s and means ``u_i = exp(x_i w + b + offset_i)``, it minimises::

        sum_i s_i (y_i / u_i - log(y_i / u_i) - 1) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import GammaRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = GammaRegressor(0.001, l1_ratio=1.0).fit(X, y)
    >>> model.converged_, round(model.score(X, y), 1)
    (True, 0.5)
    """

    _default_loss = "tweedie"
    _fold_scoring = OWN_LOSS
    _reports_deviance = True
    _power = 2.0


@estimator
class TweedieRegressor(GLM):
    """Regression whose variance goes with a power of the mean, such as of claims.

    With weights s, and means u_i that are the inverse link of ``x_i w + b + offset_i``,
    it minimises::

        sum_i s_i deviance(y_i, u_i) / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    That is convex for power 0 with the identity link, and from 1 to 2 with the log
    link. Otherwise there is no duality gap, and the fit is a stationary point.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import TweedieRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = TweedieRegressor(0.01, power=1.5, l1_ratio=0.5).fit(X, y * (y > 50))
    >>> model.converged_, bool(model.dual_gap_ < 1e-3)
    (True, True)
    """

    power: float = parameter(
        0.0,
        rules.real(-np.inf, ends="()"),
        "0 is least squares, 1 Poisson and 2 Gamma. Between 1 and 2, y may be zero.",
    )
    link: Literal["auto", "identity", "log"] = choice(
        "auto", 'The link; "auto" is the logarithm for a positive power.'
    )

    _fold_scoring = OWN_LOSS
    _reports_deviance = True
    _barrier = 0.0

    @property
    def _power(self) -> float:
        return float(self.power)

    @property
    def _loss(self) -> type[Loss]:
        logarithm = self.link == "log" or (self.link == "auto" and self.power > 0)
        if self.power and not (logarithm or self.fit_intercept):
            raise ValueError(
                "With the identity link and a nonzero power every mean must be "
                'positive, which needs fit_intercept=True. Or pass link="log".'
            )
        return tweedie_loss(self._power, logarithm)

    def _make_loss(self, targets: Array, weights: Array) -> Loss:
        if self._loss is not IdentityTweedie:
            return super()._make_loss(targets, weights)
        return IdentityTweedie(targets, weights, self._power, barrier=self._barrier)

    def _stages(self, data: Training, *context: Any) -> tuple[Sequence[Stages], float]:  # type: ignore[override]
        solvers: Any
        solvers, total = super()._stages(data, *context)
        loss = solvers[0].problem.loss
        if self._loss is not IdentityTweedie or not loss.barrier_for(1.0):
            return solvers, total
        barred: Any = []
        for share in _BARRIERS:
            twin = copy.copy(self)
            twin._barrier = loss.barrier_for(share)
            barred += GLM._stages(twin, data, *context)[0]
            barred[-1].options = solvers[0].options  # and so its trace
        return [BarrierStages(solvers[0], barred)], total
