"""The problem as the caller states it, and the part of it that a method sees."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .design import Design
from .jit import Array
from .losses import Loss, Terms
from .matrix import Matrix
from .penalties import Penalty, level_outputs, penalty_value
from .progress import Check, Model, Options, Result


@dataclass(frozen=True)
class Problem:
    """Minimise ``loss(X w + b + offset) + alpha * penalty(w)``, for any alpha.

    Where groups are not runs of adjacent features, the penalty's column j is
    column ``order[j]`` of the matrix.
    """

    matrix: Matrix
    loss: Loss
    penalty: Penalty
    intercept: bool
    offset: Array | None = None
    order: Array | None = None
    #: Whether columns have been set aside on a guess at the largest slope.
    screened: bool = False

    def featureless(self) -> tuple[Array, Terms]:
        """Return the intercepts of the model without features, and the loss there."""
        intercept = np.zeros(self.loss.n_outputs)
        if self.intercept:
            intercept = self.loss.best_constant(self.offset)
        margins = np.repeat(intercept[:, None], self.matrix.n_rows, axis=1)
        if self.offset is not None:
            margins += self.offset
        return intercept, self.loss.evaluate(margins)

    def tdot(self, rows: Array) -> Array:
        """Return ``rows @ X``, in the penalty's order of columns."""
        products = self.matrix.tdot(rows)
        return products if self.order is None else products.take(self.order, axis=1)


def _same(model: Model) -> Model:
    return model


@dataclass(frozen=True)
class Restated:
    """An equivalent problem, with the ways of a model into it and out of it."""

    problem: Problem
    inward: Callable[[Model], Model] = _same
    outward: Callable[[Model], Model] = _same

    def options(self, options: Options) -> Options:
        """Return options whose observer sees the models of the original problem."""
        if (observer := options.observer) is None:
            return options

        def observe(check: Check, model: Callable[[], Model]) -> bool:
            return observer(check, lambda: self.outward(model()))

        return replace(options, observer=observe)

    def result(self, result: Result) -> Result:
        if self.outward is _same:
            return result
        coef, intercept = self.outward((result.coef, result.intercept))
        return result._replace(coef=coef, intercept=intercept)


@dataclass
class Point:
    """Coefficients of a subproblem, with what has been computed at them."""

    coef: Array
    margins: Array
    terms: Terms
    objective: float
    gradient: Array | None = None
    #: A dual point and its product with the design, from a method that keeps them.
    dual: tuple[Array, Array] | None = None


@dataclass
class Subproblem:
    """The problem on a working set, in the variables of its design."""

    design: Design
    loss: Loss
    penalty: Penalty
    offset: Array | None = None

    def at(self, coef: Array, margins: Array | None = None) -> Point:
        """Evaluate the objective; ``margins`` may be given where they are known."""
        if margins is None:
            margins = self.design.dot(coef)
            if self.offset is not None:
                margins += self.offset
        terms = self.loss.evaluate(margins)
        return Point(
            coef, margins, terms, terms.value + penalty_value(self.penalty, coef)
        )

    def levelled(self, point: Point) -> Point:
        """Return the point that predicts the same with the least penalty.

        A weak penalty hardly pulls that way, and the loss does not see it at all.
        """
        if not self.loss.contrasts:
            return point
        coef = point.coef.copy()
        level_outputs(self.penalty, coef)
        objective = point.terms.value + penalty_value(self.penalty, coef)
        return replace(point, coef=coef, objective=objective)

    def with_penalty(self, penalty: Penalty) -> "Subproblem":
        return Subproblem(self.design, self.loss, penalty, self.offset)

    def gradient(self, point: Point) -> Array:
        """Return the gradient of the loss."""
        if point.gradient is None:
            point.gradient = self.design.tdot(point.terms.slopes)
        return point.gradient

    @property
    def row_offsets(self) -> Array:
        return np.zeros(self.design.n_rows) if self.offset is None else self.offset

    @cached_property
    def free_columns(self) -> Array:
        """The columns that the penalty leaves out, the intercept among them."""
        return (self.penalty.weights == 0).nonzero()[0]
