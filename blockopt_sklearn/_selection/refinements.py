"""Reweighting and relaxing, as sequences of an estimator's own fits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base.stages import singly
from .._core import (
    Array,
    Coefficients,
    Concavity,
    PathSegment,
    Result,
    Stages,
    Status,
    Test,
    accuracy_for,
    group_sizes,
    reweighted,
)

#: The fits for one alpha, at most. Each lowers the objective.
_MOST_FITS = 1000


def _sizes(stages: Stages, alpha: float, coef: Array) -> tuple[Array, Array]:
    ordered = coef if stages.order is None else coef[:, stages.order]
    return group_sizes(stages.penalty.times(alpha), ordered)


def _after(first: Result, second: Result) -> Result:
    """Return the second fit, with the work and any failure of the first."""
    worse = second if first.status is Status.CONVERGED else first
    count = first.n_iter + second.n_iter
    return second._replace(n_iter=count, status=worse.status, test=worse.test)


def _without_gap(result: Result, objective: float) -> Result:
    """Return the result with a history of its end alone, and no bound."""
    end = result.history[-1]._replace(
        iteration=result.n_iter, objective=objective, gap=math.nan
    )
    return result._replace(objective=objective, gap=math.nan, history=[end])


@dataclass(frozen=True)
class Concave:
    """Minimises the penalty's tangent until its weights settle (Zou and Li, 2008)."""

    concavity: Concavity
    #: Whether the concavity is stated for a loss of curvature 1, as least squares is.
    relative: bool = False

    def path(
        self, stages: Stages, alphas: Array, start: Coefficients | None
    ) -> Iterator[PathSegment]:
        if self.relative:
            curvature = stages.natural_scales()[0]
            own = Concavity(*(size / curvature for size in self.concavity))
            yield from Concave(own).path(stages, alphas, start)
            return
        n_features, alone = stages.penalty.weights.size, alphas.size == 1
        if start is None:
            start = stages.solve(stages.penalty, float(alphas[0]), None)[:2]
        while alphas.size:
            for segment in stages.follow(self.concavity, alphas, start):
                start, alpha = segment.model(-1, n_features), alphas[segment.size - 1]
                if alone:
                    result = self._restated(stages, alpha, segment.last(n_features))
                    segment = PathSegment.of(result)
                alphas = alphas[segment.size :]
                yield segment
            if alphas.size:
                result = self._settle(stages, float(alphas[0]), start)
                alphas, start = alphas[1:], result[:2]
                yield PathSegment.of(result)

    def _ratios(self, stages: Stages, alpha: float, coef: Array) -> tuple[Array, Array]:
        strengths, sizes = _sizes(stages, alpha, coef)
        return strengths, sizes / np.where(strengths > 0, strengths, np.inf)

    def _settle(self, stages: Stages, alpha: float, start: Coefficients) -> Result:
        factors = self.concavity.factors(self._ratios(stages, alpha, start[0])[1])
        limit, count = max(accuracy_for(stages.options.tol), 1e-12), 0
        lowest = math.inf
        for _ in range(_MOST_FITS):
            used = factors
            result = stages.solve(reweighted(stages.penalty, used), alpha, start)
            start, count = result[:2], count + result.n_iter
            result = self._restated(stages, alpha, result._replace(n_iter=count), used)
            factors = self.concavity.factors(self._ratios(stages, alpha, start[0])[1])
            test = Test("change of the weights", np.abs(factors - used).max(), limit)
            # An objective that no longer falls has reached the fits' own accuracy.
            settled = not (test.fails and stages.merit(result) < lowest)
            if settled or result.status is not Status.CONVERGED:
                return result
            lowest = stages.merit(result)
        return result._replace(status=Status.MAX_ITER, test=test)

    def _restated(
        self, stages: Stages, alpha: float, result: Result, factors: Array | None = None
    ) -> Result:
        """Replace the tangent with those factors, or its own, by the penalty itself."""
        strengths, ratios = self._ratios(stages, alpha, result.coef)
        factors = self.concavity.factors(ratios) if factors is None else factors
        change = strengths**2 @ (self.concavity.values(ratios) - factors * ratios)
        return _without_gap(result, result.objective + float(change))


class _TwoFits:
    """Follows the estimator's own path, and fits once more at each alpha."""

    def _second(self, stages: Stages, alpha: float, first: Result) -> Result:
        raise NotImplementedError

    def path(
        self, stages: Stages, alphas: Array, start: Coefficients | None
    ) -> Iterator[PathSegment]:
        n_features = stages.penalty.weights.size
        if alphas.size == 1:
            firsts = iter([stages.solve(stages.penalty, float(alphas[0]), start)])
        else:
            firsts = (part.last(n_features) for part in singly(stages.path(alphas)))
        for alpha, first in zip(alphas.tolist(), firsts, strict=True):
            yield PathSegment.of(self._second(stages, alpha, first))


@dataclass(frozen=True)
class Adaptive(_TwoFits):
    """Weights by the inverse sizes of the first fit (Zou, 2006), without y's units."""

    gamma: float

    def _second(self, stages: Stages, alpha: float, first: Result) -> Result:
        strengths, sizes = _sizes(stages, alpha, first.coef)
        with np.errstate(divide="ignore", over="ignore"):
            relative_sizes = sizes / stages.natural_scales()[1]
            factors = np.where(strengths > 0, relative_sizes**-self.gamma, 1.0)
        penalty = reweighted(stages.penalty, factors)
        return _after(first, stages.solve(penalty, alpha, first[:2]))


@dataclass(frozen=True)
class Relaxing(_TwoFits):
    """Blends with the unpenalised fit on the support (Meinshausen, 2007)."""

    blend: float

    def _second(self, stages: Stages, alpha: float, first: Result) -> Result:
        if self.blend == 1:
            return first
        strengths, sizes = _sizes(stages, alpha, first.coef)
        factors = np.where((sizes > 0) | (strengths == 0), 0.0, np.inf)
        penalty = reweighted(stages.penalty, factors, ridge_too=True)
        both = _after(first, stages.solve(penalty, alpha, first[:2]))
        coef, intercept = (
            own + self.blend * (penalised - own)
            for own, penalised in zip(both[:2], first[:2], strict=True)
        )
        blended = both._replace(coef=coef, intercept=intercept)
        return _without_gap(blended, first.objective)
