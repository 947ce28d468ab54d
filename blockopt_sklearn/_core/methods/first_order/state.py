"""What the first-order methods share: scaling, restarts, checks and step back-off."""

import math
from typing import Any

import numpy as np

from ...certificate.certifier import State
from ...linalg import Design, Matrix
from ...linalg.gram import gram_cost
from ...penalties import Penalty
from ...problem import Dataset, Options, Point, Problem, Subproblem
from ...problem.plan import Plan
from ...problem.result import Test
from ...runtime import Array
from ..base import Proposal, SolverState, Step
from .curvature import Curvature
from .distance import DistanceEstimate, bound_by_ridge, measured, ridge_gap
from .geometry import Geometry
from .iterated_metric import IteratedPreconditioning
from .lazy import kinds_of, suits_lazy_steps
from .method import Context, FirstOrder, Run
from .null_space import FullCodes, NullSpace, full_codes, null_space_price
from .pace import Pace
from .preconditioning import Preconditioning
from .scaling import Centred, Unscaled, Variables, evened_out, is_wide_ridge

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
#: Epochs of lazy steps are about this many times shorter than ``epoch_cost`` says.
_SHORTER = 3
#: The passes between two checks, at least.
_FEWEST_PASSES = 15
#: A first check comes within this many epochs. Later ones wait for a quarter of the
#: round's epochs so far, or a sixteenth of the fit's.
_MOST_EPOCHS, _OF_ROUND, _OF_FIT = 25, 4, 16
#: Columns are scaled afresh once the curvature has changed by this share, and a round
#: ends early for the second.
_DRIFT, _LARGE_DRIFT = 0.3, 1.0
#: With K classes the features' curvature gathers on each class's own rows, and the
#: intercept's does not. So the features are scaled down by this power of K.
_INTERCEPT_POWER = 0.25
#: A bound on the distance within this multiple of its limit is soon met, for less than
#: a Newton step would cost.
_NEAR = 100
#: Centring costs each step a pass over the rows, so it is for this many blocks at most.
_MOST_CENTRED = 16
_ROUTES = {"dense": "dense metric", "sweeps": "swept metric"}


