"""Accelerated variance-reduced block descent, AVRBCD (Shen et al., 2017).

This is the lazy form. With gamma = a2 / (1 - a1), the point y is ``xi + base``, where
base = gamma z + (1 - gamma) snapshot changes one block at a time, and xi, which
decays by a1 at every step, is brought up to date only when its block is drawn.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg.lines import Lines, index_at, line_dot, seek, span_add, span_dot
from ..losses.rows import Rows, loss_slopes
from ..penalties.penalty import Penalty
from ..penalties.proximal import prox
from ..problem.point import Point, Subproblem
from ..runtime.jit import VISIT_COST, WORK_PER_CALL, Array, kernel, unsigned
from .first_order.blocks import Blocks, full_smoothness, make_blocks
from .first_order.pace import Context, FirstOrder, proximal_point
from .first_order.sampling import RowSampler, empty_batch

#: Decay to this share is as good as to zero.
_FADED = 1e-30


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

    @property
    def restarts(self) -> bool:
        return self.restart == "auto"

    def start(self, sub: Subproblem, point: Point, context: Context) -> "AVRBCDRun":
        return AVRBCDRun(self, sub, point, context)


class _Epoch(NamedTuple):
    """What stays fixed during an epoch."""

    step: float
    gamma: float
    push: float
    #: a1 ** t, up to where it is negligible.
    decay: Array
    gradient: Array
    #: The snapshot's slopes, weighted for one draw of a batch.
    slopes: Array
    weights: Array


class _Iterate(NamedTuple):
    z: Array
    xi: Array
    base: Array
    #: The step at which each block of xi was last brought up to date.
    stamps: Array


class AVRBCDRun:
    def __init__(
        self, method: AVRBCD, sub: Subproblem, point: Point, context: Context
    ) -> None:
        self.method, self.sub, self.rng = method, sub, context.rng
        self.blocks = make_blocks(sub, method.n_blocks or 2)
        self.block_of = np.repeat(
            np.arange(self.blocks.n_blocks), np.diff(self.blocks.columns)
        )
        self.sampler = RowSampler(sub, context.curvature)
        self.caution = context.caution
        self.smoothness = full_smoothness(sub, context.curvature, context.is_bound)
        self.snapshot, self.passes = point, 0.0
        self._restart()

    def _restart(self) -> None:
        self.x, self.z = self.snapshot.coef.copy(), self.snapshot.coef.copy()
        self.epoch = 0
        self.a1, self.a2 = 1 - 1 / self.blocks.n_blocks, 0.5 / self.blocks.n_blocks

    def advance(self, point: Point, epochs: int) -> Point:
        for _ in range(epochs):
            if self.epoch == self.method.restart:
                self._restart()
            self._run_epoch()
        # The snapshot is an average, and so has no zeros.
        return proximal_point(
            self.sub, self.snapshot, 1 / (self.smoothness * self.caution)
        )

    def coefficients(self) -> tuple[float, float, float]:
        """Return a1, a2 B and the step, for the epoch that starts."""
        method, count = self.method, self.blocks.n_blocks
        row_smoothness = self.sampler.smoothness / method.batch_size
        scale = method.step_scale / self.caution
        if not method.momentum:
            return 0.0, 1.0, scale / (2 * row_smoothness + self.smoothness)
        if self.epoch:
            self.a2 = (math.sqrt(self.a2**4 + 4 * self.a2**2) - self.a2**2) / 2
            self.a1 *= 1 - self.a2
        bound = row_smoothness / (count * (1 - self.a1 - self.a2)) + self.smoothness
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
            length = 1 / (self.smoothness * self.caution)
            anchor = anchor - length * gradient
            prox(sub.penalty, anchor, 0, sub.penalty.n_units, length)
            active = np.logical_or.reduceat(
                anchor.any(axis=0), self.blocks.columns[:-1]
            )
            self.x *= active[self.block_of]
            self.z *= active[self.block_of]
        n_steps = math.ceil(sub.design.n_rows * count / method.batch_size)
        n_powers = 1 + (min(n_steps, int(math.log(_FADED, a1))) if a1 else 0)
        weights = self.sampler.weights / method.batch_size
        epoch = _Epoch(
            step,
            gamma,
            reach - gamma,
            np.append(a1 ** np.arange(n_powers), 0.0),
            gradient,
            self.snapshot.terms.slopes * (sub.loss.inverse_weights * weights),
            weights,
        )
        base = gamma * self.z + (1 - gamma) * anchor
        iterate = _Iterate(self.z, self.x - base, base, np.zeros(count, np.int64))
        chosen = int(self.rng.integers(1, n_steps + 1))
        snapshot = self._run_steps(epoch, iterate, active, 0, chosen)
        self.x = self._run_steps(epoch, iterate, active, chosen, n_steps)
        self.snapshot = sub.at(snapshot)
        self.epoch += 1
        self.passes += 1 + active.mean()

    def _run_steps(
        self, epoch: _Epoch, iterate: _Iterate, active: Array, first: int, last: int
    ) -> Array:
        """Take the steps after ``first`` up to ``last``, and return x."""
        sub, size, count = self.sub, self.method.batch_size, self.blocks.n_blocks
        work = (
            size * (2 * VISIT_COST + sub.design.n_values / sub.design.n_rows)
            + sub.design.n_columns / count
        )
        chunk = max(1, int(WORK_PER_CALL / (2 * work * sub.loss.n_outputs)))
        batch, scratch = (
            empty_batch(sub.loss.rows, size),
            np.empty((2, sub.loss.n_outputs, size)),
        )
        for done in range(first, last, chunk):
            order = self.rng.integers(count, size=min(chunk, last - done))
            taken = active[order].nonzero()[0]
            rows = self.sampler.draw(taken.size * size, self.rng).reshape(-1, size)
            _steps(
                sub.design.rows, sub.loss.rows, sub.row_offsets, sub.penalty,
                self.blocks, self.block_of, done + 1 + taken, order[taken], rows, epoch,
                iterate, batch, scratch, np.empty_like(self.z),
            )  # fmt: skip
        ages = np.minimum(last - iterate.stamps, epoch.decay.size - 1)
        return iterate.base + iterate.xi * epoch.decay[ages][self.block_of]


@kernel
def _steps(
    lines: Lines,
    loss: Rows,
    offsets: Array,
    penalty: Penalty,
    blocks: Blocks,
    block_of: Array,
    times: Array,
    order: Array,
    draws: Array,
    epoch: _Epoch,
    iterate: _Iterate,
    batch: Rows,
    scratch: Array,
    target: Array,
) -> None:
    z, xi, base, stamps = iterate
    margins, slopes = scratch[0], scratch[1]
    n_outputs, size, oldest = z.shape[0], draws.shape[1], epoch.decay.size - 1
    for turn in range(order.size):
        now, block = times[turn], order[turn]
        low, high = blocks.columns[block], blocks.columns[block + 1]
        for q in range(size):
            row = draws[turn, q]
            batch.targets[q], batch.weights[q] = loss.targets[row], epoch.weights[row]
            for k in range(n_outputs):
                margins[k, q] = offsets[row] + line_dot(lines, row, base[k])
            start = lines.starts[row]
            while oldest > 1 and start < lines.starts[row + 1]:
                other = block_of[index_at(lines, row, start)]
                stop = seek(lines, row, start, blocks.columns[other + 1])
                decay = epoch.decay[min(now - stamps[other], oldest)]
                for k in range(n_outputs):
                    margins[k, q] += decay * span_dot(lines, row, start, stop, xi[k])
                start = stop
        loss_slopes(batch, size, margins, slopes)
        for k in range(n_outputs):
            for j in range(unsigned(low), unsigned(high)):
                target[k, j] = z[k, j] - epoch.step * epoch.gradient[k, j]
        for q in range(size):
            row = draws[turn, q]
            start = (
                seek(lines, row, lines.starts[row], low) if low else lines.starts[row]
            )
            stop = seek(lines, row, start, high)
            for k in range(n_outputs):
                change = slopes[k, q] - epoch.slopes[k, row]
                span_add(lines, row, start, stop, -epoch.step * change, target[k])
        prox(penalty, target, blocks.units[block], blocks.units[block + 1], epoch.step)
        decay = epoch.decay[min(now - stamps[block], oldest)]
        stamps[block] = now
        for k in range(n_outputs):
            for j in range(unsigned(low), unsigned(high)):
                move = target[k, j] - z[k, j]
                z[k, j] = target[k, j]
                base[k, j] += epoch.gamma * move
                # The tiny term keeps xi from decaying into slow denormal numbers.
                xi[k, j] = decay * xi[k, j] + epoch.push * move + 1e-200
