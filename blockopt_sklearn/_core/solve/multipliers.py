"""A nonsmooth loss under the default solver, by the method of multipliers.

    w <- argmin  envelope(X w + width * u) + penalty(w)
    u <- the envelope's gradient there

The envelope is the loss with its kink rounded over the width, and the multipliers u are
a dual point of the true problem. The steps end exactly, long before the width is zero
(Hestenes, 1969; Rockafellar, 1976).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..certificate.certifier import State, Witness
from ..certificate.stopping import DISTANCE, GAP, Stall
from ..losses.base import Terms
from ..methods.auto.directions import exact_step
from ..methods.base import Step
from ..penalties import confined
from ..problem import Point, Problem, Subproblem
from ..problem.plan import Plan
from ..problem.result import Coefficients, Options, Result, Status, Test
from ..runtime import Array
from .convergence import ConvergenceCheck
from .log import Log
from .working_set import WorkingSet

#: The first width, over a typical residual: from zero, and from another solution. A
#: narrower one costs Newton steps, and a wider one steps of the multipliers.
_COLD_WIDTH, _WARM_WIDTH = 1.0, 0.03
#: The width once only rounding is left: a wider one would bring in other rows.
_LAST_WIDTH = 1e-4
#: The width falls by this factor at each step, but not below this share of the
#: predictions' size, where their rounding would show in the multipliers.
_NARROWING, _LEAST_WIDTH = 0.1, 1e-10
#: A miss below this share of the predictions is their rounding.
_ROUNDED = 1e-11
#: A residual below this multiple of that rounding is zero.
_AT_KINK = 100.0
#: So is a coefficient below this share of a typical residual, or below this multiple of
#: the last move. Where y has ties, the steps approach zeros without reaching them.
_NEGLIGIBLE, _UNRESOLVED = 1e-6, 3.0
#: An objective below this share of that rounding is zero.
_INTERPOLATES = 0.01
#: The passes that the last correction of the multipliers may cost.
_POLISH_PASSES = 200
#: The smooth problems are solved to this share of tol, in at most so many steps.
_INNER_TOL, _MOST_STEPS = 1e-4, 200
#: The last move must be below this share of the distance that the rule allows. Beside a
#: dominant feature that is too lax, so also below the second share of a residual.
_LAST_MOVE, _LARGEST_MOVE = 0.1, 0.01
#: Steps without a lower error after which the fit is given up.
_PATIENCE = 10


class _Measuring(Witness):
    """Leaves the distance to the driver, and has every gap taken within rounding."""

    lagging = math.inf

    def distance(self, state: State, residual: float, limit: float) -> float:
        return 0.0


class Multipliers:
    """Solves one problem for one alpha after another, as ``Driver`` does."""

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        options: Options,
        start: Coefficients | None,
        solve_smooth: Callable[
            [Problem, float, Options, Coefficients], tuple[Result, Point]
        ],
    ) -> None:
        self.problem, self.options, loss = problem, options, problem.loss
        self.plan, self._solve_smooth = plan, solve_smooth
        self.convergence = ConvergenceCheck(problem, options.tol, _Measuring())
        self.working = WorkingSet(problem, None)
        self.design = self.working.data.design
        zeros = np.zeros((1, problem.matrix.n_columns))
        self.model = start or (zeros, self.convergence.null_intercept)
        self.is_warm = bool(start)
        #: Each row's loss gradient, without its weight.
        self.multipliers = np.zeros(loss.weights.size)
        self.state: State
        self._settled = False
        #: A typical residual of the null model, and of the current one.
        self._spread = (
            self._typical_residual(self.convergence.null_intercept, 0.0) or 1.0
        )
        self._noise = self._spread

    def solve(self, alpha: float, log: Log) -> Result:
        self.convergence.begin_alpha(alpha)
        sub = self.working.subproblem(alpha, self.design, self.plan)
        state = self._tested(sub, None, 0.0)
        width = self._noise * (_WARM_WIDTH if self.is_warm else _COLD_WIDTH)
        stall = Stall()
        while True:
            log.record(state.point.objective, state.gap, partial(self._model, state))
            # Any fall counts, as the error is flat until the width is narrow enough.
            stall.note(state.test.ratio < stall.lowest, state.test.ratio)
            spent, stalled = not log.iterations_left, stall.idle > _PATIENCE
            status = Status.of(False, state.test, log.stopped, spent, stalled)
            if status is not None:
                break
            before = self.multipliers
            has_stalled = self._step(alpha, width, log) is Status.STALLED
            miss = width * float(np.abs(self.multipliers - before).max())
            state = self._tested(sub, state, miss)
            if not has_stalled:  # a narrower kink would only be harder
                width = self._next_width(width, state)
        self.state, self.is_warm = state, True
        return Result(
            *self._model(state), status, state.point.objective, state.gap, state.test,
            log.n_iter, log.history,
        )  # fmt: skip

    def _model(self, state: State) -> Coefficients:
        return self.working.model(self.design, state.point.coef)

    def _next_width(self, width: float, state: State) -> float:
        # A multiplier is rounded like a prediction over the width. So once the rows
        # at the kink are known, a wider step is more exact.
        if self._settled:
            return max(width, _LAST_WIDTH * self._noise)
        steepness = max(state.sizes.rms_gradient, 1e-300)
        floor = _LEAST_WIDTH * state.sizes.term_size / steepness
        wanted = _NARROWING * min(width, self._noise)
        return max(wanted, _NARROWING**3 * width, min(floor, width / _NARROWING))

    def _typical_residual(self, raw_prediction: Array, zero: float) -> float:
        """Return the median size of the residuals above ``zero``; 0 without any."""
        loss = self.problem.loss
        sizes = np.abs(raw_prediction - loss.targets)
        order = np.argsort(sizes)
        masses = np.cumsum((loss.weights * (sizes > zero))[order])
        median = sizes[order[np.argmax(masses >= 0.499 * masses[-1])]]
        return float(median) if masses[-1] else 0.0

    def _step(self, alpha: float, width: float, log: Log) -> Status:
        """Solve the smooth problem, in units of the width."""
        problem, loss, penalty = self.problem, self.problem.loss, self.problem.penalty
        assert loss.envelope is not None
        targets = loss.targets / width - self.multipliers
        smooth = replace(
            problem,
            loss=loss.envelope(targets, loss.weights, loss.parameter),
            penalty=penalty._replace(l2=penalty.l2 * width, box=penalty.box / width),
        )
        most = min(log.iterations_left, _MOST_STEPS)
        options = Options(_INNER_TOL * self.options.tol, most, self.options.working_set)
        start = self.model[0] / width, self.model[1] / width
        result, point = self._solve_smooth(smooth, alpha, options, start)
        self.model = result.coef * width, result.intercept * width
        self.multipliers = point.terms.loss_gradient[0] * loss.inverse_weights
        self._at_kink, self._width = point.terms.curvature, width
        log.count(Step(point, max(result.n_iter, 1), result.history[-1].passes), 1.0)
        return result.status

    def _tested(self, sub: Subproblem, last: State | None, miss: float) -> State:
        """Test the model. ``miss`` is how far the rows at the kink are from it."""
        weights, convergence = self.model[0][:, self.working.columns], self.convergence
        coef = sub.design.from_original(weights, self.model[1])
        size = float(np.linalg.norm(coef)) * (1 + sub.design.off_centre)
        rounding = _ROUNDED * max(size, self._spread)
        point = sub.at(confined(sub.penalty.box, coef))
        # It takes a sort, so it is kept for the choice of the next width.
        noise = self._typical_residual(point.raw_prediction[0], _AT_KINK * rounding)
        # An exact fit says nothing of the width that the next alpha needs.
        self._noise, noise = noise or _LAST_WIDTH * self._spread, noise or rounding
        settled = last is not None and (self._settled or miss <= rounding)
        self._settled = settled
        if last is not None:
            loss_gradient = (self.multipliers * sub.loss.weights)[None]
            point.terms = point.terms._replace(loss_gradient=loss_gradient)
        if settled:
            # A Newton step of the multipliers alone removes most of their rounding.
            curvature = self._at_kink / (np.abs(point.raw_prediction).max() or noise)
            point.terms = point.terms._replace(curvature=curvature)
            loss_gradient = exact_step(sub, point, _POLISH_PASSES)[1]
            curvature = self._at_kink / self._width  # it sets the rule's floor
            point.terms = Terms(point.terms.value, loss_gradient, curvature)
            point.gradient = None
        state = convergence.state(sub, point)
        convergence.certify(state, gain=0.0 if settled else 1.0)
        if point.objective < _INTERPOLATES * rounding:  # nothing is lower than zero
            state.test = Test(GAP, point.objective, rounding)
            return state
        if last is None or state.test.fails:
            return state
        limit = convergence.rule.distance_limit(
            point.coef, sub.design.n_features, noise
        )
        limit = min(_LAST_MOVE * limit, _LARGEST_MOVE * noise)
        move = max(float(np.linalg.norm(point.coef - last.point.coef)), miss)
        state.test = Test(DISTANCE, move, limit + rounding)
        if not state.test.fails:
            self._round_to_zero(
                state, max(_NEGLIGIBLE * noise, _UNRESOLVED * move, rounding)
            )
        return state

    def _round_to_zero(self, state: State, least: float) -> None:
        """Drop the penalised coefficients below ``least``, if the gap has room."""
        sub, point = state.sub, state.point
        tiny = (np.abs(point.coef) < least) & (sub.penalty.weights > 0)
        if not (sub.penalty.sparsifies and point.coef[tiny].any()):
            return
        rounded = sub.at(confined(sub.penalty.box, np.where(tiny, 0.0, point.coef)))
        gap = max(state.gap + rounded.objective - point.objective, 0.0)
        if not self.convergence.rule.gap_test(state.sizes, gap).fails:
            rounded.terms = point.terms._replace(value=rounded.terms.value)
            state.point, state.gap = rounded, gap
