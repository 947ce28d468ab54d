"""What the driver needs to know about each loss, beyond its derivatives.

Weights sum to one. *Slopes* and *dual* values are per row and include the weight.
Binary targets are -1 and +1; multinomial targets are class numbers.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.optimize import brentq

from . import loss_kernels as kinds
from .jit import Array
from .loss_kernels import Rows, logistic_conjugate, loss_terms
from .vectormath import write_x_log_x

_TINY = 1e-300
#: The share given to a class or event that never occurs. Its optimum is at minus
#: infinity, and this is there within rounding.
_ABSENT = 1e-40


class Terms(NamedTuple):
    """A loss and its derivatives at some margins."""

    value: float
    slopes: Array
    curvature: Array


class Loss:
    """A loss bound to its targets and weights. Subclasses state the mathematics."""

    kind: ClassVar[np.int64]
    convex: ClassVar[bool] = True
    #: The largest second derivative.
    smoothness: ClassVar[float] = 1.0
    #: Whether separable classes leave an unpenalised fit without a minimum.
    needs_overlap: ClassVar[bool] = False
    quadratic: ClassVar[bool] = False
    #: Whether only the differences between the outputs' margins matter.
    contrasts: ClassVar[bool] = False
    #: Whether it depends on the residual alone, so that the targets may be shifted.
    of_residual: ClassVar[bool] = False

    def __init__(
        self, targets: Array, weights: Array, parameter: float = 0.0, n_outputs: int = 1
    ) -> None:
        self.targets = np.array(targets, dtype=np.float64)
        self.weights = weights
        self.parameter = float(parameter)
        self.n_outputs = n_outputs
        self.rows = Rows(int(self.kind), self.parameter, self.targets, weights)
        self.inverse_weights = np.divide(
            1.0, weights, out=np.zeros_like(weights), where=weights > _TINY
        )

    @property
    def negligible(self) -> float:
        """A loss that counts as zero, where that is approached but never reached."""
        return 0.0 if self.of_residual else 1e5 * _ABSENT

    def evaluate(self, margins: Array) -> Terms:
        slopes, curvature = np.empty_like(margins), np.empty_like(margins)
        return Terms(
            loss_terms(self.rows, margins, slopes, curvature), slopes, curvature
        )

    def saturated(self) -> float:
        """Return the lowest value that any margins give."""
        return 0.0

    def best_constant(self, offset: Array | None) -> Array:
        """Return the intercepts of the featureless model."""
        raise NotImplementedError

    def conjugate(self, slope: Array) -> Array | None:
        """Return the conjugate at unweighted slopes, or None outside its domain."""
        raise NotImplementedError

    def fenchel_gap(self, margins: Array, value: float, dual: Array) -> float:
        """Return loss + conjugate - <dual, margins>; it is zero at the slopes."""
        conjugate = self.conjugate(dual * self.inverse_weights)
        if conjugate is None:
            return math.inf
        return value + float(
            np.dot(conjugate, self.weights).sum() - np.vdot(dual, margins)
        )

    def dual_room(self, terms: Terms) -> Array:
        """Return how freely each dual value may move and stay in the domain."""
        return terms.curvature

    def dual_excess(self, dual: Array) -> float:
        """Return the factor by which a dual point must shrink to be in the domain."""
        return 1.0

    def local_smoothness(self, margins: Array, terms: Terms) -> Array:
        """Return each row's weighted curvature, as a guide for first-order steps."""
        return terms.curvature[0]

    def mean_curvature(self, terms: Terms) -> float:
        return float(terms.curvature.sum())

    def means(self, terms: Terms) -> tuple[float, float, float]:
        """Return the mean square and absolute slope, and the mean curvature."""
        slopes = terms.slopes
        square = float(np.vdot(slopes * self.inverse_weights, slopes))
        return square, float(np.abs(slopes).sum()), self.mean_curvature(terms)

    def typical_curvature(self, null: Terms, intercept: bool) -> float:
        """Return the curvature that a fit will meet, from the featureless model's."""
        if not self.of_residual:
            return self.mean_curvature(null)
        # A robust loss may be straight on every row, so take its secants.
        centre = self.best_constant(None)[0] if intercept else 0.0
        distances = np.abs(self.targets - centre)
        return float(np.abs(null.slopes).sum() / max(self.weights @ distances, _TINY))

    def largest_variance(self, shares: Array) -> Array:
        """Return each row's largest weighted p (1 - p), from weighted probabilities."""
        variances = shares * (1.0 - shares * self.inverse_weights)
        return np.maximum(variances.max(axis=0), 0.0)

    def slope_reach(self, intercept: bool) -> float:
        """Return a guess at the largest unweighted slope that a fit will meet."""
        if self.needs_overlap:
            return 1.0 + 1e-9  # a probability
        centre = self._mean() if intercept else 0.0
        return 3.0 * float(np.abs(self.targets - centre).max())

    def separates(self, margins: Array) -> bool:
        """Tell whether every row of positive weight is classified correctly."""
        return bool(((self.targets * margins[0] > 0) | (self.weights == 0)).all())

    def _mean(self) -> float:
        # Through one of the targets, so that a constant comes back exactly.
        origin = self.targets[self.weights.argmax()]
        return float(origin + np.dot(self.weights, self.targets - origin))

    def _quantile(self, level: float) -> float:
        order = np.argsort(self.targets)
        reached = np.cumsum(self.weights[order]) >= level - 1e-12
        return float(self.targets[order[reached.argmax()]])


