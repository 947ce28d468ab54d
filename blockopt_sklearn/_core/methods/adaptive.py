"""Adaptive block proximal gradient, A-BCPG-n (Wang and Yin, 2023)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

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


class _Memory(NamedTuple):
    step: Array
    ratio: Array
    floor: Array
    coef: Array
    gradient: Array


class AdaptiveRun:
    def __init__(
        self, method: Adaptive, sub: Subproblem, point: Point, context: Context
    ) -> None:
        self.method, self.sub, self.rng = method, sub, context.rng
        count = min(1 + sub.design.n_columns // _COLUMNS_PER_BLOCK, _MOST_BLOCKS)
        self.blocks = make_blocks(sub, method.n_blocks or count)
        count = self.blocks.n_blocks
        floor = np.zeros(count)
        if method.step_floor:
            smoothness = block_smoothness(
                sub, self.blocks, context.curvature, context.is_bound
            )
            floor = 1.0 / (smoothness * context.caution)
        gradient = sub.gradient(point)
        steps, ratios = np.full(count, method.first_step), np.full(count, np.inf)
        self.memory = _Memory(steps, ratios, floor, point.coef.copy(), gradient.copy())
        # The opening step gives every block two points to compare.
        self.coef = point.coef - method.first_step * gradient
        prox(sub.penalty, self.coef, 0, sub.penalty.n_units, float(method.first_step))
        self.point = sub.at(self.coef.copy())
        self.passes, self.share = 1.0, 0.5 / context.caution

    def advance(self, point: Point, epochs: int) -> Point:
        sub, method = self.sub, self.method
        margins = make_margins(sub, self.point.margins, self.point.terms.slopes)
        scratch = np.empty((2, *self.coef.shape))
        for order in block_orders(
            method.selection, self.blocks.n_blocks, epochs, self.rng
        ):
            _visit_blocks(
                sub.design.columns, sub.penalty, self.blocks, order, method.inner_steps,
                self.share, self.memory, self.coef, margins, scratch,
            )  # fmt: skip
        self.passes += epochs * method.inner_steps
        self.point = sub.at(self.coef.copy())
        return self.point


@kernel
def _visit_blocks(
    columns: Lines,
    penalty: Penalty,
    blocks: Blocks,
    order: Array,
    inner_steps: int,
    share: float,
    memory: _Memory,
    coef: Array,
    margins: Margins,
    scratch: Array,
) -> None:
    gradient, target = scratch[0], scratch[1]
    for block in order:
        low, high = blocks.columns[block], blocks.columns[block + 1]
        moved = True
        for _ in range(inner_steps):
            if moved:
                block_gradient(columns, low, high, margins.slopes, gradient)
            distance = change = size = pull = 0.0
            for k in range(coef.shape[0]):
                for j in range(low, high):
                    distance += (coef[k, j] - memory.coef[k, j]) ** 2
                    change += (gradient[k, j] - memory.gradient[k, j]) ** 2
                    size += coef[k, j] ** 2
                    pull += gradient[k, j] ** 2
                    memory.coef[k, j] = coef[k, j]
                    memory.gradient[k, j] = gradient[k, j]
            # A block at rest says nothing of the curvature, and keeps its step.
            step = last = memory.step[block]
            rounding = 1e-28 * size
            if distance > rounding and change > 0.0:
                step = min(
                    last * math.sqrt(1.0 + memory.ratio[block]),
                    share * math.sqrt(distance / change),
                )
            elif 0.0 < (distance or last * last * pull) <= rounding:
                step = last * math.sqrt(2.0)  # it has collapsed, and must recover
            step = max(step, memory.floor[block])
            if step != last:
                memory.step[block], memory.ratio[block] = step, step / last
            elif distance > 0.0:
                memory.ratio[block] = 1.0
            for k in range(coef.shape[0]):
                for j in range(low, high):
                    target[k, j] = coef[k, j] - step * gradient[k, j]
            prox(penalty, target, blocks.units[block], blocks.units[block + 1], step)
            moved = move_block(columns, low, high, target, coef, margins)
