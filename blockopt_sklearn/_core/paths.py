"""Solving one problem along a sequence of falling alphas.

Two shortcuts serve least squares under the default solver. Many rows are compressed,
and while the support is small, runs of alphas share one Gram matrix and one pass.
"""

import time
from collections.abc import Iterator

import numpy as np

from . import certificate
from .compression import compress
from .driver import Driver, Options
from .gram import gram
from .jit import Array
from .losses import Squared
from .methods.auto.model import GramModel
from .methods.base import Method
from .penalties import penalty_value
from .problem import Problem
from .progress import Check, Result, Status
from .working_set import WorkingSet

_SHORT_PATH = 5
_LONGEST_RUN = 12
_SPARE_COLUMNS = 128
_LARGEST_SUPPORT = 300


def solve_path(
    problem: Problem,
    alphas: Array,
    method: Method,
    options: Options,
    rng: np.random.Generator | None,
) -> Iterator[Result]:
    """Yield the result at each alpha."""
    shortcuts = alphas.size > _SHORT_PATH and not method.first_order
    compressed = compress(problem) if shortcuts else None
    problem, restore = compressed or (problem, lambda result: result)
    done, start = 0, None
    if shortcuts and _suits_runs(problem):
        for result in _solve_in_runs(problem, alphas[alphas > 0], options.tol):
            done, start = done + 1, (result.coef, result.intercept)
            yield restore(result)
    if done < alphas.size:
        driver = Driver(problem, method, options, rng, start)
        for alpha in alphas[done:]:
            yield restore(driver.solve(float(alpha)))


def _suits_runs(problem: Problem) -> bool:
    penalty = problem.penalty
    plain = penalty.l1 > 0 and penalty.group == 0 and problem.order is None
    least_squares = isinstance(problem.loss, Squared) and problem.matrix.dense
    return least_squares and plain and bool(penalty.weights.all())


def _solve_in_runs(problem: Problem, alphas: Array, tol: float) -> Iterator[Result]:
    """Yield certified results from the first alpha on, for as long as that is cheap."""
    loss, clock = problem.loss, time.perf_counter()
    coef = np.zeros((1, problem.matrix.n_columns))
    intercept = loss.best_constant(None) * problem.intercept
    null = loss.evaluate(np.full((1, problem.matrix.n_rows), intercept[0]))
    gradient, target = problem.tdot(null.slopes), tol * null.value
    done = failures = 0
    while done < alphas.size and failures < 3:
        if np.count_nonzero(coef) > _LARGEST_SUPPORT:
            return
        run = alphas[done : done + _LONGEST_RUN]
        coefs, intercepts, residuals = _minimise_run(
            problem, run, coef, intercept, gradient
        )
        gradients = problem.tdot(residuals * loss.weights)
        values = 0.5 * np.square(residuals) @ loss.weights
        failures += 1
        for k, alpha in enumerate(run.tolist()):
            coef, gradient = coefs[k : k + 1], gradients[k : k + 1]
            intercept, value = intercepts[k : k + 1], float(values[k])
            penalty = problem.penalty.times(alpha)
            size = penalty_value(penalty, coef)
            gap = certificate.best_gap(
                lambda factor, value=value: (1 - factor) ** 2 * value,  # type: ignore[misc]
                size,
                float(np.vdot(gradient, coef)),
                *certificate.penalty_conjugates(penalty, gradient),
                1.0,
            )
            # Short of exact, a column outside the working set has to enter.
            if not gap <= min(target, 1e-7 * null.value):
                break
            done, failures = done + 1, 0
            check = Check(1, value + size, gap, 1.0, time.perf_counter() - clock)
            yield Result(
                coef,
                intercept,
                Status.CONVERGED,
                value + size,
                gap,
                gap,
                target,
                1,
                [check],
            )


def _minimise_run(
    problem: Problem, alphas: Array, coef: Array, intercept: Array, gradient: Array
) -> tuple[Array, Array, Array]:
    """Return coefficients, intercepts and residuals, on the likeliest columns only."""
    loss, scores = problem.loss, certificate.scores_of(problem.penalty, gradient)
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
    weights, intercepts = design.to_original(solutions)
    residuals = design.dot(solutions) - loss.targets
    if problem.intercept:  # the dual point must sum to zero
        means = residuals @ loss.weights
        residuals, intercepts = residuals - means[:, None], intercepts - means
    return working.scatter(weights), intercepts, residuals
