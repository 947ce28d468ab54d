"""Minus Cox's partial log-likelihood, with Breslow's or Efron's treatment of ties.

A row's ``curvature`` is its expected number of events. That alone gives Breslow's
Hessian and conjugate, by a recursion over the risk sets. For Efron the same Hessian is
close, and the conjugate is bounded by splitting each tied row among its sub-times.

A shift of all margins changes nothing. The problem still has an intercept, which
centres the columns, and the Hessian is given a term in that direction to hold it.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln, xlogy

from ..linalg.lines import Lines, line_add
from ..runtime.jit import Array, inline, kernel
from ..runtime.routines import Routine
from ..runtime.vectormath import exp, log, x_log_x
from .base import Loss
from .risk_sets import RiskSets
from .rows import DUAL

#: The routine's table starts with the number of groups and whether ties are Efron's.
#: Then come these fields for each group, the order of the rows, and work space.
_HEAD = 2
_START, _TIED, _OPENS, _DEATHS, _SHIFT, _OTHERS, _OWN, _HAZARD, _PART, _BEFORE = range(
    10
)
_FIELDS = 10
#: Margins within this range can share one shift, and no sum of risks underflows.
_ONE_SHIFT = 300.0
#: How far rounding may take a dual point out of the domain; the weights sum to one.
_SLACK = 1e-12
#: The entries of one factor of the Hessian.
_FACTOR_SIZE = 1_000_000
#: A fit this near the saturated loss, for each event, has ordered all the events.
_ORDERED = 1e-6


@inline
def _row(table: Array, position: float) -> int:
    return int(table[_HEAD + _FIELDS * (int(table[0]) + 1) + int(position)])


@inline
def _write_risks(
    count: int, table: Array, weights: Array, margins: Array, risks: int
) -> None:
    """Write each group's shift, and from ``risks`` on the rows' shifted risks."""
    low, top = math.inf, -math.inf
    for i in range(count):
        low, top = min(low, margins[i]), max(top, margins[i])
    shared = top - low < _ONE_SHIFT
    for i in range(count):
        table[risks + i] = top if shared else margins[i]
    for g in range(_HEAD, _HEAD + _FIELDS * int(table[0]), _FIELDS):
        if not shared:  # the largest margin of the risk set
            top = -math.inf if table[g + _OPENS] else top
            for p in range(int(table[g]), int(table[g + _FIELDS])):
                top = max(top, margins[_row(table, p)])
            for p in range(int(table[g]), int(table[g + _FIELDS])):
                table[risks + _row(table, p)] = top
        table[g + _SHIFT] = top
    for i in range(count):
        table[risks + i] = weights[i] * exp(margins[i] - table[risks + i])


@inline
def _sub_times(table: Array, g: int) -> int:
    return int(table[g + _FIELDS] - table[g + _TIED]) if table[1] else 1


@inline
def _likelihood(table: Array, weights: Array, margins: Array, risks: int) -> float:
    """Return the loss; write each group's sums of risks, and its hazards."""
    total = others = 0.0
    last = _HEAD + _FIELDS * int(table[0])
    for g in range(_HEAD, last, _FIELDS):
        shift, own = table[g + _SHIFT], 0.0
        if table[g + _OPENS]:
            others = 0.0
        elif shift != table[g - _FIELDS + _SHIFT]:
            others *= exp(table[g - _FIELDS + _SHIFT] - shift)
        for p in range(int(table[g]), int(table[g + _TIED])):
            others += table[risks + _row(table, p)]
        for p in range(int(table[g + _TIED]), int(table[g + _FIELDS])):
            row = _row(table, p)
            own, total = (
                own + table[risks + row],
                total + weights[row] * (shift - margins[row]),
            )
        count, hazard, part = _sub_times(table, g), 0.0, 0.0
        each = table[g + _DEATHS] / count
        for left in range(1, count + 1):
            at_risk = others + own * (left / count)
            total += each * log(at_risk)
            hazard, part = (
                hazard + each / at_risk,
                part + each / at_risk * (left / count),
            )
        table[g + _OTHERS], table[g + _OWN] = others, own
        table[g + _HAZARD], table[g + _PART], others = hazard, part, others + own
    before = 0.0
    for g in range(last - _FIELDS, _HEAD - 1, -_FIELDS):
        if table[g + _FIELDS + _OPENS]:
            before = 0.0
        elif table[g + _SHIFT] != table[g + _FIELDS + _SHIFT]:
            before *= exp(table[g + _SHIFT] - table[g + _FIELDS + _SHIFT])
        table[g + _BEFORE], before = before, before + table[g + _HAZARD]
    return total


@inline
def _conjugate(table: Array, weights: Array, dual: Array, inverse: Array) -> float:
    total = carried = 0.0
    for g in range(_HEAD, _HEAD + _FIELDS * int(table[0]), _FIELDS):
        own = 0.0
        for p in range(int(table[g]), int(table[g + _FIELDS])):
            row, dies = _row(table, p), p >= table[g + _TIED]
            expected = dual[row] + (weights[row] if dies else 0.0)
            if expected < -_SLACK * weights[row]:
                return math.inf
            total += weights[row] * x_log_x(expected * inverse[row])
            own, carried = (
                (own + expected, carried) if dies else (own, carried + expected)
            )
        count, hazard = _sub_times(table, g), table[g + _BEFORE] + table[g + _HAZARD]
        each = table[g + _DEATHS] / count
        for left in range(1, count + 1):
            share = (
                hazard / (table[g + _BEFORE] + table[g + _PART]) if count > 1 else 1.0
            )
            carried += own * share / count
            total += own / count * x_log_x(share) - x_log_x(carried)
            carried -= each
            if carried < -_SLACK:
                return math.inf
            total += x_log_x(carried)
            hazard -= each / (table[g + _OTHERS] + table[g + _OWN] * (left / count))
        if table[g + _FIELDS + _OPENS]:
            total, carried = total if carried <= _SLACK else math.inf, 0.0
    return total


