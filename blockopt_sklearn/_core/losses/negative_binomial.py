"""The negative binomial loss, y log(1 + theta / u) + theta log(1 + u / theta).

At a mean u, that is minus the log-likelihood, without its terms in y and theta alone.
"""

import math

import numpy as np
from scipy import special

from ..runtime import Array, cached_property
from . import pointwise
from .base import ABSENT
from .family import Family, RowStatistics, require_no_negatives
from .links import LOG

#: The range in which theta is sought. At its top, the model is Poisson's.
LEAST_THETA, LARGEST_THETA = 1e-6, 1e10
#: From here on, differences of log-gamma and its derivatives would lose more digits
#: than Stirling's series does.
_STIRLING = 100.0
#: Newton's method on log theta: its longest step, its last, and its most steps.
_LONGEST_STEP, _LAST_STEP, _MOST_STEPS = 3.0, 1e-6, 100
#: Linear predictors are held within this, so that squares of the means are finite.
_FARTHEST = 300.0


def _means(raw_prediction: Array) -> Array:
    return np.exp(np.clip(raw_prediction, -_FARTHEST, _FARTHEST))


def _gamma_remainders(y: Array, theta: float) -> tuple[Array, Array, Array]:
    """Return r(y + theta) - r(theta) and its two derivatives in theta.

    Here r(x) = log Gamma(x) - x log x + x.
    """
    total = y + theta
    if theta < _STIRLING:
        ends = np.append(total, theta)
        parts = (
            special.gammaln(ends) - ends * (np.log(ends) - 1),
            special.digamma(ends) - np.log(ends),
            special.zeta(2, ends) - 1 / ends,
        )
        value, slope, curvature = (part[:-1] - part[-1] for part in parts)
        return value, slope, curvature
    growth = np.log1p(y / theta)

    def change(power: int) -> Array:
        return np.expm1(-power * growth) / theta**power

    return (
        -growth / 2 + change(1) / 12 - change(3) / 360,
        -change(1) / 2 - change(2) / 12 + change(4) / 120,
        change(2) / 2 + change(3) / 6 - change(5) / 30,
    )


class NegativeBinomial(Family, name="negative_binomial"):
    formulas = pointwise.NegativeBinomial
    parameter_name = "_theta"
    smoothness = math.inf
    link = LOG

    def at(self, theta: float) -> "NegativeBinomial":
        """Return the loss on the same rows, at another theta."""
        other = NegativeBinomial(self.targets, self.weights, theta)
        vars(other)["_distinct"] = self._distinct
        return other

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        """The distinct targets and their weights, since log-gamma is slow."""
        counts, places = np.unique(self.targets, return_inverse=True)
        return counts, np.bincount(places, self.weights)

    def saturated(self) -> float:
        y, theta = self.targets, self.parameter
        own = y * np.log1p(theta / np.where(y > 0, y, 1.0))
        return float(self.weights @ (own + theta * np.log1p(y / theta)))

    @property
    def _is_at_edge(self) -> bool:
        return not self._mean()

    def best_constant(self, offset: Array | None) -> Array:
        return self._beside(offset, math.log(self._mean() or ABSENT))

    def variance(self, means: Array) -> Array:
        return means + means**2 / self.parameter

    def half_deviances(self, means: Array) -> Array:
        y, theta = self.targets, self.parameter
        means = np.maximum(means.astype(float), np.finfo(means.dtype).tiny)
        ratios = (y - means) / (means + theta)
        return special.rel_entr(y, means) - (y + theta) * _log_growth(
            ratios, (y + theta) / (means + theta)
        )

    def saturated_likelihood(self) -> float:
        """Return the mean log-likelihood at means that equal the targets."""
        counts, weights = self._distinct
        own = special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)
        return float(weights @ (own + _gamma_remainders(counts, self.parameter)[0]))

    def log_likelihood(
        self, raw_prediction: Array, weights: Array, counted: bool
    ) -> float:
        deviance = weights @ self.deviances(raw_prediction)
        return float(weights.sum() * self.saturated_likelihood() - deviance / 2)

    def row_statistics(self, raw_prediction: Array) -> RowStatistics:
        y, theta, means = self.targets, self.parameter, _means(raw_prediction)
        shares = theta / (theta + means)
        expected = means * shares
        return RowStatistics(
            (means - y) * shares, expected * (y + theta) / (means + theta), expected,
            (means - y) ** 2 * shares / means,
        )  # fmt: skip

    def require_range(self, owner: str) -> None:
        require_no_negatives(self.targets, owner)

    def theta_derivatives(self, means: Array, theta: float) -> tuple[float, float]:
        """Return the first two derivatives of the mean log-likelihood in theta."""
        y, (counts, weights) = self.targets, self._distinct
        _, slopes, curvatures = _gamma_remainders(counts, theta)
        ratios = (y - means) / (means + theta)
        growths = _log_growth(ratios, (y + theta) / (means + theta))
        return (
            float(weights @ slopes + self.weights @ (growths - ratios)),
            float(weights @ curvatures + self.weights @ (ratios**2 / (y + theta))),
        )

    def best_theta(self, raw_prediction: Array) -> float:
        """Return the theta of greatest likelihood at some predictions."""
        if not self._mean() > 0:  # any theta fits zeros
            return self.parameter
        means = _means(raw_prediction)
        low, high = least, most = math.log(LEAST_THETA), math.log(LARGEST_THETA)
        # Poisson's model may be a local maximum, so no search starts from there.
        point = math.log(self.parameter) if self.parameter < LARGEST_THETA else 0.0
        for _ in range(_MOST_STEPS):
            slope, curvature = self.theta_derivatives(means, theta := math.exp(point))
            low, high = (point, high) if slope > 0 else (low, point)
            if low == most or high == least:
                return LARGEST_THETA if slope > 0 else LEAST_THETA
            bend = max(-(slope + theta * curvature), abs(slope) / _LONGEST_STEP)
            step = slope / bend if bend else 0.0
            trial = min(max(point + step, least), most)
            point = trial if low <= trial <= high else (low + high) / 2
            if abs(step) < _LAST_STEP or high - low < _LAST_STEP:
                break
        return math.exp(point)


def _log_growth(changes: Array, ratios: Array) -> Array:
    """Return the logarithm of ratios that are one plus some changes."""
    logarithms = np.log1p(np.maximum(changes, -0.5))
    return np.log(ratios, out=logarithms, where=changes < -0.5)
