"""Minus Cox's partial log-likelihood, with Breslow's or Efron's treatment of ties.

A row's ``curvature`` is its expected number of events. That alone gives Breslow's
Hessian and conjugate, by a recursion over the risk sets. For Efron the same Hessian is
close, and the conjugate is bounded by splitting each tied row among its sub-times.

A shift of all predictions changes nothing. The problem still has an intercept, which
centres the columns, and the Hessian is given a term in that direction to hold it.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln, xlogy

from ..linalg import Lines
from ..runtime import Array
from .base import Loss
from .partial_likelihood import PartialLikelihood
from .risk_sets import RiskSets

#: The entries of one factor of the Hessian.
FACTOR_SIZE = 1_000_000
#: A fit this near the saturated loss, for each event, has ordered all the events.
_ORDERED = 1e-6


class Cox(Loss):
    """Its ``targets`` are rows of times, events and strata.

    The weights that sum to one are the caller's over ``total_weight``.
    """

    kernel: PartialLikelihood
    smoothness = math.inf
    couples_rows = is_survival = needs_overlap = True

    def __init__(
        self, targets: Array, weights: Array, efron: bool, total_weight: float = 1.0
    ) -> None:
        super().__init__(targets, weights)
        self.efron, self.sets = efron, RiskSets.of(*self.targets[:3], weights)  # type: ignore[call-arg]
        self.parameter = float(self.sets.deaths.sum() * math.log(total_weight))

    def _bind(self) -> PartialLikelihood:
        return PartialLikelihood(
            self.sets, self.efron, self.weights, self.inverse_weights, self.parameter
        )

    def best_constant(self, offset: Array | None) -> Array:
        return np.zeros(1)

    def saturated(self) -> float:
        deaths, counts = self.sets.deaths, self.sets.starts[1:] - self.sets.tied
        ties = deaths @ (gammaln(counts + 1) / counts - np.log(counts))
        return float(xlogy(deaths, deaths).sum() + self.efron * ties + self.parameter)

    def coupling(self, rows: Lines, curvature: Array) -> Iterator[Array]:
        count, totals = self.sets.deaths.size, np.zeros(rows.length + 1)
        height = 1 + FACTOR_SIZE // rows.length
        for first in range(0, count, height):
            means = np.empty((min(height, count - first), rows.length))
            self.kernel.write_means(rows, curvature[0], first, totals, means)
            yield means

    def separates(self, raw_prediction: Array) -> bool:
        left = self.evaluate(raw_prediction).value - self.saturated()
        return bool(np.ptp(raw_prediction) and left < _ORDERED * self.sets.deaths.sum())