def _run(
    task: int, count: int, n_outputs: int, stride: int, constant: float,
    table: Array, weights: Array, margins: Array, first: Array, second: Array,
) -> float:  # fmt: skip
    last, value = _HEAD + _FIELDS * int(table[0]), 0.0
    risks = last + _FIELDS + count
    if task != DUAL or table[1]:
        _write_risks(count, table, weights, margins, risks)
        value = _likelihood(table, weights, margins, risks)
    if task == DUAL:
        value = _conjugate(table, weights, first, second) - constant
        for i in range(count):
            value -= first[i] * margins[i]
        return value
    for i in range(count):
        first[i] = second[i] = 0.0
    for g in range(_HEAD, last, _FIELDS):
        for p in range(int(table[g]), int(table[g + _FIELDS])):
            row, dies = _row(table, p), p >= table[g + _TIED]
            hazard = table[g + _BEFORE] + table[g + (_PART if dies else _HAZARD)]
            second[row] = table[risks + row] * hazard
            first[row] = second[row] - (weights[row] if dies else 0.0)
    return value + constant


@kernel
def _bend(
    sets: RiskSets, curvature: Array, changes: Array, work: Array, out: Array
) -> None:
    """Take the risk sets' means off the changes, each as far as a row is in them."""
    mass = total = 0.0
    for g in range(sets.deaths.size):
        mass, total = (0.0, 0.0) if sets.opens[g] else (mass, total)
        for row in sets.order[sets.starts[g] : sets.starts[g + 1]]:
            mass, total = mass + curvature[row], total + curvature[row] * changes[row]
        share = sets.deaths[g] / max(mass, sets.deaths[g])
        work[0, g], work[1, g] = share * total / max(mass, 1e-300), 1 - share
        mass, total = mass * (1 - share), total * (1 - share)
    mean = 0.0
    for g in range(sets.deaths.size - 1, -1, -1):
        mean = work[0, g] + work[1, g] * mean
        for row in sets.order[sets.starts[g] : sets.starts[g + 1]]:
            out[row] -= mean
        mean = 0.0 if sets.opens[g] else mean


@kernel
def _write_means(
    sets: RiskSets, rows: Lines, curvature: Array, first: int, totals: Array, out: Array
) -> None:
    """Write some risk sets' mean rows, times the roots of their events' weights.

    ``totals`` carries on the weighted sum of the rows, and after that their weight.
    """
    for g in range(first, first + len(out)):
        for j in range(totals.size if sets.opens[g] else 0):
            totals[j] = 0.0
        for row in sets.order[sets.starts[g] : sets.starts[g + 1]]:
            line_add(rows, row, curvature[row], totals)
            totals[-1] += curvature[row]
        share = sets.deaths[g] / max(totals[-1], sets.deaths[g])
        factor, means = math.sqrt(share / max(totals[-1], 1e-300)), out[g - first]
        for j in range(means.size):
            means[j] = factor * totals[j]
            totals[j] *= 1 - share
        totals[-1] *= 1 - share


class Cox(Loss):
    """Its ``targets`` are rows of times, events and strata.

    The weights that sum to one are the caller's over ``total_weight``.
    """

    routine = Routine(_run)
    smoothness = math.inf
    coupled = needs_overlap = True

    def __init__(
        self, targets: Array, weights: Array, efron: bool, total_weight: float = 1.0
    ) -> None:
        super().__init__(targets, weights)
        self.efron, self.sets = efron, RiskSets.of(*self.targets, weights)  # type: ignore[call-arg]
        sets, count = self.sets, self.sets.deaths.size
        groups = np.ones((count + 1, _FIELDS))
        groups[:, _START], groups[:-1, _TIED] = sets.starts, sets.tied
        groups[:-1, _OPENS], groups[:-1, _DEATHS] = sets.opens, sets.deaths
        space = np.zeros(2 * weights.size - sets.order.size)
        table = np.concatenate(([count, efron], groups.ravel(), sets.order, space))
        self.parameter = float(sets.deaths.sum() * math.log(total_weight))
        self.rows = self.rows._replace(parameter=self.parameter, targets=table)

    def best_constant(self, offset: Array | None) -> Array:
        return np.zeros(1)

    def saturated(self) -> float:
        deaths, counts = self.sets.deaths, self.sets.starts[1:] - self.sets.tied
        ties = deaths @ (gammaln(counts + 1) / counts - np.log(counts))
        return float(xlogy(deaths, deaths).sum() + self.efron * ties + self.parameter)

    def times_curvature(self, curvature: Array, margins: Array) -> Array:
        own, changes = (
            np.ascontiguousarray(curvature[0]),
            np.ascontiguousarray(margins[0]),
        )
        out = changes + own @ changes / (own.sum() or 1.0)
        _bend(self.sets, own, changes, np.empty((2, self.sets.deaths.size)), out)
        return curvature * out

    def coupling(self, rows: Lines, curvature: Array) -> Iterator[Array]:
        count, totals = self.sets.deaths.size, np.zeros(rows.length + 1)
        height = 1 + _FACTOR_SIZE // rows.length
        for first in range(0, count, height):
            means = np.empty((min(height, count - first), rows.length))
            _write_means(self.sets, rows, curvature[0], first, totals, means)
            yield means

    def separates(self, margins: Array) -> bool:
        left = self.evaluate(margins).value - self.saturated()
        return bool(np.ptp(margins) and left < _ORDERED * self.sets.deaths.sum())
