"""Cox's loss where a row is at risk only in (start, stop] (Andersen and Gill, 1982).

The risk sets are then not nested, so they are running sums that rows join and leave.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..linalg import Lines
from ..runtime import Array
from .cox import FACTOR_SIZE, Cox
from .interval_likelihood import IntervalLikelihood
from .risk_sets import RiskSets


class Intervals(NamedTuple):
    """Row i is at risk at the event times from ``joins[i]`` up to ``leaves[i]``.

    They are numbered as in ``RiskSets``, backwards in time.
    """

    joins: Array
    leaves: Array

    @classmethod
    def of(
        cls, sets: RiskSets, times: Array, strata: Array, starts: Array
    ) -> "Intervals":
        events = sets.order[sets.tied]
        # Complex numbers sort by their real part first.
        keys = strata[events] - 1j * times[events]
        joins = np.zeros(times.size, np.intp)
        joins[sets.order] = np.repeat(np.arange(events.size), np.diff(sets.starts))
        leaves, rows = joins.copy(), sets.order
        leaves[rows] = np.searchsorted(keys, strata[rows] - 1j * starts[rows])
        return cls(joins, leaves)


class DelayedEntry(Cox):
    """Its ``targets`` have a fourth row, of the times at which the rows enter."""

    kernel: IntervalLikelihood  # type: ignore[assignment]

    def _bind(self) -> IntervalLikelihood:  # type: ignore[override]
        times, _, strata, starts = self.targets
        self.intervals = Intervals.of(self.sets, times, strata, starts)
        return IntervalLikelihood(
            self.sets, self.intervals, self.efron, self.weights, self.inverse_weights,
            self.parameter, self.saturated(),
        )  # fmt: skip

    def coupling(self, rows: Lines, curvature: Array) -> Iterator[Array]:
        count, totals = self.sets.deaths.size, np.zeros(rows.length)
        height = 1 + FACTOR_SIZE // rows.length
        self.kernel.share_out(curvature[0])
        for first in range(0, count, height):
            means = np.empty((min(height, count - first), rows.length))
            self.kernel.write_means(rows, first, totals, means)
            yield means

    def log_hazards(self, raw_prediction: Array) -> Array:
        """Return the logarithm of the baseline hazard at each event time."""
        self.evaluate(raw_prediction)
        return self.kernel.log_hazards()


def cox_loss(targets: Array, weights: Array, efron: bool, total_weight: float) -> Cox:
    """Return the loss for rows of times, events, strata, and perhaps entries."""
    if len(targets) > 3:
        times, events, strata, starts = targets
        firsts = np.full(int(strata.max()) + 1, np.inf)
        np.minimum.at(firsts, strata[events > 0].astype(np.intp), times[events > 0])
        if (starts >= firsts[strata.astype(np.intp)]).any():
            return DelayedEntry(targets, weights, efron, total_weight)
    return Cox(targets, weights, efron, total_weight)
