"""A starting point for the next alpha of a path, from the last two solutions."""

import numpy as np

from ..methods.auto.newton import trend_reach
from ..penalties import confined
from ..problem import Point, Subproblem
from ..runtime import Array
from .working_set import WorkingSet

_LEAST_SUPPORT = 200  # a smaller quadratic is solved exactly from anywhere

#: An alpha, with its coefficients and intercepts.
Solution = tuple[float, Array, Array]


def extrapolate_path(
    solved: list[Solution],
    alpha: float,
    working: WorkingSet,
    sub: Subproblem,
    last: Point,
) -> Point:
    """Continue the line through the last two solutions, if that beats the last."""
    quadratic = sub.loss.quadratic
    if len(solved) < 2 or (quadratic and np.count_nonzero(last.coef) < _LEAST_SUPPORT):
        return last
    (older, weights, intercept), newer = solved[-2], solved[-1][0]
    if not older > newer > alpha > 0:
        return last
    before = sub.design.from_original(weights[:, working.columns], intercept)
    reach = trend_reach(older, newer, alpha, quadratic)
    coef = last.coef + reach * (last.coef - before)
    features = slice(sub.design.n_features)
    if not sub.penalty.smooth:
        coef[:, features] *= coef[:, features] * last.coef[:, features] > 0
    trial = sub.at(confined(sub.penalty.box, coef))
    if sub.design.intercept and sub.loss.quadratic:
        trial = sub.centred(trial)
    return trial if trial.objective < last.objective else last
