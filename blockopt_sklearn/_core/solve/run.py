"""The one way into the core: a path, through the stages that its plan allows.

Each stage solves as many of the alphas as it can, and leaves the others to the next.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import singledispatch
from typing import Any, Self

import numpy as np

from ..losses.covariances import Covariances
from ..methods.auto import AutoState
from ..methods.base import Method, Proposal, SolverState
from ..methods.classes.problem import SummedProblem
from ..methods.classes.state import ClassesState
from ..methods.first_order.method import FirstOrder
from ..methods.first_order.state import FirstOrderState
from ..problem import Coefficients, Options, PathSegment, Point, Problem, Result
from ..problem.plan import Plan, new_trace
from ..problem.result import Status
from ..runtime import Array
from .compiled.path import CompiledPath
from .driver import Driver
from .facts import Facts
from .log import Log
from .multipliers import Multipliers
from .restate.base import Restated, by_columns, on_used_columns, seen_through
from .restate.compression import compress
from .restate.covariances import on_covariances
from .restate.lone_values import with_lone_values_merged
from .restate.origin import near_zero
from .restate.row_span import in_row_span
from .rules import RULES
from .starts import approach

#: The row span is solved to this share of tol, as the test on X weighs errors
#: differently: by the default solver, whose last steps are cheap, and by the others.
_STRICTER, _STRICTER_FOR_OTHERS = 1e-4, 0.1
#: What may come before the default solver's Newton steps, in the driver.
_PHASES = "dual ascent", "sampled start", "implicit span"
#: The routes of ``methods/classes``.
_IN_FLOAT32 = "dual ascent", "low rank"
Restatements = tuple[tuple[str, Callable[[Problem], Restated | None]], ...]
Segments = Iterator[PathSegment]


class Run:
    """The falling alphas of one problem that are left, and where the fit stands."""

    #: A function returns None if it finds that its form would be inexact, or too large.
    restatements: Restatements = (
        ("lone values", with_lone_values_merged),
        ("used columns", on_used_columns),
        ("compression", compress),
        ("origin", near_zero),
        ("covariances", on_covariances),
        ("by columns", by_columns),
    )
    #: The last one that has run.
    driver: Driver | Multipliers

    def __init__(
        self,
        problem: Problem,
        alphas: Array,
        method: Method,
        options: Options,
        start: Coefficients | None = None,
        within: str = "",
    ) -> None:
        """``within`` names the stages that have led to this problem."""
        self.problem, self.alphas, self.method = problem, alphas, method
        self.options, self.within = options, within
        if start and problem.loss.is_survival:  # a shift adds nothing but rounding
            start = start[0], np.zeros(1)
        self.start = start
        #: The work on the next alpha, if a stage has left it unfinished.
        self.log: Log | None = None
        self.facts = Facts(problem, alphas, method, options, start is None)
        self.plan = Plan(RULES, self.facts, options.trace or new_trace())

    def _inner(
        self,
        stage: str,
        problem: Problem,
        alphas: Array,
        options: Options,
        start: Coefficients | None,
    ) -> "Run":
        if options.trace is not self.plan.trace:
            options = replace(options, trace=self.plan.trace)
        within = f"{self.within}{stage} > "
        return run_of(problem)(problem, alphas, self.method, options, start, within)

    def path(self, restatements: Restatements | None = None) -> Segments:
        forms = self.restatements if restatements is None else restatements
        for number, (route, restate) in enumerate(forms, 1):
            if not (self.plan.allows(route) and (form := restate(self.problem))):
                continue
            yield from self._restated(route, form, forms[number:] * form.is_exact)
            if form.is_exact or not self.alphas.size:
                return
        yield from self.loops()

    def _restated(self, route: str, form: Restated, others: Restatements) -> Segments:
        options = seen_through(self.options, form.outward_model)
        start = self.start and form.inward(self.start)
        inner = self._inner(route, form.problem, self.alphas, options, start)
        last = None
        for segment in inner.path(others):
            trusted = form.trusted(segment, self.alphas, options.tol)
            self.alphas = self.alphas[trusted.size :]
            if trusted.size:
                last = form.outward(trusted)
                yield last
            if trusted.size < segment.size:
                break
        if last is not None and self.alphas.size:
            self.start = last.model(-1, self.facts.n_columns)

    def loops(self) -> Segments:
        """Solve the problem in the form that it has."""
        plan = self.plan
        approaches = plan.allows("approach")
        compiled = plan.allows("compiled")
        has_driver = not (
            self.options.concavity or isinstance(self.problem.loss, Covariances)
        )
        is_dense = self.problem.matrix.dense
        in_span = has_driver and plan.allows("row span")
        in_span = in_span and (is_dense or not plan.allows("dual ascent"))
        is_left = has_driver and is_dense and not (compiled or in_span)
        is_left = is_left and self.facts.is_default
        in_float32 = is_left and any([*map(plan.allows, _IN_FLOAT32)])
        if has_driver:
            if self.facts.is_default and not compiled:
                list(map(plan.allows, _PHASES))  # so that the plan lists them in order
            plan.decide(self._driver_name)
        if approaches:
            self._approach()
        if compiled and self._is_penalised:
            yield from self._compiled()
        if in_span and self._is_penalised:
            yield from self._in_row_span("row span")
        if in_float32:
            yield from self._in_float32()
        if has_driver and self.alphas.size:
            yield from self._driven()

    @property
    def _is_penalised(self) -> bool:
        return bool(self.alphas.size and self.alphas[0] > 0)

    @property
    def _driver_name(self) -> str:
        if self.problem.loss.nonsmooth:
            return "multipliers"
        return "newton" if self.facts.is_default else type(self.method).__name__.lower()

    def _approach(self) -> None:
        top = float(self.facts.null_scores.max())
        alphas, options = approach(top, self.facts.alpha, self.options)
        inner = self._inner("approach", self.problem, alphas, options, None)
        inner.facts.is_cold = False  # or it could be approached in its turn
        *_, last = inner.loops()
        self.start = last.model(-1, self.facts.n_columns)

    def _compiled(self) -> Segments:
        leg = self.plan.begin(f"{self.within}compiled")
        alphas = self.alphas[self.alphas > 0]
        path = CompiledPath(self.problem, self.plan, alphas, self.options, self.start)
        for segment in path:
            self.alphas = self.alphas[segment.size :]
            leg["fits"] += segment.size
            yield segment
        self.start = path.model
        if self._is_penalised:
            self.log = path.log
            leg["handed_over"] = True

    def _in_float32(self) -> Segments:
        leg = self.plan.begin(f"{self.within}classes")
        problem = SummedProblem.of(self.problem)
        solver = ClassesState(self.plan, self.options.tol)
        driver = Driver(problem, self.plan, solver, self.options, self.start)
        while self._is_penalised:
            result = driver.solve(float(self.alphas[0]), log := Log(self.options))
            self.start = result[:2]
            if result.status in (Status.TOO_SLOW, Status.STALLED):
                self.log, leg["handed_over"] = log, True
                return
            self.alphas = self.alphas[1:]
            leg["fits"] += 1
            yield PathSegment.of(result)

    def _solver(self, most_passes: float) -> SolverState:
        if isinstance(self.method, FirstOrder):
            return FirstOrderState(self.method, self.problem, self.options, self.plan)
        return AutoState(self.plan, self.options.tol, most_passes)

    def _new_driver(self, most_passes: float = math.inf) -> Driver:
        solver = self._solver(most_passes)
        self.driver = Driver(self.problem, self.plan, solver, self.options, self.start)
        return self.driver

    def _driven(self) -> Segments:
        plan = self.plan
        leg = plan.begin(self.within + self._driver_name)
        may_move = self._is_penalised and plan.allows("late row span")
        if self.problem.loss.nonsmooth:
            self.driver = Multipliers(
                self.problem, plan, self.options, self.start, self._solve_smooth
            )
        else:
            self._new_driver(self.facts.span_price if may_move else math.inf)
        while self.alphas.size:
            log, self.log = self.log or Log(self.options), None
            result = self.driver.solve(float(self.alphas[0]), log)
            if may_move and result.status is Status.TOO_SLOW:
                leg["handed_over"] = True
                self.start, self.log = result[:2], log
                if self._is_penalised:
                    yield from self._in_row_span("late row span")
                if self.alphas.size:
                    self._new_driver()
                continue
            self.alphas = self.alphas[1:]
            leg["fits"] += 1
            yield PathSegment.of(result)

    def _solve_smooth(
        self, problem: Problem, alpha: float, options: Options, start: Coefficients
    ) -> tuple[Result, Point]:
        inner = self._inner("multipliers", problem, np.array([alpha]), options, start)
        (segment,) = inner.loops()
        return segment.last(self.facts.n_columns), inner.driver.state.point

    def _in_row_span(self, route: str) -> Segments:
        """Solve in the span, and leave the last word to the driver on X itself."""
        span, small = in_row_span(self.problem)
        alphas, log = self.alphas[self.alphas > 0], self.log or Log(self.options)
        stricter = _STRICTER if self.facts.is_default else _STRICTER_FOR_OTHERS
        options = replace(
            seen_through(self.options, span.outward),
            tol=stricter * self.options.tol,
            max_iter=log.iterations_left,
        )
        start = self.start and span.inward(self.start)
        inner = self._inner(route, small, alphas, options, start)
        results = (
            segment.part(index, index + 1).last(small.matrix.n_columns)
            for segment in inner.loops()
            for index in range(segment.size)
        )
        leg, driver = (
            self.plan.begin(self.within + self._driver_name),
            self._new_driver(),
        )
        share = small.matrix.n_values / max(self.problem.matrix.n_values, 1)
        for alpha, found in zip(alphas.tolist(), results, strict=True):
            log.extend(found, share)
            proposal = Proposal(
                span.outward(found[:2]),
                -alpha * small.penalty.l2 * span.rows_of(found[:2]),
                found.status is Status.CONVERGED,
            )
            result = driver.solve(alpha, log, proposal)
            self.alphas, self.start, self.log = self.alphas[1:], result[:2], None
            leg["fits"] += result.n_iter > found.n_iter
            yield PathSegment.of(result)
            log = Log(self.options)

    def solved(self) -> Self:
        """Solve every alpha, for the sake of the driver's last state."""
        for _ in self.loops():
            pass
        return self


@singledispatch
def run_of(problem: Problem) -> type[Run]:
    """A kind of problem whose rows are held elsewhere registers its own class."""
    return Run


def solve_path(
    problem: Problem,
    alphas: Array,
    method: Method,
    options: Options,
    start: Coefficients | None = None,
) -> Segments:
    """Yield the results at some falling alphas."""
    return run_of(problem)(problem, alphas, method, options, start).path()


def solve_alpha(
    problem: Problem,
    alpha: float,
    method: Method,
    options: Options,
    start: Coefficients | None,
    dtype: Any = float,
) -> Result:
    """Minimise the objective at one alpha. The model may be rounded to ``dtype``."""
    (segment,) = solve_path(problem, np.array([alpha]), method, options, start)
    return segment.last(problem.matrix.n_columns, dtype)
