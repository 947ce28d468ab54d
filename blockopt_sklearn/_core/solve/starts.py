"""Better starts than zero, or than the last alpha's solution."""

import numpy as np

from ..methods.auto.newton import trend_step
from ..penalties import confined
from ..problem import Options, Point, Subproblem
from ..runtime import Array
from .working_set import WorkingSet

#: A quadratic on a smaller support is solved exactly from anywhere.
_LEAST_SUPPORT = 200
#: An approach starts at alpha_max over the first number. It falls by the second at each
#: step, for at most so many steps.
_FIRST_DROP, _DROP, _MOST_DROPS = 20, 4.0, 12
#: How closely, and in how many steps, each of those is solved.
_LOOSE_TOL, _MOST_STEPS = 0.03, 30

#: An alpha, with its coefficients and intercepts.
Solution = tuple[float, Array, Array]


def approach(top: float, alpha: float, options: Options) -> tuple[Array, Options]:
    """Return a loose path from alpha_max towards a weak L1 penalty.

    From zero, far more features would enter than the rows can determine.
    """
    alphas = top / _FIRST_DROP / _DROP ** np.arange(_MOST_DROPS)
    loose = Options(max(options.tol, _LOOSE_TOL), min(options.max_iter, _MOST_STEPS))
    count = max(np.count_nonzero(alphas > _DROP / 2 * alpha), 1)
    return np.maximum(alphas[:count], alpha), loose


def follow_trend(
    solved: list[Solution],
    alpha: float,
    working: WorkingSet,
    sub: Subproblem,
    last: Point,
) -> Point:
    """Continue the line through the last two solutions, if that beats the last."""
    if len(solved) < 2 or not solved[-2][0] > solved[-1][0] > alpha > 0:
        return last
    quadratic = sub.loss.quadratic
    pays = not quadratic or int(np.count_nonzero(last.coef)) >= _LEAST_SUPPORT
    if not sub.plan.takes("trend", pays):
        return last
    older, weights, intercept = solved[-2]
    before = sub.design.from_original(weights[:, working.columns], intercept)
    n_signed = 0 if sub.penalty.smooth else sub.design.n_features
    alphas = np.array([older, solved[-1][0], alpha])
    step = trend_step(last.coef, before, alphas, quadratic, n_signed)
    trial = sub.at(confined(sub.penalty.box, last.coef + step))
    if sub.design.intercept and quadratic:
        trial = sub.centred(trial)
    return trial if trial.objective < last.objective else last
