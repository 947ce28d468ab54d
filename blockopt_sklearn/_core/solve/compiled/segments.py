"""The compiled loop on one working set, and the Python that serves it."""

import math
from typing import NamedTuple

import numpy as np

from ...certificate.stopping import StoppingRule
from ...methods.auto.costs import STEP_PASSES
from ...penalties import confined
from ...problem import Coefficients, PathSegment
from ...problem.plan import Plan
from ...runtime import WORK_PER_CALL, Array
from ..log import Log
from ..working_set import WorkingSet
from .loop import PathLoop, Request
from .stepper import Outcome, Progress

#: The driver takes over after this many steps at one alpha.
_MOST_STEPS = 60
#: Reweighting converges only linearly, and is far cheaper here than anywhere else.
_MOST_REWEIGHTINGS = 1000


class Attempt(NamedTuple):
    """The models at some alphas. One that is unfinished comes last."""

    segment: PathSegment
    #: The finished alphas' dual points, and the loss gradient at an unfinished one.
    duals: Array
    n_finished: int
    failed: bool


class CompiledSet:
    """Solves a few alphas at a time on one working set, from where it last ended."""

    def __init__(
        self,
        working: WorkingSet,
        plan: Plan,
        rule: StoppingRule,
        progress: Progress,
        start: Coefficients,
        before: Coefficients,
    ) -> None:
        self.working, self.progress = working, progress
        sub = working.subproblem(1.0, working.data.design, plan)
        # The kernel may write to the weights.
        weights = sub.penalty.weights.copy()
        self.sub = sub = sub.with_penalty(sub.penalty._replace(weights=weights))
        first = self._inward(start)
        earlier = first if before is start else self._inward(before)
        self.kernel = PathLoop(sub, rule, progress, first, earlier)
        self.point, self._saturated = self.kernel.stepper.point, rule.saturated
        self._one_pass = self.kernel.stepper.costs.one_pass

    def _inward(self, model: Coefficients) -> Array:
        weights = model[0][:, self.working.columns]
        weights = confined(self.working.penalty.box, weights)
        return self.sub.design.from_original(weights, model[1])

    def _model(self) -> Coefficients:
        return self.working.model(self.sub.design, self.point.coef_array)

    def solve(
        self, alphas: Array, count: int, log: Log, min_error_kept: float, allowed: float
    ) -> Attempt:
        """Solve the next ``count`` alphas, or stop once ``allowed`` work is done."""
        progress, point, options = self.progress, self.point, log.options
        first, complete = progress.index, self.working.complete
        table = np.empty((count, *point.coef_array.shape))
        duals = np.empty((0 if complete else count, *point.loss_gradient_array.shape))
        most_steps = _MOST_REWEIGHTINGS if options.concavity else _MOST_STEPS
        request = Request(
            alphas, first, table, None if complete else duals,
            min(most_steps, options.max_iter), min_error_kept,
            options.observer is not None, options.concavity,
        )  # fmt: skip
        if not self.kernel.has_started:
            # Reaching a set's first point takes work too, and a step is to follow it.
            allowed += (STEP_PASSES + 1) * self._one_pass
        outcome = self._advance(request, alphas, log, progress.work + allowed)
        n_finished = count = progress.index - first
        if outcome != Outcome.FINISHED:
            table[count] = point.coef_array
            duals[count : count + 1] = point.loss_gradient_array
            request.solution_reports[count] = request.step_reports[progress.steps]
            count += 1
        objectives, gaps, steps, _ = request.solution_reports[:count].T
        rows = table[:count].reshape(-1, table.shape[2])
        coefs, intercepts = self.sub.design.to_original(rows)
        segment = PathSegment(
            self.working.columns, coefs.reshape(count, table.shape[1], -1),
            intercepts.reshape(count, -1), objectives, gaps, steps.astype(int),
        )  # fmt: skip
        return Attempt(segment, duals[:count], n_finished, outcome == Outcome.FAILED)

    def _advance(self, request: Request, alphas: Array, log: Log, limit: float) -> int:
        progress, stepper = self.progress, self.kernel.stepper
        while True:
            until = min(limit, progress.work + WORK_PER_CALL)
            if log.options.observer is not None:  # it is shown every step
                until = math.nextafter(progress.work, math.inf) if log.history else 0.0
            outcome = self.kernel.advance(request, until)
            if alphas.size == 1:
                self._record(request, log)
            if log.stopped and outcome != Outcome.FINISHED:
                return Outcome.PAUSED
            if outcome == Outcome.WANTS_HESSIAN:
                stepper.build_hessian(self.sub)
            elif outcome == Outcome.WANTS_SWEEPS:
                self.sub.plan.note("sweeps")
                penalty = self.sub.penalty.times(float(alphas[progress.index]))
                stepper.sweep_for_step(self.sub.with_penalty(penalty))
            elif outcome != Outcome.PAUSED or progress.work >= limit:
                return outcome

    def _record(self, request: Request, log: Log) -> None:
        """Add the kernel's latest checks to the log."""
        checks = request.step_reports[len(log.history) : self.progress.steps + 1]
        one_pass = 2 * self._one_pass / self.working.share
        for objective, gap, steps, work in checks.tolist():
            log.n_iter, log.passes = int(steps), work / one_pass
            known = objective - self._saturated
            gap = min(known, gap) if self.working.complete else known
            log.record(objective, gap, self._model)
