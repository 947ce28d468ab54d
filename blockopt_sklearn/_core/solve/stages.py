"""A solver for one problem, under any penalty on its columns."""

from collections.abc import Iterator

from ..penalties import Penalty
from ..penalties.concave import Concavity
from ..problem import Coefficients, Options, PathSegment, Result
from ..runtime import Array


class Stages:
    #: The estimator's own, at alpha = 1; and the order of its columns.
    penalty: Penalty
    order: Array | None = None
    options: Options

    def solve(
        self, penalty: Penalty, alpha: float, start: Coefficients | None
    ) -> Result:
        raise NotImplementedError

    def natural_scales(self) -> tuple[float, float]:
        """As ``Problem.natural_scales``."""
        raise NotImplementedError

    def merit(self, result: Result) -> float:
        """Return the latest result's objective, in a form that compares with others."""
        return result.objective

    def path(self, alphas: Array) -> Iterator[PathSegment]:
        """Yield the results under the estimator's own penalty."""
        start = None
        for alpha in alphas.tolist():
            result = self.solve(self.penalty, alpha, start)
            start = result[:2]
            yield PathSegment.of(result)

    def follow(
        self, concavity: Concavity, alphas: Array, start: Coefficients
    ) -> Iterator[PathSegment]:
        """Yield stationary points at as many alphas as a shortcut can solve."""
        return iter(())
