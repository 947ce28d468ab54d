"""Variance-reduced cyclic block descent: VR-CCD, VRO-CCD, SCCD (Cai et al., 2023)."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ..linalg.lines import Lines, line_dot, seek, span_add, span_dot
from ..losses.rows import Rows, copy_target, loss_slopes
from ..penalties.penalty import Penalty
from ..penalties.proximal import prox
from ..problem.point import Point, Subproblem
from ..runtime.jit import VISIT_COST, WORK_PER_CALL, Array, kernel, signed, unsigned
from .first_order.blocks import Blocks, full_smoothness, make_blocks
from .first_order.pace import Context, FirstOrder
from .first_order.sampling import RowSampler, empty_batch

#: Cyclic blocks stay stable with this share of the whole gradient's smoothness.
_CYCLIC = 0.6
#: What a cycle costs besides its coefficients, in those.
_CYCLE_COST = 100
#: The factor on the fastest small batch, for the noise that builds up over cycles.
_ROOMY = 3.0


@dataclass(frozen=True)
class VRCCD(FirstOrder):
    """P-CCD on the PAGE estimate of each block's gradient."""

    n_blocks: int | None = None
    batch_per_block: bool = False
    #: b, b' and p. The defaults are every row, see ``_small_batch``, and b' / (b + b').
    batch_size: int | None = None
    small_batch_size: int | None = None
    probability: float | None = None
    step_scale: float = 1.0

    epoch_cost: ClassVar[float] = 12.0
    draws_rows = True

    def start(self, sub: Subproblem, point: Point, context: Context) -> "VRCCDRun":
        return VRCCDRun(self, sub, point, context)


class _Draws(NamedTuple):
    """For each batch in turn: whether it is a large one, and where its rows start."""

    large: Array
    starts: Array
    rows: Array
    #: The rows' weights in a batch of one: for small batches, and for large ones.
    weights: Array


class _Batch(NamedTuple):
    """Work space. ``margins`` and ``slopes`` hold this cycle, then the last."""

    loss: Rows
    rows: Array
    spans: Array
    margins: Array
    slopes: Array


class VRCCDRun:
    def __init__(
        self, method: VRCCD, sub: Subproblem, point: Point, context: Context
    ) -> None:
        self.method, self.sub, self.rng = method, sub, context.rng
        n_rows = sub.design.n_rows
        self.blocks = make_blocks(sub, method.n_blocks or 2)
        self.sampler = RowSampler(sub, context.curvature)
        self.large = min(method.batch_size or n_rows, n_rows)
        smoothness = full_smoothness(sub, context.curvature, context.is_bound)
        self.small = min(
            method.small_batch_size or self._small_batch(smoothness), n_rows
        )
        self.probability = method.probability or self.small / (self.large + self.small)
        # The noise of the estimate builds up over the 1 / p cycles between refreshes.
        noise = 0.0 if self.large == n_rows else 1.0 / self.large
        if self.probability < 1:
            noise += (
                max(1.0, math.sqrt(1 / (self.probability * self.large))) / self.small
            )
        bound = _CYCLIC * smoothness + noise * self.sampler.smoothness
        self.step = method.step_scale / (bound * context.caution)
        self.previous = point.coef.copy()
        self.estimate = sub.gradient(point).copy()
        if self.large < n_rows:
            drawn = np.bincount(
                self.sampler.draw(self.large, self.rng), minlength=n_rows
            )
            factors = (
                drawn * self.sampler.weights * sub.loss.inverse_weights / self.large
            )
            self.estimate = sub.design.tdot(point.terms.slopes * factors)
        size = max(self.large, self.small)
        shape = (2, sub.loss.n_outputs, size)
        self.batch = _Batch(
            empty_batch(sub.loss.rows, size),
            np.empty(size, np.int64),
            np.empty((2, size), np.int64),
            np.empty(shape),
            np.empty(shape),
        )
        self.passes, self.weights = 0.0, np.tile(self.sampler.weights, (2, 1))

    def _small_batch(self, smoothness: float) -> int:
        """Return the b' that gets furthest in a given time.

        A larger one allows a longer step until its noise is below the smoothness, and
        shares the cost of a cycle's work on every coefficient.
        """
        design = self.sub.design
        rows_per_cycle = (_CYCLE_COST + design.n_columns) / (
            VISIT_COST + design.n_values / design.n_rows
        )
        quiet = self.sampler.smoothness / (_CYCLIC * smoothness)
        return min(math.ceil(_ROOMY * math.sqrt(quiet * rows_per_cycle)), self.large)

    def advance(self, point: Point, epochs: int) -> Point:
        """Run epochs: each is as many cycles as read every row once, on average."""
        design, p = self.sub.design, self.probability
        rows_per_cycle = p * self.large + (1 - p) * self.small
        cycles = epochs * math.ceil(design.n_rows / rows_per_cycle)
        batches = self.blocks.n_blocks if self.method.batch_per_block else 1
        row_cost = (VISIT_COST + design.n_values / design.n_rows) * len(point.coef)
        work = point.coef.size + 4 * batches * rows_per_cycle * row_cost
        chunk = max(1, int(WORK_PER_CALL / work))
        coef = point.coef.copy()
        for first in range(0, cycles, chunk):
            self.run_cycles(coef, self.draw(min(chunk, cycles - first) * batches))
        return self.sub.at(coef)

    def draw(self, count: int) -> _Draws:
        """Toss the coins and draw the rows of some batches. No rows means all."""
        n_rows = self.sub.design.n_rows
        large = self.rng.random(count) < self.probability
        sizes = np.where(large, self.large if self.large < n_rows else 0, self.small)
        starts = np.concatenate(([0], np.cumsum(sizes)))
        batches = self.blocks.n_blocks if self.method.batch_per_block else 1
        self.passes += np.where(large, self.large, self.small).sum() / n_rows / batches
        return _Draws(
            large, starts, self.sampler.draw(starts[-1], self.rng), self.weights
        )

    def run_pieces(self, coef: Array, pieces: list[Array]) -> None:
        """Take a fresh estimate from each piece of rows, and then corrections."""
        n_rows, given = self.sub.design.n_rows, self.method.probability
        count = round(1 / given - 1) if given else pieces[0].size // (2 * self.small)
        batches = self.blocks.n_blocks if self.method.batch_per_block else 1
        parts, sizes = [], []
        for piece in pieces:
            parts += [
                np.tile(piece, batches),
                self.sampler.draw(count * batches * self.small, self.rng),
            ]
            sizes += [piece.size] * batches + [self.small] * (count * batches)
        large = np.tile(np.arange((count + 1) * batches) < batches, len(pieces))
        plain = self.sub.loss.weights * np.count_nonzero(self.sub.loss.weights)
        weights = np.stack((self.sampler.weights, plain))
        self.passes += sum(sizes) / n_rows / batches
        self.run_cycles(
            coef, _Draws(large, np.cumsum([0, *sizes]), np.concatenate(parts), weights)
        )

    def run_cycles(self, coef: Array, draws: _Draws) -> None:
        sub = self.sub
        _cycles(
            sub.design.rows, sub.loss.rows, sub.row_offsets, sub.penalty, self.blocks,
            draws, self.method.batch_per_block, self.step, coef, self.previous,
            self.estimate, np.empty((2, *coef.shape)), self.batch,
        )  # fmt: skip


