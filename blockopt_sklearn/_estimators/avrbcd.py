"""Estimators solved by accelerated variance-reduced block coordinate descent."""

from typing import Literal

from .._base.parameters import estimator, parameter, rules, settings
from .._base.parameters.common import (
    RESTART,
    STEP_SCALE,
    ByMethod,
    ElasticNetPenalty,
    InversePenalty,
    block_count,
)
from .._base.tasks import LinearClassifier, LinearRegressor
from .._core import AVRBCD


@settings
class _AVRBCDSettings(ByMethod):
    batch_size: int = parameter(
        8,
        rules.integer(1),
        "The rows drawn for each step. With "
        'precondition="auto" it is the least; a step takes as many as cost about as '
        "much as its block, except on wide sparse data.",
    )
    epoch_length: int | Literal["auto"] | None = parameter(
        "auto",
        rules.AUTO | rules.integer(1) | rules.NONE,
        'm, the steps between two snapshots. "auto" or None is the paper\'s '
        "n_samples * n_blocks / batch_size, or fewer in a metric or on wide blocks.",
    )
    momentum: bool = parameter(
        True, rules.BOOL, "False gives MRBCD, or with one block SVRG."
    )
    active_set: bool = parameter(
        True,
        rules.BOOL,
        "In each epoch, skip the blocks that a proximal step from the snapshot "
        "leaves at zero.",
    )
    restart: int | Literal["auto"] | None = RESTART
    step_scale: float = STEP_SCALE

    def _method(self) -> AVRBCD:
        return AVRBCD(
            block_count(self.n_blocks),
            int(self.batch_size),
            self.momentum,
            self.active_set,
            self.restart,
            float(self.step_scale),
            None if self.epoch_length in ("auto", None) else int(self.epoch_length),
        )


@estimator
class AVRBCDLogisticRegression(InversePenalty, _AVRBCDSettings, LinearClassifier):
    """Logistic regression by accelerated variance-reduced block descent (Shen et al.).

    With weights s, it minimises the logistic (for three or more classes, multinomial)
    objective::

        sum_i s_i log_loss(y_i, x_i w + b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where ``alpha = 1 / (C * sum_i s_i)``.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from blockopt_sklearn import AVRBCDLogisticRegression
    >>> X, y = load_wine(return_X_y=True)
    >>> model = AVRBCDLogisticRegression(random_state=0).fit(X, y)
    >>> model.converged_, bool(model.score(X, y) > 0.95)
    (True, True)
    """


@estimator
class AVRBCDLasso(ElasticNetPenalty, _AVRBCDSettings, LinearRegressor):
    """The lasso by accelerated variance-reduced block descent (Shen et al.).

    With weights s, it minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import AVRBCDLasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = AVRBCDLasso(1.0, random_state=0).fit(X, y)
    >>> model.converged_, model.coef_.nonzero()[0].tolist()
    (True, [2, 3, 8])
    """
