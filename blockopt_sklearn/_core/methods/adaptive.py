"""Adaptive block proximal gradient, A-BCPG-n (Wang and Yin, 2023, Algorithm 2).

    for each block b, in the order of ``selection``:
        repeat N = ``inner_steps`` times:
            a_b     <- min(a_b sqrt(1 + theta_b),  |x_b - x'_b| / (2 |g_b - g'_b|))
            theta_b <- a_b / (the last a_b)
            x_b     <- prox(x_b - a_b g_b)

g is the loss's gradient, and a prime marks the block's last step. The first a is
``first_step``. The inner loop is ``kernels/adaptive.pyx``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem import Point, Subproblem
from .first_order.geometry import block_orders
from .first_order.method import Context, FirstOrder
from .kernels.adaptive import AdaptiveSteps
from .kernels.blocks import BlockPoint

#: In the diagonal metric there is a block for so many columns, up to the paper's five.
#: Each block costs an evaluation of the loss, and its moves shorten the others' steps.
_COLUMNS_PER_BLOCK, _MOST_BLOCKS = 2000, 5
#: In a dense metric the rule's step is about half the inverse smoothness. The floor is
#: this share of that inverse, so that it only guards the rule and does not replace it.
_DENSE_FLOOR = 0.45
#: There a move along collinear columns changes no gradient, and would ask for an
#: endless step. This many Newton steps are more than the rule takes elsewhere.
_DENSE_CEILING = 16.0


@dataclass(frozen=True)
class Adaptive(FirstOrder):
    """Each block estimates its own step from its last two points and gradients."""

    n_blocks: int | None = None
    inner_steps: int = 2
    selection: str = "shuffled"
    first_step: float = 1e-6
    step_floor: bool = True

    def start(self, sub: Subproblem, point: Point, context: Context) -> "AdaptiveRun":
        return AdaptiveRun(self, sub, point, context)


class AdaptiveRun:
    def __init__(
        self, method: Adaptive, sub: Subproblem, point: Point, context: Context
    ) -> None:
        self.method, self.sub, self.rng = method, sub, context.rng
        count = min(1 + sub.design.n_columns // _COLUMNS_PER_BLOCK, _MOST_BLOCKS)
        count = max(count, 1 + context.preconditioned)
        self.geometry = geometry = context.geometry(sub, method.n_blocks or count)
        self.floors = np.zeros(geometry.n_blocks)
        ceiling = _DENSE_CEILING / context.backoff if geometry.is_dense else np.inf
        if method.step_floor:
            share = _DENSE_FLOOR if geometry.is_dense else 1.0
            self.floors = share / (geometry.block_smoothness * context.backoff)
        self.iterate = BlockPoint(sub, geometry.metric)
        self.steps = AdaptiveSteps(
            self.iterate, method.first_step, self.floors, ceiling, 0.5 / context.backoff
        )
        self.iterate.go_to(point)
        self.steps.open(sub.gradient(point))
        self.passes, self._has_run = 0.5, False

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "n_blocks": self.geometry.n_blocks,
            "batch_size": self.sub.design.n_rows,
            "step": self.steps.step_array.tolist(),
        }

    def advance(self, point: Point, epochs: int) -> Point:
        method, count = self.method, self.geometry.n_blocks
        if self._has_run:
            self.iterate.go_to(point)
        for order in block_orders(method.selection, count, epochs, self.rng):
            self.steps.visit_blocks(order, method.inner_steps)
        self.passes, self._has_run = self.passes + epochs * method.inner_steps, True
        return self.sub.at(self.iterate.coefficients)
