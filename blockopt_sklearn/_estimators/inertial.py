"""Estimators solved by proximal inertial descent."""

from typing import Literal

from .._base.parameters import choice, estimator, parameter, rules, settings
from .._base.parameters.common import (
    ByMethod,
    ElasticNetPenalty,
    InversePenalty,
    block_count,
)
from .._base.tasks import LinearClassifier, LinearRegressor
from .._core import Inertial


@settings
class _InertialSettings(ByMethod):
    selection: Literal["cyclic", "full", "random"] = choice(
        "cyclic",
        'The cyclic, full (one block) or stochastic form. With "random" there is '
        "momentum only when a block is drawn twice running.",
    )
    momentum: float | Literal["diminishing"] = parameter(
        0.5,
        rules.real(0, 1) | rules.one_of("diminishing"),
        "beta: a constant, or 1 / (k + 1) ** momentum_decay at iteration k.",
    )
    momentum_decay: float = parameter(
        1.1, rules.real(1, ends="()"), "The exponent of diminishing momentum."
    )
    step_fraction: float = parameter(
        0.9, rules.OPEN_FRACTION, "c, in the step 2 (1 - beta) c / L."
    )

    def _method(self) -> Inertial:
        diminishing = isinstance(self.momentum, str)
        return Inertial(
            block_count(self.n_blocks),
            self.selection,
            0.0 if diminishing else float(self.momentum),
            float(self.momentum_decay) if diminishing else None,
            float(self.step_fraction),
        )


@estimator
class InertialBCDLogisticRegression(
    InversePenalty, _InertialSettings, LinearClassifier
):
    """Logistic regression by proximal inertial block descent (Sun, Qiao and Li).

    With weights s, it minimises the logistic (for three or more classes, multinomial)
    objective::

        sum_i s_i log_loss(y_i, x_i w + b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where ``alpha = 1 / (C * sum_i s_i)``.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from blockopt_sklearn import InertialBCDLogisticRegression
    >>> X, y = load_wine(return_X_y=True)
    >>> model = InertialBCDLogisticRegression(random_state=0).fit(X, y)
    >>> model.converged_, bool(model.score(X, y) > 0.95)
    (True, True)
    """


@estimator
class InertialBCDLasso(ElasticNetPenalty, _InertialSettings, LinearRegressor):
    """The lasso by proximal inertial block descent (Sun, Qiao and Li).

    With weights s, it minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import InertialBCDLasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = InertialBCDLasso(1.0, random_state=0).fit(X, y)
    >>> model.converged_, model.coef_.nonzero()[0].tolist()
    (True, [2, 3, 8])
    """
