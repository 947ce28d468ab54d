"""The multi-layer perceptrons."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from .._base.data import validation
from .._base.parameters import estimator
from .._base.parameters.common import CLASS_WEIGHT
from .._base.parameters.types import ClassWeight, Features
from .._base.prediction import Classifier, Regressor, predicted_classes
from .._base.streaming import stream_labels
from .._core import Array, Training
from .base import Perceptron


@estimator
class VRCCDMLPClassifier(Classifier, Perceptron):
    """A multi-layer perceptron classifier, trained layer by layer with VR-CCD.

    With sample weights s and the weights W_l of each layer, it minimises::

        sum_i s_i log_loss(y_i, network(x_i)) / sum_i s_i
        + alpha / (2 batch_size) * sum_l |W_l|^2
        + l1_penalty * sum_l |W_l|_1 + group_penalty * sum_j |W_0[j]|

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from blockopt_sklearn import VRCCDMLPClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> bool(VRCCDMLPClassifier(random_state=0).fit(X, y).score(X, y) > 0.95)
    True
    """

    class_weight: ClassWeight = CLASS_WEIGHT

    def partial_fit(
        self,
        X: Features,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Run one epoch on a chunk of a stream. The first call needs ``classes``."""
        self._fit(X, y, sample_weight, streaming=True, classes=classes)
        return self

    def _encode(
        self,
        X: Any,
        y: Any,
        weights: Array | None,
        reset: bool,
        streaming: bool,
        classes: Any,
    ) -> tuple[Training, int, str]:
        if streaming:
            numbers = stream_labels(self, y, X.shape[0], classes, reset)
        else:
            found, numbers = validation.check_labels(self, y, X.shape[0])
            self._adopt_classes(found, reset)
        count = self.classes_.size
        weights = self._row_weights(Training(X, numbers, weights))
        output = (1, "logistic") if count == 2 else (count, "softmax")
        return Training(X, numbers, weights), *output

    def _validation_score(self, raw_prediction: Array, data: Training) -> float:
        return float(
            np.average(
                predicted_classes(raw_prediction) == data.y, weights=data.weights
            )
        )


@estimator
class VRCCDMLPRegressor(Regressor, Perceptron):
    """A multi-layer perceptron regressor, trained layer by layer with VR-CCD.

    With sample weights s and the weights W_l of each layer, it minimises::

        sum_i s_i mean((y_i - network(x_i))^2) / 2 / sum_i s_i
        + alpha / (2 batch_size) * sum_l |W_l|^2
        + l1_penalty * sum_l |W_l|_1 + group_penalty * sum_j |W_0[j]|

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import VRCCDMLPRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> bool(VRCCDMLPRegressor(random_state=0).fit(X, y).score(X, y) > 0.5)
    True
    """

    def partial_fit(
        self, X: Features, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Run one epoch on a chunk of a stream."""
        self._fit(X, y, sample_weight, streaming=True)
        return self

    def predict(self, X: Features) -> Array:  # type: ignore[override]
        """Return the network's output, with a column for each of several targets."""
        raw_prediction = self._raw_prediction(X)
        return raw_prediction[:, 0] if raw_prediction.shape[1] == 1 else raw_prediction

    def _encode(
        self,
        X: Any,
        y: Any,
        weights: Array | None,
        reset: bool,
        streaming: bool,
        classes: Any,
    ) -> tuple[Training, int, str]:
        targets = validation.check_real_target(self, y, X.shape[0], multi_output=True)
        targets = targets.reshape(len(targets), -1).astype(X.dtype)
        return Training(X, targets, weights), targets.shape[1], "identity"

    def _validation_score(self, raw_prediction: Array, data: Training) -> float:
        return float(r2_score(data.y, raw_prediction, sample_weight=data.weights))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
