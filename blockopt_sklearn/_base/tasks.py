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
        if validation.is_multilabel(y):
            indicators = validation.check_indicators(y, n_rows)
            self._adopt_classes(np.arange(indicators.shape[1]), reset, True)
            return indicators
        classes, numbers = validation.check_labels(self, y, n_rows)
        self._adopt_classes(classes, reset)
        return numbers

    def _labels(self, data: Training) -> Array:
        return data.y.astype(int) if self._multilabel_ else self.classes_[data.y]

    def _n_outputs(self, data: Training) -> int:
        is_binary = self.classes_.size == 2 and not self._multilabel_
        return 1 if is_binary else self.classes_.size

    def _targets(self, y: Array) -> Array:
        """Return -1 and 1, a row for each label or class against the rest."""
        count = self.classes_.size
        is_in = y.T if y.ndim == 2 else y == np.arange(count == 2, count)[:, None]
        return np.where(is_in, 1.0, -1.0)

    def _losses(self, y: Array, weights: Array) -> list[Loss]:
        count = self.classes_.size
        if count > 2 and y.ndim == 1 and self._loss.multiclass:
            return [self._loss.multiclass(y, weights, n_outputs=count)]
        return [self._make_loss(targets, weights) for targets in self._targets(y)]

    def _factors_by_problem(self, data: Training) -> Array | None:
        if self.class_weight is None or data.y.ndim == 1:
            return None
        return validation.label_factors(self.class_weight, data.y, data.weights)

    def _centred(self, coef: Array, intercept: Array) -> tuple[Array, Array]:
        if coef.shape[-2] > 1 and self._loss.multiclass and not self._multilabel_:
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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags
