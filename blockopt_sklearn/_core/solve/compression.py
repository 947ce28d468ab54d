"""Least squares on many rows, restated on as many rows as it has features.

    |y - X w|^2 = |U (w, -1)|^2,   for the Cholesky factor U'U = [X y]'[X y]

Along a path this makes every alpha cost the same whatever the number of rows.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import Matrix
from ..linalg.cholesky import factorise
from ..losses.squared import Squared
from ..problem import PathSegment
from ..problem.moments import Moments
from ..problem.problem import Problem, Restated
from ..runtime import Array

#: The Gram matrix squares the condition number. With a pivot below this, the columns
#: count as collinear, and a ridge of the second share for each is added.
_SMALLEST_PIVOT, _JITTER = 1e-3, 1e-14
#: What no feature explains must be this share of the target, or it has lost its digits.
_LEAST_UNEXPLAINED = 1e-3
#: The added ridge may use up this share of tol, in the gradient and in the objective.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Compressed(Restated):
    #: The ridge that was added for each feature, if any.
    jitter: Array | None = None

    def trusted(self, segment: PathSegment, alphas: Array, tol: float) -> PathSegment:
        """Return the first results, up to one that the added ridge may have moved."""
        if self.jitter is None:
            return segment
        penalty, live = self.problem.penalty, self.jitter > 0
        sizes = np.sqrt(segment.coefs[:, 0] ** 2 @ self.jitter[segment.columns])
        # Both are in the variables in which the added ridge is one.
        units = penalty.scale[live] / np.sqrt(self.jitter[live])
        l1, l2 = ((penalty.weights[live] * units**power).min() for power in (1, 2))
        strengths = alphas[: segment.size] * (penalty.l1 * l1 + penalty.l2 * l2 * sizes)
        share = _NEGLIGIBLE * tol
        sound = (sizes <= share * strengths) & (sizes**2 <= share * segment.objectives)
        count = int(np.append(sound, False).argmin())
        return segment._replace(gaps=segment.gaps + sizes**2).part(0, count)


def compress(problem: Problem, moments: Moments) -> Compressed | None:
    """Return the small problem, unless rounding would spoil it."""
    _, mean, second = moments
    second = second if problem.intercept else second + np.outer(mean, mean)
    live = (second.diagonal() > 0).nonzero()[0]
    if live.size < 2 or live[-1] != mean.size - 1:
        return None
    norms = np.sqrt(second.diagonal()[live])
    correlation = second[live][:, live] / np.outer(norms, norms)
    factor, jitter = factorise(correlation.copy()), None
    if factor is None or factor.diagonal().min() < _SMALLEST_PIVOT:
        correlation.flat[: -1 : live.size + 1] += _JITTER * live.size
        jitter = _JITTER * live.size * np.maximum(second.diagonal()[:-1], 0.0)
        factor = factorise(correlation)
    if factor is None or factor[-1, -1] < _LEAST_UNEXPLAINED:
        return None
    # The last row is what no feature explains, which keeps the objective's value.
    rows = np.zeros((live.size, mean.size))
    rows[:, live] = np.triu(factor) * (norms * live.size**0.5)
    loss = Squared(rows[:, -1], np.full(live.size, 1 / live.size))
    matrix = Matrix.wrap(rows[:, :-1])
    small = Problem(matrix, loss, problem.penalty, False, order=problem.order)
    mean = mean * problem.intercept
    return Compressed(small, mean[:-1], float(mean[-1]), jitter)
