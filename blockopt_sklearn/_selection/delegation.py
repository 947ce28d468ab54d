"""An estimator that predicts with a fitted copy of another."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if

from .._base.compat.bases import MetaEstimatorMixin
from .._base.estimator import Estimator
from .._base.parameters import Features
from .._base.plan import plan_of
from .._core import Array

_OF_A_FIT = (
    "n_features_in_", "feature_names_in_", "classes_", "coef_", "intercept_", "n_iter_",
    "objective_", "dual_gap_", "converged_", "history_", "solver_", "_factors_",
    "_has_offset_", "_trace_", "_multilabel_", "theta_",
)  # fmt: skip


def adopt_fit(outer: Any, fitted: Any) -> None:
    """Give an estimator the usual attributes of a fitted one."""
    for name in _OF_A_FIT:
        vars(outer).pop(name, None)
        if name in vars(fitted):
            setattr(outer, name, getattr(fitted, name))


def _estimator_has(name: str) -> Any:
    return available_if(lambda outer: hasattr(outer.estimator, name))


class Delegating(MetaEstimatorMixin, Estimator):
    # These are part of the model, so they are routed here unless that is turned off.
    __metadata_request__fit = {"offset": True, "strata": True}  # noqa: RUF012
    __metadata_request__score = __metadata_request__fit
    __metadata_request__predict = {"offset": True}  # noqa: RUF012
    __metadata_request__decision_function = __metadata_request__predict
    __metadata_request__predict_proba = __metadata_request__predict
    __metadata_request__predict_log_proba = __metadata_request__predict

    plan_ = property(plan_of)

    @property
    def coef_names_(self) -> Array:
        """A name for each coefficient, such as ``age`` or ``region[north]``."""
        return self._fitted().coef_names_

    def _fitted(self) -> Any:
        raise NotImplementedError

    def predict(self, X: Features, **params: Any) -> Array:
        """Predict with the fitted estimator."""
        return self._fitted().predict(X, **params)

    def score(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> float:
        """Return the fitted estimator's own score."""
        return self._fitted().score(X, y, sample_weight=sample_weight, **params)

    def to_sklearn(self) -> Any:
        """Return the fitted estimator as a plain scikit-learn one."""
        return self._fitted().to_sklearn()

    @_estimator_has("predict_survival_function")
    def predict_survival_function(
        self, X: Features, times: ArrayLike, **params: Any
    ) -> Array:
        """Return the fitted Cox model's survival curves."""
        return self._fitted().predict_survival_function(X, times, **params)

    @_estimator_has("decision_function")
    def decision_function(self, X: Features, **params: Any) -> Array:
        """Return the fitted classifier's scores."""
        return self._fitted().decision_function(X, **params)

    @_estimator_has("predict_proba")
    def predict_proba(self, X: Features, **params: Any) -> Array:
        """Return the fitted classifier's probabilities."""
        return self._fitted().predict_proba(X, **params)

    @_estimator_has("predict_log_proba")
    def predict_log_proba(self, X: Features, **params: Any) -> Array:
        """Return the logarithm of :meth:`predict_proba`."""
        return self._fitted().predict_log_proba(X, **params)

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.estimator)
