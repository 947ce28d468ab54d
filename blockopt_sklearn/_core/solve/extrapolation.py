"""A starting point for the next alpha of a path, from the last two solutions."""

import numpy as np

from ..problem.point import Point, Subproblem
from ..runtime.jit import Array
from .working_set import WorkingSet

_LEAST_SUPPORT = 200  # fewer coefficients are solved exactly from anywhere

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
    if len(solved) < 2 or np.count_nonzero(last.coef) < _LEAST_SUPPORT:
        return last
    (older, weights, intercept), newer = solved[-2], solved[-1][0]
    if not older > newer > alpha:
        return last
    before = sub.design.from_original(weights[:, working.columns], intercept)
    coef = last.coef + (newer - alpha) / (older - newer) * (last.coef - before)
    features = slice(sub.design.n_features)
    coef[:, features] *= coef[:, features] * last.coef[:, features] > 0
    trial = sub.at(coef)
    if sub.design.intercept and sub.loss.quadratic:
        shift = trial.terms.slopes.sum()
        coef[:, -1] -= shift
        trial = sub.at(coef, trial.margins - shift)
    return trial if trial.objective < last.objective else last
