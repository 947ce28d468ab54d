"""The pairs of a row and a class that stand for the multinomial loss's curvature.

Once a model fits, few classes are likely in each row. Those count exactly. The others
are drawn by their *leverage*, their shares of the Hessian's diagonal entries, and are
reweighted to match.
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Matrix
from ..linalg.gram_rows import thin
from ..losses.base import Loss
from ..runtime import Array
from .hessian import Coordinates

_TINY = 1e-200


class LikelyPairs(NamedTuple):
    """They go by class, each from its entry of ``starts`` on."""

    starts: Array
    rows: Array
    curvature: Array
    #: Each one's share s of its row's curvature, and its curvature times 1 - s.
    shares: Array
    variances: Array

    def of_class(self, k: int) -> slice:
        return slice(*self.starts[k : k + 2])


def likely_pairs(
    squares: Matrix, loss: Loss, curvature: Array, chosen: Coordinates, rate: float
) -> LikelyPairs:
    """Draw about ``rate`` pairs for each coordinate, given its column's ``squares``.

    A row's likeliest class joins any other that it has.
    """
    n_classes, n_rows = curvature.shape
    diagonal = squares.tdot(loss.variances(curvature))
    least = 1e-30 * diagonal.max() + _TINY
    inverse = chosen.scatter(1 / (diagonal[chosen] + least), diagonal.shape)
    factors, tops = squares.dot(inverse), (curvature.argmax(axis=0), np.arange(n_rows))
    factors += factors[tops]  # the others give the likeliest class its curvature
    factors *= curvature
    factors[tops] = 0.0
    thin(factors.ravel(), rate)
    factors *= curvature
    factors[:, 0] += _TINY  # so that even a class without weight has a pair
    others, largest = factors.sum(axis=0), curvature[tops]
    factors[tops] = (largest + _TINY) * (others > 0)
    classes, rows = np.divmod((factors > 0).ravel().nonzero()[0], n_rows)
    own, masses = factors[classes, rows], (others + largest + _TINY)[rows]
    rest = np.where(tops[0][rows] == classes, others[rows], masses - own)
    starts = classes.searchsorted(np.arange(n_classes + 1))
    return LikelyPairs(starts, rows, own, own / masses, own * (rest / masses))
