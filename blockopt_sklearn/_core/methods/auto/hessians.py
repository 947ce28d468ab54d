"""Hessians for the Newton model, made no more exact or more often than they pay.

The gradient is always exact, so an inexact Hessian slows the steps but not their limit.
Rows are drawn in proportion to curvature * |row|^2, and reweighted to match (Xu, Yang,
Roosta-Khorasani, Re and Mahoney, 2016).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dasum, dger

from ...linalg import Design
from ...linalg.cholesky import factorise
from ...linalg.gram import gram_cost
from ...linalg.gram_rows import thin
from ...losses.base import Loss
from ...problem import Point, Subproblem
from ...problem.hessian import Coordinates, loss_hessian
from ...runtime import Array
from .costs import LARGEST_GRAM
from .newton import Newton

#: A Hessian that reads fewer values than this is built afresh, from every row.
_CHEAP = 1e6
#: From this many multiplications float32 is worth its rounding, until the sample has
#: had to grow by the second factor: then the rounding is probably at fault.
_SINGLE_FROM, _MOST_GROWTH = 3e8, 50
#: In float32, curvature shows above this share of the diagonal.
_RESOLVED = 1e-5
#: The rows first drawn for each coefficient. Fewer cost steps, and more cost time.
_FIRST_SAMPLE = 12.0
#: A sample that costs under this many passes is enlarged, since the step costs as much.
#: One above this share of the rows saves too little, and all are taken.
_LEAST_PASSES, LARGEST_SAMPLE = 3, 0.6
#: But not beyond so many rows for each coefficient, which leave 3% of a step's error.
_AMPLE = 1000
#: A Hessian is kept while the curvature has changed by less than this share, and each
#: step promises less than this share of the last one's gain.
_STALE = 0.15
#: BFGS is skipped if a step's true curvature is not within this factor of the model's.
_SECANT_RANGE = 10


@dataclass
class Hessian:
    """A Hessian on the ``covered`` coefficients, and where it was last used."""

    covered: Array
    chosen: Coordinates
    matrix: Array
    curvature: Array
    single_precision: bool
    #: The share of the rows that it was made from.
    share: float
    coef: Array | None = None
    gradient: Array | None = None

    @property
    def is_exact(self) -> bool:
        return self.share == 1 and not self.single_precision


class Hessians:
    """Samples rows while the curvature is still changing, and reuses what it has."""

    def __init__(self, sub: Subproblem) -> None:
        self.quadratic = sub.loss.quadratic
        self.sample = _FIRST_SAMPLE * (2 if self.quadratic else 1)
        self.kept: Hessian | None = None
        #: Whether some direction has proved too flat for float32.
        self._is_flat = False

    def covering(
        self,
        sub: Subproblem,
        point: Point,
        curvature: Array,
        needed: Array,
        mask: Array,
        newton: Newton,
    ) -> Hessian:
        """Return a Hessian on at least the ``needed`` coefficients.

        A new one is made on those in ``mask``.
        """
        kept, design, plan = self.kept, sub.design, sub.plan
        covers = kept is not None and not (needed & ~kept.covered).any()
        if kept and covers and self.quadratic and kept.is_exact:
            return kept
        if kept and self.quadratic and not covers:
            small = mask.size <= LARGEST_GRAM // 2
            mask = np.ones_like(mask) if small else mask | kept.covered
        size = int(np.count_nonzero(mask))
        passes = gram_cost(design, size // len(mask)) * len(mask)
        is_cheap = passes * design.n_values * size / mask.size < _CHEAP
        if is_cheap and not (plan.forces("bfgs") or plan.forces("sampled hessian")):
            self.kept = self._build(sub, curvature, mask, np.inf)
            return self.kept
        change = dasum((curvature - kept.curvature).ravel()) if kept else np.inf
        is_settled, is_slow = (
            change < _STALE * curvature.sum(),
            newton.progress > _STALE,
        )
        is_fresh = is_settled or plan.forces("bfgs")
        if not (kept and covers and is_fresh and not is_slow):
            if is_settled and (is_slow or not self.quadratic):
                self.sample = min(2 * self.sample, 1e9)
            count = size / len(mask) ** 0.5
            cheap = min(_LEAST_PASSES * design.n_rows / passes, _AMPLE * count)
            n_rows = max(self.sample * count, cheap)
            kept = self.kept = self._build(sub, curvature, mask, n_rows)
            if self.quadratic:  # the next step says nothing of the new sample yet
                newton.promised = np.inf
        if self.quadratic or plan.takes("bfgs"):
            _follow_secant(kept, point.coef, sub.gradient(point))
        return kept

    def _build(
        self, sub: Subproblem, curvature: Array, mask: Array, n_rows: float
    ) -> Hessian:
        design, loss, chosen = sub.design, sub.loss, Coordinates.of(mask)
        if sub.plan.forces("sampled hessian") and self.sample < np.inf:
            n_rows = min(n_rows, self.sample / _FIRST_SAMPLE * design.n_rows / 4)
        factors = None
        if n_rows < LARGEST_SAMPLE * design.n_rows and sub.plan.takes(
            "sampled hessian"
        ):
            factors = sample_factors(design, loss, curvature, n_rows)
        share = 1.0 if factors is None else n_rows / design.n_rows
        work = share * design.n_rows * chosen.columns.size**2 / len(mask)
        is_safe = self.sample < _MOST_GROWTH * _FIRST_SAMPLE and not self._is_flat
        single = is_safe and sub.plan.takes("float32", work > _SINGLE_FROM)
        matrix = loss_hessian(design, loss, curvature, chosen, single, factors)
        if single and _hides_ridge(matrix, sub, chosen):
            self._is_flat, single = True, False
            matrix = loss_hessian(design, loss, curvature, chosen, single, factors)
        matrix = np.ascontiguousarray(matrix)  # BFGS changes it in place
        return Hessian(mask, chosen, matrix, curvature, single, share)


def _hides_ridge(matrix: Array, sub: Subproblem, chosen: Coordinates) -> bool:
    """Tell whether rounding outweighs a ridge that alone curves some direction."""
    if not sub.penalty.l2:
        return False
    ridge, rounding = sub.penalty.ridge[chosen.columns], _RESOLVED * matrix.diagonal()
    if ((ridge == 0) | (ridge > rounding)).all():
        return False
    shifted = np.array(matrix, order="C")
    # An intercept is flat under several classes, and has no ridge to hide.
    extra = np.where(ridge > 0, ridge - rounding, rounding)
    np.fill_diagonal(shifted, matrix.diagonal() + extra)
    return factorise(shifted) is None


def _follow_secant(hessian: Hessian, coef: Array, gradient: Array) -> None:
    """Correct a reused Hessian along the last step, by BFGS."""
    coef, gradient = coef[hessian.chosen], gradient[hessian.chosen]
    if hessian.coef is not None and hessian.gradient is not None:
        step, change = coef - hessian.coef, gradient - hessian.gradient
        image = hessian.matrix @ step
        true, modelled = np.dot(step, change), np.dot(step, image)
        if 0 < modelled / _SECANT_RANGE < true < modelled * _SECANT_RANGE:
            for vector, factor in (change, 1 / true), (image, -1 / modelled):
                dger(factor, vector, vector, a=hessian.matrix.T, overwrite_a=True)
    hessian.coef, hessian.gradient = coef, gradient


def sample_factors(
    design: Design, loss: Loss, curvature: Array, n_rows: float
) -> Array:
    """Return the factors on the weights of a sample of about so many rows."""
    factors = loss.row_curvature(curvature) * design.row_norms
    if design.source.by_rows and not design.source.dense:
        # A row costs the square of its length.
        factors /= np.diff(design.source.lines.starts) + 1
    thin(factors, n_rows / max(float(factors.sum()), 1e-300))
    return factors
