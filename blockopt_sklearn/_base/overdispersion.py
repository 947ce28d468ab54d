"""A negative binomial fit that alternates between its coefficients and theta."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from .._core import (
    LARGEST_THETA,
    Coefficients,
    NegativeBinomial,
    Penalty,
    Problem,
    Result,
    Stages,
    Status,
    Test,
    accuracy_for,
)
from .stages import ProblemStages

_MOST_FITS = 100
#: What must settle is the rows' variances, and this share of log theta itself.
_OF_THETA = 0.01
#: The rate of the alternation is taken to be at most this, and a leap to its limit
#: changes log theta by at most the second.
_SLOWEST, _LONGEST_LEAP = 0.95, 1.0


@dataclass
class ThetaStages(Stages):
    """``plain`` solves at the latest theta, from which the next solution starts."""

    plain: ProblemStages

    def __post_init__(self) -> None:
        self.penalty, self.order = self.plain.penalty, self.plain.order
        self.options = self.plain.options
        self._adopt(self._theta_at(self.problem.cold_start()))
        self._scales = self.plain.natural_scales()

    @property
    def problem(self) -> Problem:
        return self.plain.problem

    @property
    def _loss(self) -> NegativeBinomial:
        return cast(NegativeBinomial, self.problem.loss)

    def _adopt(self, theta: float) -> None:
        problem = replace(self.problem, loss=self._loss.at(theta))
        self.plain = replace(self.plain, problem=problem)

    def _theta_at(self, model: Coefficients) -> float:
        return self._loss.best_theta(self.problem.raw_prediction(model)[0])

    def natural_scales(self) -> tuple[float, float]:
        return self._scales

    def merit(self, result: Result) -> float:
        return result.objective - self._loss.saturated_likelihood()

    def solve(
        self, penalty: Penalty, alpha: float, start: Coefficients | None
    ) -> Result:
        limit, largest = max(accuracy_for(self.options.tol), 1e-9), self._largest()
        history, thetas, n_iter, last, rate = [], [], 0, None, 0.0
        for _ in range(_MOST_FITS):
            left = replace(self.options, max_iter=self.options.max_iter - n_iter)
            result = replace(self.plain, options=left).solve(penalty, alpha, start)
            start, n_iter = result[:2], n_iter + result.n_iter
            history.append(result.history[-1]._replace(iteration=n_iter))
            used, best = self._loss.parameter, self._theta_at(start)
            thetas.append(used)
            extra = {"theta": np.array(thetas)}
            result = result._replace(n_iter=n_iter, history=history, extra=extra)
            point, step = math.log(used), math.log(best / used)
            if last and point != last[0]:
                rate = min(max(1 + (step - last[1]) / (point - last[0]), 0), _SLOWEST)
            change = abs(math.log1p(largest / best) - math.log1p(largest / used))
            change = max(change, _OF_THETA * abs(step))
            test = Test("change of theta", change / (1 - rate), limit)
            is_sound = result.status in (Status.CONVERGED, Status.SEPARATED)
            if not (test.fails and is_sound):
                return result
            leap = min(max(step * rate / (1 - rate), -_LONGEST_LEAP), _LONGEST_LEAP)
            self._adopt(min(best * math.exp(leap), LARGEST_THETA))
            last = point, step
        return result._replace(status=Status.STALLED, test=test)

    def _largest(self) -> float:
        return float(self._loss.targets[self._loss.weights > 0].max())
