"""How a problem is solved: once, along a path, or under other penalties."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

from .._core import (
    Array,
    Coefficients,
    Concavity,
    Method,
    Options,
    PathSegment,
    Penalty,
    Problem,
    Result,
    Stages,
    Status,
    Trace,
    group_sizes,
    merged,
    reweighted,
    solve_alpha,
    solve_labels,
    solve_path,
    with_separation,
)


def singly(path: Iterable[PathSegment]) -> Iterator[PathSegment]:
    for segment in path:
        yield from (segment.part(index, index + 1) for index in range(segment.size))


def traces_of(solvers: Iterable[Stages]) -> Trace:
    return merged([trace for stages in solvers if (trace := stages.options.trace)])


class Refinement(Protocol):
    def path(
        self, stages: Stages, alphas: Array, start: Coefficients | None
    ) -> Iterator[PathSegment]: ...


@dataclass
class ProblemStages(Stages):
    problem: Problem
    method: Method
    options: Options
    #: Whether objectives are measured from the saturated model's.
    as_deviance: bool
    #: That of ``coef_``. Most of a hashed model is zeros, and is best made only once.
    dtype: Any = float

    def __post_init__(self) -> None:
        self.penalty, self.order = self.problem.penalty, self.problem.order

    @property
    def _constant(self) -> float:
        loss = self.problem.loss
        return loss.saturated() if self.as_deviance and not loss.quadratic else 0.0

    def solve(
        self, penalty: Penalty, alpha: float, start: Coefficients | None
    ) -> Result:
        problem = self.problem
        problem = (
            problem if penalty is self.penalty else replace(problem, penalty=penalty)
        )
        # The check for separation needs every digit.
        dtype = self.dtype if alpha and penalty.covers_all else float
        result = solve_alpha(problem, alpha, self.method, self.options, start, dtype)
        result = with_separation(problem, alpha, result)
        return result.less(self._constant) if self.as_deviance else result

    def natural_scales(self) -> tuple[float, float]:
        return self.problem.natural_scales()

    def path(self, alphas: Array) -> Iterator[PathSegment]:
        problem, loss = self.problem, self.problem.loss
        path = solve_path(problem, alphas, self.method, self.options)
        if not loss.may_diverge or (alphas.all() and self.penalty.covers_all):
            return path
        results = (part.last(problem.matrix.n_columns) for part in singly(path))
        return (
            PathSegment.of(with_separation(problem, alpha, result))
            for alpha, result in zip(alphas.tolist(), results, strict=True)
        )

    def follow(
        self, concavity: Concavity, alphas: Array, start: Coefficients
    ) -> Iterator[PathSegment]:
        options = replace(self.options, concavity=concavity, observer=None)
        problem = self.problem
        path = solve_path(problem, alphas, self.method, options, start)
        if problem.loss.may_diverge:  # large coefficients lose their penalty
            path = map(partial(self._checked, concavity), alphas.tolist(), singly(path))
        for segment in path:
            yield segment._replace(objectives=segment.objectives - self._constant)

    def _checked(
        self, concavity: Concavity, alpha: float, segment: PathSegment
    ) -> PathSegment:
        result = segment.last(self.problem.matrix.n_columns)
        strengths, sizes = group_sizes(self.penalty.times(alpha), result.coef)
        tangent = reweighted(self.penalty, concavity.factors(sizes / strengths))
        problem = replace(self.problem, penalty=tangent)
        return PathSegment.of(with_separation(problem, alpha, result))


def solved_together(solvers: Sequence[Stages], alpha: float) -> list[Result | None]:
    """Return any results that several problems find more quickly together."""
    own = [stages for stages in solvers if isinstance(stages, ProblemStages)]
    if len(own) < max(len(solvers), 2):
        return [None] * len(solvers)
    problems = [stages.problem for stages in own]
    return solve_labels(problems, alpha, own[0].method, own[0].options)


@dataclass
class BarrierStages(Stages):
    """Reaches an optimum at the edge of a loss's domain, through falling barriers."""

    plain: ProblemStages
    barred: Sequence[ProblemStages]

    def __post_init__(self) -> None:
        self.penalty, self.order = self.plain.penalty, self.plain.order
        self.options = self.plain.options

    def natural_scales(self) -> tuple[float, float]:
        return self.plain.natural_scales()

    def solve(
        self, penalty: Penalty, alpha: float, start: Coefficients | None
    ) -> Result:
        n_iter = 0
        for stages in self.barred:
            left = replace(self.options, max_iter=self.options.max_iter - n_iter)
            result = replace(stages, options=left).solve(penalty, alpha, start)
            start, n_iter = result[:2], n_iter + result.n_iter
            if result.status is Status.STOPPED:
                break
        only_measuring = replace(self.plain, options=Options(max_iter=0))
        objective = only_measuring.solve(penalty, alpha, start).objective
        end = result.history[-1]._replace(iteration=n_iter, objective=objective)
        return result._replace(objective=objective, n_iter=n_iter, history=[end])
