"""Regression for counts that vary more than Poisson's."""

from collections.abc import Sequence
from typing import Any, Literal, cast

import numpy as np
from scipy.optimize import brentq

from .._base.glm import GLM
from .._base.linear import OWN_LOSS
from .._base.overdispersion import ThetaStages
from .._base.parameters import estimator, parameter, rules
from .._base.stages import ProblemStages
from .._core import (
    Array,
    Matrix,
    NegativeBinomial,
    Problem,
    Result,
    Stages,
    Training,
    Workers,
    reweighted,
)
from .._distributed.partitions.rows import over_rows


@estimator
class NegativeBinomialRegressor(GLM):
    """Regression for overdispersed counts, with a log link and an elastic-net penalty.

    A count of mean u has the variance ``u + u^2 / theta``. With weights s and means
    ``u_i = exp(x_i w + b + offset_i)``, it minimises::

        sum_i s_i (y_i log(y_i / u_i)
                   + (y_i + theta) log((u_i + theta) / (y_i + theta))) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    By default theta is in turn the one of greatest likelihood at those means. The pair
    is a stationary point of the penalised likelihood, and ``dual_gap_`` holds at that
    theta. Pass an exposure as an offset: a weight does not act as one here.

    Examples
    --------
    >>> import numpy as np
    >>> from blockopt_sklearn import NegativeBinomialRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(5000, 2))
    >>> y = rng.poisson(np.exp(1 + X[:, 0] / 2) * rng.gamma(2, 1 / 2, 5000))
    >>> model = NegativeBinomialRegressor(0.001).fit(X, y)
    >>> round(model.coef_[0].item(), 1), round(model.theta_)
    (0.5, 2)
    """

    theta: float | Literal["auto"] = parameter(
        "auto",
        rules.real(1e-12, 1e12, "[]") | rules.AUTO,
        'The smaller it is, the more the counts vary. "auto" estimates it by maximum '
        "likelihood.",
    )

    _default_loss = "negative_binomial"
    _fold_scoring = OWN_LOSS
    _reports_deviance = True
    _own_attributes = """
    theta_ : float
        The theta in use. An estimate of 1e10 means that the counts vary no more than
        Poisson's, which is then the model.
"""

    @property
    def _estimates_theta(self) -> bool:
        return isinstance(self.theta, str)

    @property
    def _theta(self) -> float:
        return getattr(self, "theta_", 1.0) if self._estimates_theta else self.theta  # type: ignore[return-value]

    @property
    def _dask_refusal(self) -> str | None:
        return 'its theta is "auto", and no number' if self._estimates_theta else None

    def _problems(
        self, data: Training, workers: Workers | None = None
    ) -> tuple[list[Problem], float]:
        vars(self).pop("theta_", None)  # an earlier fit must not change this one
        return super()._problems(data, workers)

    def _staged(self, stages: ProblemStages) -> Stages:
        return ThetaStages(stages) if self._estimates_theta else stages

    def _null_problems(self, data: Training) -> Sequence[Problem]:
        if not self._estimates_theta:
            return super()._null_problems(data)
        (stages,) = cast(list[ThetaStages], self._stages(data, Workers(), None)[0])
        if not (penalty := stages.penalty).covers_all:
            excluded = np.where(penalty.group_weights > 0, np.inf, 1.0)
            stages.solve(reweighted(penalty, excluded), 1.0, None)
        return [stages.problem]

    def _coefficients(
        self, coef: Array, intercept: Array, data: Training
    ) -> dict[str, Any]:
        theta = self.theta
        if self._estimates_theta:
            offset = 0.0 if data.offset is None else data.offset
            loss = NegativeBinomial(data.y, data.weights / data.weights.sum(), 1.0)
            raw_prediction = Matrix.wrap(data.X).dot(coef.astype(float))[0] + intercept
            theta = loss.best_theta(raw_prediction + offset)
        return super()._coefficients(coef, intercept, data) | {"theta_": float(theta)}

    def _summarise(self, results: list[Result]) -> None:
        super()._summarise(results)
        if extra := results[0].extra:  # the objective and its gap are at this theta
            self.theta_ = float(extra["theta"][-1])

    def _null_intercept(self, X: Any, columns: dict[str, Any]) -> float:
        def slope(value: float) -> float:
            return sum(over_rows(lambda *rows: of_rows(value, *rows), X, **columns))

        def of_rows(value: float, *rows: Any) -> float:
            loss, offset, _ = self._rows(*rows)
            return float(loss.weights @ loss.row_statistics(value + offset)[0])

        # It has no closed form, but Poisson's is near.
        start = super()._null_intercept(X, columns)
        if columns["offset"] is None or not np.isfinite(start):
            return start
        widths = (
            w for w in 4.0 ** np.arange(6) if slope(start - w) <= 0 <= slope(start + w)
        )
        width = next(widths, None)
        return start if width is None else brentq(slope, start - width, start + width)
