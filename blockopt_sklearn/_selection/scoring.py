"""Scoring models on held-out rows, and choosing among them."""

import copy
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring

from .._core.jit import Array
from .._estimators.base import predicted_classes
from .._estimators.linear import LinearModel
from .._estimators.validation import Training, check_vector

MSE = "neg_mean_squared_error"


class FoldScorer:
    """Scores models on held-out rows."""

    def __init__(
        self,
        scoring: Any,
        template: LinearModel,
        data: Training,
        labels: Array,
        params: dict[str, Any],
    ) -> None:
        self.data, self.labels, self.params = data, labels, params
        self.scoring = (
            "accuracy" if scoring is None and is_classifier(template) else scoring
        )
        self.scorer = check_scoring(template, scoring)
        # The two usual scores skip scikit-learn's checks, which cost more than a fit.
        usual = "accuracy" if is_classifier(template) else MSE
        self.direct = self.scoring == usual and template._default_loss != "poisson"

    def on(self, rows: Array) -> Any:
        """Return a function that scores a model on the given rows."""
        test, n_rows = self.data.rows(rows), len(self.labels)
        params = {
            name: np.asarray(value)[rows]
            if np.ndim(value) and len(value) == n_rows
            else value
            for name, value in self.params.items()
        }
        weights = params.get("sample_weight")
        if (
            weights is not None
            and not check_vector(weights, len(test.y), "sample_weight").any()
        ):
            raise ValueError("A test fold has only rows of zero sample_weight.")

        def score(model: Any) -> float:
            if not self.direct:
                scored = copy.copy(model)
                scored.__dict__.pop("feature_names_in_", None)  # the fold is an array
                if test.offset is not None:
                    # A scorer knows nothing of offsets, so the model carries them.
                    scored.intercept_ = model.intercept_ + test.offset
                return float(self.scorer(scored, test.X, self.labels[rows], **params))
            margins = test.X @ model.coef_.T + model.intercept_
            if self.scoring == "accuracy":
                return float(
                    np.average(predicted_classes(margins) == test.y, weights=weights)
                )
            errors = (
                margins.reshape(len(margins), -1) - test.y.reshape(len(margins), -1)
            ) ** 2
            return -float(np.average(errors.mean(axis=1), weights=weights))

        return score


def standard_errors(scores: Array) -> Array:
    """Return the standard error of the mean over the last axis."""
    n_folds = scores.shape[-1]
    return scores.std(axis=-1) / np.sqrt(max(n_folds - 1, 1))


def choose(scores: Array, one_standard_error: bool) -> tuple[int, int]:
    """Return the indices of l1_ratio and alpha. Ties go to the stronger penalty."""
    means = scores.mean(axis=2)
    if np.isnan(means).all():
        raise ValueError(
            "Every cross-validation score is NaN; the folds may be too small for the "
            "scorer."
        )
    best = np.nanmax(means)
    ratio, index = np.argwhere(means >= best - 1e-13 * abs(best))[0]
    if one_standard_error:
        index = np.argmax(
            means[ratio] >= means[ratio, index] - standard_errors(scores[ratio, index])
        )
    return int(ratio), int(index)
