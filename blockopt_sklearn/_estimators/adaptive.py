"""Estimators solved by adaptive block coordinate descent."""

from typing import Literal

from .._base.parameters import choice, estimator, parameter, rules, settings
from .._base.parameters.common import (
    ByMethod,
    ElasticNetPenalty,
    InversePenalty,
    block_count,
)
from .._base.tasks import LinearClassifier, LinearRegressor
from .._core import Adaptive


@settings
class _AdaptiveSettings(ByMethod):
    inner_steps: int = parameter(
        2, rules.integer(1), "N, the proximal steps in each visit to a block."
    )
    selection: Literal["shuffled", "cyclic", "random"] = choice(
        "shuffled", "The order of the blocks."
    )
    step_floor: bool = parameter(
        True,
        rules.BOOL,
        "Keep each step at or above the inverse of its block's smoothness. The paper "
        "does not.",
    )

    def _method(self) -> Adaptive:
        return Adaptive(
            block_count(self.n_blocks),
            int(self.inner_steps),
            self.selection,
            step_floor=self.step_floor,
        )


@estimator
class AdaptiveBCDLogisticRegression(
    InversePenalty, _AdaptiveSettings, LinearClassifier
):
    """Logistic regression by block descent with adaptive steps (Wang and Yin, 2023).

    With weights s, it minimises the logistic (for three or more classes, multinomial)
    objective::

        sum_i s_i log_loss(y_i, x_i w + b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where ``alpha = 1 / (C * sum_i s_i)``.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from blockopt_sklearn import AdaptiveBCDLogisticRegression
    >>> X, y = load_wine(return_X_y=True)
    >>> model = AdaptiveBCDLogisticRegression(random_state=0).fit(X, y)
    >>> model.converged_, bool(model.score(X, y) > 0.95)
    (True, True)
    """


@estimator
class AdaptiveBCDLasso(ElasticNetPenalty, _AdaptiveSettings, LinearRegressor):
    """The lasso by block descent with adaptive steps (Wang and Yin, 2023).

    With weights s, it minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import AdaptiveBCDLasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = AdaptiveBCDLasso(1.0, random_state=0).fit(X, y)
    >>> model.converged_, model.coef_.nonzero()[0].tolist()
    (True, [2, 3, 8])
    """
