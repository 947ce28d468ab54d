"""Losses that are minus a log-likelihood, and the statistics that come with that."""

from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import gammaln, kl_div, logsumexp, xlogy

from ..runtime import Array
from .base import Loss
from .links import LOG

#: A mean below this share of the largest target has met the edge of its range.
_AT_ZERO = 1e-9
_TINY = 1e-150
#: A rate in float32 times its exposure is a whole number within this.
_WHOLE = 1e-6


class RowStatistics(NamedTuple):
    """Each row's terms, without its weight."""

    loss_gradient: Array
    #: The curvature, and its expectation.
    observed: Array
    expected: Array
    #: The squares of Pearson's residuals.
    pearson: Array


class Family(Loss):
    """The loss of a generalised linear model with one output."""

    #: Whether the variance has a factor that is estimated from the residuals.
    has_dispersion: ClassVar[bool] = False

    @property
    def power(self) -> float:
        """The power of a small mean that the variance goes with."""
        return 1.0

    def variance(self, means: Array) -> Array:
        """Return the variance of targets with these means, at a dispersion of 1."""
        raise NotImplementedError

    def half_deviances(self, means: Array) -> Array:
        """Return half the deviance of each row."""
        raise NotImplementedError

    @property
    def deviance_scale(self) -> float:
        """The size of the terms that cancel in the mean deviance."""
        return float(self.weights @ self.targets)

    def deviances(self, raw_prediction: Array) -> Array:
        return 2 * self.half_deviances(self.link.inverse(raw_prediction))

    def log_likelihood(
        self, raw_prediction: Array, weights: Array, counted: bool
    ) -> float:
        """Return the total, as R's ``glm`` does; NaN if the family has no density.

        ``weights`` are the caller's. They may be ``counted`` repeats of their rows.
        """
        raise NotImplementedError

    def row_statistics(self, raw_prediction: Array) -> RowStatistics:
        raise NotImplementedError

    def require_range(self, owner: str) -> None:
        """Raise a ValueError if the family could not have drawn some target."""

    def log_sums(self, offset: Array) -> tuple[float, float]:
        """Return the logarithms of the observed and the expected total, given offsets.

        Under the log link, their difference is the best intercept, or near it.
        """
        observed = self.weights * np.maximum(self.targets, 0)
        return (
            logsumexp((1 - self.power) * offset, b=observed),
            logsumexp((2 - self.power) * offset, b=self.weights),
        )


def require_no_negatives(targets: Array, owner: str) -> None:
    if targets.min() < 0:
        raise ValueError(f"y has negative values, but {owner} needs non-negative ones.")


def are_whole(values: Array) -> bool:
    return bool(np.allclose(values, values.round(), rtol=_WHOLE, atol=_WHOLE))


class PowerFamily(Family):
    """Tweedie's: the variance is a power of the mean."""

    has_dispersion: ClassVar[bool] = True

    @property
    def power(self) -> float:
        return self.parameter

    def variance(self, means: Array) -> Array:
        return means**self.power

    def half_deviances(self, means: Array) -> Array:
        y, power = self.targets, self.power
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

    @property
    def deviance_scale(self) -> float:
        power = self.power
        return float(power and self.weights @ np.abs(self.targets) ** (2 - power))

    def log_likelihood(
        self, raw_prediction: Array, weights: Array, counted: bool
    ) -> float:
        y, power, total = self.targets, self.power, float(weights.sum())
        means = self.link.inverse(raw_prediction)
        if not self.has_dispersion:
            if not (counted or are_whole(y)) and are_whole(weights * y):  # exposures
                y, means, weights = weights * y, weights * means, np.ones(y.size)
            return float(weights @ (xlogy(y, means) - means - gammaln(y + 1)))
        # The dispersion is the mean deviance.
        size = total if counted or power else y.size
        dispersion = 2 * weights @ self.half_deviances(means) / size
        if power not in (0, 2, 3) or not dispersion > 0:
            return np.inf if power in (0, 2, 3) else np.nan
        if power == 2:
            shape = 1 / dispersion
            own = shape * (np.log(shape) - 1) - gammaln(shape) - 0.5
            return float(total * own - weights @ np.log(y))
        own = -size * (np.log(2 * np.pi * dispersion) + 1) / 2
        if power:
            return float(own - 1.5 * weights @ np.log(y))
        return float(own + (not counted) * np.log(weights).sum() / 2)

    def row_statistics(self, raw_prediction: Array) -> RowStatistics:
        means, power = self.link.inverse(raw_prediction), self.power
        is_log = self.link is LOG
        if is_log:  # a mean of a row far out may underflow, and its inverse overflow
            means = np.maximum(means, _TINY ** (1 / max(power, 1)))
        elif power and means.min() < _AT_ZERO * np.abs(self.targets).max():
            raise ValueError(
                "Under the identity link some means are at zero, where errors have no "
                'meaning. Pass link="log".'
            )
        residuals, precisions = means - self.targets, 1 / self.variance(means)
        gains = means if is_log else 1.0  # the derivatives of the means
        observed = expected = precisions * gains * gains
        if power != is_log:  # the link is not the canonical one
            observed = expected * (1 + (is_log - power) * residuals / means)
        loss_gradient = precisions * gains * residuals
        return RowStatistics(
            loss_gradient, observed, expected, residuals**2 * precisions
        )

    def require_range(self, owner: str) -> None:
        if self.power > 0:
            require_no_negatives(self.targets, owner)
        if self.power >= 2 and self.targets.min() == 0:
            raise ValueError(
                f"y has zeros, but {owner} needs positive values. A TweedieRegressor "
                "with a power between 1 and 2 takes zeros."
            )
