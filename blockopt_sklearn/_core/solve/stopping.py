"""The one stopping rule: a fit has converged when its model is right.

The tests are on columns of unit norm, in the order in which a fit tends to pass them.
Each has a floor, below which its measure is rounding error; see ``limits.pyx``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..certificate.optimality import Residual
from ..losses.base import Loss, Terms
from ..methods.base import SolverState
from ..penalties.penalty import Penalty
from ..problem.result import Test, accuracy_for
from ..runtime.arrays import Array
from .limits import (
    Limits,
    Sizes,
    distance_bound,
    distance_limit,
    gap_limit,
    noise_of,
    optimality_limits,
)

#: A fit that has stopped moving may be this far above the estimated floor.
STUCK_FLOOR = 1000.0
#: An error counts as lower once it is below this share of the lowest so far.
LOWER = 0.9
#: At the floor, a gap this small beside the objective passes whatever tol is.
_FLOOR_GAP = 1e-6
#: The error of a point whose distance no step has measured yet. Its bound is so loose
#: that the next step, if asked to cut that, would be solved far too exactly.
UNMEASURED = 10.0
#: The names of the tests of ``optimality_limits``, as a warning gives them.
AT_ZERO = "KKT violation of a zero coefficient"
_OPTIMALITY = "KKT violation", AT_ZERO, "KKT violation of the intercept"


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


class StoppingRule(Limits):
    @classmethod
    def of(
        cls, tol: float, loss: Loss, null: Terms, solver: type[SolverState]
    ) -> "StoppingRule":
        rms_gradient = math.sqrt(loss.means(null)[0])
        return cls(
            tol, solver.slack * accuracy_for(tol), null.value, rms_gradient,
            loss.saturated(), loss.negligible, solver.lagging,
        )  # fmt: skip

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