class FirstOrderState(SolverState):
    slack, lagging = NAMED_SLACK, NAMED_LAGGING
    run: Run
    point: Point
    patience = 10  # each failure halves the steps

    def __init__(
        self, method: FirstOrder, problem: Problem, options: Options, plan: Plan
    ) -> None:
        self.method, self.loss, self.intercept = method, problem.loss, problem.intercept
        self.rng = options.rng or np.random.default_rng(0)
        self.local = options.working_set or self.loss.smoothness == math.inf
        self.restart = _RESTART if self.local or method.restarts else 0.0
        self.backoff, self.curvatures = 1.0, Curvature(problem, self.local)
        self.shown: Point | None = None
        self.may_give_up = options.max_iter == Options.max_iter
        self.preconditioning: Preconditioning | IteratedPreconditioning | None = None
        self.as_printed = options.precondition == "none"
        is_free = options.precondition == "auto" and options.working_set
        self._is_iterated = plan.allows("iterated metric")
        if self._is_iterated:
            self.preconditioning = IteratedPreconditioning(method.draws_rows)
        elif is_free and method.takes_metric:
            self.preconditioning = Preconditioning(self.curvatures, method.asked_blocks)
        self.dense: Geometry | None = None
        self._is_wide = self._is_fixed = False
        self._codes: tuple[Matrix, list[slice]] | None = None

    def design(self, data: Dataset, penalty: Penalty, point: Point | None) -> Design:
        if self.as_printed or self._is_iterated:
            self._is_fixed = True
            return data.design
        source, weights = data.matrix, self.curvatures.of_rows(point)
        is_lazy = self._is_lazy(source, penalty)
        self._is_wide = is_wide_ridge(source, weights, penalty)
        # Then the scales come from the ridge alone, and never change.
        self._is_fixed = is_lazy and self._is_wide
        if not self._is_fixed:
            data = Dataset(source, weights / weights.sum(), self.intercept)
        most = 1.0
        if self.preconditioning and self.loss.contrasts and not is_lazy:
            most = self.loss.n_outputs**-_INTERCEPT_POWER
        ridge = penalty.ridge / weights.sum()
        return evened_out(data.design, ridge, self._is_wide, is_lazy, most)

    def _is_lazy(self, source: Matrix, penalty: Penalty) -> bool:
        rows = self.method.lazy_rows
        return suits_lazy_steps(source, self.loss, penalty, rows)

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
            sub.plan.note(_ROUTES.get(self.dense.name, "iterated metric"))
        is_moved = self.null_space and self.null_space.size
        goes_on = point is self.shown and self.dense is last_metric and not is_moved
        if goes_on and (run := self.method.resume(self.run, self.point)):
            self.run = run
            return
        is_lazy = not self.dense and self._is_lazy(sub.design.source, sub.penalty)
        self.curvature, self._by_rows = self.curvatures.of_rows(point, is_lazy), is_lazy
        context = Context(
            self.rng, self.curvature, not self.local, self.backoff,
            bool(self.preconditioning), self.dense, self.as_printed,
        )  # fmt: skip
        self.sub, self.counted = sub, 0.0
        self.variables = self._variables(sub, is_lazy)
        own = self.variables.own
        if is_lazy and (kinds := kinds_of(own.penalty)):
            context.kinds = kinds
            sub.plan.note("lazy steps")
        if self.preconditioning and not self.dense:
            context.of_classes = self.curvatures.of_classes(point)
        #: The method's own iterate; the driver is shown that levelled.
        self.point = self.variables.inward(point)
        self.run = self.method.start(own, self.point, context)
        self.work = (
            max(sub.design.n_values * len(point.coef), 1) * self.method.epoch_cost
        )

    def _variables(self, sub: Subproblem, is_lazy: bool) -> Variables:
        design, method = sub.design, self.method
        if self.as_printed:
            return Unscaled(sub)
        is_single = method.single_groups and sub.penalty.sparsifies
        count = method.asked_blocks or (math.inf if is_single else 1)
        is_sparse = design.intercept and design.n_features and not design.source.dense
        is_free = self.preconditioning and not (self.dense or is_lazy)
        if is_free and is_sparse and count <= _MOST_CENTRED:
            return Centred(sub, self.curvature)
        return Variables(sub)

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
        wanted = min(wanted, _MOST_WORK / work * (_SHORTER if self._by_rows else 1))
        is_iterated = bool(self.dense and self.dense.is_iterated)
        wanted = self.method.iterated_epochs if is_iterated else wanted
        epochs = max(1, int(min(wanted, most)))
        # A step that proves too long may overflow; the driver then discards it.
        with np.errstate(over="ignore", invalid="ignore"):
            self.point = self.run.advance(self.point, epochs)
            self.shown = self._levelled(self.variables.outward(self.point))
        self.sub.plan.note_settings(self._settings())
        passes, self.counted = self.run.passes - self.counted, self.run.passes
        if self.preconditioning:
            passes += self.preconditioning.spend(self.sub, passes)
        passes, self._uncounted = passes + self._uncounted, 0.0
        self.epochs, self.passes = self.epochs + epochs, self.passes + passes
        overdue = self.epochs - self.first >= max(_SHORTEST_ROUND, self.first)
        last = (overdue and self.restart > 0) or self._drift() > _LARGE_DRIFT
        last |= is_iterated  # a step that has lost is not built on
        if self.may_give_up:
            self.pace.spend(passes, epochs * self.work)
        return Step(self.shown, epochs, passes, last or self.pace.is_due)

    def _settings(self) -> dict[str, Any]:
        metric = self.dense.name if self.dense else "diagonal"
        return self.run.settings | {"metric": "none" if self.as_printed else metric}

    def gives_up(self, test: Test, objective: float) -> bool:
        return self.pace.is_hopeless(test, objective)

    def wants_round(self, point: Point) -> bool:
        return bool(
            self.preconditioning and self.preconditioning.is_due(self.sub, point)
        )

    def _levelled(self, point: Point) -> Point:
        """Remove from a point what changes no prediction and only adds penalty."""
        if self.as_printed:
            return point
        if self.dense:  # it sees those directions itself
            self.null_space = None
        elif not isinstance(self.null_space, NullSpace):
            if self.passes >= null_space_price(self.sub):
                self.null_space = NullSpace.of(self.sub)
            elif (
                self.null_space is None and self.preconditioning and not self._is_fixed
            ):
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
        now = self.curvatures.of_rows(self.point, self._by_rows)
        return float(np.abs(now - self.curvature).sum() / now.sum())

    def end_round(self, failed: bool) -> None:
        recovery = _DENSE_RECOVERY if self.dense else _RECOVERY
        backoff = self.backoff * 2 if failed else max(1, self.backoff * recovery)
        is_stale = (self.local and failed and not self.dense) or self._drift() > _DRIFT
        self.rescales = is_stale and not self._is_fixed
        if failed and self.preconditioning:
            self.preconditioning.fail(self.start, self.shown or self.start)
        self.shown = self.shown if backoff == self.backoff and not is_stale else None
        self.backoff = backoff

    def _newton_step(self, sub: Subproblem, point: Point) -> tuple[Array, Array]:
        """Return a step that only measures a point, and the loss gradient after it."""
        if self._probe is None or self._probe[0] is not point:
            step = self.dense.newton_step(sub, point) if self.dense else None
            self._probe = point, *measured(sub, point, step, self.passes)
        return self._probe[1:]

    def _is_all_ridge(self, sub: Subproblem) -> bool:
        """Tell whether only the ridge curves the flattest directions.

        The gradient then shows the distance to the optimum, with no Newton step.
        """
        covers_all = sub.free_columns.size == sub.design.intercept
        is_wide = self._is_wide and sub.penalty.l2 > 0 and not self.dense
        return is_wide and covers_all and sub.loss.convex

    def likely_gap(self, state: State) -> float | None:
        if not (self._is_iterated or self._is_all_ridge(state.sub)):
            return None
        return ridge_gap(state.sub, state.point)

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

        if (
            self._is_all_ridge(sub)
            and (bound := bound_by_ridge(state)) <= _NEAR * limit
        ):
            return bound

        def measure() -> float:
            step, norms = self._newton_step(sub, point)[0], sub.design.norms
            step = step if norms is None else step * norms
            return float(np.linalg.norm(step[:, : sub.design.n_features]))

        distance = self.estimate.distance(self.epochs, residual, limit, measure)
        if distance > limit and self.preconditioning:
            self.preconditioning.note_distance()
        return distance
