"""Directions in which collinear columns change no prediction.

Only the ridge has a gradient along them, so a first-order method would crawl there.
"""

from dataclasses import dataclass

import numpy as np

from ...linalg import Matrix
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
#: Columns sum to one if their sum's product with a random vector says so to this share.
_MATCH = 1e-10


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

    @property
    def size(self) -> int:
        return self.basis.shape[1]

    def levelled(self, point: Point) -> Point:
        """Return the point that predicts the same with the least ridge."""
        if not (self.size and np.isfinite(point.objective)):
            return point
        moved = self.sub.at(point.coef - point.coef @ self.excess @ self.basis.T)
        return moved if moved.objective <= point.objective else point


def full_codes(source: Matrix) -> list[slice]:
    """Return the runs of columns that sum to one in every row, found in one pass."""
    probes = np.random.default_rng(0).random((2, source.n_rows))
    shares, others = source.tdot(probes / probes.sum(axis=1, keepdims=True))
    # No run can pass a column that is not a share of the whole.
    totals = np.append(0.0, np.where(np.abs(shares - 0.5) > 0.5, 2.0, shares).cumsum())
    ends = np.searchsorted(totals, totals + 1 - _MATCH).clip(max=shares.size)
    runs: list[slice] = []
    for first in np.flatnonzero(np.abs(totals[ends] - totals - 1) <= _MATCH):
        run, is_new = slice(first, ends[first]), not runs or first >= runs[-1].stop
        if is_new and abs(others[run].sum() - 1) <= _MATCH:
            runs.append(run)
    return runs


class FullCodes:
    """Factors with all their levels, which can trade a shift with the intercept.

    They are most of the null space of a table that is too wide for ``NullSpace``.
    """

    def __init__(self, sub: Subproblem, runs: list[slice]) -> None:
        self.sub = sub
        self._runs = [run for run in runs if sub.penalty.weights[run].any()]

    @property
    def size(self) -> int:
        return len(self._runs)

    def levelled(self, point: Point) -> Point:
        """Return the point at which each run's coefficients have a mean of zero."""
        if not (self.size and np.isfinite(point.objective)):
            return point
        design, penalty = self.sub.design, self.sub.penalty
        coef, intercept = design.to_original(point.coef)
        coef, intercept = coef.copy(), intercept.copy()
        for run in self._runs:
            shift = coef[:, run] @ penalty.weights[run] / penalty.weights[run].sum()
            coef[:, run] -= shift[:, None]
            intercept += shift
        moved = self.sub.at(design.from_original(coef, intercept))
        return moved if moved.objective <= point.objective else point
