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

import numpy as np

from ..penalties import prox
from ..problem import Point, Subproblem
from .first_order.blocks import block_orders, block_smoothness, make_blocks
from .first_order.state import Context, FirstOrder
from .kernels.adaptive import AdaptiveSteps
from .kernels.blocks import BlockPoint

#: By default there is a block for so many columns, up to the paper's five. Each block
#: costs an evaluation of the loss, and its moves shorten the others' steps.
_COLUMNS_PER_BLOCK, _MOST_BLOCKS = 2000, 5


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
        self.blocks = make_blocks(sub, method.n_blocks or count)
        count = self.blocks.n_blocks
        self.floors = np.zeros(count)
        if method.step_floor:
            smoothness = block_smoothness(
                sub, self.blocks, context.curvature, context.is_bound
            )
            self.floors = 1.0 / (smoothness * context.backoff)
        gradient = sub.gradient(point)
        self.steps = AdaptiveSteps(
            point.coef, gradient, method.first_step, self.floors, 0.5 / context.backoff
        )
        # The opening step gives every block two points to compare.
        self.coef = point.coef - method.first_step * gradient
        prox(sub.penalty, self.coef, method.first_step)
        self.point = sub.at(self.coef.copy())
        self.passes = 1.0

    def advance(self, point: Point, epochs: int) -> Point:
        sub, method, last = self.sub, self.method, self.point
        moving = BlockPoint(
            sub, self.blocks, self.coef, last.raw_prediction, last.terms.loss_gradient
        )
        for order in block_orders(
            method.selection, self.blocks.n_blocks, epochs, self.rng
        ):
            self.steps.visit_blocks(moving, order, method.inner_steps)
        self.passes += epochs * method.inner_steps
        self.point = sub.at(self.coef.copy())
        return self.point