@kernel
def _load_batch(
    lines: Lines,
    loss: Rows,
    offsets: Array,
    draws: _Draws,
    turn: int,
    low: int,
    coef: Array,
    lagged: Array,
    batch: _Batch,
) -> int:
    """Gather a batch, with its margins now and one cycle ago; return its size."""
    first = draws.starts[turn]
    size: int = draws.starts[turn + 1] - first
    everything = size == 0
    size = offsets.size if everything else size
    for q in range(size):
        row = q if everything else draws.rows[first + q]
        batch.rows[q] = row
        copy_target(loss, row, batch.loss, q)
        drawn = draws.weights[signed(draws.large[turn]), row] / size
        batch.loss.weights[q] = loss.weights[row] if everything else drawn
        batch.spans[1, q] = (
            seek(lines, row, lines.starts[row], low) if low else lines.starts[row]
        )
        for k in range(coef.shape[0]):
            batch.margins[0, k, q] = offsets[row] + line_dot(lines, row, coef[k])
            if not draws.large[turn]:
                batch.margins[1, k, q] = offsets[row] + line_dot(lines, row, lagged[k])
    return size


@kernel
def _cycles(
    lines: Lines,
    loss: Rows,
    offsets: Array,
    penalty: Penalty,
    blocks: Blocks,
    draws: _Draws,
    per_block: bool,
    step: float,
    coef: Array,
    lagged: Array,
    estimate: Array,
    moves: Array,
    batch: _Batch,
) -> None:
    """Run cycles. ``lagged`` is the last cycle's point at the same block position."""
    n_blocks, n_outputs = blocks.units.size - 1, coef.shape[0]
    turn, size, large = signed(0), 0, False
    while turn < draws.large.size:
        for block in range(n_blocks):
            low, high = blocks.columns[block], blocks.columns[block + 1]
            if per_block or block == 0:
                size = _load_batch(
                    lines, loss, offsets, draws, turn, low, coef, lagged, batch
                )
                large = draws.large[turn]
                turn += 1
            n_points = 1 if large else 2
            for point in range(n_points):
                loss_slopes(batch.loss, size, batch.margins[point], batch.slopes[point])
            if large:
                for k in range(n_outputs):
                    for j in range(low, high):
                        estimate[k, j] = 0.0
            for q in range(size):
                row, start = batch.rows[q], batch.spans[1, q]
                stop = seek(lines, row, start, high)
                batch.spans[0, q], batch.spans[1, q] = start, stop
                for k in range(n_outputs):
                    slope = batch.slopes[0, k, q] - (
                        0.0 if large else batch.slopes[1, k, q]
                    )
                    span_add(lines, row, start, stop, slope, estimate[k])
            for k in range(n_outputs):
                for j in range(unsigned(low), unsigned(high)):
                    moves[1, k, j] = coef[k, j] - lagged[k, j]
                    lagged[k, j] = coef[k, j]
                    coef[k, j] -= step * estimate[k, j]
            prox(penalty, coef, blocks.units[block], blocks.units[block + 1], step)
            if per_block or block == n_blocks - 1:
                continue
            for k in range(n_outputs):
                for j in range(unsigned(low), unsigned(high)):
                    moves[0, k, j] = coef[k, j] - lagged[k, j]
                for q in range(size):
                    row = batch.rows[q]
                    start, stop = batch.spans[0, q], batch.spans[1, q]
                    for point in range(n_points):
                        batch.margins[point, k, q] += span_dot(
                            lines, row, start, stop, moves[point, k]
                        )
