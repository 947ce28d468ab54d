"""How a problem is solved: once, along a path, or under other penalties."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

from .._core import (
    Array,
    Concavity,
    Method,
    Model,
    Moments,
    Options,
    Penalty,
    Problem,
    Result,
    Stretch,
    solve_alpha,
    solve_path,
)


class Stages(Protocol):
    """Solves one problem under any penalty on its columns."""

    #: The estimator's own, at alpha = 1; and the order of its columns.
    penalty: Penalty
    order: Array | None
    options: Options

    def solve(self, penalty: Penalty, alpha: float, start: Model | None) -> Result: ...

    def path(self, alphas: Array) -> Iterator[Stretch]:
        """Yield the results under the estimator's own penalty."""

    def follow(
        self, concavity: Concavity, alphas: Array, start: Model
    ) -> Iterator[Stretch]:
        """Yield stationary points at as many alphas as a shortcut can solve."""


class Refinement(Protocol):
    def path(
        self, stages: Stages, alphas: Array, start: Model | None
    ) -> Iterator[Stretch]: ...


@dataclass
class ProblemStages:
    problem: Problem
    method: Method
    options: Options
    moments: Moments | None
    #: Whether objectives are measured from the saturated model's.
    as_deviance: bool

    def __post_init__(self) -> None:
        self.penalty, self.order = self.problem.penalty, self.problem.order

    @property
    def _constant(self) -> float:
        loss = self.problem.loss
        return loss.saturated() if self.as_deviance and not loss.quadratic else 0.0

    def solve(self, penalty: Penalty, alpha: float, start: Model | None) -> Result:
        problem = self.problem
        problem = (
            problem if penalty is self.penalty else replace(problem, penalty=penalty)
        )
        result = solve_alpha(
            problem, alpha, self.method, self.options, start, self.moments
        )
        return result.less(self._constant) if self.as_deviance else result

    def path(self, alphas: Array) -> Iterator[Stretch]:
        return solve_path(
            self.problem, alphas, self.method, self.options, None, self.moments
        )

    def follow(
        self, concavity: Concavity, alphas: Array, start: Model
    ) -> Iterator[Stretch]:
        options = replace(self.options, concavity=concavity, observer=None)
        for stretch in solve_path(
            self.problem, alphas, self.method, options, start, self.moments
        ):
            yield stretch._replace(objectives=stretch.objectives - self._constant)
