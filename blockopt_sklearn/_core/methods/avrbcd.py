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
``fade`` falls by a1 at every step. The inner loop is ``kernels/avrbcd.pyx``, or on
wide sparse rows ``kernels/avrbcd_lazy.pyx``, which takes the same steps.
"""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..penalties import scores_of, used_columns
from ..problem import Point, Subproblem
from ..runtime import VISIT_COST, WORK_PER_CALL, Array
from .first_order.geometry import Geometry, SplitGeometry
from .first_order.lazy import OVER_WIDTH
from .first_order.method import Context, FirstOrder, Run
from .kernels.avrbcd import Steps
from .kernels.avrbcd_lazy import LazySteps

#: An epoch ends early once its work on whole blocks has cost this many passes.
_MOST_PASSES = 30
#: In a dense metric noise alone limits progress. So a batch has this many times
#: the rows' smoothness over the gradient's, within the second share of the rows.
_QUIET, _OF_ROWS = 15, 0.2
#: There the point settles within this many visits to each block. On wide data, where
#: batches are large too, a new snapshot is due after the second number.
_SETTLED, _SETTLED_WIDE = 8, 16
#: In an iterated metric a step costs more than a new snapshot does.
_SETTLED_ITERATED = 2
#: The coefficients at zero get a block of their own from this share of all on.
_FEWEST_IDLE = 0.05
#: Those whose gradient is above this share of their penalty stay out of it.
_IDLE_SCORE = 0.98
#: Lazy steps are by default this many times the proven ones; longer ones fail rounds.
_BOLDER = 2.0
#: Their epochs are then this share of the paper's, as a snapshot costs less than they.
_LAZY_EPOCH = 0.5
#: The exponential of this is still far from overflow.
_LARGEST_RATE = 100.0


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
    #: m, the steps of an epoch.
    epoch_length: int | None = None

    epoch_cost: ClassVar[float] = 25.0
    dense_epochs = 1
    draws_rows = True

    @property
    def restarts(self) -> bool:
        return self.restart == "auto"

    @property
    def lazy_rows(self) -> float:
        return self.batch_size * (self.n_blocks or 1)

    def start(self, sub: Subproblem, point: Point, context: Context) -> Run:
        return AVRBCDRun(self, sub, point, context)

    def resume(self, run: Any, point: Point) -> Run | None:
        if run.is_split:
            return None  # the support may have changed
        if self.restarts:
            run.restart(point)
        return run

    def splits(self, sub: Subproblem, context: Context) -> bool:
        """Tell whether idle groups get a block, which the active set can then skip."""
        if context.dense or context.kinds or context.as_printed:
            return False
        return self.n_blocks is None and self.active_set and sub.penalty.sparsifies

    def geometry(self, sub: Subproblem, point: Point, context: Context) -> Geometry:
        if self.splits(sub, context):
            penalty = sub.penalty
            idle = ~penalty.groups_with(used_columns(point.coef))
            idle &= scores_of(penalty, sub.gradient(point)) < _IDLE_SCORE
            idle &= penalty.group_weights > 0
            if _FEWEST_IDLE <= idle.mean() < 1:
                idle = penalty.mask_of(idle, 1)[0]
                return SplitGeometry(sub, context.curvature, context.is_bound, idle)
        # A lazy step costs its rows whatever its block, so more blocks only lose.
        return context.geometry(sub, self.n_blocks or (1 if context.kinds else 2))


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
    #: For lazy steps: the predictions at y, but for the parts of z and xi.
    anchored: Array | None


class AVRBCDRun:
    def __init__(
        self, method: AVRBCD, sub: Subproblem, point: Point, context: Context
    ) -> None:
        self.method, self.sub, self.rng = method, sub, context.rng
        self.geometry = geometry = method.geometry(sub, point, context)
        self.sampler, self.backoff = geometry.sampler, context.backoff
        if context.kinds and context.preconditioned:
            self.backoff /= _BOLDER
        self._as_printed = context.as_printed
        self.is_split = method.splits(sub, context)
        design, count = sub.design, geometry.n_blocks
        #: The paper's L_B, and a bound on the whole gradient's smoothness.
        self.block_smoothness, self.smoothness = _smoothness(geometry)
        row_cost = (VISIT_COST + design.pass_cost / design.n_rows) * len(point.coef)
        self.batch_size = method.batch_size
        if context.preconditioned and not context.kinds:
            self.batch_size = self._enlarged(row_cost)
        size, self.passes, self.step = self.batch_size, 0.0, math.nan
        self.n_steps = method.epoch_length or math.ceil(count * self._visits(context))
        self._factors = sub.loss.inverse_weights * self.sampler.weights / size
        given = sub, geometry.metric, self.sampler.weights, size
        self._plain = cache(partial(Steps, *given))
        self._lazy = LazySteps(*given, *context.kinds) if context.kinds else None
        self._most_ridge = float(context.kinds.ridges.max()) if context.kinds else 0.0
        self._row_work = 3 * size * row_cost
        self.restart(point)

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "n_blocks": self.geometry.n_blocks,
            "batch_size": self.batch_size,
            "step": float(self.step),
            "epoch_length": self.n_steps,
        }

    def _visits(self, context: Context) -> float:
        """Return an epoch's visits to each block."""
        design, size = self.sub.design, self.batch_size
        visits = design.n_rows / size
        if context.as_printed:
            return visits
        if context.kinds:
            return visits * (_LAZY_EPOCH if context.preconditioned else 1)
        visits = min(visits, _MOST_PASSES * design.pass_cost / design.n_columns)
        if self.geometry.is_dense:
            return min(
                visits, _SETTLED_ITERATED if self.geometry.is_iterated else _SETTLED
            )
        return min(visits, _SETTLED_WIDE) if size > self.method.batch_size else visits

    def _enlarged(self, row_cost: float) -> int:
        """Return a batch whose rows cost about as much as the step on a block."""
        geometry, least = self.geometry, self.method.batch_size
        size = geometry.step_cost / geometry.n_blocks / (3 * row_cost)
        if geometry.is_dense:
            size = max(size, _QUIET * self.sampler.smoothness / self.block_smoothness)
        return max(least, math.ceil(min(size, _OF_ROWS * self.sub.design.n_rows)))

    def restart(self, point: Point) -> None:
        self.snapshot, self.x, self.z = point, point.coef.copy(), point.coef.copy()
        self.epoch = 0
        self.a1, self.a2 = 1 - 1 / self.geometry.n_blocks, 0.5 / self.geometry.n_blocks

    def advance(self, point: Point, epochs: int) -> Point:
        for _ in range(epochs):
            if self.epoch == self.method.restart:
                self.restart(self.snapshot)
            self._run_epoch()
        if self.sub.penalty.smooth and self._lazy:
            return self.snapshot
        # The snapshot is an average, and so has no zeros.
        length = 1 / (self.smoothness * self.backoff)
        return self.geometry.proximal_point(self.snapshot, length)

    def coefficients(self) -> tuple[float, float, float]:
        """Return a1, a2 B and the step, for the epoch that starts."""
        method, count = self.method, self.geometry.n_blocks
        row_smoothness = self.sampler.smoothness / self.batch_size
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
        sub, method, count = self.sub, self.method, self.geometry.n_blocks
        gradient, anchor = sub.gradient(self.snapshot), self.snapshot.coef
        a1, reach, self.step = self.coefficients()
        gamma = self.a2 / (1 - a1) if method.momentum else 1.0
        if not method.momentum:
            self.x, self.z = anchor.copy(), anchor.copy()
        active, metric = np.ones(count, bool), self.geometry.metric
        if method.active_set and sub.penalty.sparsifies:
            length = 1 / (self.smoothness * self.backoff)
            anchor = metric.proximal_step(anchor, gradient, length)
            if not (active := metric.used_blocks(anchor)).all():
                self.x, self.z = (
                    metric.zeroed(each, ~active) for each in (self.x, self.z)
                )
        loss_gradient = self.snapshot.terms.loss_gradient * self._factors
        steps, anchored = self._kernel(a1), None
        if steps is self._lazy:
            anchored = (1 - gamma) * self._prediction(anchor) + gamma * sub.row_offsets
        epoch = Epoch(
            self.step, gamma, reach - gamma, a1, gradient, loss_gradient, active,
            anchored,
        )  # fmt: skip
        base = gamma * self.z + (1 - gamma) * anchor
        # With one block, x is a mean of z and the snapshot, and has no memory.
        xi = self.x - base if a1 else np.zeros(base.shape)
        steps.begin_epoch(epoch, self.z, base, xi)
        chosen = int(self.rng.integers(1, self.n_steps + 1))
        self._run_steps(steps, active, chosen)
        snapshot = base + steps.fade * xi if a1 else base.copy()
        self._run_steps(steps, active, self.n_steps - chosen)
        self.x = base + steps.fade * xi if a1 else base
        self.snapshot = sub.at(snapshot)
        self.epoch += 1
        self.passes += (
            1 + self.n_steps * active.mean() * self.batch_size / sub.design.n_rows
        )

    def _prediction(self, coef: Array) -> Array:
        if coef is self.snapshot.coef:
            return self.snapshot.raw_prediction
        return self.sub.design.dot(coef) + self.sub.row_offsets

    def _kernel(self, a1: float) -> Steps | LazySteps:
        """Lazy sums of xi would cancel if the ridge shrank z faster than xi fades.

        Under so strong a ridge a shorter step loses nothing, unless it must be exact.
        """
        if not (self._lazy and a1 and self._most_ridge):
            return self._lazy or self._plain()
        rate = min(-self.geometry.n_blocks * math.log(a1) / 2, _LARGEST_RATE)
        longest = math.expm1(rate) / self._most_ridge
        if self.step > longest and self._as_printed:
            return self._plain()
        self.step = min(self.step, longest)
        return self._lazy

    def _run_steps(self, steps: Steps | LazySteps, active: Array, n_steps: int) -> None:
        width, size = self.geometry.step_cost, self.batch_size
        if steps is self._lazy:  # each call also brings every column up to date
            chunk = max(WORK_PER_CALL, OVER_WIDTH * width) / self._row_work
        else:
            chunk = WORK_PER_CALL / (self._row_work + width / active.size)
        for done in range(0, n_steps, chunk := max(1, int(chunk))):
            order = self.rng.integers(active.size, size=min(chunk, n_steps - done))
            n_rows = int(np.count_nonzero(active[order])) * size
            steps.run(order, self.sampler.draw(n_rows, self.rng))


def _smoothness(geometry: Geometry) -> tuple[float, float]:
    if geometry.n_blocks == 1 and not geometry.is_dense:
        return geometry.smoothness, geometry.smoothness
    bounds = geometry.block_smoothness
    is_sum = geometry.n_blocks == 2 and not geometry.is_dense
    return float(bounds.max()), float(bounds.sum()) if is_sum else geometry.smoothness
