"""What the first-order methods share: scaling, restarts, checks and step back-off."""

import math
from dataclasses import replace

import numpy as np

from ...certificate.certifier import State
from ...linalg import Design, Matrix
from ...linalg.design import CentredDesign
from ...linalg.gram import gram_cost
from ...penalties import Penalty
from ...problem import Dataset, Options, Point, Problem, Subproblem
from ...problem.products import hessian_product
from ...problem.result import Test
from ...runtime import Array
from ..auto.conjugate_gradient import conjugate_gradients, with_ridge
from ..auto.directions import exact_step
from ..base import Proposal, SolverState, Step
from .curvature import Curvature
from .dense_metric import DenseGeometry
from .distance import DistanceEstimate
from .method import Context, FirstOrder, Run
from .null_space import FullCodes, NullSpace, full_codes, null_space_price
from .pace import Pace
from .preconditioning import Preconditioning

#: The papers' methods promise coefficients ten times less exact than the default, and
#: are slow enough for an early polish of the gap to pay; see ``SolverState``.
NAMED_SLACK, NAMED_LAGGING = 10.0, 0.3
#: A restart comes when the error has fallen to this share, or has not in as many
#: epochs as have been run, but at least ``_SHORTEST_ROUND``.
_RESTART, _SHORTEST_ROUND = 0.1, 100
#: After a round that has gained, the back-off is multiplied by this. A dense metric has
#: few rounds, and damps itself after a failure, so there it is by the second.
_RECOVERY, _DENSE_RECOVERY = 0.85, 0.5
#: Values read between two checks: enough to dwarf a check, few enough for Ctrl-C.
_LEAST_WORK, _MOST_WORK = 1_000_000, 100_000_000
#: The passes between two checks, at least.
_FEWEST_PASSES = 15
#: A first check comes within this many epochs. Later ones wait for a quarter of the
#: round's epochs so far, or a sixteenth of the fit's.
_MOST_EPOCHS, _OF_ROUND, _OF_FIT = 25, 4, 16
#: Columns are scaled afresh once the curvature has changed by this share, and a round
#: ends early for the second.
_DRIFT, _LARGE_DRIFT = 0.3, 1.0
#: A wide ridge's columns are scaled as if they had only this share of their curvature.
#: Else the iterates leave the rows' span, and only the ridge brings them back.
_WIDE_SHARE = 1e-4
#: With K classes the features' curvature gathers on each class's own rows, and the
#: intercept's does not. So the features are scaled down by this power of K.
_INTERCEPT_POWER = 0.25
#: A Newton step that measures a point may cost this share of the passes so far.
_PROBE_SHARE = 0.5
#: In a dense metric conjugate gradients find that step, to this share of its error.
_PROBE_REDUCTION = 0.05
#: Centring costs each step a pass over the rows, so it is for this many blocks at most.
_MOST_CENTRED = 16


