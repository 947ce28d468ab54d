"""Half the Tweedie deviance of a power p, less its terms in y alone.

At a mean u it is u^(2 - p) / (2 - p) - y u^(1 - p) / (1 - p), with log u in place of a
term whose exponent is zero.
"""

import math

import numpy as np
from scipy.special import logsumexp, xlogy

from ..runtime.jit import Array, inline
from ..runtime.routines import Routine
from ..runtime.vectormath import exp, log, x_log_x
from .base import ABSENT, LOSSES, Loss, Terms
from .rows import DUAL, SLACK, sum_of_rows

#: Where the loss is not convex, it is taken to bend by this share of its expectation.
_LEAST_BEND = 0.1
#: The value at a mean that is not positive: finite, as the row may have no weight.
_FORBIDDEN = 1e200


@inline
def _terms(y: float, margin: float, power: float) -> tuple[float, float, float]:
    rising, falling = exp((2 - power) * margin), y * exp((1 - power) * margin)
    value = margin if power == 2 else rising * (1 / (2 - power))
    bend = (2 - power) * rising + (power - 1) * falling
    return value + falling * (1 / (power - 1)), rising - falling, bend


@inline
def _divergence(share: float) -> float:
    return x_log_x(share) - share + 1 if share >= -SLACK else math.inf


@inline
def _dual(y: float, margin: float, slope: float, power: float) -> float:
    # There is no closed form. Each exponential takes its share of the change of slope,
    # which bounds the conjugate from above, and is exact to second order.
    rising, falling = exp((2 - power) * margin), y * exp((1 - power) * margin)
    value, own, bend = _terms(y, margin, power)
    move = (slope - own) / bend
    gap = falling / (power - 1) * _divergence(1 - (power - 1) * move) if y else 0.0
    if power < 2:
        gap += rising / (2 - power) * _divergence(1 + (2 - power) * move)
    return gap - value


@inline
def _nonconvex_terms(
    y: float, margin: float, power: float
) -> tuple[float, float, float]:
    value, slope, bend = _terms(y, margin, power)
    return value, slope, max(bend, _LEAST_BEND * exp((2 - power) * margin))


@inline
def _identity_terms(y: float, mean: float, power: float) -> tuple[float, float, float]:
    if not mean > 0:
        return _FORBIDDEN, -1.0, 1.0
    logarithm = log(mean)
    weight = exp(-power * logarithm)
    rising = logarithm if power == 2 else weight * mean * mean / (2 - power)
    falling = logarithm if power == 1 else weight * mean / (1 - power)
    bend = max(1 - power + power * y / mean, _LEAST_BEND)
    return rising - y * falling, weight * (mean - y), weight * bend


class Tweedie(Loss, name="tweedie"):
    """With the log link, for 1 < p <= 2, where it is convex."""

    routine = sum_of_rows(_terms, _dual)
    parameter_name = "_power"
    smoothness = math.inf
    log_link = True

    @property
    def negligible(self) -> float:
        if self._mean() > 0 or self.parameter >= 2:
            return super().negligible
        return 1e5 * math.exp((2 - self.parameter) * self._bottom)

    @property
    def _bottom(self) -> float:
        """The margin that stands for a mean of zero."""
        return max(math.log(ABSENT) / min(2 - self.parameter, 1), -690.0)

    def saturated(self) -> float:
        y, power = np.maximum(self.targets, 0), self.parameter
        if power in (1, 2):
            return float(
                self.weights @ (y - xlogy(y, y) if power == 1 else np.log(y) + 1)
            )
        return float(self.weights @ y ** (2 - power) / ((power - 1) * (2 - power)))

    def best_constant(self, offset: Array | None) -> Array:
        if not (mean := self._mean()) > 0:
            return np.array([self._bottom])
        if offset is None:
            return np.array([math.log(mean)])
        power, weights = self.parameter, self.weights
        observed = logsumexp(
            (1 - power) * offset, b=weights * np.maximum(self.targets, 0)
        )
        return np.array([observed - logsumexp((2 - power) * offset, b=weights)])


class NonconvexTweedie(Tweedie, name="nonconvex_tweedie"):
    """With the log link, for p < 1 and p > 2."""

    routine = sum_of_rows(_nonconvex_terms)
    convex = False


def _run_identity(
    task: int, count: int, n_outputs: int, stride: int, power: float,
    table: Array, weights: Array, means: Array, first: Array, second: Array,
) -> float:  # fmt: skip
    if task == DUAL:
        return math.inf
    total = 0.0
    for i in range(count):
        value, slope, bend = _identity_terms(table[i], means[i], power)
        if means[i] > 0:
            barrier = table[stride + i]
            value, slope = value - barrier * log(means[i]), slope - barrier / means[i]
            bend += barrier / (means[i] * means[i])
        total += weights[i] * value
        second[i] = weights[i] * bend
        first[i] = weights[i] * slope
    return total


class IdentityTweedie(NonconvexTweedie, name="identity_tweedie"):
    """With the identity link, for p other than 0. Every mean must be positive.

    A mean's optimum may be at zero if its target is, and for p < 1 whatever that is.
    A ``barrier`` holds those means off zero: it is the least target from p = 1 on, and
    below that a factor on -log(mean).
    """

    routine = Routine(_run_identity)
    log_link = False

    def __init__(
        self,
        targets: Array,
        weights: Array,
        power: float,
        n_outputs: int = 1,
        barrier: float = 0.0,
    ) -> None:
        super().__init__(targets, weights, power)
        raised = np.maximum(self.targets, barrier) if power >= 1 else self.targets
        barriers = np.full(raised.size, barrier * (power < 1))
        self.rows = self.rows._replace(targets=np.concatenate((raised, barriers)))

    def barrier_for(self, share: float) -> float:
        """Return the barrier that holds means at about a share of the mean target."""
        power = self.parameter
        if power >= 1 and self.targets.min() > 0:
            return 0.0
        return float(share * abs(self._mean()) ** max(2 - power, 1))

    def damped_curvature(self, margins: Array, terms: Terms, damping: float) -> Array:
        # Here a margin has the units of y.
        return super().damped_curvature(
            margins, terms, damping / self.natural_scales()[1]
        )

    def natural_scales(self) -> tuple[float, float]:
        mean = abs(self._mean()) or 1.0
        return mean**-self.parameter, mean

    def best_constant(self, offset: Array | None) -> Array:
        lowest = 0.0 if offset is None else offset[self.weights > 0].min()
        return np.array([max(self._mean(), ABSENT) - lowest])


def tweedie_loss(power: float, log_link: bool) -> type[Loss]:
    if not log_link:
        return IdentityTweedie if power else LOSSES["squared_error"]
    if power == 1:
        return LOSSES["poisson"]
    return Tweedie if 1 < power <= 2 else NonconvexTweedie
