"""What the first-order methods share: scaling, restarts, checks and step back-off."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from ...certificate.certifier import State
from ...linalg import Design, Matrix
from ...linalg.gram import gram_cost
from ...losses.base import Terms
from ...penalties import Penalty, prox
from ...problem import Options, Point, Problem, Subproblem
from ...runtime import Array
from ..auto.directions import exact_step
from ..base import SolverState, Step
from .distance import DistanceEstimate
from .null_space import NullSpace, null_space_price

#: The named methods promise coefficients ten times less exact than the default's, and
#: are slow enough for an early polish of the gap to pay; see ``SolverState``.
NAMED_SLACK, NAMED_LAGGING = 10.0, 0.3
#: A restart comes when the error has fallen to this share, or has not in as many
#: epochs as have been run, but at least ``_SHORTEST_ROUND``.
_RESTART, _SHORTEST_ROUND = 0.1, 100
#: After a round that has gained, the back-off is multiplied by this.
_RECOVERY = 0.85
#: Values read between two checks: enough to dwarf a check, few enough for Ctrl-C.
_LEAST_WORK, _MOST_WORK = 1_000_000, 100_000_000
#: The passes between two checks, at least.
_FEWEST_PASSES = 15
#: A first check comes within this many epochs. Later ones wait for a quarter of the
#: round's epochs so far, or a sixteenth of the fit's.
_MOST_EPOCHS, _OF_ROUND, _OF_FIT = 25, 4, 16
#: Local curvature may grow in a round, so it is raised by this factor and by the
#: second share of its mean. More shortens the steps, and less fails rounds.
_HEADROOM, _LEAST_CURVATURE = 1.3, 0.1
#: Columns are scaled afresh once the curvature has changed by this share, and a round
#: ends early for the second.
_DRIFT, _LARGE_DRIFT = 0.3, 1.0
#: A wide ridge's columns are scaled as if they had only this share of their curvature.
#: Else the iterates leave the rows' span, and only the ridge brings them back.
_WIDE_SHARE = 1e-4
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
    backoff: float = 1.0


class Run(Protocol):
    """A method under way on one subproblem."""

    #: Values of the design read so far, in units of the whole design.
    passes: float

    def advance(self, point: Point, epochs: int) -> Point:
        """Run on from ``point``, the last one returned."""


class FirstOrder:
    """A first-order method and its settings."""

    #: Roughly, the time of an epoch over that of a product with the design.
    epoch_cost: ClassVar[float] = 5.0
    #: Whether it samples rows; if not, it sees only sums over them all.
    draws_rows: ClassVar[bool] = False

    @property
    def restarts(self) -> bool:
        """Whether it is restarted even with no working set to revise."""
        return False

    def start(self, sub: Subproblem, point: Point, context: Context) -> Run:
        raise NotImplementedError

    def resume(self, run: Any, point: Point) -> Run | None:
        """Return a run for a new round on the same subproblem; None to start one."""
        return None if self.restarts else run

    def new_state(self, problem: Problem, options: Options) -> SolverState:
        return _FirstOrderState(self, problem, options)


class _FirstOrderState(SolverState):
    slack, lagging = NAMED_SLACK, NAMED_LAGGING
    run: Run
    point: Point
    patience = 10  # each failure halves the steps

    def __init__(self, method: FirstOrder, problem: Problem, options: Options) -> None:
        self.method, self.loss, self.intercept = method, problem.loss, problem.intercept
        self.rng = options.rng or np.random.default_rng(0)
        self.local = options.working_set or self.loss.smoothness == math.inf
        self.restart = _RESTART if self.local or method.restarts else 0.0
        self.backoff, self.null = 1.0, problem.null_model
        self.shown: Point | None = None

    def _row_curvature(self, raw_prediction: Array, terms: Terms) -> Array:
        """Return a little more than the curvature, within the loss's own bound."""
        loss = self.loss
        bound = loss.weights * min(loss.smoothness, 1e200)
        if not self.local:
            return bound
        local = loss.local_smoothness(raw_prediction, terms)
        floor = max(_LEAST_CURVATURE * local.sum(), 1e-10 * min(loss.smoothness, 1.0))
        return np.minimum(_HEADROOM * local + floor * loss.weights, bound)

    def design(self, source: Matrix, penalty: Penalty, point: Point | None) -> Design:
        """Even out the Hessian's diagonal, of which the ridge is a part."""
        if point is None:
            raw_prediction = np.repeat(self.null[0][:, None], source.n_rows, axis=1)
            weights = self._row_curvature(raw_prediction, self.null[1])
        else:
            weights = self._row_curvature(point.raw_prediction, point.terms)
        design = Design.normalised(source, self.intercept, weights / weights.sum())
        if not (penalty.l2 and source.n_columns):
            return design
        ridge = penalty.ridge * design.transform[1] ** 2 / weights.sum()
        n_rows = _distinct_rows(source, weights) if penalty.smooth else math.inf
        share = _WIDE_SHARE if source.n_columns > n_rows else 1.0
        norms = 1 / np.sqrt(np.where(ridge > 0, share + ridge, 1.0))
        if share < 1:  # so that the intercept's curvature is among the others'
            norms /= max(norms.max(), math.sqrt(np.square(norms).sum() / n_rows))
        return design.shrunk(np.where(ridge > 0, norms, 1.0))

    def begin_fit(self) -> None:
        self.epochs, self.passes, self.shown = 0, 0.0, None
        self.estimate = DistanceEstimate()
        self.null_space: NullSpace | None = None
        self._probe: tuple[Point, Array, Array] | None = None

    def begin_round(self, sub: Subproblem, point: Point) -> None:
        self.first = self.epochs
        if self.null_space and self.null_space.sub is not sub:
            self.null_space = None
        goes_on = point is self.shown and not (
            self.null_space and self.null_space.basis.size
        )
        if goes_on and (run := self.method.resume(self.run, self.point)):
            self.run = run
            return
        self.curvature = self._row_curvature(point.raw_prediction, point.terms)
        context = Context(self.rng, self.curvature, not self.local, self.backoff)
        self.run = self.method.start(sub, point, context)
        self.work = (
            max(sub.design.n_values * sub.loss.n_outputs, 1) * self.method.epoch_cost
        )
        #: The method's own iterate; the driver is shown it levelled.
        self.sub, self.point, self.counted = sub, point, 0.0

    def advance(self, point: Point, reduction: float, most: int) -> Step:
        least = max(_FEWEST_PASSES / self.method.epoch_cost, _LEAST_WORK / self.work)
        wanted = max(
            min(_MOST_EPOCHS, least), (self.epochs - self.first) / _OF_ROUND,
            self.epochs / _OF_FIT,
        )  # fmt: skip
        epochs = max(1, int(min(wanted, _MOST_WORK / self.work, most)))
        # A step that proves too long may overflow; the driver then discards it.
        with np.errstate(over="ignore", invalid="ignore"):
            self.point = self.run.advance(self.point, epochs)
        passes, self.counted = self.run.passes - self.counted, self.run.passes
        self.epochs, self.passes = self.epochs + epochs, self.passes + passes
        overdue = self.epochs - self.first >= max(_SHORTEST_ROUND, self.first)
        self.shown = self._levelled(self.point)
        last = (overdue and self.restart > 0) or self._drift() > _LARGE_DRIFT
        return Step(self.shown, epochs, passes, last)

    def _levelled(self, point: Point) -> Point:
        """Remove from a point what changes no prediction and only adds penalty."""
        if self.null_space is None and self.passes >= null_space_price(self.sub):
            self.null_space = NullSpace.of(self.sub)
        return self.sub.levelled(
            self.null_space.levelled(point) if self.null_space else point
        )

    def _drift(self) -> float:
        """Return the change of the curvature in this round, as a share of it."""
        if not self.local or self.loss.quadratic or not self.point.objective < math.inf:
            return 0.0
        now = self._row_curvature(self.point.raw_prediction, self.point.terms)
        return float(np.abs(now - self.curvature).sum() / now.sum())

    def end_round(self, failed: bool) -> None:
        backoff = self.backoff * 2 if failed else max(1, self.backoff * _RECOVERY)
        self.rescales = (self.local and failed) or self._drift() > _DRIFT
        self.shown = self.shown if backoff == self.backoff else None
        self.backoff = backoff

    def _newton_step(self, sub: Subproblem, point: Point) -> tuple[Array, Array]:
        """Return a step that only measures a point, and the loss gradient after it."""
        if self._probe is None or self._probe[0] is not point:
            self._probe = point, *exact_step(sub, point, _PROBE_SHARE * self.passes)
        return self._probe[1:]

    def look_ahead(self, sub: Subproblem, point: Point) -> Array | None:
        # It is due once the epochs since the last one have cost as much as it does.
        price = (
            gram_cost(sub.design, min(sub.design.n_columns, sub.design.n_rows))
            + _FEWEST_PASSES
        )
        if not self.estimate.may_polish(self.epochs, price / self.method.epoch_cost):
            return None
        return self._newton_step(sub, point)[1]

    def distance(self, state: State, residual: float, limit: float) -> float:
        sub, point = state.sub, state.point
        if not sub.loss.convex:
            return 0.0  # only stationarity is claimed

        def measure() -> float:
            step, norms = self._newton_step(sub, point)[0], sub.design.norms
            step = step if norms is None else step * norms
            return float(np.linalg.norm(step[:, : sub.design.n_features]))

        return self.estimate.distance(self.epochs, residual, limit, measure)


def _distinct_rows(source: Matrix, weights: Array) -> int:
    """Count the rows that add to the rank: a repeat, or a weight of zero, does not."""
    prints = source.dot(np.random.default_rng(0).random((1, source.n_columns)))[0]
    fractions, exponents = np.frexp(prints[weights > 0])
    # Equal rows may be summed in different orders, so the last digits go.
    return np.unique(np.ldexp(fractions.round(10), exponents)).size


def proximal_point(sub: Subproblem, point: Point, step: float) -> Point:
    """Take one proximal gradient step, which makes the zeros of an iterate exact."""
    coef = point.coef - step * sub.gradient(point)
    prox(sub.penalty, coef, step)
    return sub.at(coef)
