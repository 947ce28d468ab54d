"""Accelerated variance-reduced block descent (Shen, Qian, Zhang and Zhou, 2017).

An epoch takes the gradient mu at a snapshot s, and then makes m steps. Each draws a
batch of rows, and one block j of the B:

    y   = a1 x + a2 z + a3 s
    z_j <- prox(z_j - eta (mu + grad(y) - grad(s))_j)        grad is on the batch
    x   <- y + a2 B (the change of z)

The next snapshot is x at a random step. Then a2 <- (sqrt(a2^4 + 4 a2^2) - a2^2) / 2 and
a1 <- a1 (1 - a2), with a3 = 1 - a1 - a2 and eta = 1 / (a2 (L_Q / a3 + B L_B)).

This is the lazy form. With gamma = a2 / (1 - a1), y is ``base + fade * xi``, where
base = gamma z + (1 - gamma) s and xi change one block at a time, and the number
``fade`` falls by a1 at every step. The inner loop is ``kernels/avrbcd.pyx``.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..linalg import Design
from ..penalties import prox, scores_of, used_columns
from ..problem import Point, Subproblem
from ..runtime import VISIT_COST, WORK_PER_CALL, Array
from .first_order.blocks import Blocks, block_smoothness, full_smoothness, make_blocks
from .first_order.sampling import RowSampler
from .first_order.state import Context, FirstOrder, Run, proximal_point
from .kernels.avrbcd import Steps

#: An epoch ends early once its work on whole blocks has cost this many passes.
_MOST_PASSES = 30
#: The coefficients at zero get a block of their own from this share of all on.
_FEWEST_IDLE = 0.05
#: Those whose gradient is above this share of their penalty stay out of it.
_IDLE_SCORE = 0.98
#: On a new working set every group has a large gradient, for this many epochs.
_SETTLING = 2


@dataclass(frozen=True)
class AVRBCD(FirstOrder):
    """SVRG's estimate and Katyusha's two momenta, one random block at a time."""

    n_blocks: int | None = None
    batch_size: int = 8
    momentum: bool = True
    active_set: bool = True
    #: Epochs between restarts; "auto" restarts when the error has fallen tenfold.
    restart: int | str | None = "auto"
    step_scale: float = 1.0

    epoch_cost: ClassVar[float] = 25.0
    draws_rows = True

    @property
    def restarts(self) -> bool:
        return self.restart == "auto"

    def start(self, sub: Subproblem, point: Point, context: Context) -> Run:
        if self.n_blocks is None and self.active_set and sub.penalty.sparsifies:
            return _Partitioned(self, sub, point, context)
        return AVRBCDRun(
            self, sub, point, context, make_blocks(sub, self.n_blocks or 2)
        )

    def resume(self, run: Any, point: Point) -> Run | None:
        if isinstance(run, _Partitioned):
            return None  # the support may have changed
        if self.restarts:
            run.restart(point)
        return run


def _idle_groups(sub: Subproblem, point: Point) -> Array | None:
    """Mask the groups that are at zero and would stay, if they are worth a block."""
    penalty = sub.penalty
    idle = ~penalty.groups_with(used_columns(point.coef)) & (penalty.group_weights > 0)
    idle &= scores_of(penalty, sub.gradient(point)) < _IDLE_SCORE
    return idle if _FEWEST_IDLE <= idle.mean() < 1 else None


class _Partitioned:
    """A run whose first block is the idle groups, which the active set can skip."""

    def __init__(
        self, method: AVRBCD, sub: Subproblem, point: Point, context: Context
    ) -> None:
        self.method, self.sub, self.context, self.passes = method, sub, context, 0.0
        self.order: Array | None = None
        #: The epochs before a second look, if no group is idle at first.
        self.wait = _SETTLING
        if not self._arrange(point):
            self.inner = AVRBCDRun(method, sub, point, context, make_blocks(sub, 2))

    def _arrange(self, point: Point) -> bool:
        sub, design = self.sub, self.sub.design
        if (idle := _idle_groups(sub, point)) is None:
            return False
        groups = np.argsort(~idle, kind="stable")
        edges = np.array([0, idle.sum(), idle.size])
        self.order, self.wait = sub.penalty.columns_of(groups), 0
        features = self.order[: design.n_features]
        penalty = sub.penalty.restrict(groups)
        shift, scale = (part[features] for part in design.transform)
        moved = Design(design.source.take(features), design.intercept, shift, scale)
        inner = Subproblem(moved, sub.loss, penalty, sub.offset)
        start = _reordered(point, self.order)
        blocks = Blocks(edges, penalty.group_starts[edges])
        self.inner = AVRBCDRun(self.method, inner, start, self.context, blocks)
        return True

    def advance(self, point: Point, epochs: int) -> Point:
        while epochs:
            count, passes = min(epochs, self.wait or epochs), self.inner.passes
            point, epochs = self.inner.advance(point, count), epochs - count
            self.passes += self.inner.passes - passes
            if self.order is not None:
                return _reordered(point, self.order.argsort())
            if self.wait:
                self.wait -= count
                if not self.wait and point.objective < math.inf:
                    self._arrange(point)
        return point


def _reordered(point: Point, order: Array) -> Point:
    gradient = None if point.gradient is None else point.gradient.take(order, axis=1)
    return replace(point, coef=point.coef.take(order, axis=1), gradient=gradient)


class Epoch(NamedTuple):
    """What stays fixed during an epoch."""

    step: float
    #: A move of z moves ``base`` by ``gamma`` times as much, and y by ``push`` more.
    gamma: float
    push: float
    a1: float
    #: The snapshot's gradient, and each row's part of it, weighted for one draw.
    gradient: Array
    loss_gradient: Array
    #: Masks the blocks that are not skipped.
    active: Array


class AVRBCDRun:
    def __init__(
        self,
        method: AVRBCD,
        sub: Subproblem,
        point: Point,
        context: Context,
        blocks: Blocks,
    ) -> None:
        self.method, self.sub, self.rng, self.blocks = method, sub, context.rng, blocks
        self.widths, self.backoff = np.diff(blocks.columns), context.backoff
        self.sampler = RowSampler(sub, context.curvature)
        bounds = block_smoothness(sub, blocks, context.curvature, context.is_bound)
        #: The paper's L_B, and a bound on the whole gradient's smoothness.
        self.block_smoothness = float(bounds.max())
        self.smoothness = float(bounds.sum())
        if blocks.n_blocks > 2:
            self.smoothness = full_smoothness(sub, context.curvature, context.is_bound)
        design = sub.design
        visits = min(
            design.n_rows / method.batch_size,
            _MOST_PASSES * design.pass_cost / design.n_columns,
        )
        self.n_steps, self.passes = math.ceil(visits * blocks.n_blocks), 0.0
        weights = self.sampler.weights / method.batch_size
        self._factors = sub.loss.inverse_weights * weights
        self.steps = Steps(sub, blocks, weights, method.batch_size)
        work = method.batch_size * (2 * VISIT_COST + design.n_values / design.n_rows)
        work += design.n_columns / blocks.n_blocks
        self._chunk = max(1, int(WORK_PER_CALL / (2 * work * len(point.coef))))
        self.restart(point)

    def restart(self, point: Point) -> None:
        self.snapshot, self.x, self.z = point, point.coef.copy(), point.coef.copy()
        self.epoch = 0
        self.a1, self.a2 = 1 - 1 / self.blocks.n_blocks, 0.5 / self.blocks.n_blocks

    def advance(self, point: Point, epochs: int) -> Point:
        for _ in range(epochs):
            if self.epoch == self.method.restart:
                self.restart(self.snapshot)
            self._run_epoch()
        # The snapshot is an average, and so has no zeros.
        return proximal_point(
            self.sub, self.snapshot, 1 / (self.smoothness * self.backoff)
        )

    def coefficients(self) -> tuple[float, float, float]:
        """Return a1, a2 B and the step, for the epoch that starts."""
        method, count = self.method, self.blocks.n_blocks
        row_smoothness = self.sampler.smoothness / method.batch_size
        scale = method.step_scale / self.backoff
        if not method.momentum:
            return 0.0, 1.0, scale / (2 * row_smoothness + self.block_smoothness)
        if self.epoch:
            self.a2 = (math.sqrt(self.a2**4 + 4 * self.a2**2) - self.a2**2) / 2
            self.a1 *= 1 - self.a2
        bound = (
            row_smoothness / (count * (1 - self.a1 - self.a2)) + self.block_smoothness
        )
        return self.a1, self.a2 * count, scale / (bound * self.a2 * count)

    def _run_epoch(self) -> None:
        sub, method, count = self.sub, self.method, self.blocks.n_blocks
        gradient, anchor = sub.gradient(self.snapshot), self.snapshot.coef
        a1, reach, step = self.coefficients()
        gamma = self.a2 / (1 - a1) if method.momentum else 1.0
        if not method.momentum:
            self.x, self.z = anchor.copy(), anchor.copy()
        active = np.ones(count, bool)
        if method.active_set and sub.penalty.sparsifies:
            length = 1 / (self.smoothness * self.backoff)
            anchor = anchor - length * gradient
            prox(sub.penalty, anchor, length)
            used = used_columns(anchor)
            active = np.logical_or.reduceat(used, self.blocks.columns[:-1])
            if not active.all():
                kept = np.repeat(active, self.widths)
                self.x, self.z = self.x * kept, self.z * kept
        loss_gradient = self.snapshot.terms.loss_gradient * self._factors
        epoch = Epoch(step, gamma, reach - gamma, a1, gradient, loss_gradient, active)
        base = gamma * self.z + (1 - gamma) * anchor
        xi = self.x - base
        self.steps.begin_epoch(epoch, self.z, base, xi)
        chosen = int(self.rng.integers(1, self.n_steps + 1))
        self._run_steps(active, chosen)
        snapshot = base + self.steps.fade * xi
        self._run_steps(active, self.n_steps - chosen)
        self.x = base + self.steps.fade * xi
        self.snapshot = sub.at(snapshot)
        self.epoch += 1
        drawn = self.n_steps * method.batch_size / sub.design.n_rows
        self.passes += 1 + drawn * (self.widths @ active) / self.widths.sum() / count

    def _run_steps(self, active: Array, n_steps: int) -> None:
        size, chunk = self.method.batch_size, self._chunk
        for done in range(0, n_steps, chunk):
            order = self.rng.integers(active.size, size=min(chunk, n_steps - done))
            n_rows = int(np.count_nonzero(active[order])) * size
            self.steps.run(order, self.sampler.draw(n_rows, self.rng))
