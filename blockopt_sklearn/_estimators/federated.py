"""The AccFedDR estimators."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if

from .._base.data import validation
from .._base.federated import Federated
from .._base.parameters import Features, choice, estimator, parameter, rules
from .._base.parameters.common import CLASS_LOSS_TEXT, EPSILON
from .._base.prediction import has_probabilities
from .._base.tasks import LinearClassifier, LinearRegressor
from .._core import Array
from .._distributed.federated.dask_transport import DaskTransport
from .._distributed.federated.transport import Transport


@estimator
class AccFedDRClassifier(Federated, LinearClassifier):
    """A linear classifier for rows that stay with their clients (Tran-Dinh, 2022).

    With weights s, it minimises, over the rows of all the clients::

        sum_i s_i loss(y_i, x_i w + b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    ``history_`` also has the "rounds" run and the "bytes" sent by each check.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from blockopt_sklearn import AccFedDRClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> model = AccFedDRClassifier(alpha=0.01).fit(X, y, clients=y)
    >>> model.converged_, bool(model.score(X, y) > 0.95)
    (True, True)
    """

    loss: Literal["log_loss", "squared_hinge", "hinge"] = choice(
        "log_loss", CLASS_LOSS_TEXT
    )

    def _agree_on_classes(
        self, transport: Transport
    ) -> tuple[Array | None, Array | None]:
        labels, weights = map(
            np.concatenate, zip(*transport.ask_all("labels"), strict=True)
        )
        classes, numbers = np.unique(labels, return_inverse=True)
        if isinstance(transport, DaskTransport):
            self._adopt_classes(classes, not self._continues)
        masses = np.bincount(
            np.searchsorted(self.classes_, classes)[numbers],
            weights,
            self.classes_.size,
        )
        factors = validation.class_factors(self.class_weight, self.classes_, masses)
        validation.require_some_weight(masses * factors)
        return self.classes_, factors

    def decision_function(self, X: Features, offset: ArrayLike | None = None) -> Any:
        """Return the linear predictor; for a Dask collection, lazily."""
        return self._by_rows("decision_function", X, offset)

    @available_if(has_probabilities)
    def predict_proba(self, X: Features, offset: ArrayLike | None = None) -> Any:
        """Return the probability of each class; for a Dask collection, lazily."""
        return self._by_rows("predict_proba", X, offset)

    @available_if(has_probabilities)
    def predict_log_proba(self, X: Features, offset: ArrayLike | None = None) -> Any:
        """Return the logarithm of :meth:`predict_proba`."""
        return self._by_rows("predict_log_proba", X, offset)


@estimator
class AccFedDRRegressor(Federated, LinearRegressor):
    """A linear regressor for rows that stay with their clients (Tran-Dinh, 2022).

    With weights s, it minimises, over the rows of all the clients::

        sum_i s_i loss(y_i, x_i w + b) / sum_i s_i
        + alpha * (l1_ratio * |w|_1 + (1 - l1_ratio) / 2 * |w|^2)

    ``history_`` also has the "rounds" run and the "bytes" sent by each check.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from blockopt_sklearn import AccFedDRRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = AccFedDRRegressor(n_clients=3).fit(X, y)
    >>> model.converged_, round(model.score(X, y), 1)
    (True, 0.5)
    """

    loss: Literal["squared_error", "huber", "quantile"] = choice(
        "squared_error", "The loss."
    )
    epsilon: float = EPSILON
    quantile: float = parameter(
        0.5, rules.OPEN_FRACTION, "The level of the quantile loss."
    )
