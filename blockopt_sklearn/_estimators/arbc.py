"""Estimators solved by accelerated randomised block-coordinate splitting."""

from collections.abc import Sequence
from typing import Literal

from .._base.parameters import choice, estimator, parameter, rules, settings
from .._base.parameters.common import (
    OMEGA,
    RESTART,
    STEP_FRACTION,
    ByMethod,
    ElasticNetPenalty,
    InversePenalty,
    block_count,
)
from .._base.tasks import LinearClassifier, LinearRegressor
from .._core import ARBC, Array


@settings
class _ARBCSettings(ByMethod):
    block_probabilities: Sequence[float] | Array | None = parameter(
        None,
        rules.sequence_of(rules.POSITIVE) | rules.NONE,
        "The relative chance of drawing each block; uniform by default.",
    )
    omega: float = OMEGA
    step_fraction: float = STEP_FRACTION
    restart: int | Literal["auto"] | None = RESTART

    def _method(self) -> ARBC:
        given = self.block_probabilities
        if given is not None and self.n_blocks not in ("auto", len(given)):
            raise ValueError(
                f"block_probabilities has {len(given)} entries, but "
                f"n_blocks={self.n_blocks}."
            )
        return ARBC(
            block_count(self.n_blocks),
            getattr(self, "splitting", None) == "douglas_rachford",
            None if given is None else tuple(map(float, given)),
            float(self.omega),
            float(self.step_fraction),
            self.restart if self.restart in (None, "auto") else int(self.restart),
        )


@estimator
class ARBCLogisticRegression(InversePenalty, _ARBCSettings, LinearClassifier):
    """Logistic regression by accelerated randomised block splitting (Tran-Dinh, 2022).

    With weights s, it minimises the logistic (for three or more classes, multinomial)
    objective::

        sum_i s_i log_loss(y_i, x_i w + b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    where ``alpha = 1 / (C * sum_i s_i)``.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from blockopt_sklearn import ARBCLogisticRegression
    >>> X, y = load_wine(return_X_y=True)
    >>> model = ARBCLogisticRegression(random_state=0).fit(X, y)
    >>> model.converged_, bool(model.score(X, y) > 0.95)
    (True, True)
    """


@estimator
class ARBCLasso(ElasticNetPenalty, _ARBCSettings, LinearRegressor):
    """The lasso by accelerated randomised block splitting (Tran-Dinh, 2022).

    With weights s, it minimises::

        sum_i s_i (y_i - x_i w - b)^2 / 2 / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import ARBCLasso
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = ARBCLasso(1.0, random_state=0).fit(X, y)
    >>> model.converged_, model.coef_.nonzero()[0].tolist()
    (True, [2, 3, 8])
    """

    splitting: Literal["forward_backward", "douglas_rachford"] = choice(
        "forward_backward",
        "Douglas-Rachford factorises a square matrix on the smaller side of the "
        "working set, and copes better with correlated features.",
    )
