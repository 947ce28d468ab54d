"""What the generalised linear models share: offsets, the link and the deviance."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.utils import Tags

from .._core import LOG, Array, Family
from .._distributed.partitions.rows import over_rows
from .compat.arguments import ANY_MAX_ITER, THEIR_SOLVER, GLMSolver
from .data.validation import check_vector
from .grouped import MaybeGrouped
from .parameters import Features, settings
from .parameters.common import ElasticNetPenalty
from .prediction import explained_share, row_weights, warn_if_offset_lacks
from .tasks import LinearRegressor

#: Predictions that are right to the last digit leave this share, from rounding.
_ROUNDED = 1e-14


@settings
class GLM(ElasticNetPenalty, MaybeGrouped, LinearRegressor):
    l1_ratio = 0.0
    max_iter: int = ANY_MAX_ITER
    solver: GLMSolver = THEIR_SOLVER  # type: ignore[assignment]

    def _family(self, y: Array, weights: Array) -> Family:
        return cast(Family, self._make_loss(y, weights))

    def _check_target(self, y: Any, n_rows: int, reset: bool) -> Array:
        y = super()._check_target(y, n_rows, reset)
        self._family(y.min(keepdims=True), np.ones(1)).require_range(
            type(self).__name__
        )
        return y

    def predict(self, X: Features, offset: ArrayLike | None = None) -> Array:
        """Return the means: the inverse link of ``X @ coef_ + intercept_ + offset``."""
        return self._loss.link.inverse(self._raw_prediction(X, offset))

    def score(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Return D^2, the share of the deviance that the model explains.

        The model that it is compared with has the offset and an intercept.
        """
        self._require_fitted()
        warn_if_offset_lacks(self, offset)
        columns = {"y": y, "sample_weight": sample_weight, "offset": offset}
        constant = self._null_intercept(X, columns)
        parts = over_rows(lambda *rows: self._deviances(constant, *rows), X, **columns)
        mass, size, *deviances = np.sum(parts, axis=0)
        floor = _ROUNDED * size + 1e-35 * mass
        return explained_share(*(total * (total > floor) for total in deviances))

    def _null_intercept(self, X: Any, columns: dict[str, Any]) -> float:
        sums = np.array(over_rows(self._constant_sums, X, **columns))
        if not sums[:, 0].any():
            raise ValueError(
                "Every sample_weight is zero; at least one must be non-zero."
            )
        if self._loss.link is LOG:
            return float(logsumexp(sums[:, 1]) - logsumexp(sums[:, 2]))
        return float(sums[:, 1].sum() / sums[:, 0].sum())

    def _rows(
        self, X: Any, y: Any, weights: Any, offset: Any
    ) -> tuple[Family, Array, Array]:
        """Return the loss and the offsets of the rows that count, and their mask."""
        n_rows = np.shape(X)[0] if hasattr(X, "shape") else len(np.asarray(X))
        weights = row_weights(weights, n_rows)
        offset = check_vector(0 if offset is None else offset, n_rows, "offset")
        y, used = self._check_target(y, n_rows, False), weights > 0
        return self._family(y[used], weights[used]), offset[used], used

    def _constant_sums(self, *rows: Any) -> tuple[float, float, float]:
        """Return the weight, and the sums from which the best intercept follows."""
        loss, offset, _ = self._rows(*rows)
        mass = loss.weights.sum()
        if loss.link is not LOG:
            return mass, float(loss.weights @ (loss.targets - offset)), 0.0
        return (mass, *loss.log_sums(offset)) if mass else (0.0, -np.inf, -np.inf)

    def _deviances(self, constant: float, X: Any, *rows: Any) -> tuple[Any, ...]:
        """Return the weight, the targets' size, and both models' deviances."""
        loss, offset, used = self._rows(X, *rows)
        fits = self.predict(X, rows[-1])[used], loss.link.inverse(constant + offset)
        deviances = (loss.weights @ loss.half_deviances(fit) for fit in fits)
        return loss.weights.sum(), loss.deviance_scale, *deviances

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = getattr(self, "power", 1) != 0
        return tags
