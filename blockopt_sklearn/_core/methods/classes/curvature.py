"""The Hessian of a logistic Newton step, and its preconditioner.

A row finds only a few classes likely, and those pairs count exactly. The others count
by their total curvature, as if their rows were typical ones.
"""

from functools import partial

import numpy as np

from ...runtime import Array
from .blocks import Blocks
from .margins import Margins
from .pairs import Pairs

#: A pair counts exactly from this share of its class's mean gradient on.
_LEAST_SHARE = 0.01
#: Each refinement divides that share by this.
_FINER = 8
#: But the mean row has at most so many, or else this share of the classes.
_MOST_PAIRS, _OF_CLASSES = 8, 0.08
#: The pairs from which that limit is estimated.
_SAMPLE = 10_000
#: The costs, in multiplications by BLAS: of one by the kernels, of finding a pair's
#: row, of one in a Cholesky factor, and of Python's share in a product.
_KERNEL_COST, _PAIR_COST, _FACTOR_COST, _OVERHEAD = 2.5, 100, 4, 2e6
#: A block leaves out the rows whose curvature is under this multiple of the ridge.
_BESIDE_RIDGE = 1.0
#: A block has at most so many rows for each column; more would hardly change it.
_MOST_ROWS = 8
#: The blocks' factors may take so many bytes, or else this share of the table's.
_MOST_BYTES, _OF_TABLE = 50e6, 0.2
#: A block's diagonal is at least this share of the class's curvature. In float32,
#: Woodbury's identity would lose a smaller one.
_LEAST_DIAGONAL = 1e-4
#: The ratio between the sizes of a block that are tried against a budget.
_FEWER = 0.85
#: Threads are shared out by values read. One stands for so much of the blocks' price,
#: and of the cost of their use, in which a thread is woken for very little.
_BY_BLAS, _BY_KERNELS = 10, 50
#: Below this share of a class's curvature, float32 cannot see the ridge.
_LEAST_RIDGE = 1e-6
#: Blocks may cost this share of the work since the last ones. Near the optimum they are
#: kept, until new ones could be dearer by the second factor.
_OF_WORK, _DEARER = 0.35, 2.5


class Hessian:
    """At the margins' point. Each ``refinement`` lets more pairs count exactly."""

    def __init__(
        self, margins: Margins, ridge: Array, damping: float, refinement: int
    ) -> None:
        self.table, self.ridge = (table := margins.table), ridge
        n_classes, n_rows = margins.outputs.shape
        means = margins.sizes * (table.n_features + 1) / n_rows + 1e-30
        most = max(_MOST_PAIRS * 2**refinement, _OF_CLASSES * n_classes)
        share = _LEAST_SHARE / _FINER**refinement
        if most < n_classes:
            share = max(share, _share_for(margins, means, most / n_classes))
        # A lone output's curvature is the same for either label, so no row is its own.
        labels = margins.labels if n_classes > 1 else margins.labels + 1
        self.pairs = pairs = Pairs(
            table.values, margins.outputs, labels, margins.weights, table.norms,
            share * means, damping, table.tile_size,
            int(min(2 * most, n_classes) * n_rows),
        )  # fmt: skip
        work = 2 * _KERNEL_COST * pairs.count * (table.width + _PAIR_COST)
        self.spans, self.cost = table.spans(pairs.n_tiles, work), work + _OVERHEAD
        self._left_out = pairs.left_out[:, None]
        self._shares = pairs.left_out / (pairs.left_out.sum() or 1.0) * (n_classes > 1)
        self.share_left_out = float(pairs.left_out.sum() / (pairs.masses.sum() or 1.0))
        self._loadings = table.loadings[:, : ridge.size].astype(float)

    @property
    def hides_ridge(self) -> bool:
        return bool(self.ridge[:-1].min() < _LEAST_RIDGE * self.pairs.masses.mean())

    def least(self, direction: Array) -> Array:
        """Multiply by the part that is known exactly, which is a little too flat."""
        multiply = partial(self.pairs.multiply, self.table.padded(direction))
        product = self.ridge * direction
        product += self.table.workers.summed(multiply, self.spans)[:, : self.ridge.size]
        return product

    def whole(self, direction: Array) -> Array:
        contrasts = direction - self._shares @ direction
        product = contrasts @ self._loadings.T @ self._loadings
        contrasts *= self.table.unique[: self.ridge.size]
        product += contrasts
        product *= self._left_out
        product += self.least(direction)
        return product