class FirstOrderState(SolverState):
    slack, lagging = NAMED_SLACK, NAMED_LAGGING
    run: Run
    point: Point
    patience = 10  # each failure halves the steps

    def __init__(self, method: FirstOrder, problem: Problem, options: Options) -> None:
        self.method, self.loss, self.intercept = method, problem.loss, problem.intercept
        self.rng = options.rng or np.random.default_rng(0)
        self.local = options.working_set or self.loss.smoothness == math.inf
        self.restart = _RESTART if self.local or method.restarts else 0.0
        self.backoff, self.curvatures = 1.0, Curvature(problem, self.local)
        self.shown: Point | None = None
        self.may_give_up = options.max_iter == Options.max_iter
        self.preconditioning = None
        if options.precondition and options.working_set and method.takes_metric:
            self.preconditioning = Preconditioning(self.curvatures, method.asked_blocks)
        self.dense: DenseGeometry | None = None
        self._codes: tuple[Matrix, list[slice]] | None = None

    def design(self, data: Dataset, penalty: Penalty, point: Point | None) -> Design:
        """Even out the Hessian's diagonal, of which the ridge is a part."""
        source, weights = data.matrix, self.curvatures.of_rows(point)
        design = Dataset(source, weights / weights.sum(), self.intercept).design
        if not (penalty.l2 and source.n_columns):
            return design
        ridge = penalty.ridge * design.transform[1] ** 2 / weights.sum()
        n_rows = _distinct_rows(source, weights) if penalty.smooth else math.inf
        share = _WIDE_SHARE if source.n_columns > n_rows else 1.0
        norms = 1 / np.sqrt(np.where(ridge > 0, share + ridge, 1.0))
        if share < 1:  # so that the intercept's curvature is among the others'
            norms /= max(norms.max(), math.sqrt(np.square(norms).sum() / n_rows))
            if self.preconditioning and self.loss.contrasts:
                norms /= self.loss.n_outputs**_INTERCEPT_POWER
        return design.shrunk(np.where(ridge > 0, norms, 1.0))

    def begin_fit(self, proposal: Proposal | None) -> None:
        self.epochs, self.passes, self.shown, self._uncounted = 0, 0.0, None, 0.0
        self.estimate, self.pace = DistanceEstimate(), Pace()
        if self.preconditioning:
            self.preconditioning.begin_fit()
        self.null_space: NullSpace | FullCodes | None = None
        self._probe: tuple[Point, Array, Array] | None = None

    def begin_round(self, sub: Subproblem, point: Point) -> None:
        self.first, self.start, last_metric = self.epochs, point, self.dense
        if self.null_space and self.null_space.sub is not sub:
            self.null_space = None
        if self.preconditioning:
            self._uncounted += self.preconditioning.update(sub, point)
            self.dense = self.preconditioning.geometry
        if self.dense:
            sub.plan.note("dense metric")
        is_moved = self.null_space and self.null_space.size
        goes_on = point is self.shown and self.dense is last_metric and not is_moved
        if goes_on and (run := self.method.resume(self.run, self.point)):
            self.run = run
            return
        self.curvature = self.curvatures.of_rows(point)
        context = Context(
            self.rng, self.curvature, not self.local, self.backoff,
            bool(self.preconditioning), self.dense,
        )  # fmt: skip
        if self.preconditioning and not self.dense:
            context.of_classes = self.curvatures.of_classes(point)
        self.sub, self.counted = sub, 0.0
        #: The method's own subproblem and iterate; the driver is shown that levelled.
        self.own = self._centred(sub)
        self.point = self._recentred(point, 1.0)
        self.run = self.method.start(self.own, self.point, context)
        self.work = (
            max(sub.design.n_values * len(point.coef), 1) * self.method.epoch_cost
        )

    def _centred(self, sub: Subproblem) -> Subproblem:
        """Centre sparse columns, or the intercept would be a slow direction."""
        design, method = sub.design, self.method
        is_single = method.single_groups and sub.penalty.sparsifies
        count = method.asked_blocks or (math.inf if is_single else 1)
        is_sparse = design.intercept and design.n_features and not design.source.dense
        if (
            self.preconditioning
            and not self.dense
            and is_sparse
            and count <= _MOST_CENTRED
        ):
            return replace(sub, design=CentredDesign(design, self.curvature))
        return sub

    def _recentred(self, point: Point, sign: float) -> Point:
        """Return a point in the method's own variables, or with -1 in the driver's."""
        if (centres := self.own.design.centres) is None:
            return point
        coef, gradient = point.coef.copy(), point.gradient
        coef[:, -1] += sign * (coef @ centres)
        if gradient is not None:
            gradient = gradient - sign * gradient[:, -1:] * centres
        return replace(point, coef=coef, gradient=gradient)

    def advance(self, point: Point, reduction: float, most: int) -> Step:
        least = max(_FEWEST_PASSES / self.method.epoch_cost, _LEAST_WORK / self.work)
        least = min(_MOST_EPOCHS, least)
        work = self.work
        if self.dense:
            work += self.dense.step_cost  # steps that diverge are far dearer still
            least = self.method.dense_epochs * (1 + (self.work < _LEAST_WORK / 10))
            self.point = point  # it is levelled, and has its gradient
        wanted = max(
            least, (self.epochs - self.first) / _OF_ROUND, self.epochs / _OF_FIT
        )
        epochs = max(1, int(min(wanted, _MOST_WORK / work, most)))
        # A step that proves too long may overflow; the driver then discards it.
        with np.errstate(over="ignore", invalid="ignore"):
            self.point = self.run.advance(self.point, epochs)
            self.shown = self._levelled(self._recentred(self.point, -1.0))
        passes, self.counted = self.run.passes - self.counted, self.run.passes
        if self.preconditioning:
            self.preconditioning.spend(self.sub, passes)
        passes, self._uncounted = passes + self._uncounted, 0.0
        self.epochs, self.passes = self.epochs + epochs, self.passes + passes
        overdue = self.epochs - self.first >= max(_SHORTEST_ROUND, self.first)
        last = (overdue and self.restart > 0) or self._drift() > _LARGE_DRIFT
        if self.may_give_up:
            self.pace.spend(passes, epochs * self.work)
        return Step(self.shown, epochs, passes, last or self.pace.is_due)

    def gives_up(self, test: Test, objective: float) -> bool:
        return self.pace.is_hopeless(test, objective)

    def wants_round(self, point: Point) -> bool:
        return bool(
            self.preconditioning and self.preconditioning.is_due(self.sub, point)
        )

    def _levelled(self, point: Point) -> Point:
        """Remove from a point what changes no prediction and only adds penalty."""
        if self.dense:  # it sees those directions itself
            self.null_space = None
        elif not isinstance(self.null_space, NullSpace):
            if self.passes >= null_space_price(self.sub):
                self.null_space = NullSpace.of(self.sub)
            elif self.null_space is None and self.preconditioning:
                self.null_space = FullCodes(self.sub, self._full_codes())
        if self.null_space:
            point = self.null_space.levelled(point)
        return self.sub.levelled(point)

    def _full_codes(self) -> list[slice]:
        design, penalty = self.sub.design, self.sub.penalty
        if not (
            penalty.l2 and penalty.smooth and design.intercept and design.n_features
        ):
            return []
        if self._codes is None or self._codes[0] is not design.source:
            self._codes = design.source, full_codes(design.source)
        return self._codes[1]

    def _drift(self) -> float:
        """Return the change of the curvature in this round, as a share of it."""
        if self.dense or not self.local or self.loss.quadratic:
            return 0.0
        if not self.point.objective < math.inf:
            return 0.0
        now = self.curvatures.of_rows(self.point)
        return float(np.abs(now - self.curvature).sum() / now.sum())

    def end_round(self, failed: bool) -> None:
        recovery = _DENSE_RECOVERY if self.dense else _RECOVERY
        backoff = self.backoff * 2 if failed else max(1, self.backoff * recovery)
        self.rescales = (
            self.local and failed and not self.dense
        ) or self._drift() > _DRIFT
        if failed and self.preconditioning:
            self.preconditioning.fail(self.start, self.shown or self.start)
        self.shown = self.shown if backoff == self.backoff else None
        self.backoff = backoff

    def _newton_step(self, sub: Subproblem, point: Point) -> tuple[Array, Array]:
        """Return a step that only measures a point, and the loss gradient after it."""
        if self._probe is None or self._probe[0] is not point:
            self._probe = point, *self._measured(sub, point)
        return self._probe[1:]

    def _measured(self, sub: Subproblem, point: Point) -> tuple[Array, Array]:
        dense, (_, loss_gradient, curvature) = self.dense, point.terms
        if not (dense and dense.sub.design is sub.design and sub.penalty.smooth):
            return exact_step(sub, point, _PROBE_SHARE * self.passes)
        ridge = sub.penalty.ridge
        multiply = hessian_product(sub, point.terms, curvature)[0]
        residual = -(sub.gradient(point) + ridge * point.coef)

        def solve(residual: Array) -> Array:
            step = dense.solve(residual)
            # A shift of all the classes is left to ``levelled``.
            return step - step.mean(axis=0) if sub.loss.contrasts else step

        multiply = with_ridge(multiply, ridge)
        step = conjugate_gradients(multiply, residual, solve, _PROBE_REDUCTION)[0]
        change = sub.loss.times_curvature(curvature, sub.design.dot(step))
        return step, loss_gradient + change

    def look_ahead(self, state: State) -> Array | None:
        sub, point = state.sub, state.point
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
