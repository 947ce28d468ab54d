"""Least squares on many rows, restated on as many rows as it has features.

    |y - X w|^2 = |U (w, -1)|^2,   for the Cholesky factor U'U = [X y]'[X y]

Along a path this makes every alpha cost the same whatever the number of rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrsv

from ...linalg import Matrix
from ...linalg.cholesky import factorise
from ...losses.squared import Squared
from ...problem import Dataset, PathSegment, Problem
from ...problem.moments import Moments
from ...runtime import Array
from .base import Restated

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
    is_exact = False

    def trusted(self, segment: PathSegment, alphas: Array, tol: float) -> PathSegment:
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


class _Factor:
    """The part of U that belongs to the features, which all the targets share."""

    def __init__(self, moments: Moments, intercept: bool) -> None:
        second, mean = moments.covariance, moments.mean
        second = second if intercept else second + np.outer(mean, mean)
        self.live = live = (second.diagonal() > 0).nonzero()[0]
        self.norms = norms = np.sqrt(second.diagonal()[live])
        correlation = second if live.size == mean.size else second[live][:, live]
        correlation = correlation / (norms[:, None] * norms)
        upper = factorise(correlation.copy()) if live.size else None
        self.jitter = None
        if live.size and (upper is None or upper.diagonal().min() < _SMALLEST_PIVOT):
            jitter = _JITTER * (live.size + 1)
            correlation.flat[:: live.size + 1] += jitter
            self.jitter = jitter * np.maximum(second.diagonal(), 0.0)
            upper = factorise(correlation)
        self.upper = upper
        # The last row is for what no feature explains, which keeps the objective's
        # value.
        rows = np.zeros((live.size + 1, mean.size))
        if upper is not None:
            rows[:-1, live] = np.triu(upper) * (norms * len(rows) ** 0.5)
        self.data = Dataset(Matrix.wrap(rows), np.full(len(rows), 1 / len(rows)), False)


def compress(problem: Problem) -> Compressed | None:
    """Return the small problem, unless rounding would spoil it."""
    data, moments, number = problem.data, problem.data.moments, problem.target
    factor = data.kept("factor", lambda: _Factor(moments, data.intercept))
    level = float(moments.levels[number])
    cross, square = moments.cross[number], float(moments.variances[number])
    if not data.intercept:
        cross, square = cross + level * moments.mean, square + level**2
    if factor.upper is None:
        return None
    explained = dtrsv(factor.upper.T, cross[factor.live] / factor.norms, lower=1)
    unexplained = square - explained @ explained
    if not unexplained > _LEAST_UNEXPLAINED**2 * square:
        return None
    weights = factor.data.weights
    targets = np.append(explained, unexplained**0.5) * weights.size**0.5
    small = Problem(
        factor.data, Squared(targets, weights), problem.penalty, order=problem.order
    )
    if not data.intercept:
        return Compressed(small, jitter=factor.jitter)
    return Compressed(small, moments.mean, level, factor.jitter)
