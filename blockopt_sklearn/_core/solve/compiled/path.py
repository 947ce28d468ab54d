"""Paths and small fits, segment by segment.

Python picks a working set, the compiled loop solves several alphas on it, and one
product then checks the other features' KKT conditions at all of those.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...certificate.certifier import stopping_rule
from ...linalg.design import pass_cost
from ...penalties import scores_of, used_columns
from ...problem import Problem
from ...problem.plan import Plan
from ...problem.result import Coefficients, Options, PathSegment
from ...runtime import Array
from ..convergence import TIE
from ..log import Log, tightened
from ..working_set import WorkingSet, choose_groups
from .segments import Attempt, CompiledSet
from .stepper import Progress

#: The loop needs a copy of its columns, of up to so many values for all the outputs.
LARGEST_SET = 24_000_000
#: The coefficients or dual values of one segment, at most: 32 MB.
_MOST_WRITTEN = 4_000_000
#: The time that Python takes to check and change a set, in values read.
_SET_COST = 1_000_000
#: A set is likely to serve until alpha falls to the top score outside it. Scores fall
#: with alpha, so a segment may try up to this many alphas more, if they are cheap.
_MOST_BEYOND = 8
#: While a set lacks features that should enter, a model keeps this share of its error.
_ERROR_KEPT = 0.3
#: After this many sets for one alpha no feature leaves, so that the search ends.
_MOST_SETS = 10


class CompiledPath:
    """Solves one alpha after another, for as long as the kernel succeeds."""

    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        alphas: Array,
        options: Options,
        start: Coefficients | None,
    ) -> None:
        self.problem, self.plan, self.alphas = problem, plan, alphas
        intercept, null = problem.null_model
        self.rule = stopping_rule(options.tol, problem.loss, problem.penalty, null)
        zeros = np.zeros((intercept.size, problem.matrix.n_columns))
        #: Where the fit stands, and the solution before that.
        self.model = self._before = start or (zeros, intercept)
        self.log = Log(options)
        self._progress = Progress(alphas.size > 1 and plan.allows("trend"))
        #: Whether that model is an unfinished one, and how many alphas may be risked.
        self._within, self._beyond = False, _MOST_BEYOND
        #: Every feature's score there, and the top one outside the set.
        self._scores, self._outside = None, 0.0
        if plan.takes("working set"):
            if start is None:
                gradient = problem.null_gradient
            else:
                gradient = problem.tdot(problem.terms_at(start).loss_gradient)
            self._scores = scores_of(problem.penalty, gradient)

    def __iter__(self) -> Iterator[PathSegment]:
        problem, alphas, now = self.problem, self.alphas, self._progress
        current, groups, sets = None, np.empty(0, np.int64), 0
        while (first := now.index) < alphas.size:
            if current is None:
                kept = groups if sets >= _MOST_SETS else None
                working = self._choose_set(alphas[first], kept)
                if working.data.matrix.n_values * problem.loss.n_outputs > LARGEST_SET:
                    return
                groups = groups if working.groups is None else working.groups
                models = self.model, self._before
                current = CompiledSet(working, self.plan, self.rule, now, *models)
            attempt = self._attempt(current, first, is_new=bool(sets or not first))
            count = self._count_optimal(current.working, attempt, first)
            self._resume_after(attempt, first, count)
            if count:
                yield self._with_history(attempt.segment.part(0, count))
            if self.log.stopped or (attempt.failed and count == attempt.n_finished):
                return
            if first + count < alphas.size and self._is_outgrown(attempt, first, count):
                current, sets = None, sets + 1
            sets = 0 if count else sets

    def _attempt(self, current: CompiledSet, first: int, is_new: bool) -> Attempt:
        """Solve as many alphas as the set is likely to serve."""
        problem, now = self.problem, self._progress
        one_pass = problem.loss.n_outputs * pass_cost(problem.matrix)
        check_cost, work = one_pass + _SET_COST, now.work
        if self._outside > self.alphas[first] and (is_new or not self._beyond):
            # A set that lacks features is worth only as much work as its revision.
            attempt = current.solve(self.alphas, 1, self.log, _ERROR_KEPT, check_cost)
        else:
            count = self._length(first)
            attempt = current.solve(self.alphas, count, self.log, 0.0, math.inf)
        if now.has_used_gram:
            self.plan.note("gram")
        if now.has_followed_trend:
            self.plan.note("trend")
        each = (now.work - work + 1) / attempt.segment.size
        self._beyond = int(min(2 * check_cost / each, _MOST_BEYOND))
        return attempt

    def _is_outgrown(self, attempt: Attempt, first: int, count: int) -> bool:
        """Tell whether to change the set, after ``count`` solutions were accepted."""
        lacks_features = self._outside > self.alphas[first + count]
        if count == attempt.n_finished < attempt.segment.size:
            return bool(lacks_features)
        return count < attempt.n_finished or bool(lacks_features and not self._beyond)

    def _choose_set(self, alpha: float, kept: Array | None) -> WorkingSet:
        """Return the support, the ``kept`` features, and those that score highest."""
        if (scores := self._scores) is None:
            return WorkingSet(self.problem, None)
        required = used_columns(self.model[0]).nonzero()[0]
        required = required if kept is None else np.union1d(required, kept)
        required = required if required.size else np.array([scores.argmax()])
        groups, self._outside = choose_groups(
            self.problem, required, scores, alpha, self.alphas[-1]
        )
        if groups is None:
            self._scores = None
        return WorkingSet(self.problem, groups)

    def _length(self, first: int) -> int:
        """Return how many alphas to solve before the next check."""
        matrix, left = self.problem.matrix, self.alphas[first:]
        width = max(matrix.n_columns, 0 if self._scores is None else matrix.n_rows)
        room = _MOST_WRITTEN // (self.problem.loss.n_outputs * max(width, 1))
        likely = int(np.count_nonzero(left >= self._outside))
        return max(min(max(likely, self._beyond), left.size, room), 1)

    def _count_optimal(self, working: WorkingSet, attempt: Attempt, first: int) -> int:
        """Count the solutions that no other feature would enter; keep the scores."""
        if working.complete or (attempt.failed and not attempt.n_finished):
            return attempt.n_finished
        problem, duals = self.problem, attempt.duals
        gradients = problem.tdot(duals.reshape(-1, duals.shape[2]))
        for number, gradient in enumerate(gradients.reshape(*duals.shape[:2], -1)):
            self._scores = scores = scores_of(problem.penalty, gradient)
            inside, scores[working.columns] = scores[working.columns], 0.0
            self._outside, scores[working.columns] = scores.max(), inside
            if self._outside > self.alphas[first + number] * (1 + TIE):
                return number
        return attempt.n_finished

    def _resume_after(self, attempt: Attempt, first: int, count: int) -> None:
        """Go on after the first ``count`` solutions, from the best point at hand."""
        now = self._progress
        segment = attempt.segment
        n_features = self.problem.matrix.n_columns
        within = count < segment.size
        now.streak -= attempt.n_finished - count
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
        last = self.log.history[-1]._replace(objective=objective, gap=gap)
        return segment._replace(history=tightened([*self.log.history[:-1], last]))
