"""Asking the clients for what the stopping rule needs to know about a model."""

import math
from functools import cached_property

import numpy as np

from .._core.certificate.gap import best_gap
from .._core.certificate.optimality import Residual, residual_of
from .._core.methods.auto.model import gram_minimum
from .._core.methods.auto.newton import MEASURING
from .._core.penalties.conjugate import penalty_conjugates
from .._core.penalties.penalty import used_columns
from .._core.penalties.proximal import penalty_value
from .._core.problem.hessian import Coordinates, solve_semidefinite
from .._core.runtime.jit import Array
from .._core.solve.stopping import sizes_of
from .client import Measures
from .server import Federation

#: The most coefficients on which every client is asked for its Hessian.
_LARGEST_HESSIAN = 1000


def pooled_measures(federation: Federation, answers: list[Measures]) -> Measures:
    values, gradients, means, separated = zip(*answers, strict=True)
    return Measures(
        float(federation.mean(values)),
        np.ascontiguousarray(federation.mean(gradients)),
        tuple(federation.mean(means).tolist()),
        all(separated),
    )


class Inquiry:
    """The clients' answers about some coefficients."""

    def __init__(self, federation: Federation, coef: Array, has_gap: bool) -> None:
        self.federation, self.coef, penalty = federation, coef, federation.penalty
        self._free = np.tile((penalty.weights == 0) & has_gap, (len(coef), 1))
        self._moving = self._free.copy()
        self._moving[:, : penalty.n_positive] &= coef[:, : penalty.n_positive] > 0
        self.measures, self._hessian = self._measure(self._moving)
        self._penalty = penalty_value(penalty, coef)
        self.objective = self.measures.value + self._penalty
        self.sizes = sizes_of(
            self.objective,
            self.measures.means,
            federation.n_rows,
            float(np.linalg.norm(coef)),
            federation.off_centre,
        )

    def _measure(self, mask: Array) -> tuple[Measures, Array]:
        federation = self.federation
        answers = federation.ask("measure", self.coef, Coordinates.of(mask))
        measures, hessians = zip(*answers, strict=True)
        return pooled_measures(federation, list(measures)), federation.mean(hessians)

    def residual(self, floor: float) -> Residual:
        gradient = self.measures.gradient
        return residual_of(self.federation.penalty, self.coef, gradient, floor)

    @cached_property
    def newton_step(self) -> Array | None:
        """The proximal Newton step; None if its Hessian is too large to send."""
        penalty, coef = self.federation.penalty, self.coef
        moving = used_columns(coef) | used_columns(self.residual(0.0).values)
        units = penalty.units_with(moving | (penalty.weights == 0))
        mask = np.tile(np.repeat(units, np.diff(penalty.bounds)), (len(coef), 1))
        if not 0 < mask.sum() <= _LARGEST_HESSIAN:
            return None
        chosen, step = Coordinates.of(mask), np.zeros_like(coef)
        step[chosen] = gram_minimum(
            self._measure(mask)[1], self.measures.gradient[chosen],
            penalty.flattened(chosen.columns), coef[chosen], MEASURING,
        ) - coef[chosen]  # fmt: skip
        return step

    def gap(self, polished: bool) -> float:
        """Return the duality gap; ``polished``, at the slopes after a Newton step."""
        federation, coef, penalty = self.federation, self.coef, self.federation.penalty
        step = self.newton_step if polished else np.zeros_like(coef)
        if step is None:
            return math.inf
        if not polished and self._moving.any():
            free, gradient = Coordinates.of(self._moving), self.measures.gradient
            step[free] = -solve_semidefinite(self._hessian, gradient[free])
        gradients, excesses = zip(
            *federation.ask("dual_gradient", coef, step), strict=True
        )
        gradient = np.ascontiguousarray(federation.mean(gradients))
        breach = np.where(self._moving, np.abs(gradient), -gradient)[self._free]
        if (breach > 1e-11 * self.sizes.mean_slope).any():
            return math.inf
        residual = residual_of(
            penalty, coef, gradient, self.sizes.sum_share * self.sizes.slopes
        )
        gradient = residual.ideal + residual.values
        return best_gap(
            lambda factor: float(
                federation.mean(federation.ask("loss_gap", coef, step, factor))
            ),
            self._penalty,
            float(np.vdot(gradient, coef)),
            *penalty_conjugates(penalty, gradient),
            max(excesses),
        )
