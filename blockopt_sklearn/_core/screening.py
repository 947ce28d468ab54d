"""Setting aside the sparse columns that are too light ever to enter the model.

A column's gradient is at most its weighted absolute sum times the largest slope. In
text data this rules out most of the columns before any solving, and exactly.
"""

from dataclasses import replace

import numpy as np

from .driver import Driver
from .jit import Array
from .methods.base import Method
from .penalties import used_columns
from .problem import Problem, Restated
from .progress import Model, Options, Result

_LEAST_COLUMNS = 200_000  # fewer fit in cache, and then a pass is cheap


def solve_screened(
    problem: Problem,
    alpha: float,
    method: Method,
    options: Options,
    start: Model | None,
) -> Result:
    """Solve for one alpha, leaving out light columns where that is worthwhile."""
    matrix, loss, penalty = problem.matrix, problem.loss, problem.penalty
    wide = matrix.n_columns >= max(_LEAST_COLUMNS, 4 * matrix.n_rows)
    plain = alpha * penalty.l1 > 0 and penalty.group == 0 and problem.order is None
    screens = (
        wide and plain and options.working_set and loss.convex and not matrix.dense
    )
    reach = loss.slope_reach(problem.intercept) if screens else 0.0
    while screens:
        kept = _may_enter(problem, alpha, reach)
        if start is not None:
            kept |= used_columns(start[0])
        kept[0] = True  # a problem needs a column
        if np.count_nonzero(kept) > matrix.n_columns / 2:
            break
        part = _on_columns(problem, kept.nonzero()[0])
        inner = start and part.inward(start)
        driver = Driver(part.problem, method, part.options(options), inner)
        result = part.result(driver.solve(alpha))
        # The gap holds for every column if no dual point behind it went beyond reach.
        if result.largest_slope <= reach:
            return result
        start, reach = (result.coef, result.intercept), 2 * result.largest_slope
    return Driver(problem, method, options, start).solve(alpha)


def _may_enter(problem: Problem, alpha: float, reach: float) -> Array:
    """Mask the columns that slopes up to ``reach`` could pull away from zero."""
    penalty, pulls = problem.penalty, problem.matrix.absolute_sums(problem.loss.weights)
    pulls *= reach / (alpha * penalty.l1)
    return pulls >= penalty.weights * penalty.scale


def _on_columns(problem: Problem, columns: Array) -> Restated:
    def outward(model: Model) -> Model:
        wide = np.zeros((len(model[0]), problem.matrix.n_columns))
        wide[:, columns] = model[0]
        return wide, model[1]

    matrix, penalty = problem.matrix.take(columns), problem.penalty.restrict(columns)
    return Restated(
        replace(problem, matrix=matrix, penalty=penalty, screened=True),
        lambda model: (model[0][:, columns], model[1]),
        outward,
    )
