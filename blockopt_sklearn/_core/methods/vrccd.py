"""Variance-reduced cyclic block descent (Cai, Song, Wright and Diakonikolas, 2023).

    for each block j in turn:
        with probability p:  g_j <- grad_j(x)                        on b rows
        else:                g_j <- g_j + grad_j(x) - grad_j(x')     on b' rows
        x_j <- prox(x_j - eta g_j)

x' is the point one cycle ago. Here b is ``large``, b' ``small`` and eta ``step``.
VR-CCD draws the coin and the rows for each block, and VRO-CCD once in a cycle; p = 1 is
SCCD. The inner loop is ``kernels/vrccd.pyx``, or on wide sparse rows
``kernels/vrccd_lazy.pyx``, which takes the same steps.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..problem import Point, Subproblem
from ..runtime import VISIT_COST, WORK_PER_CALL, Array
from .first_order.lazy import OVER_WIDTH
from .first_order.method import Context, FirstOrder
from .kernels.vrccd import Cycles
from .kernels.vrccd_lazy import LazyCycles

#: Cyclic blocks stay stable with this share of the whole gradient's smoothness.
_CYCLIC = 0.6
#: A cycle's fixed cost, as a number of coefficients updated.
_CYCLE_COST = 100
#: A cycle reads each row this often: to predict, correlate and follow, at two points.
_ROW_READS = 6
#: b' is this many times what one cycle alone would ask for, as noise builds up.
_ROOMY = 3.0
#: In a dense metric noise alone limits progress. So b' is at least this many times the
#: rows' smoothness over the gradient's, within the second share of the rows.
_QUIET, _OF_ROWS = 60, 0.3
#: There the point settles within this many cycles, and then needs a fresh estimate.
_SETTLED = 4
#: In an iterated metric a cycle costs more than that estimate does.
_SETTLED_ITERATED = 2
#: Lazy steps need no more rows than make the loss's evaluation cheap. Each check of the
#: point gives them a fresh estimate, so p is by default this share of the paper's.
_LAZY_ROWS, _FEWER_REFRESHES = 4, 0.2
#: Their estimate is mostly spent once they have read this share of the rows.
_LAZY_EPOCH = 1 / 3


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
    dense_epochs = 1
    draws_rows = True

    @property
    def lazy_rows(self) -> float:
        return self.small_batch_size or _LAZY_ROWS

    def start(self, sub: Subproblem, point: Point, context: Context) -> "VRCCDRun":
        return VRCCDRun(self, sub, point, context)


class Draws(NamedTuple):
    """For each batch in turn: whether it is a large one, and where its rows start."""

    large: Array
    starts: Array
    rows: Array
    #: The rows' weights in a batch of one: for small batches, and for large ones.
    weights: Array


class VRCCDRun:
    def __init__(
        self, method: VRCCD, sub: Subproblem, point: Point, context: Context
    ) -> None:
        self.method, self.sub, self.rng = method, sub, context.rng
        n_rows = sub.design.n_rows
        self.geometry = geometry = context.geometry(sub, method.n_blocks or 2)
        self.sampler, smoothness = geometry.sampler, geometry.smoothness
        self.large = min(method.batch_size or n_rows, n_rows)
        self._is_lazy = context.kinds is not None
        small = math.isqrt(self.large) if context.as_printed else None
        small = method.small_batch_size or small or self._small_batch(smoothness)
        self.small = min(small, n_rows)
        self.probability = method.probability or self.small / (self.large + self.small)
        is_free = context.preconditioned and self.large == n_rows
        self._refreshes = is_free and self._is_lazy and method.probability is None
        # The noise of the estimate builds up over the 1 / p cycles between refreshes.
        noise = 0.0 if self.large == n_rows else 1.0 / self.large
        if self.probability < 1:
            noise += (
                max(1.0, math.sqrt(1 / (self.probability * self.large))) / self.small
            )
        bound = _CYCLIC * smoothness + noise * self.sampler.smoothness
        if geometry.is_dense:  # a step beyond the inverse smoothness only overshoots
            least = float(geometry.block_smoothness.max())
            if method.small_batch_size is None:  # then noise builds up only briefly
                bound = min(bound, least + math.sqrt(noise * self.sampler.smoothness))
            bound = max(bound, least)
        if self._refreshes:
            self.probability *= _FEWER_REFRESHES
        self.step = method.step_scale / (bound * context.backoff)
        size, per_block = max(self.large, self.small), method.batch_per_block
        given = sub, geometry.metric, size
        self._cycles = (
            LazyCycles(*given, self.small, per_block, *context.kinds)
            if context.kinds
            else Cycles(*given, per_block)
        )
        self.passes, self.weights = 0.0, np.tile(self.sampler.weights, (2, 1))
        self._restart(point)

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "n_blocks": self.geometry.n_blocks,
            "batch_size": self.large,
            "step": float(self.step),
            "small_batch_size": self.small,
            "probability": float(self.probability),
        }

    def _restart(self, point: Point) -> None:
        sub, n_rows = self.sub, self.sub.design.n_rows
        if self.large < n_rows:
            drawn = np.bincount(self.sampler.draw(self.large, self.rng), None, n_rows)
            factors = (
                drawn * self.sampler.weights * sub.loss.inverse_weights / self.large
            )
            self.first_estimate = sub.design.tdot(point.terms.loss_gradient * factors)
        else:
            self.first_estimate = sub.gradient(point)
        self._cycles.restart(point.coef, self.first_estimate)

    def _small_batch(self, smoothness: float) -> int:
        """Return the b' that gets furthest in a given time.

        A larger one allows a longer step until its noise is below the smoothness, and
        shares the cost of a cycle's work on every coefficient.
        """
        if self._is_lazy:
            return min(_LAZY_ROWS, self.large)
        design = self.sub.design
        row_cost = VISIT_COST + design.n_values / design.n_rows
        step_cost = self.geometry.step_cost / self.sub.loss.n_outputs
        rows_per_cycle = (_CYCLE_COST + step_cost / _ROW_READS) / row_cost
        quiet = self.sampler.smoothness / (_CYCLIC * smoothness)
        size = _ROOMY * math.sqrt(quiet * rows_per_cycle)
        if self.geometry.is_dense:
            size = min(max(size, _QUIET * _CYCLIC * quiet), _OF_ROWS * self.large)
        return min(math.ceil(size), self.large)

    def advance(self, point: Point, epochs: int) -> Point:
        """Run epochs: each is as many cycles as read every row once, on average."""
        design, p = self.sub.design, self.probability
        rows_per_cycle = p * self.large + (1 - p) * self.small
        cycles = epochs * math.ceil(design.n_rows / rows_per_cycle)
        is_dense = self.geometry.is_dense and self.method.small_batch_size is None
        if is_dense or self._refreshes:
            settled = _SETTLED_ITERATED if self.geometry.is_iterated else _SETTLED
            lazy = math.ceil(_LAZY_EPOCH * design.n_rows / self.small)
            cycles = epochs * (settled if is_dense else lazy)
            self._restart(point)
            self.passes += 1
        batches = self.geometry.n_blocks if self.method.batch_per_block else 1
        row_cost = (VISIT_COST + design.n_values / design.n_rows) * len(point.coef)
        work = 4 * batches * rows_per_cycle * row_cost
        if self._is_lazy:
            chunk = max(WORK_PER_CALL, OVER_WIDTH * self.geometry.step_cost) / work
        else:
            chunk = WORK_PER_CALL / (work + point.coef.size)
        chunk = max(1, int(chunk))
        coef = point.coef.copy()
        for first in range(0, cycles, chunk):
            self.run_cycles(coef, self.draw(min(chunk, cycles - first) * batches))
        return self.sub.at(coef)

    def draw(self, count: int) -> Draws:
        """Toss the coins and draw the rows of some batches. No rows means all."""
        n_rows = self.sub.design.n_rows
        large = self.rng.random(count) < self.probability
        sizes = np.where(large, self.large if self.large < n_rows else 0, self.small)
        starts = np.concatenate(([0], np.cumsum(sizes)))
        batches = self.geometry.n_blocks if self.method.batch_per_block else 1
        self.passes += np.where(large, self.large, self.small).sum() / n_rows / batches
        return Draws(
            large, starts, self.sampler.draw(starts[-1], self.rng), self.weights
        )

    def run_pieces(self, coef: Array, pieces: list[Array]) -> int:
        """Take a fresh estimate from each piece, then corrections; count the cycles."""
        n_rows, given = self.sub.design.n_rows, self.method.probability
        count = round(1 / given - 1) if given else pieces[0].size // (2 * self.small)
        batches = self.geometry.n_blocks if self.method.batch_per_block else 1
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
            coef, Draws(large, np.cumsum([0, *sizes]), np.concatenate(parts), weights)
        )
        return (count + 1) * len(pieces)

    def run_cycles(self, coef: Array, draws: Draws) -> None:
        self._cycles.run(coef, draws, self.step)
