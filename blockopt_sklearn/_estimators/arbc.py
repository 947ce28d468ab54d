"""Estimators solved by accelerated randomised block-coordinate splitting."""

from typing import Any

from .._core.methods.arbc import ARBC
from . import rules
from .linear import LinearClassifier, LinearRegressor
from .parameters import estimator, parameter
from .shared import (
    OMEGA,
    RESTART,
    STEP_FRACTION,
    ByMethod,
    ElasticNetPenalty,
    InversePenalty,
    block_count,
)


class _ARBCSettings(ByMethod):
    block_probabilities: Any = parameter(
        None,
        rules.sequence_of(rules.POSITIVE) | rules.NONE,
        "The relative chance of drawing each block; uniform by default.",
    )
    omega: float = OMEGA
    step_fraction: float = STEP_FRACTION
    restart: int | str | None = RESTART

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

    splitting: str = parameter(
        "forward_backward",
        rules.one_of("forward_backward", "douglas_rachford"),
        "Douglas-Rachford factorises a square matrix on the smaller side of the "
        "working set, and copes better with correlated features.",
    )
