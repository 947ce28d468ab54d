"""Labels, probabilities and scores, from a fitted model's linear predictor."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.metaestimators import available_if

from .._core import Array, Training
from .._distributed.partitions.rows import is_dask, map_partitions
from .compat.bases import ClassifierMixin, RegressorMixin
from .data import validation
from .parameters.types import ClassWeight, Features
from .reporting import how_to_route, warn


def has_probabilities(model: Any) -> bool:
    usual = getattr(model, "_default_loss", "log_loss")
    return bool(getattr(model, "loss", usual) == "log_loss")


class Classifier(ClassifierMixin):
    """Predicts from a linear predictor: one column if binary, else one a class."""

    classes_: Array
    class_weight: ClassWeight
    #: Whether y had a column for each label. Then each has a binary model.
    _multilabel_ = False

    def _adopt_classes(
        self, classes: Array, reset: bool, multilabel: bool = False
    ) -> None:
        validation.require_two_classes(classes)
        if not reset and multilabel != self._multilabel_:
            raise ValueError(
                "A model cannot go on from one label for each row to a multilabel y, "
                "or back. Fit a new one."
            )
        if multilabel or self._multilabel_:
            self._multilabel_ = multilabel
        if not (reset or np.array_equal(classes, getattr(self, "classes_", classes))):
            raise ValueError(
                f"warm_start=True needs the same classes in every fit: y has "
                f"{classes.tolist()}, and the model {self.classes_.tolist()}."
            )
        self.classes_ = classes

    def _row_weights(self, data: Training) -> Array:
        """Return the sample weights times the class weights."""
        weights = data.weights
        if data.y.ndim == 2:  # each label has class weights of its own
            return weights
        masses = np.bincount(data.y, weights, self.classes_.size)
        factors = validation.class_factors(self.class_weight, self.classes_, masses)
        validation.require_some_weight(masses * factors)
        return weights if self.class_weight is None else weights * factors[data.y]

    def score(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy; if multilabel, of whole rows."""
        warn_if_offset_lacks(self, offset)
        if not is_dask(X):
            predictions = _predictions(self, X, offset)
            weights = _spread(sample_weight, y)
            return float(accuracy_score(y, predictions, sample_weight=weights))
        count = partial(_count_hits, self)
        counts = map_partitions(
            count, X, y=y, sample_weight=sample_weight, offset=offset
        )
        hits, total = np.sum(counts, 0)
        return float(hits / total)

    def decision_function(self, X: Features, offset: ArrayLike | None = None) -> Array:
        """Return the scores: (n_samples,) if binary, else (n_samples, n_classes)."""
        raw_prediction: Array = self._raw_prediction(X, offset)
        return raw_prediction[:, 0] if raw_prediction.shape[1] == 1 else raw_prediction

    def predict(self, X: Features, offset: ArrayLike | None = None) -> Array:
        """Return the most likely class of each row; if multilabel, a 0/1 matrix."""
        if self._multilabel_:
            return (self._raw_prediction(X, offset) > 0).astype(int)
        numbers = self._raw_prediction(X, offset, predicted_classes)
        return self.classes_[numbers]

    @available_if(has_probabilities)
    def predict_proba(self, X: Features, offset: ArrayLike | None = None) -> Array:
        """Return the probability of each class, in the order of ``classes_``."""
        raw_prediction = self._raw_prediction(X, offset)
        if self._multilabel_:
            return expit(raw_prediction)
        if raw_prediction.shape[1] == 1:
            return expit(np.concatenate((-raw_prediction, raw_prediction), axis=1))
        return softmax(raw_prediction, axis=1)

    @available_if(has_probabilities)
    def predict_log_proba(self, X: Features, offset: ArrayLike | None = None) -> Array:
        """Return the logarithm of :meth:`predict_proba`."""
        raw_prediction = self._raw_prediction(X, offset)
        if self._multilabel_:
            return log_expit(raw_prediction)
        if raw_prediction.shape[1] == 1:
            return log_expit(np.concatenate((-raw_prediction, raw_prediction), axis=1))
        return log_softmax(raw_prediction, axis=1)


def warn_if_offset_lacks(model: Any, offset: Any) -> None:
    if offset is None and getattr(model, "_has_offset_", False):
        warn(
            "The model was fitted with an offset, but score was given none, so it "
            f"judges the wrong means. {how_to_route('offset')}"
        )


def _predictions(model: Any, X: Any, offset: Any) -> Array:
    # A subclass's own ``predict`` may take no offset.
    return model.predict(X) if offset is None else model.predict(X, offset=offset)


class Regressor(RegressorMixin):
    def predict(self: Any, X: Features, offset: ArrayLike | None = None) -> Array:
        """Return ``X @ coef_.T + intercept_``, plus any offset."""
        return self._raw_prediction(X, offset)

    def score(
        self: Any,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return R^2, the share of the variance that the model explains."""
        warn_if_offset_lacks(self, offset)
        if not is_dask(X):
            predictions, weights = (
                _predictions(self, X, offset),
                _spread(sample_weight, y),
            )
            return float(r2_score(y, predictions, sample_weight=weights))
        parts = map_partitions(
            partial(_squares, self), X, y=y, sample_weight=sample_weight, offset=offset
        )
        masses, means, spreads, errors = map(np.array, zip(*parts, strict=True))
        mean = masses @ means / masses.sum()
        spreads = spreads.sum(axis=0) + masses @ (means - mean) ** 2
        return float(np.mean(list(map(explained_share, errors.sum(axis=0), spreads))))

    @property
    def sparse_coef_(self) -> Any:
        """``coef_`` as a CSR matrix."""
        return validation.as_csr(np.atleast_2d(self.coef_))


def explained_share(error: float, null_error: float) -> float:
    """Return 1 - error / null_error; as in R^2, 1 or 0 if there is none to explain."""
    return float(1 - error / null_error if null_error > 0 else error == 0)


def _spread(weights: Any, y: Any) -> Any:
    return row_weights(weights, np.shape(y)[0]) if np.isscalar(weights) else weights


def row_weights(weights: Any, n_rows: int) -> Array:
    return validation.check_weights(
        1 if weights is None else weights, n_rows, "sample_weight"
    )


def _count_hits(
    model: Any, X: Any, y: Any, weights: Any, offset: Any
) -> tuple[float, float]:
    weights = row_weights(weights, len(y))
    hits = (
        _predictions(model, X, offset).reshape(len(y), -1)
        == np.reshape(np.asarray(y), (len(y), -1))
        if len(y)
        else np.empty((0, 1), bool)
    )
    return weights @ hits.all(axis=1), weights.sum()


def _squares(
    model: Any, X: Any, y: Any, weights: Any, offset: Any
) -> tuple[float, Array, Array, Array]:
    """Return the weight, and each target's mean and sums of squares."""
    weights = row_weights(weights, len(y))
    mass = weights.sum()
    y = validation.check_real_target(model, y, len(y), True).reshape(len(y), -1)
    mean, errors = (
        weights @ y / (mass or 1),
        y - _predictions(model, X, offset).reshape(y.shape),
    )
    return mass, mean, weights @ (y - mean) ** 2, weights @ errors**2


def predicted_classes(raw_prediction: Array) -> Array:
    """Return class numbers from a linear predictor whose second axis is the outputs."""
    if raw_prediction.shape[1] == 1:
        return (raw_prediction[:, 0] > 0).astype(np.intp)
    return raw_prediction.argmax(axis=1)
