"""The part of a problem that a method sees, and a point of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..linalg.design import ChangeOfVariables, Design
from ..losses.base import Loss, Terms
from ..penalties import Penalty, confined
from ..penalties.proximal import level_outputs, penalty_value
from ..runtime import Array, cached_property
from .hessian import Coordinates, loss_hessian
from .plan import NO_PLAN, Plan


@dataclass
class Point:
    """Coefficients of a subproblem, with what has been computed at them."""

    coef: Array
    raw_prediction: Array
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
    plan: Plan = NO_PLAN

    def at(self, coef: Array, raw_prediction: Array | None = None) -> Point:
        """Evaluate the objective; ``raw_prediction`` may be given if it is known."""
        if raw_prediction is None:
            raw_prediction = self.design.dot(coef)
            if self.offset is not None:
                raw_prediction += self.offset
        terms = self.loss.evaluate(raw_prediction)
        return Point(
            coef, raw_prediction, terms, terms.value + penalty_value(self.penalty, coef)
        )

    def of_sums(self, coef: Array, sums: Any, gradient: Array | None = None) -> Point:
        """Return a point that keeps nothing for each row, but sums with a ``value``."""
        objective = float(sums.value) + penalty_value(self.penalty, coef)
        return Point(coef, sums, sums, objective, gradient)

    def levelled(self, point: Point) -> Point:
        """Return the point that predicts the same with the least penalty.

        A weak penalty has hardly any gradient that way, and the loss has none.
        """
        if not self.loss.contrasts:
            return point
        coef = point.coef.copy()
        level_outputs(self.penalty, coef)
        objective = point.terms.value + penalty_value(self.penalty, coef)
        return replace(point, coef=coef, objective=objective)

    def with_penalty(self, penalty: Penalty) -> "Subproblem":
        return replace(self, penalty=penalty)

    def centred(self, point: Point) -> Point:
        """Return a point of least squares with the best intercept."""
        coef, shift = point.coef.copy(), point.terms.loss_gradient.sum(axis=1)
        coef[:, -1] -= shift
        return self.at(coef, point.raw_prediction - shift[:, None])

    def gradient(self, point: Point) -> Array:
        """Return the gradient of the loss."""
        if point.gradient is None:
            point.gradient = self.design.tdot(point.terms.loss_gradient)
        return point.gradient

    def hessian(self, coef: Array, chosen: Coordinates) -> Array:
        curvature = self.at(coef).terms.curvature
        return loss_hessian(self.design, self.loss, curvature, chosen)

    @cached_property
    def row_offsets(self) -> Array:
        return np.zeros(self.design.n_rows) if self.offset is None else self.offset

    @cached_property
    def free_columns(self) -> Array:
        """The columns that the penalty leaves out, the intercept among them."""
        return (self.penalty.weights == 0).nonzero()[0]


def model_within(
    box: Array, variables: ChangeOfVariables, coef: Array
) -> tuple[Array, Array]:
    """Return the coefficients and intercepts on X, exactly within their bounds."""
    weights, intercepts = variables.to_original(coef)
    if not box.size or variables.shift is None:
        return weights, intercepts
    # Besides rounding, this gives a constant column the value that its bounds force.
    inside = confined(box, weights)
    return inside, intercepts - (inside - weights) @ variables.shift
