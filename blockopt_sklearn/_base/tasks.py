"""The linear regressor and classifier: targets to losses, and results to shapes."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Tags

from .._core import Array, Loss, Result, Training
from .compat.bases import RegressorMixin
from .data import validation
from .linear import LinearModel
from .parameters import settings
from .parameters.bounds import parse_bounds
from .parameters.common import CLASS_WEIGHT
from .parameters.types import ClassWeight
from .prediction import Classifier, Regressor
from .predictor import CLASSES_ATTRIBUTE, FIT_ATTRIBUTES, ITERATIONS_ATTRIBUTE


class LinearRegressor(RegressorMixin, LinearModel):
    # Borrowed, to keep the estimators' ancestry short.
    predict, score = Regressor.predict, Regressor.score
    sparse_coef_ = Regressor.sparse_coef_

    _default_loss = "squared_error"
    _attributes = FIT_ATTRIBUTES + ITERATIONS_ATTRIBUTE
    _multi_output: ClassVar[bool] = False

    def _check_target(self, y: Any, n_rows: int, reset: bool) -> Array:
        return validation.check_real_target(self, y, n_rows, self._multi_output)

    def _losses(self, y: Array, weights: Array) -> list[Loss]:
        columns = [y] if y.ndim == 1 else y.T
        return [self._make_loss(column, weights) for column in columns]

    def _coefficients(
        self, coef: Array, intercept: Array, data: Training
    ) -> dict[str, Any]:
        coef = coef.astype(data.X.dtype, copy=False)
        intercept = intercept.astype(data.X.dtype)
        return {
            "coef_": coef[0] if len(coef) == 1 else coef,
            "intercept_": intercept[0] if data.y.ndim == 1 else intercept,
        }

    def _summarise(self, results: list[Result]) -> None:
        super()._summarise(results)
        if len(results) > 1:
            self.objective_ = np.array([result.objective for result in results])
            self.dual_gap_ = np.array([result.gap for result in results])
            self.n_iter_ = list(map(self._iterations, results))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self._multi_output
        return tags


@settings
class LinearClassifier(Classifier, LinearModel):
    class_weight: ClassWeight = CLASS_WEIGHT

    _default_loss = "log_loss"
    _attributes = FIT_ATTRIBUTES + ITERATIONS_ATTRIBUTE + CLASSES_ATTRIBUTE

    def _check_target(self, y: Any, n_rows: int, reset: bool) -> Array:
        classes, numbers = validation.check_labels(self, y, n_rows)
        self._adopt_classes(classes, reset)
        return numbers

    def _labels(self, data: Training) -> Array:
        return self.classes_[data.y]

    def _n_outputs(self, data: Training) -> int:
        return 1 if self.classes_.size == 2 else self.classes_.size

    def _losses(self, y: Array, weights: Array) -> list[Loss]:
        count = self.classes_.size
        if count > 2 and self._loss.multiclass:
            return [self._loss.multiclass(y, weights, n_outputs=count)]
        return [
            self._make_loss(2.0 * (y == k) - 1.0, weights)
            for k in range(count == 2, count)
        ]

    def _centred(self, coef: Array, intercept: Array) -> tuple[Array, Array]:
        if coef.shape[-2] > 1 and self._loss.multiclass:
            # What is not penalised is only determined up to a shift of every class.
            intercept = intercept - intercept.mean(axis=-1, keepdims=True)
            if self._has_zero_strength and not parse_bounds(self, self._schema).size:
                coef = coef - coef.mean(axis=-2, keepdims=True)
        return coef, intercept

    def _coefficients(
        self, coef: Array, intercept: Array, data: Training
    ) -> dict[str, Any]:
        coef, intercept = self._centred(coef, intercept)
        dtype = data.X.dtype
        return {
            "coef_": coef.astype(dtype, copy=False),
            "intercept_": intercept.astype(dtype),
        }

    def _summarise(self, results: list[Result]) -> None:
        super()._summarise(results)
        if "C" in self._parameters:
            self.n_iter_ = np.array([self.n_iter_], dtype=np.int32)
