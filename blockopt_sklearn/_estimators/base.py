"""What every estimator shares: a guarded fit, saving, and predicting from margins."""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np
from joblib import effective_n_jobs
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if

from .._core.blas import single_threaded_blas
from .._core.jit import Array
from .._core.threads import Workers
from . import rules, validation
from .lazy import is_dask, map_partitions
from .parameters import REQUIRED, Parameter, check_parameters, parameter
from .validation import Training, check_features

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:  # scikit-learn before 1.9

    class CallbackSupportMixin:  # type: ignore[no-redef]
        pass

    def with_callbacks(method: Any) -> Any:
        return method


__all__ = ["Classifier", "Estimator", "with_callbacks"]

#: Raise this, and migrate in ``__setstate__``, whenever a saved attribute changes.
FORMAT_VERSION = 1
_VERSION_KEY = "_blockopt_format"


class Estimator(CallbackSupportMixin, BaseEstimator):
    verbose: int = parameter(
        0,
        rules.integer(0) | rules.BOOL,
        "1 prints progress about once a second, 2 at every step.",
    )

    _parameters: ClassVar[dict[str, Parameter]]
    _attributes: ClassVar[str]
    n_features_in_: int

    @contextlib.contextmanager
    def _fitting(self) -> Iterator[Workers]:
        """Check the parameters, lend threads, and undo a fit that does not finish."""
        check_parameters(self)
        before = dict(vars(self))
        n_jobs = getattr(self, "n_jobs", None)
        try:
            with (
                Workers(1 if n_jobs is None else effective_n_jobs(n_jobs)) as workers,
                single_threaded_blas(),
            ):
                yield workers
        except BaseException:
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
            self.__dict__.update(before)
            raise

    def _checked_for_prediction(self, X: Any) -> Any:
        self._require_fitted()
        return check_features(self, X, reset=False, fitting=False)

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} instance is not fitted yet. Call 'fit' "
                "first."
            )

    def __sklearn_is_fitted__(self) -> bool:
        return "coef_" in vars(self) or "coefs_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), _VERSION_KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_VERSION_KEY, 1)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format version {version}, "
                f"newer than version {FORMAT_VERSION}, which this release reads. "
                "Upgrade blockopt-sklearn."
            )
        defaults = {
            name: item.default
            for name, item in self._parameters.items()
            if item.default is not REQUIRED
        }
        self.__dict__.update(defaults | state)


def has_probabilities(model: Any) -> bool:
    return bool(getattr(model, "loss", "log_loss") == "log_loss")


class Classifier(ClassifierMixin):
    """Labels and probabilities from margins: one column if binary, else one a class."""

    classes_: Array
    class_weight: Any

    def _adopt_classes(self, classes: Array, reset: bool) -> None:
        validation.require_two_classes(classes)
        if not (reset or np.array_equal(classes, getattr(self, "classes_", classes))):
            raise ValueError(
                f"warm_start=True needs the same classes in every fit: y has "
                f"{classes.tolist()}, and the model {self.classes_.tolist()}."
            )
        self.classes_ = classes

    def _row_weights(self, data: Training) -> Array:
        """Return the sample weights times the class weights."""
        weights = data.weights
        masses = np.bincount(data.y, weights, self.classes_.size)
        factors = validation.class_factors(self.class_weight, self.classes_, masses)
        validation.require_some_weight(masses * factors)
        return weights if self.class_weight is None else weights * factors[data.y]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy."""
        if not is_dask(X):
            return float(super().score(X, y, _spread(sample_weight, y)))
        count = partial(_count_hits, self)
        hits, total = np.sum(
            map_partitions(count, X, y=y, sample_weight=sample_weight), 0
        )
        return float(hits / total)

    def decision_function(self, X: Any) -> Array:
        """Return the margins: (n_samples,) if binary, else (n_samples, n_classes)."""
        margins: Array = self._margins(X)
        return margins[:, 0] if margins.shape[1] == 1 else margins

    def predict(self, X: Any) -> Array:
        """Return the most likely class of each row."""
        numbers = predicted_classes(self._margins(X))
        return self.classes_[numbers]

    @available_if(has_probabilities)
    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class, in the order of ``classes_``."""
        margins = self._margins(X)
        if margins.shape[1] == 1:
            return expit(np.concatenate((-margins, margins), axis=1))
        return softmax(margins, axis=1)

    @available_if(has_probabilities)
    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithm of :meth:`predict_proba`."""
        margins = self._margins(X)
        if margins.shape[1] == 1:
            return log_expit(np.concatenate((-margins, margins), axis=1))
        return log_softmax(margins, axis=1)


class Regressor(RegressorMixin):
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R^2, the share of the variance that the model explains."""
        if not is_dask(X):
            return float(super().score(X, y, _spread(sample_weight, y)))
        parts = map_partitions(
            partial(_squares, self), X, y=y, sample_weight=sample_weight
        )
        masses, means, spreads, errors = map(np.array, zip(*parts, strict=True))
        mean = masses @ means / masses.sum()
        spreads = spreads.sum(axis=0) + masses @ (means - mean) ** 2
        return float(np.mean(list(map(explained_share, errors.sum(axis=0), spreads))))


def explained_share(error: float, null_error: float) -> float:
    """Return 1 - error / null_error; as in R^2, 1 or 0 if there is none to explain."""
    return float(1 - error / null_error if null_error > 0 else error == 0)


def _spread(weights: Any, y: Any) -> Any:
    return _weights(weights, len(y)) if np.isscalar(weights) else weights


def _weights(weights: Any, n_rows: int) -> Array:
    return validation.check_weights(
        1 if weights is None else weights, n_rows, "sample_weight"
    )


def _count_hits(model: Any, X: Any, y: Any, weights: Any) -> tuple[float, float]:
    weights = _weights(weights, len(y))
    return weights @ (model.predict(X) == np.ravel(y)), weights.sum()


def _squares(
    model: Any, X: Any, y: Any, weights: Any
) -> tuple[float, Array, Array, Array]:
    """Return the weight, and each target's mean and sums of squares."""
    weights = _weights(weights, len(y))
    mass = weights.sum()
    y = validation.check_real_target(model, y, len(y), True).reshape(len(y), -1)
    mean, errors = weights @ y / (mass or 1), y - model.predict(X).reshape(y.shape)
    return mass, mean, weights @ (y - mean) ** 2, weights @ errors**2


def predicted_classes(margins: Array) -> Array:
    """Return class numbers from (n_samples, n_outputs) margins."""
    return (
        (margins[:, 0] > 0).astype(np.intp)
        if margins.shape[1] == 1
        else margins.argmax(axis=1)
    )
