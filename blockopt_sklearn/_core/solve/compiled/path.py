"""Paths and small fits, segment by segment.

Python picks a working set, the compiled loop solves several alphas on it, and one
product then checks the other features' KKT conditions at all of those.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...certificate.certifier import stopping_rule
from ...linalg import Design
from ...linalg.gram import gram_cost
from ...methods.auto.costs import ALWAYS_GRAM
from ...penalties import scores_of, used_columns
from ...problem import Problem
from ...problem.result import Model, Options, PathSegment
from ...runtime import Array
from ..convergence import TIE
from ..log import Log, tightened
from ..working_set import LARGEST_SHARE, WorkingSet, room_for, worth_restricting
from .segments import Attempt, CompiledSet
from .stepper import Progress

#: One fit is small up to this many values of X, times the outputs. Beyond, Python's
#: share of the time is slight, and the driver's threads and sampled Hessians gain more.
SMALL_FIT = 600_000
#: Sampling also gains on a smaller X, if a Hessian reads more than this many values and
#: there are so many rows for each coefficient.
_SMALL_HESSIAN, _ROWS_TO_SAMPLE = 1.5e6, 30
#: The loop needs a copy of its columns. On this many alphas or more, the Hessians that
#: it keeps repay a copy of up to so many values.
LONG_PATH, _LARGEST_SET = 8, 24_000_000
#: The loop has no conjugate gradients, so a ridge must be small. Along such a path,
#: with one output, it may have this many coefficients.
_LARGEST_RIDGE_PATH = 400
#: Besides the support, a set has room for this many features, or this share of it.
_SPARE, _SPARE_SHARE = 96, 0.6
#: A feature is too far from entering to join a set if it scores under this share of the
#: alpha in hand, or under the second share of the path's last.
_FAR_FROM_FIRST, _FAR_FROM_LAST = 0.3, 0.8
#: The coefficients or dual values of one segment, at most: 32 MB.
_MOST_WRITTEN = 4_000_000
#: The time that Python takes to check and change a set, in values read.
_SET_COST = 1_000_000
#: A set is likely to serve until alpha falls to the top score outside it. Scores fall
#: with alpha, so a segment may try up to this many alphas more, if they are cheap.
_MOST_BEYOND = 8
#: While a set lacks features that should enter, a model keeps this share of its error.
_ROUGH = 0.3
#: After this many sets for one alpha no feature leaves, so that the search ends.
_MOST_SETS = 10


def suits_compiled_loop(problem: Problem, n_alphas: int) -> bool:
    """Tell whether the compiled loop can solve a problem, and is likely faster."""
    matrix, loss, penalty = problem.matrix, problem.loss, problem.penalty
    plain = bool(penalty.group == 0 and problem.order is None and penalty.weights.all())
    # Bounds on signs need no multipliers in the gap.
    plain = plain and not penalty.box[np.isfinite(penalty.box)].any()
    smooth = loss.convex and not (loss.nonsmooth or loss.piecewise)
    if not (plain and smooth) or loss.joint_targets:
        return False
    is_long = n_alphas >= LONG_PATH
    reuses = is_long and loss.n_outputs == 1 and matrix.n_rows > matrix.n_columns
    largest = _LARGEST_RIDGE_PATH if reuses else ALWAYS_GRAM
    if not penalty.sparsifies and matrix.n_columns * loss.n_outputs > largest:
        return False
    values = matrix.n_values * loss.n_outputs
    if not is_long:
        # On tall data the time goes to Hessians, which the driver samples.
        tall = not (loss.quadratic or loss.coupled or worth_restricting(problem))
        hessian = gram_cost(Design(matrix, False), matrix.n_columns) * values
        tall &= matrix.n_rows > _ROWS_TO_SAMPLE * matrix.n_columns * loss.n_outputs
        return values <= SMALL_FIT and not (tall and hessian > _SMALL_HESSIAN)
    return values <= _LARGEST_SET or worth_restricting(problem)


class CompiledPath:
    """Solves one alpha after another, for as long as the kernel succeeds."""

    def __init__(
        self, problem: Problem, alphas: Array, options: Options, start: Model | None
    ) -> None:
        self.problem, self.alphas = problem, alphas
        intercept, null = problem.null_model
        self.rule = stopping_rule(options.tol, problem.loss, problem.penalty, null)
        zeros = np.zeros((intercept.size, problem.matrix.n_columns))
        #: Where the fit stands, and the solution before that.
        self.model = self._before = start or (zeros, intercept)
        self.log, self._progress = Log(options), Progress()
        #: Whether that model is an unfinished one, and how many alphas may be risked.
        self._within, self._beyond = False, _MOST_BEYOND
        #: Every feature's score there, and the top one outside the set.
        self._scores, self._outside = None, 0.0
        if options.working_set and worth_restricting(problem):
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
                if working.source.n_values * problem.loss.n_outputs > _LARGEST_SET:
                    return
                groups = groups if working.groups is None else working.groups
                models = self.model, self._before
                current = CompiledSet(working, self.rule, self._progress, *models)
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
        one_pass = problem.loss.n_outputs * Design(problem.matrix, False).pass_cost
        check_cost, work = one_pass + _SET_COST, now.work
        if self._outside > self.alphas[first] and (is_new or not self._beyond):
            # A set that lacks features is worth only as much work as its revision.
            attempt = current.solve(self.alphas, 1, self.log, _ROUGH, check_cost)
        else:
            count = self._length(first)
            attempt = current.solve(self.alphas, count, self.log, 0.0, math.inf)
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
        scores[required if required.size else scores.argmax()] = np.inf
        self._outside = max(_FAR_FROM_FIRST * alpha, _FAR_FROM_LAST * self.alphas[-1])
        chosen = (scores > self._outside).nonzero()[0]
        spare = max(_SPARE, int(_SPARE_SHARE * required.size))
        count = required.size + max(spare, room_for(self.problem.matrix))
        if chosen.size > count:
            order = chosen[np.argpartition(scores[chosen], -count - 1)]
            chosen, self._outside = np.sort(order[-count:]), scores[order[-count - 1]]
        if chosen.size <= LARGEST_SHARE * scores.size:
            return WorkingSet(self.problem, chosen)
        self._scores, self._outside = None, 0.0
        return WorkingSet(self.problem, None)

    def _length(self, first: int) -> int:
        """Return how many alphas to solve before the next check."""
        matrix, left = self.problem.matrix, self.alphas[first:]
        width = max(matrix.n_columns, 0 if self._scores is None else matrix.n_rows)
        room = _MOST_WRITTEN // (self.problem.loss.n_outputs * width)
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
