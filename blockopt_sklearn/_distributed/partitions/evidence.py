"""The core's loss, subproblem and witness, for rows that are in partitions.

Where the core holds a point's predictions and terms, these hold pooled ``Measures``.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.certificate.certifier import State, Witness
from ..._core.certificate.dual_points import (
    MOST_FREE_COEFFICIENTS,
    DualPoint,
    SummedDual,
    within_rounding,
)
from ..._core.linalg.design import ChangeOfVariables
from ..._core.losses.base import Loss
from ..._core.methods.auto.model import gram_step
from ..._core.methods.auto.newton import MEASURING
from ..._core.penalties import Penalty, used_columns
from ..._core.penalties.box import at_bounds, held
from ..._core.problem import Point, Subproblem
from ..._core.problem.hessian import Coordinates, solve_semidefinite
from ..._core.runtime import Array
from .answers import Measures, Setup

#: The most coefficients on which a Hessian is asked for only to measure a point.
_LARGEST_HESSIAN = 1000
#: A dual point's product with a free column is rounding below this share of its size.
_ORTHOGONAL = 1e-11
#: Puts a question to every partition, and returns the weighted mean of the answers.
Ask = Callable[..., Any]


def free_coordinates(penalty: Penalty, coef: Array) -> Coordinates:
    """Return the coefficients to which a dual point must be made orthogonal."""
    free = penalty.weights == 0
    few_free = free.sum() * len(coef) <= MOST_FREE_COEFFICIENTS
    return Coordinates.of(free & few_free & ~at_bounds(penalty.box, coef))


class PooledDesign(ChangeOfVariables):
    def __init__(self, setup: Setup, n_rows: int) -> None:
        super().__init__(setup.shift.size, setup.intercept, setup.shift, setup.scale)
        self.n_rows, self.off_centre = n_rows, setup.off_centre


class PooledLoss:
    """The loss on all the rows. It has the properties of a stand-in on a few."""

    def __init__(self, ask: Ask, stand_in: Loss) -> None:
        self.ask, self._stand_in, self._saturated = ask, stand_in, 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stand_in, name)

    def measure(self, penalty: Penalty, coef: Array) -> Measures:
        return self.ask("measure", coef, free_coordinates(penalty, coef))

    def saturated(self) -> float:
        return float(self._saturated)

    def means(self, measures: Measures) -> tuple[float, float, float]:
        return measures.means

    def separates(self, measures: Measures) -> bool:
        return not measures.overlap


class PooledSubproblem(Subproblem):
    loss: Any

    def at(self, coef: Array, raw_prediction: Any = None) -> Point:
        measures = raw_prediction or self.loss.measure(self.penalty, coef)
        return self.of_sums(coef, measures, measures.gradient)

    def hessian(self, coef: Array, chosen: Coordinates) -> Array:
        return self.loss.ask("measure", coef, chosen).dual_hessian

    def centred(self, point: Point) -> Point:
        return point  # it would cost a pass


class PooledDual(SummedDual):
    def scaled_part(self, sub: Any, point: Point, factor: float) -> float:
        return sub.loss.ask("loss_gap", point.coef, self.rows, factor)


class PooledWitness(Witness):
    """Each of its dual points costs a pass or two."""

    has_rows = False
    _measured: tuple[Point, Array | None] | None = None

    def dual_point(self, state: State, known: DualPoint | None) -> DualPoint | None:
        measures: Any = state.point.terms
        free = free_coordinates(state.sub.penalty, coef := state.point.coef)
        step = np.zeros_like(coef)
        if free.columns.size:
            hessian, gradient = measures.dual_hessian, measures.gradient[free]
            step[free] = -solve_semidefinite(hessian, gradient)
        return self._after(state, step)

    def better_dual(self, state: State) -> DualPoint | None:
        step = self.newton_step(state)
        return None if step is None else self._after(state, step)

    def _after(self, state: State, step: Array) -> DualPoint | None:
        """Return the dual point after a step, if that has made it feasible."""
        sub: Any = state.sub
        coef, gradient, excess = state.point.coef, sub.gradient(state.point), 1.0
        unscaled = None
        if step.any():
            gradient, excess, unscaled = sub.loss.ask("dual_gradient", coef, step)
        breach = np.abs(gradient) * ~held(sub.penalty.box, coef, gradient)
        breach = breach[:, sub.free_columns]
        if (breach > _ORTHOGONAL * state.sizes.mean_gradient).any():
            return None
        gradient = within_rounding(sub.penalty, coef, gradient, state.gradient_rounding)
        return PooledDual(step, gradient, unscaled, excess)

    def newton_step(self, state: State) -> Array | None:
        """Return the proximal Newton step; None if its Hessian is too large to send."""
        if self._measured and self._measured[0] is state.point:
            return self._measured[1]
        sub: Any = state.sub
        penalty, coef, step = sub.penalty, state.point.coef, None
        moving = used_columns(coef) | used_columns(state.residual(0.0).values)
        groups = penalty.groups_with(moving | (penalty.weights == 0))
        if 0 < (mask := penalty.mask_of(groups, len(coef))).sum() <= _LARGEST_HESSIAN:
            chosen, gradient = Coordinates.of(mask), sub.gradient(state.point)
            hessian = sub.hessian(coef, chosen)
            step = gram_step(hessian, chosen, gradient, penalty, coef, MEASURING)
        self._measured = state.point, step
        return step
