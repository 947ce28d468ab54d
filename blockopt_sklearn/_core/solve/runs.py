"""Paths and small fits, in compiled runs of alphas.

Python picks a working set, a kernel solves on it for several alphas, and one product
then checks the other features at all of them.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..linalg.design import Design
from ..linalg.gram import gram_cost
from ..methods.auto.costs import ALWAYS_GRAM
from ..methods.auto.stepper import Progress
from ..methods.base import SolverState
from ..penalties.conjugate import scores_of
from ..penalties.penalty import used_columns
from ..problem.problem import Problem
from ..problem.result import Check, Model, Options, PathSegment
from ..runtime.arrays import Array
from .convergence import TIE
from .log import Log
from .run_set import CompiledSet, RunOutcome
from .stopping import StoppingRule
from .working_set import LARGEST_SHARE, WorkingSet, room_for, worth_restricting

#: With more values, times the outputs, one fit gains from the driver's threads and
#: sampled Hessians, and Python's share of its time is small.
SMALL_FIT = 600_000
#: It does from this cost of a Hessian, with so many rows for each coefficient.
_SMALL_HESSIAN, _SAMPLED = 1.5e6, 30
#: From this many alphas on, kept Hessians pay for a copy of up to so many values.
_LONG_PATH, _LARGEST_SET = 20, 24_000_000
#: The features that a set holds besides the support: these, or this share of it.
_SPARE, _SPARE_SHARE = 96, 0.6
#: Features are left out if they score under this share of the first alpha, or under
#: the second share of the last.
_FAR_FROM_FIRST, _FAR_FROM_LAST = 0.3, 0.8
#: The values that a run may write for all its alphas.
_MOST_WRITTEN = 4_000_000
#: What checking and changing a set costs in Python, in values read.
_SET_COST = 1_000_000
#: A run goes at most this many alphas beyond the top score outside its set.
_MOST_HOPE = 8
#: While a set lacks features that should enter, a model keeps this share of its error.
_ROUGH = 0.3
#: A set is kept while its own top excess is this share of the one outside.
_UNSETTLED = 0.3
#: After this many sets for one alpha no feature leaves, so that the search ends.
_MOST_SETS = 10


def suits_runs(problem: Problem, n_alphas: int) -> bool:
    """Tell whether the compiled method can solve a problem, and is likely faster."""
    matrix, loss, penalty = problem.matrix, problem.loss, problem.penalty
    plain = bool(penalty.group == 0 and problem.order is None and penalty.weights.all())
    # Bounds on signs need no multipliers in the gap.
    plain = plain and not (
        penalty.box.size and penalty.box[np.isfinite(penalty.box)].any()
    )
    if (
        not (plain and loss.convex)
        or loss.nonsmooth
        or loss.piecewise
        or loss.joint_targets
    ):
        return False
    if not penalty.sparsifies and matrix.n_columns * loss.n_outputs > ALWAYS_GRAM:
        return False
    values = matrix.n_values * loss.n_outputs
    if n_alphas < _LONG_PATH:
        # On tall data the time goes to Hessians, which the driver samples.
        tall = not (loss.quadratic or loss.coupled or worth_restricting(problem))
        hessian = gram_cost(Design(matrix, False), matrix.n_columns) * values
        return values <= SMALL_FIT and not (
            tall
            and hessian > _SMALL_HESSIAN
            and matrix.n_rows > _SAMPLED * matrix.n_columns * loss.n_outputs
        )
    return values <= _LARGEST_SET or worth_restricting(problem)


class CompiledPath:
    """Solves one alpha after another, for as long as the kernel succeeds."""

    def __init__(
        self, problem: Problem, alphas: Array, options: Options, start: Model | None
    ) -> None:
        self.problem, self.alphas, (intercept, null) = (
            problem,
            alphas,
            problem.null_model,
        )
        self.rule = StoppingRule.of(options.tol, problem.loss, null, SolverState)
        #: Where the fit stands, and the work done at its alpha.
        self.model = start or (
            np.zeros((intercept.size, problem.matrix.n_columns)),
            intercept,
        )
        self.log, self._before, self._progress = (
            Log(options),
            self.model,
            Progress(),
        )
        self._within = False
        #: The alphas that a run may go beyond the top score outside its set.
        self._hope = _MOST_HOPE
        #: Every feature's score there, and the top ones outside and inside the set.
        self._scores, self._reach, self._inside = None, 0.0, 0.0
        if options.working_set and worth_restricting(problem):
            gradient = (
                problem.null_gradient
                if start is None
                else problem.tdot(problem.terms_at(start).loss_gradient)
            )
            self._scores = scores_of(problem.penalty, gradient)

    def __iter__(self) -> Iterator[PathSegment]:
        problem, alphas, now = self.problem, self.alphas, self._progress
        current, groups, sets = None, np.empty(0, np.int64), 0
        while (first := now.index) < alphas.size:
            if current is None:
                kept = groups if sets >= _MOST_SETS else None
                working = self._choose_set(alphas[first], kept)
                if working.source.n_values * problem.loss.n_outputs > _LARGEST_SET:
                    return
                groups = groups if working.groups is None else working.groups
                models = self.model, self._before
                current = CompiledSet(working, self.rule, self._progress, *models)
            batch = self._run(current, first, is_new=bool(sets or not first))
            count = self._count_optimal(current.working, batch, first)
            self._resume_after(batch, first, count)
            if count:
                yield self._with_history(batch.segment.part(0, count))
            if self.log.stopped or (batch.failed and count == batch.n_finished):
                return
            if first + count < alphas.size and self._is_outgrown(batch, first, count):
                current, sets = None, sets + 1
            sets = 0 if count else sets

    def _run(self, current: CompiledSet, first: int, is_new: bool) -> RunOutcome:
        """Solve as many alphas as the set is likely to serve."""
        problem, now = self.problem, self._progress
        one_pass = problem.loss.n_outputs * Design(problem.matrix, False).pass_cost
        check_cost, work = one_pass + _SET_COST, now.work
        if self._reach > self.alphas[first] and (is_new or not self._hope):
            # A set that lacks features is worth only as much work as its revision.
            batch = current.solve(self.alphas, 1, self.log, _ROUGH, check_cost)
        else:
            batch = current.solve(
                self.alphas, self._length(first), self.log, 0.0, math.inf
            )
        each = (now.work - work + 1) / batch.segment.size
        self._hope = int(min(2 * check_cost / each, _MOST_HOPE))
        return batch

    def _is_outgrown(self, batch: RunOutcome, first: int, count: int) -> bool:
        """Tell whether to change the set, after ``count`` solutions were accepted."""
        excess = self._reach - (alpha := self.alphas[first + count])
        if count == batch.n_finished < batch.segment.size:
            # While the set's own KKT violations are as large, those outside say little.
            return bool(excess > 0 and self._inside - alpha < _UNSETTLED * excess)
        return count < batch.n_finished or bool(excess > 0 and not self._hope)

    def _choose_set(self, alpha: float, kept: Array | None) -> WorkingSet:
        """Return the support, the ``kept`` features, and those that score highest."""
        if (scores := self._scores) is None:
            return WorkingSet(self.problem, None)
        required = used_columns(self.model[0]).nonzero()[0]
        required = required if kept is None else np.union1d(required, kept)
        scores[required if required.size else scores.argmax()] = np.inf
        self._reach = max(_FAR_FROM_FIRST * alpha, _FAR_FROM_LAST * self.alphas[-1])
        chosen = (scores > self._reach).nonzero()[0]
        count = required.size + max(
            _SPARE, int(_SPARE_SHARE * required.size), room_for(self.problem.matrix)
        )
        if chosen.size > count:
            order = chosen[np.argpartition(scores[chosen], -count - 1)]
            chosen, self._reach = np.sort(order[-count:]), scores[order[-count - 1]]
        if chosen.size <= LARGEST_SHARE * scores.size:
            return WorkingSet(self.problem, chosen)
        self._scores, self._reach = None, 0.0
        return WorkingSet(self.problem, None)

    def _length(self, first: int) -> int:
        """Return how many alphas to solve before the next check."""
        matrix, left = self.problem.matrix, self.alphas[first:]
        width = max(matrix.n_columns, 0 if self._scores is None else matrix.n_rows)
        room = _MOST_WRITTEN // (self.problem.loss.n_outputs * width)
        return max(
            min(
                max(int(np.count_nonzero(left >= self._reach)), self._hope),
                left.size,
                room,
            ),
            1,
        )

    def _count_optimal(self, working: WorkingSet, batch: RunOutcome, first: int) -> int:
        """Count the solutions that no other feature would enter; keep the scores."""
        if working.complete or (batch.failed and not batch.n_finished):
            return batch.n_finished
        problem, duals = self.problem, batch.duals
        gradients = problem.tdot(duals.reshape(-1, duals.shape[2]))
        for number, gradient in enumerate(gradients.reshape(*duals.shape[:2], -1)):
            self._scores = scores = scores_of(problem.penalty, gradient)
            inside, scores[working.columns] = scores[working.columns], 0.0
            self._reach, scores[working.columns] = scores.max(), inside
            self._inside = inside.max()
            if self._reach > self.alphas[first + number] * (1 + TIE):
                return number
        return batch.n_finished

    def _resume_after(self, batch: RunOutcome, first: int, count: int) -> None:
        """Go on after the first ``count`` solutions, from the best point at hand."""
        now, segment, n_features = (
            self._progress,
            batch.segment,
            self.problem.matrix.n_columns,
        )
        within = count < segment.size
        now.streak -= batch.n_finished - count
        now.index, now.begun = first + count, within
        now.steps = self.log.n_iter = int(segment.n_iters[count]) if within else 0
        if (place := count - 1 + within) > 0:
            self._before = segment.model(place - 1, n_features)
        elif not self._within:
            self._before = self.model
        self.model, self._within = segment.model(place, n_features), within

    def _with_history(self, segment: PathSegment) -> PathSegment:
        """Attach one fit's history, with the gaps that its final bound gives."""
        if self.alphas.size > 1:
            return segment
        objective, gap = float(segment.objectives[0]), float(segment.gaps[0])
        *earlier, last = self.log.history
        history = [
            Check(steps, value, max(value - objective, 0.0) + gap, passes, seconds)
            for steps, value, _, passes, seconds in earlier
        ]
        return segment._replace(
            history=[*history, last._replace(objective=objective, gap=gap)]
        )
