"""Scoring a ridge's predictions for the rows that it leaves out, one at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._base.compat.bases import BaseEstimator, RegressorMixin
from .._base.linear import LinearModel
from .._base.prediction import Classifier
from .._core import Array, Training, held_out_errors, require_memory
from .scoring import FoldScorer


class _GivenValues(RegressorMixin, BaseEstimator):
    """For a scorer: its predictions are what it is given."""

    def predict(self, X: Array) -> Array:
        return X


class _GivenScores(Classifier, BaseEstimator):
    """Likewise, its linear predictor is what it is given."""

    _default_loss = "squared_error"

    def _raw_prediction(
        self,
        X: Array,
        offset: Any = None,
        finish: Callable[[Array], Array] = np.asarray,
    ) -> Array:
        return finish(X)


class LeftOutScorer:
    def __init__(
        self, search: Any, model: LinearModel, data: Training, params: dict[str, Any]
    ) -> None:
        self.search, self.model, self.data = search, model, data
        self.labels = model._labels(data)
        self.each_target = getattr(search, "alpha_per_target", False)
        self.each_target = self.each_target and model._n_outputs(data) > 1
        self.checked: FoldScorer | None = None
        if search.scoring is not None:
            given = search.scoring, model, data, self.labels, params
            self.checked = FoldScorer(*given, (None, None), False)
        self.stand_in: Any = _GivenValues()
        if is_classifier(model):
            self.stand_in = _GivenScores()
            self.stand_in.classes_ = model.classes_
            self.stand_in._multilabel_ = model._multilabel_

    def scores(self, stages: Any, alphas: Array) -> tuple[Array, Array, Array | None]:
        """Return scores by alpha, or by target too; their errors; any ``cv_results_``.

        A scorer gives one number for all the rows, and so no standard error.
        """
        data, n_outputs = self.data, self.model._n_outputs(self.data)
        weights, kept = data.weights, None
        if np.count_nonzero(weights) < 2:
            raise ValueError(
                "Leaving a row out needs at least 2 with weight, but n_samples=1."
            )
        scores = np.empty((alphas.size, n_outputs) if self.each_target else alphas.size)
        squares = np.full(scores.shape, np.nan)
        if self.search.store_cv_results:
            shape = weights.size, n_outputs, alphas.size
            require_memory(8.0 * np.prod(shape, dtype=float), "cv_results_", "Drop it.")
            kept = np.empty(shape, data.dtype)
        targets = self.model._targets(data.y)
        for number, errors in held_out_errors(stages.ridges, alphas):
            if self.checked is None:
                means = np.square(errors, out=errors) @ weights / weights.size
                scores[number] = -(means if self.each_target else means.mean())
            else:
                errors = np.subtract(targets, errors, out=errors)
                scores[number] = self._score(self.checked, errors.T)
            if kept is not None:
                kept[..., number] = (errors if self.checked else errors * weights).T
            if self.checked is None:
                rows = errors if self.each_target else errors.mean(axis=0)
                squares[number] = np.square(rows, out=rows) @ weights**2 / weights.size
        spreads = np.sqrt(np.maximum(squares - scores**2, 0.0) / (weights.size - 1))
        is_flat = data.y.ndim == 1 and not is_classifier(self.model)
        return scores, spreads, kept[:, 0] if kept is not None and is_flat else kept

    def _score(self, checked: FoldScorer, predictions: Array) -> Any:
        def score(values: Array, labels: Array) -> float:
            return float(
                checked.scorer(self.stand_in, values, labels, **checked.params)
            )

        if self.each_target:
            return list(map(score, predictions.T, self.labels.T))
        if not is_classifier(self.model):
            predictions = predictions.reshape(self.labels.shape)
        return score(predictions, self.labels)
