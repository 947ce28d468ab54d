"""Directions in which collinear columns change no prediction.

Only the ridge has a gradient along them, so a first-order method would crawl there.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg.gram import BLAS_SPEED, gram, gram_cost
from ...problem import Point, Subproblem
from ...runtime import Array

#: A direction is flat below this share of the largest curvature: rounding's size.
_FLAT = 1e-13
#: An eigendecomposition takes about this many multiplications for each cubed column.
_EIGEN_WORK = 30
#: However few its values, a pass takes as long as reading this many.
_LEAST_PASS = 10_000
#: Up to this many columns, their Gram matrix may take more memory than they do.
_FEW = 500


def null_space_price(sub: Subproblem) -> float:
    """Estimate the passes that finding them costs; infinite where they cannot help."""
    design, penalty, count = sub.design, sub.penalty, sub.design.n_columns
    affordable = count <= _FEW or count**2 <= design.n_values
    if not (penalty.l2 and penalty.smooth and affordable):
        return np.inf
    eigen = _EIGEN_WORK * count**3 / BLAS_SPEED / max(design.n_values, _LEAST_PASS)
    return gram_cost(design, count) + eigen


@dataclass
class NullSpace:
    sub: Subproblem
    #: The flat directions, as columns.
    basis: Array
    #: Maps coefficients to their excess in each of those.
    excess: Array

    @classmethod
    def of(cls, sub: Subproblem) -> "NullSpace":
        columns = np.arange(sub.design.n_columns)
        values, vectors = np.linalg.eigh(gram(sub.design, sub.loss.weights, columns))
        basis = vectors[:, values <= _FLAT * values[-1]]
        roots = np.sqrt(sub.penalty.ridge)
        return cls(sub, basis, (np.linalg.pinv(basis * roots[:, None]) * roots).T)

    def levelled(self, point: Point) -> Point:
        """Return the point that predicts the same with the least ridge."""
        if not (self.basis.size and np.isfinite(point.objective)):
            return point
        moved = self.sub.at(point.coef - point.coef @ self.excess @ self.basis.T)
        return moved if moved.objective <= point.objective else point
