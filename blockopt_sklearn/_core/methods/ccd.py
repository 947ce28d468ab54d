"""Proximal cyclic block descent, P-CCD (Cai, Song, Wright and Diakonikolas, 2023).

    for each block b in turn:
        x_b <- prox(x_b - g_b(x) / Lambda_b)

g is the loss's gradient. The ``metric`` Lambda_b is the block's smoothness, or is found
by backtracking. The inner loop is ``kernels/ccd.pyx``.
"""

from dataclasses import dataclass
from typing import Any

from ..problem import Point, Subproblem
from .first_order.geometry import block_orders
from .first_order.method import Context, FirstOrder
from .kernels.blocks import BlockPoint
from .kernels.ccd import visit_blocks


@dataclass(frozen=True)
class CCD(FirstOrder):
    """A proximal step on each block in turn, in a fixed or a backtracking metric."""

    n_blocks: int | None = None
    backtracking: bool = False

    @property
    def takes_metric(self) -> bool:
        return False  # it has its own

    def start(self, sub: Subproblem, point: Point, context: Context) -> "CCDRun":
        return CCDRun(self, sub, context)


class CCDRun:
    def __init__(self, method: CCD, sub: Subproblem, context: Context) -> None:
        self.method, self.sub, self.rng = method, sub, context.rng
        self.geometry = geometry = context.geometry(sub, method.n_blocks)
        self.iterate = BlockPoint(sub, geometry.metric)
        self.metric, self.passes = geometry.block_smoothness * context.backoff, 0.0

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "n_blocks": self.geometry.n_blocks,
            "batch_size": self.sub.design.n_rows,
            "step": (1 / self.metric).tolist(),
        }

    def advance(self, point: Point, epochs: int) -> Point:
        self.iterate.go_to(point)
        for order in block_orders("cyclic", self.metric.size, epochs, self.rng):
            visit_blocks(self.iterate, order, self.metric, self.method.backtracking)
        self.passes += epochs * (1 + self.method.backtracking)
        return self.sub.at(self.iterate.coefficients)
