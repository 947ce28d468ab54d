"""The start of a dense least-squares path, in runs of alphas.

While the support is small, a run shares one Gram matrix and one pass over the data.
"""

import time
from collections.abc import Iterator

import numpy as np

from ..certificate.dual_points import DualPoint
from ..linalg.gram import gram
from ..methods.auto import Auto
from ..methods.auto.model import GramModel
from ..penalties.conjugate import scores_of
from ..problem.point import Subproblem
from ..problem.problem import Problem
from ..problem.result import Check, Options, Result, Status
from ..runtime.jit import Array
from .judge import Judge
from .working_set import WorkingSet

_LONGEST_RUN = 12
_SPARE_COLUMNS = 128
_LARGEST_SUPPORT = 300


def solve_in_runs(
    problem: Problem, alphas: Array, options: Options
) -> Iterator[Result]:
    """Yield certified results from the first alpha on, for as long as that is cheap."""
    penalty, loss, clock = problem.penalty, problem.loss, time.perf_counter()
    plain = penalty.l1 > 0 and penalty.group == 0 and problem.order is None
    if not (
        plain and loss.quadratic and problem.matrix.dense and penalty.weights.all()
    ):
        return
    pace = Auto().pace(problem, options)
    pace.begin_fit()
    judge, alphas = Judge(problem, options.tol, pace), alphas[alphas > 0]
    model = np.zeros((1, problem.matrix.n_columns)), judge.null_intercept
    gradient = problem.tdot(judge.null.slopes)
    done = failures = 0
    while done < alphas.size and failures < 3:
        if np.count_nonzero(model[0]) > _LARGEST_SUPPORT:
            return
        run = alphas[done : done + _LONGEST_RUN]
        working, sub, coefs, margins = _minimise_run(problem, run, *model, gradient)
        slopes = (margins - loss.targets) * loss.weights
        gradients, insides = problem.tdot(slopes), sub.design.tdot(slopes)
        failures += 1
        for k, alpha in enumerate(run.tolist()):
            judge.begin(alpha)
            part, gradient = (
                sub.with_penalty(sub.penalty.times(alpha)),
                gradients[k, None],
            )
            point = part.at(coefs[k, None], margins[k, None])
            point.gradient = insides[k, None]
            state = judge.state(working, part, point)
            model, dual = (
                state.model(),
                DualPoint(slopes[k, None], point.gradient),
            )
            scores = scores_of(penalty, gradient)
            scores[working.units] = 0.0
            if (
                scores.max() > alpha * (1 + 1e-12)
                or judge.certify(state, dual).test.fails
            ):
                break
            done, failures = done + 1, 0
            check = Check(
                1, point.objective, state.gap, 1.0, time.perf_counter() - clock
            )
            yield Result(
                *model,
                Status.CONVERGED,
                point.objective,
                state.gap,
                state.test,
                1,
                [check],
            )


def _minimise_run(
    problem: Problem, alphas: Array, coef: Array, intercept: Array, gradient: Array
) -> tuple[WorkingSet, Subproblem, Array, Array]:
    """Return the likeliest columns, and the coefficients and margins on those alone."""
    loss, scores = problem.loss, scores_of(problem.penalty, gradient)
    scores[coef[0] != 0] = np.inf
    count = min(int(np.count_nonzero(coef)) + _SPARE_COLUMNS, scores.size)
    working = WorkingSet(problem, np.sort(np.argpartition(scores, -count)[-count:]))
    sub = working.subproblem(1.0, loss.weights)
    design = sub.design
    point = sub.at(design.from_original(coef[:, working.columns], intercept))
    hessian = gram(design, loss.weights, np.arange(design.n_columns))
    model = GramModel(
        hessian, sub.gradient(point)[0], sub.penalty, point.coef[0], False
    )
    solutions = np.empty((alphas.size, design.n_columns))
    for solution, alpha in zip(solutions, alphas.tolist(), strict=True):
        model.penalty = sub.penalty.times(alpha)
        solution[:] = model.minimise(1e-6)
    margins = design.dot(solutions)
    if problem.intercept:  # the dual point must sum to zero
        means = (margins - loss.targets) @ loss.weights
        margins -= means[:, None]
        solutions[:, -1] -= means
    return working, sub, solutions, margins
