"""Asking the partitions for what the stopping rule needs to know about a model."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.certificate.gap import best_gap
from .._core.certificate.optimality import Residual, less_multipliers, residual_of
from .._core.certificate.separation import diverging_columns
from .._core.methods.auto.model import gram_minimum
from .._core.methods.auto.newton import MEASURING
from .._core.penalties.box import at_bounds, held
from .._core.penalties.conjugate import penalty_conjugates
from .._core.penalties.penalty import Penalty, used_columns
from .._core.penalties.proximal import penalty_value
from .._core.problem.hessian import Coordinates, solve_semidefinite
from .._core.runtime.arrays import Array
from .._core.runtime.caching import cached_property
from .._core.solve.limits import Sizes
from .answers import Measures

#: The most coefficients on which a Hessian is asked for only to measure a point.
_LARGEST_HESSIAN = 1000
#: Puts a question to every partition, and returns the weighted mean of the answers.
Ask = Callable[..., Any]


def moving_mask(penalty: Penalty, coef: Array, has_gap: bool) -> Array:
    """Mask the coefficients to which a dual point must be made orthogonal."""
    return (penalty.weights == 0) & has_gap & ~at_bounds(penalty.box, coef)


def diverging_features(
    ask: Ask, penalty: Penalty, coef: Array, null: Array, scale: Array
) -> Array:
    """Return what ``diverging_columns`` does, from a few passes."""
    nothing = Coordinates.of(np.zeros(coef.shape, bool))
    return diverging_columns(
        lambda coef: float(ask("measure", coef, nothing).value),
        lambda coef, chosen: ask("measure", coef, chosen).dual_hessian,
        penalty, coef, null, scale,
    )  # fmt: skip


class Inquiry:
    """Further questions about coefficients that were measured with a moving mask."""

    def __init__(
        self, ask: Ask, penalty: Penalty, coef: Array, measures: Measures, sizes: Sizes
    ) -> None:
        self.ask, self.penalty, self.coef = ask, penalty, coef
        self.measures, self.sizes = measures, sizes

    def residual(self, floor: float) -> Residual:
        return residual_of(self.penalty, self.coef, self.measures.gradient, floor)

    @cached_property
    def newton_step(self) -> Array | None:
        """The proximal Newton step; None if its Hessian is too large to send."""
        penalty, coef = self.penalty, self.coef
        moving = used_columns(coef) | used_columns(self.residual(0.0).values)
        groups = penalty.groups_with(moving | (penalty.weights == 0))
        mask = np.tile(np.repeat(groups, np.diff(penalty.group_starts)), (len(coef), 1))
        if not 0 < mask.sum() <= _LARGEST_HESSIAN:
            return None
        chosen, step = Coordinates.of(mask), np.zeros_like(coef)
        step[chosen] = gram_minimum(
            self.ask("measure", coef, chosen).dual_hessian,
            self.measures.gradient[chosen], penalty.flattened(chosen.columns),
            coef[chosen], MEASURING,
        ) - coef[chosen]  # fmt: skip
        return step

    def gap(self, polished: bool) -> float:
        """Return the duality gap; if ``polished``, from a Newton step's dual point."""
        coef, gradient, excess = self.coef, self.measures.gradient, 1.0
        moving = moving_mask(self.penalty, coef, True)
        step = self.newton_step if polished else np.zeros_like(coef)
        if step is None:
            return math.inf
        if not polished and moving.any():
            free = Coordinates.of(moving)
            step[free] = -solve_semidefinite(self.measures.dual_hessian, gradient[free])
        if step.any():
            gradient, excess = self.ask("dual_gradient", coef, step)
        breach = np.abs(gradient) * ~held(self.penalty.box, coef, gradient)
        if (
            breach[:, self.penalty.weights == 0] > 1e-11 * self.sizes.mean_gradient
        ).any():
            return math.inf
        return self._gap(
            gradient, excess, lambda share: self.ask("loss_gap", coef, step, share)
        )

    def likely_gap(self) -> float:
        """Return the penalty's part of the gap, which is most of it, without a pass."""
        gradient = self.measures.gradient * (self.penalty.weights > 0)
        return self._gap(gradient, 1.0, lambda share: 0.0)

    def _gap(
        self, gradient: Array, excess: float, loss_gap: Callable[[float], float]
    ) -> float:
        penalty, coef, sizes = self.penalty, self.coef, self.sizes
        residual = residual_of(
            penalty, coef, gradient, sizes.sum_share * sizes.rms_gradient
        )
        gradient = less_multipliers(penalty, coef, residual.optimal + residual.values)
        return best_gap(
            loss_gap,
            penalty_value(penalty, coef),
            float(np.vdot(gradient, coef)),
            *penalty_conjugates(penalty, gradient),
            excess,
        )
