"""What the first-order methods share: local scaling, restarts, pacing and back-off."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...penalties.proximal import prox
from ...problem.point import Point, Subproblem
from ...problem.problem import Problem
from ...problem.result import Options
from ...runtime.jit import Array
from ..auto.newton import exact_step
from ..base import Pace, Step
from .yardstick import Yardstick

#: The named methods promise coefficients ten times less exact than the default's, and
#: are slow enough for an early polish of the gap to pay; see ``Pace``.
NAMED_SLACK, NAMED_LAGGING = 10.0, 0.01
#: A restart comes when the error has fallen to this share, or has not in as many
#: epochs as have been run, but at least ``_SHORTEST_ROUND``.
_RESTART, _SHORTEST_ROUND = 0.1, 100
#: After a sound round, this much of the caution is kept.
_RECOVERY = 0.85
#: Values read between two checks: enough to dwarf a check, few enough for Ctrl-C.
_LEAST_WORK, _MOST_WORK = 200_000, 20_000_000
#: Bounds on the epochs before a first check; later ones overshoot by at most these
#: parts of the round and of the fit.
_FEWEST_EPOCHS, _MOST_EPOCHS, _OF_ROUND, _OF_FIT = 3, 25, 4, 16
#: Local curvature is raised to this share of its mean, as it may grow in a round.
_LEAST_CURVATURE = 0.1
#: A Newton step that measures a point may cost this share of the passes so far.
_PROBE_SHARE = 0.5


@dataclass
class Context:
    """What a method may need, besides the subproblem, to set itself up."""

    rng: np.random.Generator
    #: Each row's weighted curvature, to derive steps from.
    curvature: Array
    #: Whether ``curvature`` holds everywhere, or only near the starting point.
    is_bound: bool = True
    #: 1 at first; it doubles each time the steps prove too long.
    caution: float = 1.0


class Run(Protocol):
    """A method under way on one subproblem."""

    #: Values of the design read so far, in units of the whole design.
    passes: float

    def advance(self, point: Point, epochs: int) -> Point:
        """Run on from ``point``, the last one returned."""


class FirstOrder:
    """A first-order method and its settings."""

    @property
    def restarts(self) -> bool:
        """Whether it is restarted even with no working set to revise."""
        return False

    def start(self, sub: Subproblem, point: Point, context: Context) -> Run:
        raise NotImplementedError

    def pace(self, problem: Problem, options: Options) -> Pace:
        return _FirstOrderPace(self, problem, options)


class _FirstOrderPace(Pace):
    slack, lagging = NAMED_SLACK, NAMED_LAGGING
    patience = 10  # each failure halves the steps

    def __init__(self, method: FirstOrder, problem: Problem, options: Options) -> None:
        self.method, self.loss = method, problem.loss
        self.rng = options.rng or np.random.default_rng(0)
        self.rescales = options.working_set or self.loss.smoothness == math.inf
        self.restart = _RESTART if self.rescales or method.restarts else 0.0
        self.caution = 1.0

    def _row_curvature(self, point: Point) -> Array:
        """Return twice the curvature at a point, within the loss's own bound."""
        loss = self.loss
        bound = loss.weights * min(loss.smoothness, 1e200)
        if not self.rescales:
            return bound
        local = loss.local_smoothness(point.margins, point.terms)
        floor = max(_LEAST_CURVATURE * local.sum(), 1e-10 * min(loss.smoothness, 1.0))
        return np.minimum(2.0 * local + floor * loss.weights, bound)

    def row_weights(self, alpha: float, point: Point | None) -> Array:
        if point is None or not self.rescales:
            return self.loss.weights
        weights = self._row_curvature(point)
        return weights / weights.sum()

    def begin_fit(self) -> None:
        self.epochs, self.passes = 0, 0.0
        self.yardstick = Yardstick()

    def begin_round(self, sub: Subproblem, point: Point) -> None:
        curvature = self._row_curvature(point)
        context = Context(self.rng, curvature, not self.rescales, self.caution)
        self.run = self.method.start(sub, point, context)
        self.work = max(sub.design.n_values * sub.loss.n_outputs, 1)
        self.counted, self.first = 0.0, self.epochs
        #: The method's own iterate; the driver is shown it levelled.
        self.sub, self.point = sub, point

    def advance(self, point: Point, reduction: float, most: int) -> Step:
        least = min(_MOST_EPOCHS, max(_FEWEST_EPOCHS, _LEAST_WORK // self.work))
        wanted = max(
            least, (self.epochs - self.first) // _OF_ROUND, self.epochs // _OF_FIT
        )
        epochs = max(1, min(int(wanted), _MOST_WORK // self.work, most))
        # A step that proves too long may overflow; the driver then discards it.
        with np.errstate(over="ignore", invalid="ignore"):
            point = self.run.advance(self.point, epochs)
        passes, self.counted = self.run.passes - self.counted, self.run.passes
        self.epochs, self.passes = self.epochs + epochs, self.passes + passes
        self.point = point
        overdue = self.epochs - self.first >= max(_SHORTEST_ROUND, self.first)
        return Step(
            self.sub.levelled(point), epochs, passes, overdue and self.restart > 0
        )

    def end_round(self, failed: bool) -> None:
        self.caution = self.caution * 2 if failed else max(1, self.caution * _RECOVERY)

    def look_ahead(self, sub: Subproblem, point: Point) -> Array | None:
        if not self.yardstick.may_polish(self.epochs):
            return None
        return exact_step(sub, point, _PROBE_SHARE * self.passes)[1]

    def distance(
        self, sub: Subproblem, point: Point, residual: float, limit: float
    ) -> float:
        if not sub.loss.convex:
            return 0.0  # only stationarity is claimed

        def measure() -> float:
            step = exact_step(sub, point, _PROBE_SHARE * self.passes)[0]
            return float(np.linalg.norm(step[:, : sub.design.n_features]))

        return self.yardstick.distance(self.epochs, residual, limit, measure)


def proximal_point(sub: Subproblem, point: Point, step: float) -> Point:
    """Take one proximal gradient step, which makes the zeros of an iterate exact."""
    coef = point.coef - step * sub.gradient(point)
    prox(sub.penalty, coef, 0, sub.penalty.n_units, step)
    return sub.at(coef)
