"""The way into the core for support vector machines, whose intercept is penalised."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..methods.auto import Auto
from ..methods.svm.rows import Rows
from ..problem import Options, PathSegment, Problem, Result
from ..problem.plan import Plan, new_trace
from .facts import Facts
from .machines import Machine, solve_in_step
from .restate.base import Restated, seen_through
from .restate.constant import with_constant_column
from .restate.lone_values import with_lone_values_merged
from .rules import RULES
from .run import Restatements, Run, Segments, run_of

#: So many machines share their products, as far as they hold this many values together.
_MOST_IN_STEP, _MOST_VALUES = 32, 5e7


@dataclass(frozen=True)
class MachineProblem(Problem):
    """The penalty also covers the intercept over ``intercept_scaling``."""

    intercept_scaling: float = 1.0

    @property
    def is_ridge(self) -> bool:
        return self.penalty.smooth and self.penalty.covers_all


def solve_machines(
    problems: Sequence[MachineProblem],
    alpha: float,
    options: Options,
    dtype: Any = float,
) -> list[Result]:
    """Solve some ridges on one X. A model may be rounded to ``dtype``."""
    first = problems[0]
    facts = Facts(first, np.array([alpha]), Auto(), options, True)
    plan, name = Plan(RULES, facts, options.trace or new_trace()), "machines"
    form = Restated(first)
    if plan.allows("lone values") and (merged := with_lone_values_merged(first)):
        form, name = merged, f"lone values > {name}"
    plan.decide("machines")
    plan.begin(name)["fits"] += len(problems)
    data, square = form.problem.data, first.intercept * first.intercept_scaling**2
    rows = data.kept(
        "rows", lambda: Rows(data.matrix, square, data.weights, len(problems))
    )
    options = seen_through(options, form.outward_model)
    held = (
        6 * rows.count
        + 4 * rows.size
        + min(rows.size, rows.count) ** 2 * rows.matrix.dense
    )
    count = int(np.clip(_MOST_VALUES // held, 1, _MOST_IN_STEP))
    results = []
    for low in range(0, len(problems), count):
        some = problems[low : low + count]
        machines = [Machine(problem, alpha, rows, options, plan) for problem in some]
        results += solve_in_step(machines, rows)
    if form.problem is first:
        return results
    segments = (form.outward(PathSegment.of(result)) for result in results)
    return [segment.last(facts.n_columns, dtype) for segment in segments]


class MachineRun(Run):
    problem: MachineProblem

    def path(self, restatements: Restatements | None = None) -> Segments:
        problem = self.problem
        if problem.is_ridge:
            for alpha in self.alphas.tolist():
                yield PathSegment.of(solve_machines([problem], alpha, self.options)[0])
            return
        form = Restated(Problem(problem.data, problem.loss, problem.penalty))
        if problem.intercept:
            form = with_constant_column(problem, problem.intercept_scaling)
        yield from self._restated("machine", form, self.restatements)


run_of.register(MachineProblem, lambda problem: MachineRun)
