"""The one stopping rule: a fit has converged when its model is right.

The tests are on columns of unit norm, in the order in which a fit tends to pass them.
Each has a floor, below which its measure is rounding error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..certificate.optimality import Residual
from ..penalties.penalty import Penalty
from ..problem.result import Test, accuracy_for
from ..runtime.jit import Array

_EPS = float(np.finfo(float).eps)
#: Roundings allowed in a margin or a short sum. With fewer, fits miss their floor.
_ROUNDINGS = 32
#: A fit that has stopped moving may be this far above the estimated floor.
STUCK_FLOOR = 1000.0
#: At the floor, a gap this small beside the objective passes whatever tol is.
_FLOOR_GAP = 1e-6
# Limits, as multiples of the accuracy. At the default tol they keep the coefficients
# within 1e-3, with a margin for the estimate of the distance.
_ENTERING, _INTERCEPT, _DISTANCE = 10.0, 0.1, 5.0
#: Coefficients count for no more than this many times their bulk or the unexplained
#: noise, so that a dominant one cannot hide the errors of the others.
_MOST_SIGNAL = 10.0
#: The coefficients looked at for their median.
_SAMPLE = 1000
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
    #: The roundings in a column's product with the slopes.
    roundings: float

    @classmethod
    def of(
        cls,
        objective: float,
        means: Sequence[float],
        n_rows: int,
        margins: float = 0.0,
        off_centre: float = 0.0,
    ) -> "Sizes":
        """Return the sizes from ``Loss.means``; see also ``Design.off_centre``."""
        square, slope, curvature = means
        growth = 1 + off_centre
        return cls(
            objective, math.sqrt(square), slope, curvature, margins * growth,
            math.sqrt(n_rows) * growth,
        )  # fmt: skip

    @property
    def sum_share(self) -> float:
        """The rounding of a product with the columns, for each unit of slope."""
        return _EPS * (_ROUNDINGS + self.roundings)

    @property
    def interpolates(self) -> bool:
        return self.slopes < _FLAT * self.curvature * self.margins

    @property
    def floor(self) -> float:
        """The rounding of the gradient, with that of the margins."""
        of_margins = _EPS * _ROUNDINGS * self.curvature * self.margins
        return self.sum_share * self.slopes + of_margins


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


def _size(coef: Array, sizes: Sizes) -> float:
    """Return the norm of the coefficients, without the excess of dominant ones."""
    norm = math.sqrt(np.vdot(coef, coef))
    if norm * sizes.curvature <= _MOST_SIGNAL * sizes.slopes:
        return norm
    used = np.abs(coef[coef != 0])
    sample = np.sort(used[:: 1 + used.size // _SAMPLE])
    bulk = sample[(sample.size - 1) // 2] * math.sqrt(used.size)
    return min(norm, _MOST_SIGNAL * max(bulk, sizes.slopes / sizes.curvature))


@dataclass(frozen=True)
class StoppingRule:
    tol: float
    #: The featureless model's sizes, and the lowest loss that any margins give.
    null: Sizes
    saturated: float
    #: Below this a loss is as good as zero; see ``Loss.negligible``.
    negligible: float
    #: As in ``Pace``.
    slack: float
    lagging: float

    @property
    def accuracy(self) -> float:
        return self.slack * accuracy_for(self.tol)

    @property
    def most_entering(self) -> float:
        """The share of its penalty by which a unit at zero may be pulled too hard."""
        return _ENTERING * self.accuracy

    def noise(self, sizes: Sizes) -> float:
        """Return the difference of objectives that could be rounding."""
        terms = (
            abs(sizes.objective) + abs(self.saturated) + sizes.slopes * sizes.margins
        )
        return 2 * _ROUNDINGS * _EPS * terms + self.negligible

    def gap_test(self, sizes: Sizes, gap: float, tol: float = 0.0) -> Test:
        left = min(sizes.objective, self.null.objective) - self.saturated
        limit = max(max(self.tol, tol) * left, self.noise(sizes))
        return Test("duality gap", gap, limit)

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
        test = self._optimality_test(evidence, residual)
        return test if test.fails else self._distance_test(evidence, residual)

    def _optimality_test(self, evidence: Evidence, residual: Residual) -> Test:
        sizes, accuracy = evidence.sizes, self.accuracy
        limit = accuracy * sizes.slopes
        if math.isnan(evidence.gap):
            limit = min(limit, self.tol * self.null.slopes)
        tests = [
            Test("optimality residual", residual.largest, limit),
            Test("excess pull on a zero", residual.entering, self.most_entering),
        ]
        if evidence.intercept:
            miss = float(np.abs(residual.values[:, -1]).max())
            limit = _INTERCEPT * accuracy * sizes.mean_slope
            tests.append(Test("residual of the intercept", miss, limit))
        return max(tests, key=lambda test: test.ratio)

    def _distance_test(self, evidence: Evidence, residual: Residual) -> Test:
        sizes, penalty = evidence.sizes, evidence.penalty
        features = slice(evidence.coef.shape[1] - evidence.intercept)
        size = _size(evidence.coef[:, features], sizes)
        limit, distance = _DISTANCE * self.accuracy * size, 0.0
        if residual.values[:, features].any() and not evidence.normalised:
            distance = math.inf
        elif residual.values[:, features].any():
            ridge = penalty.least_ridge(features.stop)
            distance = residual.norm / max(ridge, _FLAT * sizes.curvature, 1e-300)
            if ridge > 0 and not math.isnan(gap := evidence.gap + self.noise(sizes)):
                distance = min(distance, math.sqrt(2 * gap / ridge))
        if distance > limit:
            distance = min(distance, evidence.distance(residual.norm, limit))
        return Test("estimated error of the coefficients", distance, limit)
