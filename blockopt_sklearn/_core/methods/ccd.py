"""Proximal cyclic block descent, P-CCD (Cai, Song, Wright and Diakonikolas, 2023).

    for each block b in turn:
        x_b <- prox(x_b - g_b(x) / Lambda_b)

g is the loss's gradient. The ``metric`` Lambda_b is the block's smoothness, or is found
by backtracking. The inner loop is ``kernels/ccd.pyx``.
"""

from dataclasses import dataclass

from ..problem import Point, Subproblem
from .first_order.blocks import block_orders, block_smoothness, make_blocks
from .first_order.state import Context, FirstOrder
from .kernels.blocks import BlockPoint
from .kernels.ccd import visit_blocks


@dataclass(frozen=True)
class CCD(FirstOrder):
    """A proximal step on each block in turn, in a fixed or a backtracking metric."""

    n_blocks: int | None = None
    backtracking: bool = False

    def start(self, sub: Subproblem, point: Point, context: Context) -> "CCDRun":
        return CCDRun(self, sub, context)


class CCDRun:
    def __init__(self, method: CCD, sub: Subproblem, context: Context) -> None:
        self.method, self.sub, self.rng = method, sub, context.rng
        self.blocks = make_blocks(sub, method.n_blocks)
        smoothness = block_smoothness(
            sub, self.blocks, context.curvature, context.is_bound
        )
        self.metric = smoothness * context.backoff
        self.passes = 0.0

    def advance(self, point: Point, epochs: int) -> Point:
        sub, method, coef = self.sub, self.method, point.coef.copy()
        moving = BlockPoint(
            sub, self.blocks, coef, point.raw_prediction, point.terms.loss_gradient
        )
        for order in block_orders("cyclic", self.blocks.n_blocks, epochs, self.rng):
            visit_blocks(moving, order, self.metric, method.backtracking)
        self.passes += epochs * (1 + method.backtracking)
        return sub.at(coef)
