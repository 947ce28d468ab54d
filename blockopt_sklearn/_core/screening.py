"""Setting aside the sparse columns that are too light ever to enter the model.

A column's gradient is at most its weighted absolute sum times the largest slope. In
text data this rules out most of the columns before any solving, and exactly.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .driver import Driver, Options
from .jit import Array
from .methods.base import Method
from .penalties import used_columns
from .problem import Problem
from .progress import Check, Observer, Result

_LEAST_COLUMNS = 200_000  # fewer fit in cache, and then a pass is cheap


def solve_screened(
    problem: Problem,
    alpha: float,
    method: Method,
    options: Options,
    rng: np.random.Generator | None,
    start: tuple[Array, Array] | None,
) -> Result:
    """Solve for one alpha, leaving out light columns where that is worthwhile."""
    matrix, loss, penalty = problem.matrix, problem.loss, problem.penalty
    wide = matrix.n_columns >= max(_LEAST_COLUMNS, 4 * matrix.n_rows)
    plain = alpha * penalty.l1 > 0 and penalty.group == 0 and problem.order is None
    if matrix.dense or not (wide and plain and options.working_set and loss.convex):
        return Driver(problem, method, options, rng, start).solve(alpha)
    reach = loss.slope_reach(problem.intercept)
    while True:
        kept = _may_enter(problem, alpha, reach)
        if start is not None:
            kept |= used_columns(start[0])
        kept[0] = True  # a problem needs a column
        columns = kept.nonzero()[0]
        if columns.size > matrix.n_columns / 2:
            return Driver(problem, method, options, rng, start).solve(alpha)
        part = replace(
            problem, matrix=matrix.take(columns), penalty=penalty.restrict(columns)
        )
        widen = partial(_widen, columns, matrix.n_columns)
        driver = Driver(
            part,
            method,
            replace(options, observer=_observer(options.observer, widen)),
            rng,
            start and (start[0][:, columns], start[1]),
        )
        driver.judge.watches_slopes = True
        result = driver.solve(alpha)
        start = widen(result.coef, result.intercept)
        # The gap holds for every column if no dual point behind it went beyond reach.
        if driver.judge.largest_slope <= reach:
            return result._replace(coef=start[0])
        reach = 2 * driver.judge.largest_slope


def _may_enter(problem: Problem, alpha: float, reach: float) -> Array:
    """Mask the columns that slopes up to ``reach`` could pull away from zero."""
    penalty, pulls = problem.penalty, problem.matrix.absolute_sums(problem.loss.weights)
    pulls *= reach / (alpha * penalty.l1)
    return pulls >= penalty.weights * penalty.scale


def _widen(
    columns: Array, n_columns: int, coef: Array, intercept: Array
) -> tuple[Array, Array]:
    wide = np.zeros((len(coef), n_columns))
    wide[:, columns] = coef
    return wide, intercept


def _observer(
    observer: Observer | None, widen: Callable[[Array, Array], tuple[Array, Array]]
) -> Observer | None:
    if observer is None:
        return None

    def observe(check: Check, model: Callable[[], tuple[Array, Array]]) -> bool:
        return observer(check, lambda: widen(*model()))

    return observe
