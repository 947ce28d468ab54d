"""The one stopping rule: a fit has converged when its model is right.

The tests are on columns of unit norm, in the order in which a fit tends to pass them.
Each has a floor, below which its measure is rounding error. Compiled runs share the
functions that give the limits.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..certificate.optimality import Residual
from ..losses.base import Loss, Terms
from ..methods.base import Pace
from ..penalties.penalty import Penalty
from ..problem.result import Test, accuracy_for
from ..runtime.jit import Array, cold_kernel, shared, unsigned
from ..runtime.vectormath import dot

_EPS = float(np.finfo(float).eps)
#: Roundings allowed in a margin or a short sum. With fewer, fits miss their floor.
_ROUNDINGS = 32
#: A fit that has stopped moving may be this far above the estimated floor.
STUCK_FLOOR = 1000.0
#: An error counts as lower once it is below this share of the lowest so far.
LOWER = 0.9
#: At the floor, a gap this small beside the objective passes whatever tol is.
_FLOOR_GAP = 1e-6
# Limits, as multiples of the accuracy. At the default tol they keep the coefficients
# within 1e-3, with a margin for the estimate of the distance.
_ENTERING, _INTERCEPT, _DISTANCE = 10.0, 0.1, 5.0
#: Coefficients count for no more than this many times their bulk or the unexplained
#: noise, so that a dominant one cannot hide the errors of the others.
_MOST_SIGNAL = 10.0
#: Bisections that find their median, within a few percent.
_BISECTIONS = 10
#: The error of a point whose distance no step has measured yet. Its bound is so loose
#: that the next step, if asked to cut that, would be solved far too exactly.
UNMEASURED = 10.0
#: Curvature, beside the mean, below which a direction is taken to be flat.
_FLAT = 1e-8


class Sizes(NamedTuple):
    """The magnitudes at a point, from which limits and floors follow."""

    objective: float
    #: The root mean square and the mean absolute value of the unweighted slopes.
    slopes: float
    mean_slope: float
    #: The mean curvature of an output.
    curvature: float
    #: The size of the terms of a margin, before they cancel.
    margins: float
    #: The rounding of a product with the columns, for each unit of slope.
    sum_share: float
    #: The rounding of the gradient, with that of the margins.
    floor: float
    interpolates: bool


@shared
def sizes_of(
    objective: float,
    means: Sequence[float],
    n_rows: int,
    margins: float,
    off_centre: float,
) -> Sizes:
    """Return the sizes from ``Loss.means``; see also ``Design.off_centre``."""
    slopes, curvature, growth = math.sqrt(means[0]), means[2], 1 + off_centre
    margins *= growth
    sum_share = _EPS * (_ROUNDINGS + math.sqrt(n_rows) * growth)
    floor = sum_share * slopes + _EPS * _ROUNDINGS * curvature * margins
    exact = slopes < _FLAT * curvature * margins
    return Sizes(
        objective, slopes, means[1], curvature, margins, sum_share, floor, exact
    )


class Evidence(NamedTuple):
    """A point, with its dearer measures left for the rule to ask for."""

    penalty: Penalty
    coef: Array
    intercept: bool
    sizes: Sizes
    #: NaN where the problem has none.
    gap: float
    #: Returns the residual, given its floor.
    residual: Callable[[float], Residual]
    #: Estimates the distance to the optimum, given the residual's norm and the limit.
    distance: Callable[[float, float], float]
    #: On raw columns, a bound says little about the standardised coefficients.
    normalised: bool = True
    #: As in ``Design``.
    norms: Array | None = None


class StoppingRule(NamedTuple):
    tol: float
    #: What is asked of the model; see ``accuracy_for``.
    accuracy: float
    #: The featureless model's objective, and the root mean square of its slopes.
    null_objective: float
    null_slopes: float
    #: The lowest loss that any margins give, and one that is as good as zero.
    saturated: float
    negligible: float
    #: As in ``Pace``.
    lagging: float

    @classmethod
    def of(
        cls, tol: float, loss: Loss, null: Terms, pace: type[Pace]
    ) -> "StoppingRule":
        slopes = math.sqrt(loss.means(null)[0])
        return cls(
            tol, pace.slack * accuracy_for(tol), null.value, slopes, loss.saturated(),
            loss.negligible, pace.lagging,
        )  # fmt: skip

    @property
    def most_entering(self) -> float:
        """The share of its penalty by which a unit at zero may be pulled too hard."""
        return _ENTERING * self.accuracy

    def noise(self, sizes: Sizes) -> float:
        return noise_of(self, sizes)

    def gap_test(self, sizes: Sizes, gap: float, tol: float = 0.0) -> Test:
        return Test("duality gap", gap, gap_limit(self, sizes, max(self.tol, tol)))

    def gap_lags(self, sizes: Sizes, gap: float, gain: float) -> bool:
        """Tell whether a better dual point, more than a step, could close the gap."""
        test = self.gap_test(sizes, gap)
        return test.fails and (
            abs(gain) < self.lagging * test.limit or sizes.interpolates
        )

    def test(self, evidence: Evidence, stuck: bool = False) -> Test:
        """Return the first test that fails, or else the last."""
        sizes, gap = evidence.sizes, evidence.gap
        floor = sizes.floor * (STUCK_FLOOR if stuck else 1.0) + self.negligible
        if (test := self.gap_test(sizes, gap)).fails:
            near = stuck and not self.gap_test(sizes, gap, _FLOOR_GAP).fails
            if not (near and evidence.residual(floor).norm == 0):
                return test
        residual = evidence.residual(floor)
        miss = np.abs(residual.values[:, -1]).max() if evidence.intercept else 0.0
        values = residual.largest, residual.entering, float(miss)
        limits = optimality_limits(self, sizes, gap)
        test = max(map(Test, _OPTIMALITY, values, limits), key=lambda test: test.ratio)
        return test if test.fails else self._distance_test(evidence, residual)

    def _distance_test(self, evidence: Evidence, residual: Residual) -> Test:
        sizes, count = evidence.sizes, evidence.coef.shape[1] - evidence.intercept
        coef = (
            evidence.coef if evidence.norms is None else evidence.coef * evidence.norms
        )
        limit, distance = distance_limit(self, sizes, coef, count), 0.0
        if residual.values[:, :count].any():
            ridge, gap = evidence.penalty.least_ridge(count), evidence.gap
            distance = distance_bound(self, sizes, residual.norm, gap, ridge)
            distance = distance if evidence.normalised else math.inf
        if distance > limit:
            estimate = evidence.distance(residual.norm, limit)
            unmeasured = estimate == math.inf and limit > 0
            distance = min(distance, UNMEASURED * limit if unmeasured else estimate)
        return Test("estimated error of the coefficients", distance, limit)


@shared
def noise_of(rule: StoppingRule, sizes: Sizes) -> float:
    """Return the difference of objectives that could be rounding."""
    terms = abs(sizes.objective) + abs(rule.saturated) + sizes.slopes * sizes.margins
    return 2 * _ROUNDINGS * _EPS * terms + rule.negligible


@shared
def gap_limit(rule: StoppingRule, sizes: Sizes, tol: float) -> float:
    left = min(sizes.objective, rule.null_objective) - rule.saturated
    return max(tol * left, noise_of(rule, sizes))


_OPTIMALITY = (
    "optimality residual",
    "excess pull on a zero",
    "residual of the intercept",
)


@shared
def optimality_limits(
    rule: StoppingRule, sizes: Sizes, gap: float
) -> tuple[float, float, float]:
    """Return the limits of the tests in ``_OPTIMALITY``."""
    limit = rule.accuracy * sizes.slopes
    if math.isnan(gap):
        limit = min(limit, rule.tol * rule.null_slopes)
    intercept = _INTERCEPT * rule.accuracy * sizes.mean_slope
    return limit, _ENTERING * rule.accuracy, intercept


@shared
def distance_bound(
    rule: StoppingRule, sizes: Sizes, residual: float, gap: float, ridge: float
) -> float:
    """Bound the distance to the optimum, given the least curvature of the ridge."""
    distance = residual / max(ridge, _FLAT * sizes.curvature, 1e-300)
    if ridge > 0 and not math.isnan(gap):
        return min(distance, math.sqrt(2 * (gap + noise_of(rule, sizes)) / ridge))
    return distance


@shared
def distance_limit(
    rule: StoppingRule, sizes: Sizes, coef: Array, n_features: int
) -> float:
    """Return a share of the coefficients' norm, less the excess of dominant ones."""
    noise = sizes.slopes / max(sizes.curvature, 1e-300)
    return _DISTANCE * rule.accuracy * _tempered_norm(coef, n_features, noise)


@cold_kernel
def _tempered_norm(coef: Array, n_features: int, noise: float) -> float:
    square, count, low, high = 0.0, 0, math.inf, 0.0
    for k in range(coef.shape[0]):
        square += dot(coef[k, :n_features], coef[k, :n_features])
    if math.sqrt(square) <= _MOST_SIGNAL * noise:
        return math.sqrt(square)
    for k in range(coef.shape[0]):
        for value in coef[k, :n_features]:
            if value != 0.0:
                count, low, high = (
                    count + 1,
                    min(low, abs(value)),
                    max(high, abs(value)),
                )
    for _ in range(_BISECTIONS):
        middle, larger = math.sqrt(low) * math.sqrt(high), 0
        for k in range(coef.shape[0]):
            for j in range(unsigned(n_features)):
                larger += abs(coef[k, j]) >= middle
        low, high = (middle, high) if 2 * larger > count else (low, middle)
    return min(math.sqrt(square), _MOST_SIGNAL * max(low * math.sqrt(count), noise))