def _x_log_x(x: Array) -> Array:
    out = np.empty(x.shape)
    write_x_log_x(x.ravel(), out.reshape(-1))
    return out


class Squared(Loss):
    """(y - m)^2 / 2."""

    kind = kinds.SQUARED
    quadratic = of_residual = True

    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._mean()])

    def conjugate(self, slope: Array) -> Array | None:
        return slope * (0.5 * slope + self.targets)

    def fenchel_gap(self, margins: Array, value: float, dual: Array) -> float:
        # The same sum as a square, which cannot cancel.
        miss = dual[0] * self.inverse_weights - (margins[0] - self.targets)
        return 0.5 * float(np.dot(self.weights * miss, miss))


class Logistic(Loss):
    """log(1 + exp(-y m))."""

    kind = kinds.LOGISTIC
    smoothness = 0.25
    needs_overlap = True

    def best_constant(self, offset: Array | None) -> Array:
        positive = self.targets > 0
        masses = self.weights[positive].sum(), self.weights[~positive].sum()
        return np.array([math.log((masses[0] or _ABSENT) / (masses[1] or _ABSENT))])

    def fenchel_gap(self, margins: Array, value: float, dual: Array) -> float:
        conjugate = logistic_conjugate(self.rows, self.inverse_weights, dual[0])
        return value + conjugate - float(np.vdot(dual, margins))


class Multinomial(Loss):
    """log(sum_k exp(m_k)) - m_y."""

    kind = kinds.MULTINOMIAL
    smoothness = 0.5
    contrasts = True
    needs_overlap = True

    @property
    def _own_class(self) -> tuple[Array, Array]:
        return self.targets.astype(np.intp), np.arange(self.targets.size)

    def best_constant(self, offset: Array | None) -> Array:
        masses = np.bincount(self._own_class[0], self.weights, self.n_outputs)
        logarithms = np.log(np.where(masses > 0, masses, _ABSENT))
        return logarithms - logarithms[masses > 0].mean()

    def conjugate(self, slope: Array) -> Array | None:
        probabilities = slope.copy()
        probabilities[self._own_class] += 1.0
        return None if probabilities.min() < -1e-14 else _x_log_x(probabilities)

    def local_smoothness(self, margins: Array, terms: Terms) -> Array:
        return 2.0 * self.largest_variance(terms.curvature)

    def mean_curvature(self, terms: Terms) -> float:
        shares = terms.curvature
        total = shares.sum() - np.vdot(shares * self.inverse_weights, shares)
        return max(float(total), 0.0) / self.n_outputs

    def separates(self, margins: Array) -> bool:
        rivals = (margins >= margins[self._own_class]).sum(axis=0) - 1
        return bool(((rivals == 0) | (self.weights == 0)).all())


class Poisson(Loss):
    """exp(m) - y m."""

    kind = kinds.POISSON
    smoothness = math.inf

    def saturated(self) -> float:
        return float(np.dot(self.weights, self.targets - _x_log_x(self.targets)))

    def best_constant(self, offset: Array | None) -> Array:
        exposure = 0.0
        if offset is not None:
            top = offset[self.weights > 0].max()
            relative = np.exp(np.minimum(offset - top, 0.0))
            exposure = top + math.log(np.dot(self.weights, relative))
        return np.array([math.log(self._mean() or _ABSENT) - exposure])

    def conjugate(self, slope: Array) -> Array | None:
        mean = slope + self.targets
        if (mean < -1e-14 * self.targets).any():
            return None
        return _x_log_x(mean) - mean


