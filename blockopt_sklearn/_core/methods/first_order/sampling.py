"""Drawing rows for the stochastic methods."""

import numpy as np

from ...linalg.lines import Lines, weighted_line_square
from ...losses.rows import Rows
from ...problem.point import Subproblem
from ...runtime.jit import Array, kernel

#: A table's entries for each row: with more, the chances are rounded less.
_RESOLUTION = 4


class RowSampler:
    """Draws rows in proportion to their smoothness, and reweights them to match.

    With uniform draws the step is limited by the worst row; with these, by the mean.
    """

    def __init__(self, sub: Subproblem, curvature: Array) -> None:
        weights = sub.loss.weights
        norms = np.empty(weights.size)
        _squared_norms(sub.design.rows, np.ones(sub.design.n_columns), norms)
        smoothness = curvature * norms
        share = smoothness / smoothness.sum() if smoothness.any() else weights
        # A table with each row repeated makes a draw one look-up.
        counts = np.ceil(_RESOLUTION * weights.size * share - 1e-9).astype(np.int64)
        counts[(share > 0) & (counts == 0)] = 1
        self._table = np.repeat(np.arange(weights.size), counts)
        factors = np.divide(
            self._table.size, counts, out=np.zeros(weights.size), where=counts > 0
        )
        #: Weights under which one draw estimates the whole loss without bias.
        self.weights: Array = weights * factors
        #: The largest Lipschitz constant of a reweighted row.
        self.smoothness = float((smoothness * factors).max())

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._table[rng.integers(self._table.size, size=count)]


def empty_batch(rows: Rows, size: int) -> Rows:
    """Return room for the targets and weights of some rows."""
    targets = np.empty(size * (rows.targets.size // rows.weights.size))
    return rows._replace(targets=targets, weights=np.empty(size))


@kernel
def _squared_norms(rows: Lines, ones: Array, norms: Array) -> None:
    for row in range(norms.size):
        norms[row] = weighted_line_square(rows, row, ones)
