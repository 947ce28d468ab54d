"""The order of dual ascent's sweeps, and the evidence on their progress.

A *cycle* is one sweep over all the duals, and then some over the stiff ones alone, with
Nesterov's momentum. Since ridge * |w - optimum|^2 is at most the duality gap, each
whole sweep measures the way that is left.
"""

import math
from typing import NamedTuple

import numpy as np

from ...losses.base import Loss
from ...runtime import Array
from .duals import Duals

#: The square of the intercept's imagined column, beside a typical row's. More slows the
#: other coefficients, and less the intercept.
_INTERCEPT_SQUARE = 0.07
#: It is raised until a sweep cuts the intercept's error by the first number, or it
#: gives a row the second for its stiffness.
_INTERCEPT_RATE, _INTERCEPT_STIFFNESS = 60, 0.5
#: But if a row's square times a class's curvature is under the first multiple of the
#: ridge, the imagined column's is just the second. It would only shake the intercept.
_WEAK_PULL, _SLIGHT = 6.0, 0.01
#: A stiff sweep moves the multipliers by its duals' share of the gap, and by this at
#: most. With more they would swing back and forth, as the other duals cannot answer.
_STIFF_PULL = 0.4
#: There are no stiff sweeps while each whole one cuts the gap to this share.
_QUICK = 0.3
#: A cycle ends once the stiff duals' gap is the first share of the whole one, or the
#: second multiple of its own lowest.
_CUT, _RISE = 0.02, 5
#: The first has at most so many stiff sweeps. That limit grows by the second factor
#: whenever it is reached.
_FIRST_SWEEPS, _GROWTH = 3, 3
#: After k of them the momentum is k / (k + the first number), and at most the second.
_DELAY, _MOST_MOMENTUM = 2, 0.96
#: What Python and the momentum add to a stiff sweep, as a share of a whole one.
_OVERHEAD = 0.02
#: The rate is trusted after this share of the budget, and is that since the second
#: share of the work.
_TRIAL, _SINCE = 0.25, 0.6
#: The distance is taken to be this share of its bound, which is from before the sweep's
#: own steps. On real data it is a fourth or less.
_OF_BOUND = 0.5
#: The gap is also measured against this share of the loss gradient's size. With more,
#: fits that separate their classes would fail the test of their KKT violations.
_OF_LOSS = 0.3
#: No distance under so many roundings is aimed at. Newton's steps take over there.
_ROUNDINGS = 50
#: A rarer class counts as having this share of the weight.
_LEAST_SHARE = 1e-9
#: The multiples of a start's duals that are tried: they are 2% apart.
_SHARES = np.geomspace(1e-4, 1, 460)


