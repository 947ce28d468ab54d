"""What the generalised linear models share: offsets, the link and the deviance."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kl_div, logsumexp
from sklearn.utils import Tags

from .._core import Array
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


def half_deviances(y: Array, means: Array, power: float) -> Array:
    """Return half the deviance of each row, in the Tweedie family of some power."""
    if power == 0:
        return np.square(y - means) / 2
    means = np.maximum(means, np.finfo(means.dtype).tiny)
    if power == 1:
        return kl_div(y, means)
    with np.errstate(over="ignore", invalid="ignore"):
        if power == 2:
            return y / means - np.log(y / means) - 1
        own = np.maximum(y, 0) ** (2 - power) / ((1 - power) * (2 - power))
        return own + means ** (1 - power) * (means / (2 - power) - y / (1 - power))


@settings
class GLM(ElasticNetPenalty, MaybeGrouped, LinearRegressor):
    l1_ratio = 0.0
    max_iter: int = ANY_MAX_ITER
    solver: GLMSolver = THEIR_SOLVER  # type: ignore[assignment]

    @property
    def _power(self) -> float:
        """The variance goes with this power of the mean."""
        raise NotImplementedError

    def _check_target(self, y: Any, n_rows: int, reset: bool) -> Array:
        y, name = super()._check_target(y, n_rows, reset), type(self).__name__
        if self._power > 0 and y.min() < 0:
            raise ValueError(
                f"y has negative values, but {name} needs non-negative ones."
            )
        if self._power >= 2 and y.min() == 0:
            raise ValueError(
                f"y has zeros, but {name} needs positive values. A TweedieRegressor "
                "with a power between 1 and 2 takes zeros."
            )
        return y

    def predict(self, X: Features, offset: ArrayLike | None = None) -> Array:
        """Return the means: the inverse link of ``X @ coef_ + intercept_ + offset``."""
        raw_prediction = self._raw_prediction(X, offset)
        return np.exp(raw_prediction) if self._loss.log_link else raw_prediction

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
        sums = np.array(over_rows(self._constant_sums, X, **columns))
        if not sums[:, 0].any():
            raise ValueError(
                "Every sample_weight is zero; at least one must be non-zero."
            )
        if self._loss.log_link:
            constant = logsumexp(sums[:, 1]) - logsumexp(sums[:, 2])
        else:
            constant = sums[:, 1].sum() / sums[:, 0].sum()
        parts = over_rows(lambda *rows: self._deviances(constant, *rows), X, **columns)
        size, *deviances = np.sum(parts, axis=0)
        floor = _ROUNDED * size + 1e-35 * sums[:, 0].sum()
        return explained_share(*(total * (total > floor) for total in deviances))

    def _rows(self, X: Any, y: Any, weights: Any, offset: Any) -> tuple[Array, ...]:
        """Return the checked targets, weights and offsets, and the rows that count."""
        n_rows = np.shape(X)[0] if hasattr(X, "shape") else len(np.asarray(X))
        weights = row_weights(weights, n_rows)
        offset = check_vector(0 if offset is None else offset, n_rows, "offset")
        y, used = self._check_target(y, n_rows, False), weights > 0
        return y[used], weights[used], offset[used], used

    def _constant_sums(self, *rows: Any) -> tuple[float, float, float]:
        """Return the weight, and the sums from which the best intercept follows."""
        y, weights, offset, _ = self._rows(*rows)
        if not self._loss.log_link:
            return weights.sum(), weights @ (y - offset), 0.0
        if not y.size:
            return 0.0, -np.inf, -np.inf
        return (
            weights.sum(),
            logsumexp((1 - self._power) * offset, b=weights * y),
            logsumexp((2 - self._power) * offset, b=weights),
        )

    def _deviances(self, constant: float, X: Any, *rows: Any) -> tuple[Any, ...]:
        """Return the size of the targets, the model's deviance and the constant's."""
        y, weights, offset, used = self._rows(X, *rows)
        null = np.exp(constant + offset) if self._loss.log_link else constant + offset
        fits = self.predict(X, rows[-1])[used], null
        size = weights @ np.abs(y) ** (2 - self._power) if self._power else 0.0
        return size, *(weights @ half_deviances(y, fit, self._power) for fit in fits)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = getattr(self, "power", 1) != 0
        return tags
