"""A paper's method on a wide ridge, run in the span of the rows.

There it has as many coefficients as rows, and none that only the ridge determines.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from ..linalg import Design
from ..methods.auto.row_span import RowSpan, span_pays
from ..methods.base import Method
from ..problem import Problem
from ..problem.result import Check, Model, Options, Result
from ..runtime import Array
from .driver import Driver
from .log import Log
from .working_set import WorkingSet

#: With fewer values, the second problem costs more Python than it saves in epochs.
_FEWEST_VALUES = 20_000
#: The passes that a first-order method typically needs without the span.
_PASSES = 1000
#: The span is solved to this share of tol, as the test on X weighs errors differently.
_STRICTER = 0.1


class InSpan:
    """Solves in the span, and leaves the last word to the driver on X itself."""

    def __init__(self, problem: Problem, span: RowSpan) -> None:
        self.problem, self.span, self.design = problem, span, span.design
        self.variables = self.span.small.design
        self.small = replace(
            problem, matrix=self.variables.source, penalty=self.span.penalty
        )

    @classmethod
    def of(cls, problem: Problem, options: Options) -> "InSpan | None":
        """Return None unless the span is allowed, and likely to pay."""
        matrix, plain = problem.matrix, problem.order is None and problem.penalty.smooth
        large = matrix.n_values >= _FEWEST_VALUES and matrix.n_columns > matrix.n_rows
        if not (options.working_set and options.max_iter and plain and large):
            return None
        design = Design.normalised(matrix, problem.intercept, problem.loss.weights)
        sub = WorkingSet(problem, None).subproblem(1.0, design)
        return cls(problem, RowSpan(sub)) if span_pays(sub, _PASSES) else None

    def _inward(self, model: Model) -> Model:
        coef = self.span.inward(self.design.from_original(*model))
        return self.variables.to_original(coef)

    def _outward(self, model: Model) -> Model:
        coef = self.span.outward(self.variables.from_original(*model))[0]
        return self.design.to_original(coef)

    def path(
        self, alphas: Array, method: Method, options: Options, start: Model | None
    ) -> Iterator[Result]:
        def observe(check: Check, model: Callable[[], Model]) -> bool:
            assert options.observer is not None
            return options.observer(check, lambda: self._outward(model()))

        inner = replace(
            options, tol=_STRICTER * options.tol, observer=options.observer and observe
        )
        driver = Driver(self.small, method, inner, start and self._inward(start))
        share = self.variables.n_values / self.design.n_values
        for alpha in alphas.tolist():
            found = driver.solve(alpha, log := Log(inner))
            log.options, log.passes = options, share * log.passes
            log.history = [
                row._replace(passes=share * row.passes) for row in log.history
            ]
            start = self._outward((found.coef, found.intercept))
            yield Driver(self.problem, method, options, start).solve(alpha, log)
