"""What the estimators of least squares with a ridge, or none, have in common."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._core import (
    Array,
    Auto,
    Coefficients,
    Method,
    PathSegment,
    Penalty,
    Result,
    Ridges,
    Stages,
    Training,
    Workers,
    is_plain_ridge,
)
from .compat.arguments import COPY_X
from .data.preparation import problems_of
from .linear import LinearModel, stack_results
from .parameters import parameter, rules, settings
from .reporting import Reporter
from .stages import traces_of

RIDGE_TOL = parameter(
    1e-4,
    rules.real(0),
    "The accuracy where X is too large to factorise, or there are bounds. At the "
    "default, the coefficients are within about 1e-3 of the optimum.",
)
RIDGE_MAX_ITER = parameter(
    None,
    rules.integer(1) | rules.NONE,
    "The most iterations, where tol applies; None is 100,000.",
)


class RidgeStages(Stages):
    """Solves all the targets together."""

    def __init__(self, ridges: Ridges, penalty: Penalty) -> None:
        self.ridges, self.penalty, self.options = ridges, penalty, ridges.options

    def path(self, alphas: Array) -> Iterator[PathSegment]:
        for results in self.ridges.path(alphas):
            worst = max(results, key=lambda result: result.status.value)
            coef, intercept = stack_results(results)
            objective, gap = np.sum([result[3:5] for result in results], axis=0)
            yield PathSegment.of(
                worst._replace(
                    coef=coef, intercept=intercept, objective=objective, gap=gap
                )
            )


@settings
class LeastSquares(LinearModel):
    max_iter: int | None = RIDGE_MAX_ITER  # type: ignore[assignment]
    copy_X: bool = COPY_X

    _l1_share = 0.0
    _default_loss = "squared_error"

    def _method(self) -> Method:
        return Auto()

    def _stages(
        self,
        data: Training,
        workers: Workers,
        rng: Any,
        reporter: Reporter | None = None,
    ) -> tuple[Sequence[Stages], float]:
        (first, *_), total = problems_of(self, data, workers, only_first=True)
        if not is_plain_ridge(first):
            return super()._stages(data, workers, rng, reporter)
        return [RidgeStages(Ridges(first, self._options(None)), first.penalty)], total

    def _results(
        self,
        solvers: Sequence[Stages],
        strength: float | Array,
        previous: Coefficients | None,
        workers: Workers,
    ) -> list[Result]:
        stages = solvers[0]
        count = (
            stages.ridges.n_targets if isinstance(stages, RidgeStages) else len(solvers)
        )
        if np.size(strength) not in (1, count):
            raise ValueError(
                "Number of targets and number of penalties do not correspond: "
                f"{np.size(strength)} != {count}."
            )
        alphas = np.zeros(count) + strength
        if not isinstance(stages, RidgeStages):
            return super()._results(solvers, alphas, previous, workers)
        self._trace_ = traces_of(solvers)
        return stages.ridges.solve(alphas)
