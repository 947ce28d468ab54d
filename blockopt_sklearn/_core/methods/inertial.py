"""Proximal inertial gradient descent, PIGD (Sun, Qiao and Li).

    for each of the m blocks b, in the order of ``selection``:
        x_b <- prox(x_b - gamma_b g_b(x) + beta (x_b - previous x_b))

g is the loss's gradient, beta the ``momentum``, and gamma_b = 2 (1 - beta) c / L_b for
the ``step_fraction`` c and the block's smoothness L_b. In random order, beta / sqrt(m)
and the whole gradient's L take their places in gamma. See ``kernels/inertial.pyx``.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem import Point, Subproblem
from .first_order.geometry import block_orders
from .first_order.method import Context, FirstOrder
from .kernels.blocks import BlockPoint
from .kernels.inertial import visit_blocks

#: The blocks on implicitly centred columns, where each step moves every prediction.
_CENTRED_BLOCKS = 4


@dataclass(frozen=True)
class Inertial(FirstOrder):
    """x <- prox(x - step * gradient + momentum * (x - previous x)), block by block."""

    n_blocks: int | None = None
    selection: str = "cyclic"
    momentum: float = 0.5
    #: If set, the momentum of iteration k = 1, 2, ... is 1 / (k + 1) ** decay.
    decay: float | None = None
    step_fraction: float = 0.9
    single_groups = True
    dense_epochs, iterated_epochs = 4, 2

    @property
    def asked_blocks(self) -> int | None:
        return 1 if self.selection == "full" else self.n_blocks

    def start(self, sub: Subproblem, point: Point, context: Context) -> "InertialRun":
        return InertialRun(self, sub, point, context)


class InertialRun:
    def __init__(
        self, method: Inertial, sub: Subproblem, point: Point, context: Context
    ) -> None:
        self.method, self.sub, self.rng = method, sub, context.rng
        count = None if sub.design.centres is None else _CENTRED_BLOCKS
        self.geometry = geometry = context.geometry(sub, method.asked_blocks or count)
        self.stochastic = method.selection == "random"
        if self.stochastic:
            smoothness = np.full(geometry.n_blocks, geometry.smoothness)
        else:
            smoothness = geometry.block_smoothness
        #: The steps at zero momentum.
        self.steps = 2.0 * method.step_fraction / (smoothness * context.backoff)
        self._last_steps = self.steps
        self.iterate = BlockPoint(sub, geometry.metric)
        self.visits, self.last_block, self.passes = 0, -1, 0.0

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "n_blocks": self.geometry.n_blocks,
            "batch_size": self.sub.design.n_rows,
            "step": self._last_steps.tolist(),
        }

    def advance(self, point: Point, epochs: int) -> Point:
        sub, method, count = self.sub, self.method, self.geometry.n_blocks
        self.iterate.go_to(point)
        for order in block_orders(method.selection, count, epochs, self.rng):
            momenta = np.full(order.size, float(method.momentum))
            if method.decay is not None:
                visits = self.visits + np.arange(order.size)
                momenta = (
                    (visits if self.stochastic else visits // count) + 2.0
                ) ** -method.decay
            shares = momenta / (math.sqrt(count) if self.stochastic else 1)
            steps = self.steps[order] * (1 - shares)
            if self.stochastic:
                # The last global iterate differs from this one in one block only.
                momenta *= order == np.concatenate(([self.last_block], order[:-1]))
            visit_blocks(self.iterate, order, steps, momenta)
            self.visits, self.last_block = self.visits + order.size, order[-1]
            self._last_steps = self.steps * (1 - shares[-1])
        self.passes += epochs
        return sub.at(self.iterate.coefficients)
