"""When a slow method should pay for a Newton step that only measures its point."""

import math
from collections.abc import Callable

import numpy as np

from ...certificate.certifier import State
from ...problem import Point, Subproblem
from ...runtime import Array
from ..auto.directions import exact_step

#: A measurement is outdated once the iterations have grown by this factor.
_GROWTH = 1.5
#: A better dual point waits at most for iterations that cost this multiple of it.
_PATIENCE = 5
#: The factor on the step's length, as its solve may have been cut short.
_MARGIN = 1.5
#: Without a dense metric to find it in, the step may cost this share of the passes.
_PROBE_SHARE = 0.5


class DistanceEstimate:
    """Rations the measurements of one fit."""

    def __init__(self) -> None:
        self._polished_at = self._measured_at = -1
        #: The distance to the optimum for each unit of residual, as last measured.
        self._conditioning = 0.0

    def may_polish(self, iteration: int, price: float = math.inf) -> bool:
        """Tell whether a better dual point, which costs so many iterations, is due."""
        wait = min((_GROWTH - 1) * self._polished_at, _PATIENCE * price)
        if due := iteration > self._polished_at + wait:
            self._polished_at = iteration
        return due

    def distance(
        self,
        iteration: int,
        residual: float,
        limit: float,
        measure: Callable[[], float],
    ) -> float:
        """Return a guess at the distance; one below ``limit`` is always measured."""
        outdated = iteration > _GROWTH * self._measured_at
        if outdated or self._conditioning * residual <= limit:
            self._conditioning = _MARGIN * measure() / residual
            self._measured_at = iteration
        return self._conditioning * residual


def measured(
    sub: Subproblem, point: Point, step: Array | None, passes: float
) -> tuple[Array, Array]:
    """Return Newton's step, which may be known, and the loss gradient after it."""
    if step is None:
        return exact_step(sub, point, _PROBE_SHARE * passes)
    _, loss_gradient, curvature = point.terms
    change = sub.loss.times_curvature(curvature, sub.design.dot(step))
    return step, loss_gradient + change


def ridge_gap(sub: Subproblem, point: Point) -> float:
    """Return a ridge's part of the gap, which is nearly all of it."""
    violations = (ridge := sub.penalty.ridge) * point.coef
    violations += sub.gradient(point)
    squares = np.einsum("kj,kj->j", violations, violations)
    return float(np.divide(squares, ridge, out=ridge, where=ridge > 0).sum()) / 2


def bound_by_ridge(state: State) -> float:
    """Bound the error in the ridge's norm; take as much of the coefficients' size."""
    design, coef = state.sub.design, state.point.coef
    assert state.last_residual is not None
    features = slice(design.n_features)
    ridge, violations = state.sub.penalty.ridge[features], state.last_residual.values
    squares = np.einsum("kj,kj->j", coef, coef)[features]
    error = np.einsum("kj,kj->j", violations, violations)[features] @ (1 / ridge)
    size = squares @ design.standardised(np.ones(design.n_columns))[features] ** 2
    return math.sqrt(error * size / max(squares @ ridge, 1e-300))
