"""The one way into the core: a fit, a path, and where a path should start."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..methods.auto import Auto
from ..methods.base import Method
from ..penalties.conjugate import scores_of
from ..problem.problem import Problem, Restated
from ..problem.result import Model, Options, Result
from ..runtime.jit import Array
from .compression import compress
from .driver import Driver
from .origin import near_zero
from .runs import solve_in_runs
from .working_set import WorkingSet

#: The shortcuts of a path cost more than they save on this many alphas or fewer.
_SHORT_PATH = 5


def solve_alpha(
    problem: Problem,
    alpha: float,
    method: Method,
    options: Options,
    start: Model | None,
) -> Result:
    """Minimise the objective at one alpha."""
    near = near_zero(problem)
    start, options = start and near.inward(start), near.options(options)
    return near.result(Driver(near.problem, method, options, start).solve(alpha))


def solve_path(
    problem: Problem, alphas: Array, method: Method, options: Options
) -> Iterator[Result]:
    """Yield the result at each of some falling alphas."""
    near = near_zero(problem)
    shortcuts = alphas.size > _SHORT_PATH and isinstance(method, Auto)
    small = (shortcuts and compress(near.problem)) or Restated(near.problem)
    done, start = 0, None
    for result in solve_in_runs(small.problem, alphas, options) if shortcuts else ():
        done, start = done + 1, (result.coef, result.intercept)
        yield near.result(small.result(result))
    if done < alphas.size:
        driver = Driver(small.problem, method, options, start)
        for alpha in alphas[done:].tolist():
            yield near.result(small.result(driver.solve(alpha)))


def alpha_max(problem: Problem) -> float:
    """Return the least alpha at which every penalised coefficient is zero."""
    problem = near_zero(problem).problem
    free = (problem.penalty.unit_weights == 0).nonzero()[0]
    if free.size == problem.penalty.n_units:
        return 0.0
    slopes = problem.featureless()[1].slopes
    if free.size:
        working = WorkingSet(problem, free)
        part = replace(
            problem, matrix=working.source, penalty=working.penalty, order=None
        )
        driver = Driver(part, Auto(), Options(tol=0.0, max_iter=200))
        driver.solve(0.0)
        assert driver.state is not None
        slopes = driver.state.point.terms.slopes
    scores = scores_of(problem.penalty, problem.tdot(slopes))
    return float(scores.max()) * (1 + 1e-13)  # a hair more, so that nothing enters


def ridge_scale(problem: Problem) -> float:
    """Return the ridge's alpha that would halve a typical coefficient."""
    loss, penalty = problem.loss, problem.penalty
    mean, variance = problem.matrix.moments(loss.weights)
    squares = variance if problem.intercept else variance + mean**2
    squares = squares if problem.order is None else squares[problem.order]
    live = (squares > 0) & (penalty.weights > 0)
    if not live.any():
        return 0.0
    stiffness = penalty.weights[live] * penalty.scale[live] ** 2
    typical = float(np.exp(np.log(squares[live] / stiffness).mean()))
    return typical * loss.typical_curvature(problem.featureless()[1], problem.intercept)