class Ridge(NamedTuple):
    """The penalty ``l2 / 2 * sum(w**2 / metric)``, as the rows' duals meet it."""

    l2: float
    #: None for ones.
    metric: Array | None
    loss: Loss
    stiffness: Array
    intercept_square: float
    #: The multiplier of each intercept moves by this times what the duals add to it.
    steps: Array
    typical_square: float

    @classmethod
    def of(
        cls,
        loss: Loss,
        l2: float,
        metric: Array | None,
        squares: Array,
        intercept: bool,
        most_curvature: Array | None = None,
    ) -> "Ridge":
        """``squares`` are the rows' squared norms in the metric.

        The curvature of each intercept is bounded by the loss, unless that is given.
        """
        counted = squares[loss.weights > 0]
        typical = float(np.partition(counted, counted.size // 2)[counted.size // 2])
        if most_curvature is None:
            most_curvature = _most_curvature(loss)
        curvatures = most_curvature / l2
        if typical * curvatures.max() < _WEAK_PULL:
            # The features hardly answer an intercept, so its own Newton step serves.
            square = _SLIGHT / curvatures.max()
            steps = 1 + 1 / (square * curvatures)
        else:
            least = _INTERCEPT_RATE / curvatures.min()
            least = min(least, _INTERCEPT_STIFFNESS * counted.size * l2)
            square = max(_INTERCEPT_SQUARE * typical, least)
            steps = np.ones(curvatures.size)
        stiffness = loss.weights / l2 * (squares + intercept * square)
        return cls(l2, metric, loss, stiffness, intercept * square, steps, typical)


def _most_curvature(loss: Loss) -> Array:
    """Return a bound on that of each intercept, at the optimum."""
    if loss.quadratic:
        return np.ones(1)
    labels = np.maximum(loss.targets, 0).astype(np.intp)
    shares = np.bincount(labels, loss.weights, max(loss.n_outputs, 2))
    return np.maximum(
        shares if loss.contrasts else shares[:1] * shares[1], _LEAST_SHARE
    )


class Ascent:
    """It gives up once it expects to need more than a ``budget`` of whole sweeps."""

    def __init__(self, duals: Duals, ridge: Ridge, budget: float) -> None:
        self.duals, self.ridge, self.budget = duals, ridge, budget
        #: The cost so far, in whole sweeps.
        self.work = 0.0
        #: The way still to go, as a share of the coefficients.
        self.remaining = math.inf
        self.is_slow = self._is_stiff = False
        if ridge.loss.contrasts:
            labels = ridge.loss.targets.astype(np.intp)
            self._own = np.arange(labels.size), labels
        self._gap, self._most_sweeps = math.inf, _FIRST_SWEEPS
        #: The work and the way to go, after each whole sweep.
        self._record: list[tuple[float, float]] = []

    @property
    def coef(self) -> Array:
        """The model without the intercepts' part, as a vector."""
        return self.duals.model[: -self.duals.intercepts.size]

    @property
    def intercepts(self) -> Array:
        return self.duals.intercepts

    def start(
        self, intercepts: Array, sums: Array | None = None, pull: float = 0.0
    ) -> None:
        """Start from some intercepts; with ``sums``, also from the duals and the model.

        Those are of a point's loss gradient, whose product with its coefficients is
        minus the ``pull``, and whose sums are given. They shrink to the best share.
        """
        duals, ridge = self.duals, self.ridge
        added = duals.model[-duals.intercepts.size :][: intercepts.size]
        if sums is not None:
            added[:] = -ridge.intercept_square / ridge.l2 * sums
            share = self._best_share(pull)
            duals.model[:] *= share
            duals.values[:] *= share
        duals.intercepts[: intercepts.size] = intercepts - added

    def _best_share(self, pull: float) -> float:
        """Maximise the dual objective along the duals, as if their rows were alike."""
        loss, square = self.ridge.loss, self.ridge.l2 * self._square()
        misses = self._misses()
        size, spread = float(loss.weights @ misses), float(loss.weights @ misses**2)
        if loss.quadratic:
            return min(max((pull + spread) / (square + spread + 1e-300), 0.0), 1.0)
        miss = min(spread / (size + 1e-300), 1 - _LEAST_SHARE)
        odds = np.log((1 / _SHARES - miss) / (1 - miss))
        rises = pull + size * odds > square * _SHARES
        return float(_SHARES[rises].max(initial=0.0))

    def run(self, aim: float) -> None:
        """Go on until the way that is left is under a share of the coefficients."""
        floor = _ROUNDINGS * float(np.finfo(self.duals.model.dtype).eps)
        wanted, aim = aim, max(aim, floor)
        while not self.is_slow:
            last_gap, self._gap = self._gap, self.duals.sweep()
            self.work += 1
            self._move_multipliers(1.0)
            self._is_stiff |= self._gap > _QUICK * last_gap
            self.remaining = self._way_left()
            if self.remaining <= aim:
                self.is_slow = not self.remaining <= wanted
                return
            self.is_slow = not self._expected_work(aim) <= self.budget
            if self._is_stiff and not self.is_slow:
                self._sweep_stiff(self._gap * (aim / self.remaining) ** 2)

    def _sweep_stiff(self, wanted: float) -> None:
        if not (share := self.duals.choose_stiff()):
            return
        first = lowest = math.inf
        for count in range(self._most_sweeps):
            momentum = min(count / (count + _DELAY), _MOST_MOMENTUM)
            gap = self.duals.sweep_stiff(momentum)
            self.work += share + _OVERHEAD
            first = first if count else gap
            self._move_multipliers(min(first / (self._gap or 1.0), _STIFF_PULL))
            lowest = min(lowest, gap)
            if not max(_CUT * self._gap, wanted / 2) < gap < _RISE * lowest:
                return
        self._most_sweeps *= _GROWTH

    def _move_multipliers(self, share: float) -> None:
        intercepts, steps = self.duals.intercepts, self.ridge.steps
        added = self.duals.model[-intercepts.size :][: steps.size]
        intercepts[: steps.size] += share * steps * added

    def _way_left(self) -> float:
        ridge, duals, gap = self.ridge, self.duals, self._gap
        if ridge.intercept_square:
            # Duals that do not sum to zero stand for a pull on a typical row.
            added = duals.model[-duals.intercepts.size :] / ridge.intercept_square
            gap += ridge.l2 * ridge.typical_square * float(np.vdot(added, added))
        scale = min(ridge.l2 * self._square(), _OF_LOSS * self._loss_size())
        return _OF_BOUND * math.sqrt(gap / max(scale, 1e-300))

    def _misses(self) -> Array:
        """Return the size of each row's dual; among classes, that of its own."""
        values = self.duals.values
        return np.abs(values[self._own] if self.ridge.loss.contrasts else values[:, 0])

    def _loss_size(self) -> float:
        """Return the duals' mean square over their curvature, roughly."""
        loss, misses = self.ridge.loss, self._misses()
        return float(loss.weights @ (misses**2 if loss.quadratic else misses))

    def _square(self) -> float:
        """Return the model's squared norm."""
        metric, coef = self.ridge.metric, self.coef
        if metric is None:
            return float(np.dot(coef, coef))
        rows, used = coef.reshape(-1, metric.size), metric > 0
        return float(np.einsum("kj,kj->j", rows, rows)[used] @ (1 / metric[used]))

    def _expected_work(self, aim: float) -> float:
        """Extend the rate of the later half of the work."""
        self._record.append((self.work, self.remaining))
        if self.work < _TRIAL * self.budget:
            return self.work if self.remaining < math.inf else math.inf
        earlier = [each for each in self._record if each[0] <= _SINCE * self.work]
        work, remaining = earlier[-1] if earlier else self._record[0]
        if not self.remaining < remaining:
            return math.inf
        rate = math.log(remaining / self.remaining) / (self.work - work)
        # What is spent is spent, so only half of it counts.
        return self.work / 2 + math.log(self.remaining / aim) / rate
