"""A working set with the arrays of the compiled method, and the calls of its kernel."""

import math
from typing import NamedTuple

import numpy as np

from ..linalg.design import Design
from ..methods.auto.compiled import (
    FAILED,
    STEP_PASSES,
    WANTS_HESSIAN,
    WANTS_SWEEPS,
    help_step,
)
from ..methods.auto.costs import FIRST_SWEEPS
from ..methods.auto.model import Scratch
from ..methods.auto.support import Factor
from ..methods.auto.workspace import (
    BEFORE,
    COEF,
    GRADIENT,
    MARGINS,
    PROGRESS,
    SLOPES,
    STEP,
    Workspace,
    pass_cost,
)
from ..penalties.box import confined
from ..penalties.concave import CONVEX
from ..problem.result import Model, Stretch
from ..runtime.jit import INTERPRETED, WORK_PER_CALL, Array
from .log import Log
from .run_kernel import FINISHED, GAP, OBJECTIVE, PAUSED, STEPS, Run, advance
from .stopping import StoppingRule
from .working_set import WorkingSet

#: The driver takes over after this many steps at one alpha.
_MOST_STEPS = 60
#: Reweighting converges only linearly, and is far cheaper here than anywhere else.
_MOST_REWEIGHTINGS = 1000


class Batch(NamedTuple):
    """The outcome of a run. An alpha that is unfinished comes last."""

    stretch: Stretch
    #: The dual points of the finished alphas, and the slopes at an unfinished one.
    duals: Array
    n_finished: int
    failed: bool


def new_progress() -> Array:
    progress = np.zeros(1, PROGRESS)
    progress["sweeps"] = FIRST_SWEEPS
    return progress.view(np.recarray) if INTERPRETED else progress


class RunSet:
    """Solves runs of alphas on one working set, each from where the last one ended."""

    def __init__(
        self,
        working: WorkingSet,
        rule: StoppingRule,
        progress: Array,
        start: Model,
        before: Model,
    ) -> None:
        self.working, self.now, loss = working, progress[0], working.problem.loss
        design = Design.normalised(
            working.source, working.problem.intercept, loss.weights
        )
        sub = working.subproblem(1.0, design)
        # The kernel may write to the weights.
        weights = sub.penalty.weights.copy()
        self.sub = sub = sub.with_penalty(sub.penalty._replace(weights=weights))
        self.space = space = Workspace.of(sub)
        size, n_outputs = space.chosen.shape[1], loss.n_outputs
        factor = Factor.empty(min(size, space.costs.largest))
        scratch = Scratch.empty(size, n_outputs * n_outputs)
        self._arguments = space, factor, scratch, progress, sub.penalty, rule
        self._saturated, layers = rule.saturated, space.by_column
        # The kernel reaches its first point by a step from zero.
        layers[COEF] = layers[GRADIENT] = 0.0
        space.by_row[MARGINS] = 0.0 if sub.offset is None else sub.offset
        layers[STEP] = layers[BEFORE] = self._inward(start)
        if before is not start:
            layers[BEFORE] = self._inward(before)
        self.now["n_chosen"] = self.now["idle"] = 0
        for name in ("value", "moved", "flattest", "lowest", "promised"):
            self.now[name] = math.inf

    def _inward(self, model: Model) -> Array:
        weights = model[0][:, self.working.columns]
        weights = confined(self.working.penalty.box, weights)
        return self.sub.design.from_original(weights, model[1])

    def _model(self) -> Model:
        coef, intercept = self.sub.design.to_original(self.space.by_column[COEF])
        return self.working.scatter(coef), intercept.copy()

    def solve(
        self, alphas: Array, count: int, log: Log, roughness: float, allowed: float
    ) -> Batch:
        """Solve the next ``count`` alphas, or stop once ``allowed`` work is done."""
        now, space, first = self.now, self.space, int(self.now["index"])
        concavity = log.options.concavity
        most_steps = _MOST_REWEIGHTINGS if concavity else _MOST_STEPS
        run = Run(
            alphas, first, first + count, roughness, log.options.observer is not None,
            concavity or CONVEX, np.empty((count, *space.by_column.shape[1:])),
            np.empty((0 if self.working.complete else count, *space.by_row.shape[1:])),
            np.empty((count, 4)), np.empty((most_steps + 1, 4)),
        )  # fmt: skip
        # Reaching a set's first point takes work too, and a step is to follow it.
        allowed += (
            (STEP_PASSES + 1) * pass_cost(space.costs) * (now["value"] == math.inf)
        )
        outcome = self._advance(run, log, now["work"] + allowed)
        n_finished = count = int(now["index"]) - first
        if outcome != FINISHED:
            run.coefs[count], run.duals[count : count + 1] = (
                space.by_column[COEF],
                space.by_row[SLOPES],
            )
            run.reports[count] = run.checks[now["steps"]]
            count += 1
        table, reports = run.coefs[:count], run.reports[:count].T
        coefs, intercepts = self.sub.design.to_original(
            table.reshape(-1, table.shape[2])
        )
        stretch = Stretch(
            self.working.columns, coefs.reshape(*table.shape[:2], -1),
            intercepts.reshape(count, -1), reports[OBJECTIVE], reports[GAP],
            reports[STEPS].astype(int),
        )  # fmt: skip
        return Batch(stretch, run.duals[:count], n_finished, outcome == FAILED)

    def _advance(self, run: Run, log: Log, limit: float) -> int:
        now, most_steps = self.now, min(len(run.checks) - 1, log.options.max_iter)
        while True:
            until = min(limit, now["work"] + WORK_PER_CALL)
            if run.watched:
                until = math.nextafter(now["work"], math.inf) if log.history else 0.0
            outcome = advance(*self._arguments, run, most_steps, until)
            if run.alphas.size == 1:
                self._record(run, log)
            if log.stopped and outcome != FINISHED:
                return PAUSED
            if outcome in (WANTS_HESSIAN, WANTS_SWEEPS):
                penalty = self.sub.penalty.times(float(run.alphas[now["index"]]))
                help_step(outcome, self.sub.with_penalty(penalty), self.space, now)
            elif outcome != PAUSED or now["work"] >= limit:
                return outcome

    def _record(self, run: Run, log: Log) -> None:
        """Add the kernel's latest checks to the log."""
        checks = run.checks[len(log.history) : self.now["steps"] + 1].tolist()
        one_pass = 2 * pass_cost(self.space.costs) / self.working.share
        for objective, gap, steps, work in checks:
            log.n_iter, log.passes, known = (
                int(steps),
                work / one_pass,
                objective - self._saturated,
            )
            log.record(
                objective,
                min(known, gap) if self.working.complete else known,
                self._model,
            )
