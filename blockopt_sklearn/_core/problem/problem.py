"""The problem as the caller states it."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..linalg import Design, Matrix
from ..losses.base import Loss, Terms
from ..penalties import Penalty
from ..runtime import Array, cached_property
from .dataset import Dataset
from .plan import NO_PLAN, Plan
from .point import Subproblem
from .result import Coefficients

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

    data: Dataset
    loss: Loss
    penalty: Penalty
    offset: Array | None = None
    order: Array | None = None
    #: For least squares, the number of its target among the dataset's.
    target: int = 0
    #: Whether the rows are at hand, and not in partitions.
    has_rows: ClassVar[bool] = True

    @property
    def matrix(self) -> Matrix:
        return self.data.matrix

    @property
    def intercept(self) -> bool:
        return self.data.intercept

    @cached_property
    def null_model(self) -> tuple[Array, Terms]:
        """The intercepts of the model without features, and the loss there."""
        intercept = np.zeros(self.loss.n_outputs)
        if self.intercept:
            intercept = self.loss.best_constant(self.offset)
        raw_prediction = np.repeat(intercept[:, None], self.matrix.n_rows, axis=1)
        return intercept, self._evaluate(raw_prediction)

    def cold_start(self) -> Coefficients:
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

    def on_design(
        self, design: Design, penalty: Penalty, plan: Plan = NO_PLAN
    ) -> Subproblem:
        return Subproblem(design, self.loss, penalty, self.offset, plan)

    def raw_prediction(self, model: Coefficients) -> Array:
        own = self.matrix.dot(model[0]) + model[1][:, None]
        return own if self.offset is None else np.add(own, self.offset, out=own)

    def terms_at(self, model: Coefficients) -> Terms:
        return self.loss.evaluate(self.raw_prediction(model))

    def _evaluate(self, raw_prediction: Array) -> Terms:
        if self.offset is not None:
            raw_prediction += self.offset
        return self.loss.evaluate(raw_prediction)

    def tdot(self, rows: Array) -> Array:
        """Return ``rows @ X``, in the penalty's order of columns."""
        products = self.matrix.tdot(rows)
        return products if self.order is None else products.take(self.order, axis=1)
