"""The loop of support vector machines. Those on one X share each product with it."""

import math
from collections.abc import Sequence

import numpy as np

from ..certificate.stopping import GAP
from ..methods.svm.costs import Pace, first_rows, sweeps_pay
from ..methods.svm.duals import Duals
from ..methods.svm.phases import Ascending, Descending
from ..methods.svm.rows import Rows
from ..methods.svm.systems import Systems
from ..problem import Coefficients, Options, Problem, Result
from ..problem.plan import Plan
from ..problem.result import OVERFLOW, Status, Test
from ..runtime import Array
from .log import Log, tightened

#: The gap that is aimed at, as a share of what tol allows. The coefficients' error goes
#: as its root.
_AIM = 0.01
#: Newton's method ends on the exact optimum. So where it is cheap, it goes on to this
#: share of that aim, if so many more steps get there.
_EXACT, _LAST_STEPS = 1e-8, 4
#: Steps without any gain that end the sweeps, and that end a fit.
_IDLE_ROUNDS, _PATIENCE = 3, 20
#: The share of a sum's terms that is rounding.
_ROUNDED = 8 * np.finfo(float).eps


class Machine:
    """One problem, from its first step to its result.

    It works on the objective over the ridge's ``strength``. It keeps the lowest value
    of that, and the highest lower ``bound``.
    """

    phase: Ascending | Descending

    def __init__(
        self, problem: Problem, alpha: float, rows: Rows, options: Options, plan: Plan
    ) -> None:
        self.loss, self.rows, self.plan = (loss := problem.loss), rows, plan
        self.strength = alpha * problem.penalty.l2
        self.costs = loss.weights / self.strength
        self.duals = Duals(
            rows.lines, loss.tube, loss.targets, self.costs, rows.intercept_square
        )
        self.tol, self.log = options.tol, Log(options)
        self.result: Result | None = None
        self.coef, zeros = np.zeros(rows.lines.length + 1), np.zeros(rows.count)
        self.objective, self.bound = self.duals.measure(self.coef, zeros)[0], 0.0
        self._idle, self._steps_left, self._earlier_work = 0, _LAST_STEPS, 0.0
        cost = float(loss.weights @ self.costs)
        if plan.takes("dual sweeps", sweeps_pay(rows, loss, cost)):
            self.phase = Ascending(self.duals, rows, first_rows(loss), cost)
            self._pace = Pace(rows, loss.tube.is_squared, self.objective)
            self._steps_left = 0
        else:
            self._descend(self.coef, zeros)
        self._record()

    def _descend(self, coef: Array, raw_prediction: Array) -> None:
        systems = Systems(self.rows, self.loss.weights, self.strength, self.plan)
        self.phase = Descending(self.duals, systems, self.loss, coef, raw_prediction)
        self._idle = 0

    @property
    def gap(self) -> float:
        return max(self.objective - self.bound, 0.0)

    @property
    def wanted(self) -> float:
        return max(_AIM * self.tol, _ROUNDED) * self.objective

    def propose(self) -> Array:
        """Return the vector whose product with X is needed next."""
        return self.phase.propose(self.wanted)

    def accept(self, product: Array) -> None:
        phase, log, one_pass = self.phase, self.log, self.rows.pass_cost
        phase.accept(product)
        log.n_iter += 1
        log.passes = log.n_iter + (self._earlier_work + phase.work) / one_pass
        objective, bound = self._measure()
        least = _ROUNDED * self.objective
        gain = max(self.objective - objective, bound - self.bound, phase.gain)
        self._idle = 0 if gain > least else self._idle + 1
        # Where objectives differ only by rounding, the later model is the better.
        if objective <= self.objective + least:
            self.objective, self.coef = objective, phase.coef.copy()
        self.bound = max(self.bound, bound)
        self._record()
        if self.result is not None or not isinstance(phase, Ascending):
            return
        progress = log.passes * one_pass, self.gap, self.wanted, phase.sweeps.n_listed
        is_slow = self._pace.is_slow(*progress) and not self.plan.forces("dual sweeps")
        if is_slow or self._idle > _IDLE_ROUNDS:
            self._earlier_work = phase.work
            self._descend(phase.coef, phase.raw_prediction)

    def _measure(self) -> tuple[float, float]:
        """Return the phase's objective, and its lower bound on the optimum."""
        phase, duals = self.phase, self.duals
        objective, of_rows, of_ridge = duals.measure(phase.coef, phase.raw_prediction)
        if self._idle and of_ridge > self.wanted:
            # In a column of huge values, the combination is mostly rounding.
            pulls = _ROUNDED * float(np.linalg.norm(self.costs * duals.slopes))
            misses = np.abs(phase.coef - duals.combination)[: self.rows.size]
            misses = np.maximum(misses - pulls * self.rows.column_norms, 0.0)
            of_ridge = float(misses**2 @ self.rows.ridge) / 2
        return objective, objective - of_rows - of_ridge

    def _rounding(self) -> float:
        """Return what the rounding of the residuals may add to the gap."""
        slopes, rows = self.duals.slopes, self.rows
        terms = float(np.abs(self.coef[:-1]) @ rows.column_norms[: rows.lines.length])
        sizes = np.abs(self.loss.targets) + abs(self.coef[-1]) + terms / rows.count**0.5
        errors = _ROUNDED * sizes * (slopes != 0)
        return float(self.costs @ (errors**2 if self.loss.tube.is_squared else errors))

    def _model(self) -> Coefficients:
        return self.coef[None, :-1], self.coef[-1:]

    def _is_done(self) -> bool:
        if self.gap > self.wanted:
            return False
        if not (isinstance(self.phase, Descending) and self.phase.systems.is_exact):
            return True
        self._steps_left -= 1
        exact = max(_EXACT * self.wanted, _ROUNDED * self.objective)
        return self.gap <= exact or self._steps_left < 0

    def _record(self) -> None:
        log, limit = self.log, max(self.tol, _ROUNDED) * self.objective
        objective, gap = self.strength * self.objective, self.strength * self.gap
        log.record(objective, gap, self._model)
        spent, stalled = not log.iterations_left, self._idle >= _PATIENCE
        if not (spent or stalled or self._is_done()):
            return
        test = Test(GAP, gap, self.strength * (limit + (stalled and self._rounding())))
        if not math.isfinite(objective):
            test = Test(OVERFLOW, math.inf, 0.0)
        status = Status.of(False, test, log.stopped, spent, True)
        assert status is not None
        self.result = Result(
            *self._model(), status, objective, gap, test, log.n_iter,
            tightened(log.history),
        )  # fmt: skip


def solve_in_step(machines: Sequence[Machine], rows: Rows) -> list[Result]:
    workers = rows.matrix.workers
    while running := [machine for machine in machines if machine.result is None]:
        vectors = list(workers.map(Machine.propose, running))
        pairs = zip(running, rows.predictions(vectors), strict=True)
        list(workers.map(lambda pair: pair[0].accept(pair[1]), pairs))
    return [machine.result for machine in machines if machine.result is not None]
