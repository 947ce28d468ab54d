"""Proximal cyclic block coordinate descent, P-CCD (Cai et al., 2023)."""

from dataclasses import dataclass

import numpy as np

from ..linalg.lines import Lines
from ..penalties.penalty import Penalty
from ..penalties.proximal import prox
from ..problem.point import Point, Subproblem
from ..runtime.jit import Array, kernel
from .first_order.blocks import (
    Blocks,
    Margins,
    block_gradient,
    block_orders,
    block_smoothness,
    make_blocks,
    make_margins,
    move_block,
)
from .first_order.pace import Context, FirstOrder

#: A metric is eased by the second factor where the curvature was below the first share
#: of it. Easing faster costs rejected steps.
_SLACK, _EASE = 0.7, 0.8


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
        self.metric = smoothness * context.caution
        self.passes = 0.0

    def advance(self, point: Point, epochs: int) -> Point:
        sub, method = self.sub, self.method
        coef, scratch = point.coef.copy(), np.empty((4, *point.coef.shape))
        margins = make_margins(sub, point.margins, point.terms.slopes)
        for order in block_orders("cyclic", self.blocks.n_blocks, epochs, self.rng):
            _visit_blocks(
                sub.design.columns, sub.penalty, self.blocks, order,
                method.backtracking, self.metric, coef, margins, scratch,
            )  # fmt: skip
        self.passes += epochs * (1 + method.backtracking)
        return sub.at(coef)


@kernel
def _visit_blocks(
    columns: Lines,
    penalty: Penalty,
    blocks: Blocks,
    order: Array,
    backtracking: bool,
    metric: Array,
    coef: Array,
    margins: Margins,
    scratch: Array,
) -> None:
    gradient, target, origin = scratch[0], scratch[1], scratch[2]
    new_gradient = scratch[3]
    for block in order:
        low, high = blocks.columns[block], blocks.columns[block + 1]
        block_gradient(columns, low, high, margins.slopes, gradient)
        for k in range(coef.shape[0]):
            for j in range(low, high):
                origin[k, j] = coef[k, j]
        for attempt in range(60):
            step = 1.0 / metric[block]
            for k in range(coef.shape[0]):
                for j in range(low, high):
                    target[k, j] = origin[k, j] - step * gradient[k, j]
            prox(penalty, target, blocks.units[block], blocks.units[block + 1], step)
            if not (
                move_block(columns, low, high, target, coef, margins) and backtracking
            ):
                break
            # For a convex loss, a secant curvature within the metric implies descent.
            block_gradient(columns, low, high, margins.slopes, new_gradient)
            bend = distance = size = 0.0
            for k in range(coef.shape[0]):
                for j in range(low, high):
                    move = coef[k, j] - origin[k, j]
                    bend += (new_gradient[k, j] - gradient[k, j]) * move
                    distance += move * move
                    size += origin[k, j] * origin[k, j]
            if distance <= 1e-24 * size:
                break
            if bend <= metric[block] * distance * (1.0 + 1e-6):
                if attempt == 0 and bend < _SLACK * metric[block] * distance:
                    metric[block] *= _EASE
                break
            metric[block] *= 2.0