class _MarginLoss(Loss):
    """A loss that is zero from y m = 1 on."""

    def _shortfall(self, slope: Array) -> Array | None:
        shortfall = -self.targets * slope
        return None if shortfall.min() < -1e-14 else shortfall

    def dual_room(self, terms: Terms) -> Array:
        return np.abs(terms.slopes)


class SquaredHinge(_MarginLoss):
    """max(0, 1 - y m)^2."""

    kind = kinds.SQUARED_HINGE
    smoothness = 2.0

    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._mean()])

    def conjugate(self, slope: Array) -> Array | None:
        shortfall = self._shortfall(slope)
        return None if shortfall is None else shortfall * (0.25 * shortfall - 1.0)


class Hinge(_MarginLoss):
    """max(0, 1 - y m)."""

    kind = kinds.HINGE
    smoothness = math.inf

    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._quantile(0.5)])

    def conjugate(self, slope: Array) -> Array | None:
        shortfall = self._shortfall(slope)
        return None if shortfall is None else -shortfall

    def dual_excess(self, dual: Array) -> float:
        return float(np.abs(dual * self.inverse_weights).max())


class Quantile(Loss):
    """max(q (y - m), (q - 1) (y - m)), for the level q in ``parameter``."""

    kind = kinds.QUANTILE
    of_residual = True
    smoothness = math.inf

    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._quantile(self.parameter)])

    def conjugate(self, slope: Array) -> Array | None:
        return slope * self.targets

    def dual_room(self, terms: Terms) -> Array:
        return np.abs(terms.slopes)

    def dual_excess(self, dual: Array) -> float:
        slope = dual * self.inverse_weights
        return float(
            max(slope.max() / (1 - self.parameter), -slope.min() / self.parameter)
        )


class Huber(Loss):
    """r^2 / 2 up to |r| = ``parameter``, and linear beyond."""

    kind = kinds.HUBER
    of_residual = True

    def best_constant(self, offset: Array | None) -> Array:
        def slope(intercept: float) -> float:
            clipped = np.clip(intercept - self.targets, -self.parameter, self.parameter)
            # The nudge picks the same end of a flat optimum however the sum rounds.
            return float(np.dot(self.weights, clipped)) + 1e-13 * min(
                self.parameter, width
            )

        # The optimum is within ``parameter`` of the median, wherever outliers are.
        used, median = self.targets[self.weights > 0], self._quantile(0.5)
        low = max(used.min(), median - self.parameter)
        high = min(used.max(), median + self.parameter)
        width = high - low
        if slope(high) < 0:
            return np.array([high])
        if width == 0 or slope(low) >= 0:
            return np.array([low])
        return np.array([brentq(slope, low, high, xtol=1e-15 * width, maxiter=500)])

    def conjugate(self, slope: Array) -> Array | None:
        return slope * (0.5 * slope + self.targets)

    def local_smoothness(self, margins: Array, terms: Terms) -> Array:
        # The secant through zero: a straight row bends once its residual is gone.
        distances = np.maximum(np.abs(margins[0] - self.targets), self.parameter)
        return self.weights * (self.parameter / distances)

    def dual_room(self, terms: Terms) -> Array:
        return terms.curvature + 1e-8 * self.weights

    def dual_excess(self, dual: Array) -> float:
        return float(np.abs(dual * self.inverse_weights).max()) / self.parameter


class Sigmoid(Loss):
    """1 / (1 + exp(y m)). Not convex."""

    kind = kinds.SIGMOID
    convex = False
    smoothness = math.sqrt(3) / 18
    needs_overlap = True

    def best_constant(self, offset: Array | None) -> Array:
        # The infimum is on a plateau at infinity: a poor place to start from, unless
        # there is only one class.
        side = self._mean()
        return np.array([-side * math.log(_ABSENT) if abs(side) == 1 else 0.0])


class Cauchy(Loss):
    """c^2 log(1 + (r / c)^2) / 2, for the scale c in ``parameter``. Not convex."""

    kind = kinds.CAUCHY
    of_residual = True
    convex = False

    def best_constant(self, offset: Array | None) -> Array:
        return np.array([self._quantile(0.5)])
