"""The problem as the caller states it, and equivalent forms of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..linalg import Design, Matrix
from ..losses.base import Loss, Terms
from ..penalties import Penalty
from ..runtime import Array, cached_property
from .point import Subproblem
from .result import Check, Model, Options, PathSegment

#: The exponential of minus this is zero.
_UNDERFLOW = 750.0


def offset_size(offset: Array | None, weights: Array) -> float:
    """Return the mean size of the offsets, as far as it adds to rounding.

    A larger one leaves its row no curvature, unless the model's own terms cancel it.
    """
    if offset is None:
        return 0.0
    return float(weights @ np.minimum(np.abs(offset), _UNDERFLOW))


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

    @cached_property
    def null_model(self) -> tuple[Array, Terms]:
        """The intercepts of the model without features, and the loss there."""
        intercept = np.zeros(self.loss.n_outputs)
        if self.intercept:
            intercept = self.loss.best_constant(self.offset)
        raw_prediction = np.repeat(intercept[:, None], self.matrix.n_rows, axis=1)
        return intercept, self._evaluate(raw_prediction)

    def cold_start(self) -> Model:
        """Return the null model, or the nearest one that the bounds allow."""
        intercept = self.null_model[0]
        coef = np.zeros((intercept.size, self.matrix.n_columns))
        if self.penalty.forces:
            columns = slice(None) if self.order is None else self.order
            coef[:, columns] = np.clip(0.0, *self.penalty.box)
            if self.intercept and intercept.size == 1:
                intercept = self._best_intercept(coef)
        return coef, intercept

    def _best_intercept(self, coef: Array) -> Array:
        offset = 0.0 if self.offset is None else self.offset
        return self.loss.best_constant(self.matrix.dot(coef)[0] + offset)

    @cached_property
    def null_gradient(self) -> Array:
        """The gradient there, in the penalty's order of columns."""
        return self.tdot(self.null_model[1].loss_gradient)

    def natural_scales(self) -> tuple[float, float]:
        """Return the loss's typical curvature, and the linear predictor's size."""
        if not self.loss.of_residual:
            return self.loss.natural_scales()
        null = self.null_model[1]
        curvature = self.loss.typical_curvature(null, self.intercept) or 1.0
        return curvature, math.sqrt(self.loss.means(null)[0]) / curvature or 1.0

    @property
    def mean_offset(self) -> float:
        return offset_size(self.offset, self.loss.weights)

    def on_design(self, design: Design, penalty: Penalty) -> Subproblem:
        return Subproblem(design, self.loss, penalty, self.offset)

    def terms_at(self, model: Model) -> Terms:
        return self._evaluate(self.matrix.dot(model[0]) + model[1][:, None])

    def _evaluate(self, raw_prediction: Array) -> Terms:
        if self.offset is not None:
            raw_prediction += self.offset
        return self.loss.evaluate(raw_prediction)

    def tdot(self, rows: Array) -> Array:
        """Return ``rows @ X``, in the penalty's order of columns."""
        products = self.matrix.tdot(rows)
        return products if self.order is None else products.take(self.order, axis=1)


@dataclass(frozen=True)
class Restated:
    """The same problem, on columns less ``origin`` and targets less ``level``."""

    problem: Problem
    origin: Array | None = None
    level: float | Array = 0.0

    def _shift(
        self, coef: Array, columns: Array | slice = slice(None)
    ) -> Array | float:
        moved = 0.0 if self.origin is None else coef @ self.origin[columns]
        return self.level - moved

    def inward(self, model: Model | None) -> Model | None:
        if model and self.problem.loss.coupled:  # no shift changes it, but for rounding
            return model[0], np.zeros(1)
        return model and (model[0], model[1] - self._shift(model[0]))

    def options(self, options: Options) -> Options:
        """Return options whose observer sees the models of the original problem."""
        if (observer := options.observer) is None:
            return options

        def outward(coef: Array, intercept: Array) -> Model:
            return coef, intercept + self._shift(coef)

        def observe(check: Check, model: Callable[[], Model]) -> bool:
            return observer(check, lambda: outward(*model()))

        return replace(options, observer=observe)

    def outward(self, segment: PathSegment) -> PathSegment:
        if self.origin is None and not np.any(self.level):
            return segment
        shift = self._shift(segment.coefs, segment.columns)
        return segment._replace(intercepts=segment.intercepts + shift)
