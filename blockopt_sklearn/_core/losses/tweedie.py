"""Half the Tweedie deviance of a power p, less its terms in y alone.

At a mean u it is u^(2 - p) / (2 - p) - y u^(1 - p) / (1 - p), with log u in place of a
term whose exponent is zero.
"""

import math
from typing import ClassVar, Self

import numpy as np
from scipy.special import xlogy

from ..runtime import Array
from . import pointwise
from .base import ABSENT, Terms
from .family import PowerFamily
from .kernel import LossKernel
from .links import IDENTITY, LOG
from .poisson import Poisson
from .squared import Squared


class Tweedie(PowerFamily, name="tweedie"):
    """With the log link, for 1 < p <= 2, where it is convex."""

    formulas: ClassVar[type[LossKernel]] = pointwise.Tweedie
    parameter_name = "_power"
    smoothness = math.inf
    link = LOG

    @property
    def negligible(self) -> float:
        if self._mean() > 0 or self.parameter >= 2:
            return super().negligible
        return 1e5 * math.exp((2 - self.parameter) * self._bottom)

    @property
    def _bottom(self) -> float:
        """The linear predictor that stands for a mean of zero."""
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
        observed, expected = self.log_sums(offset)
        return np.array([observed - expected])


class NonconvexTweedie(Tweedie, name="nonconvex_tweedie"):
    """With the log link, for p < 1 and p > 2."""

    formulas = pointwise.NonconvexTweedie
    convex = False


class IdentityTweedie(NonconvexTweedie, name="identity_tweedie"):
    """With the identity link, for p other than 0. Every mean must be positive.

    A mean's optimum may be at zero if its target is, and for p < 1 whatever that is.
    A ``barrier`` holds those means off zero: it is the least target from p = 1 on, and
    below that a factor on -log(mean).
    """

    link, has_unit_scale = IDENTITY, False

    def __init__(
        self,
        targets: Array,
        weights: Array,
        power: float,
        n_outputs: int = 1,
        barrier: float = 0.0,
    ) -> None:
        super().__init__(targets, weights, power)
        self.barrier = barrier

    def on_rows(self, targets: Array, weights: Array) -> Self:
        return type(self)(targets, weights, self.parameter, barrier=self.barrier)

    def _bind(self) -> LossKernel:
        kernel = pointwise.IdentityTweedie(
            self.targets, self.weights, self.inverse_weights, self.parameter, 1
        )
        kernel.barrier = self.barrier
        return kernel

    def barrier_for(self, share: float) -> float:
        """Return the barrier that holds means at about a share of the mean target."""
        power = self.parameter
        if power >= 1 and self.targets.min() > 0:
            return 0.0
        return float(share * abs(self._mean()) ** max(2 - power, 1))

    def damped_curvature(
        self, raw_prediction: Array, terms: Terms, damping: float
    ) -> Array:
        # Here the linear predictor has the units of y.
        damping /= self.natural_scales()[1]
        return super().damped_curvature(raw_prediction, terms, damping)

    def natural_scales(self) -> tuple[float, float]:
        mean = abs(self._mean()) or 1.0
        return mean**-self.parameter, mean

    def best_constant(self, offset: Array | None) -> Array:
        lowest = 0.0 if offset is None else offset[self.weights > 0].min()
        return np.array([max(self._mean(), ABSENT) - lowest])


def tweedie_loss(power: float, log_link: bool) -> type[PowerFamily]:
    if not log_link:
        return IdentityTweedie if power else Squared
    if power == 1:
        return Poisson
    return Tweedie if 1 < power <= 2 else NonconvexTweedie
