"""Estimators solved by variance-reduced cyclic block descent."""

from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from .._base.parameters import choice, estimator, parameter, rules, settings
from .._base.parameters.common import (
    CLASS_LOSS_TEXT,
    EPSILON,
    SAMPLING,
    STEP_SCALE,
    ByMethod,
    WeakRidgePenalty,
    block_count,
)
from .._base.parameters.types import Features, Sampling
from .._base.streaming import fit_chunk
from .._base.tasks import LinearClassifier, LinearRegressor
from .._core import VRCCD


@settings
class _VRCCDSettings(ByMethod):
    sampling: Sampling = SAMPLING
    batch_size: int | None = parameter(
        None,
        rules.integer(1) | rules.NONE,
        "b, the rows of a fresh estimate; all by default. With fewer, sampling noise "
        "limits the accuracy.",
    )
    small_batch_size: int | None = parameter(
        None,
        rules.integer(1) | rules.NONE,
        "b', the rows of a correction; by default chosen from the data's shape and "
        'smoothness. With precondition="none" it is the paper\'s square root of b.',
    )
    probability: float | None = parameter(
        None,
        rules.real(0, 1, "(]") | rules.NONE,
        "p, the chance of a fresh estimate; b' / (b + b') by default. 1 gives SCCD.",
    )
    step_scale: float = STEP_SCALE

    def _method(self) -> VRCCD:
        return VRCCD(
            block_count(self.n_blocks),
            self.sampling == "block",
            self.batch_size,
            self.small_batch_size,
            self.probability,
            float(self.step_scale),
        )

    def _finish(self, *outcome: Any) -> None:
        self.__dict__.pop("_stream_", None)
        super()._finish(*outcome)  # type: ignore[misc]


@estimator
class VRCCDClassifier(WeakRidgePenalty, _VRCCDSettings, LinearClassifier):
    """A linear classifier by variance-reduced cyclic descent (Cai et al., 2023).

    With weights s, it minimises::

        sum_i s_i loss(y_i, x_i w + b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    For y = -1 or +1, the loss is log(1 + exp(-y m)), max(0, 1 - y m)^2, or the
    nonconvex sigmoid 1 / (1 + exp(y m)).

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from blockopt_sklearn import VRCCDClassifier
    >>> X, y = load_wine(return_X_y=True)
    >>> model = VRCCDClassifier(alpha=0.01, random_state=0).fit(X, y)
    >>> model.converged_, bool(model.score(X, y) > 0.95)
    (True, True)
    """

    loss: Literal["log_loss", "squared_hinge", "sigmoid"] = choice(
        "log_loss", CLASS_LOSS_TEXT
    )

    def partial_fit(
        self,
        X: Features,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Run one epoch on a chunk, with scaled columns. First give ``classes``."""
        fit_chunk(self, X, y, sample_weight, offset, classes)
        return self


@estimator
class VRCCDRegressor(WeakRidgePenalty, _VRCCDSettings, LinearRegressor):
    """A linear regressor by variance-reduced cyclic descent (Cai et al., 2023).

    With weights s, it minimises::

        sum_i s_i loss(y_i, x_i w + b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    For the residual r, the loss is r^2 / 2, Huber's, or the nonconvex Cauchy loss
    epsilon^2 log(1 + (r / epsilon)^2) / 2.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import VRCCDRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = VRCCDRegressor(random_state=0).fit(X, y)
    >>> model.converged_, round(model.score(X, y), 1)
    (True, 0.5)
    """

    loss: Literal["squared_error", "huber", "cauchy"] = choice(
        "squared_error", "The loss."
    )
    epsilon: float = EPSILON

    def partial_fit(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Run one epoch on a chunk of a stream, with scaled columns."""
        fit_chunk(self, X, y, sample_weight, offset)
        return self
