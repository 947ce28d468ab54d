"""Drawing rows for the stochastic methods."""

import numpy as np

from ...runtime import Array

#: A table's entries for each row: with more, the chances are rounded less.
_RESOLUTION = 4


class RowSampler:
    """Draws rows in proportion to their smoothness, and reweights them to match.

    Drawn ``evenly``, the worst row limits the step; drawn so, only the mean does.
    """

    def __init__(self, weights: Array, smoothness: Array, evenly: bool = False) -> None:
        share = smoothness / smoothness.sum() if smoothness.any() else weights
        # A table with each row repeated makes a draw one look-up.
        counts = np.ceil(_RESOLUTION * weights.size * share - 1e-9).astype(np.int64)
        counts[(share > 0) & (counts == 0)] = 1
        counts = (weights > 0).astype(np.int64) if evenly else counts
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