def _share_for(margins: Margins, means: Array, kept: float) -> float:
    """Return the share of their classes' means that a ``kept`` part of pairs exceed."""
    n_rows = margins.table.n_rows
    count = min(n_rows, max(_SAMPLE // means.size, 100))
    rows = np.linspace(0, n_rows - 1, count).astype(np.intp)
    scores = (
        np.abs(margins.outputs[:, rows]) * margins.table.norms[rows] / means[:, None]
    )
    place = int((1 - kept) * scores.size)
    return float(np.partition(scores, place, axis=None)[place])


class Preconditioner:
    """The largest blocks that a ``budget`` of multiplications can build."""

    def __init__(self, hessian: Hessian, budget: float) -> None:
        table, pairs, ridge = hessian.table, hessian.pairs, hessian.ridge
        self.table, self.masses = table, pairs.masses
        n_classes, count = pairs.masses.size, len(table.loadings)
        most = _rows_for(budget / n_classes, table.width, count)
        room = max(_MOST_BYTES, _OF_TABLE * table.values.nbytes) / (4 * n_classes)
        if room < table.width**2:
            most = min(most, max(int(room**0.5) - count, 0))
        least = _BESIDE_RIDGE / float(np.mean(1 / ridge[:-1]))
        counts, *rows, others = pairs.most_curved(most, max(least, 1e-30))
        sums = table.workers.summed(partial(pairs.moments, others), hessian.spans)
        columns = self._columns(hessian, *sums[:, :, : ridge.size].astype(float))
        self._blocks = Blocks(
            table.values, table.n_features, table.loadings, columns, counts, *rows
        )
        ranks = counts + count
        #: The multiplications of its building, and of one use.
        self.price = sum(map(partial(_price, table.width), ranks.tolist()))
        sides = np.minimum(ranks, table.width)
        self.cost = 2 * _KERNEL_COST * float(sides @ (sides + 2 * table.width))
        table.workers.split(
            self._blocks.factorise, n_classes, int(self.price / _BY_BLAS)
        )

    def _columns(self, hessian: Hessian, sums: Array, squares: Array) -> Array:
        """Return the centres, scales and spreads of the rows that are in no block."""
        table, size = self.table, sums.shape[1]
        left_out = hessian.pairs.left_out[:, None]
        masses = sums[:, -1:] + left_out + 1e-300
        centres = sums / masses
        variances = np.maximum(squares + left_out - centres * sums, 0.0)
        diagonal = hessian.ridge + variances * table.unique[:size]
        diagonal[:, -1:], centres[:, -1] = masses, 0.0
        np.maximum(diagonal, _LEAST_DIAGONAL * self.masses[:, None], out=diagonal)
        columns = np.zeros((3, len(sums), table.width), np.float32)
        scales = 1 / np.sqrt(diagonal + 1e-30)
        columns[:, :, :size] = centres, scales, np.sqrt(variances)
        return columns

    def __call__(self, residual: Array) -> Array:
        out = residual.copy()
        solve = partial(self._blocks.solve, out)
        self.table.workers.split(solve, len(out), int(self.cost / _BY_KERNELS))
        if len(out) > 1:
            # A shift of all classes changes no loss, and the ridge keeps it at zero.
            out -= out.mean(axis=0)
        return out


class KeptBlocks:
    """A preconditioner that is rebuilt as large as the work since then has paid for."""

    def __init__(self) -> None:
        self._blocks: Preconditioner | None = None
        #: The multiplications since it was built.
        self.work = 0.0

    @property
    def cost(self) -> float:
        return self._blocks.cost if self._blocks else 0.0

    def renew(self, hessian: Hessian, is_near: bool) -> float:
        """Return the price of the new blocks, if there are any."""
        budget = _OF_WORK * self.work
        if is_near and self._blocks and budget < _DEARER * self._blocks.price:
            return 0.0
        self._blocks, self.work = None, 0.0  # two would take twice the memory
        self._blocks = Preconditioner(hessian, budget)
        return self._blocks.price

    def __call__(self, residual: Array) -> Array:
        assert self._blocks is not None
        return self._blocks(residual)


def _price(width: int, rank: int) -> float:
    side = min(rank, width)
    gram = rank * width * (side / 2 + 10 * _KERNEL_COST)
    return gram + _FACTOR_COST * side**3 / 6


def _rows_for(budget: float, width: int, n_loadings: int) -> int:
    """Return the most rows of a block that costs no more than a budget."""
    rows = _MOST_ROWS * width
    while rows > n_loadings and _price(width, rows + n_loadings) > budget:
        rows = int(_FEWER * rows)
    return rows
