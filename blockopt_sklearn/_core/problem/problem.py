"""The problem as the caller states it, and equivalent forms of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..linalg.matrix import Matrix
from ..losses.base import Loss, Terms
from ..penalties.penalty import Penalty
from ..runtime.jit import Array
from .result import Check, Model, Options, Result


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
