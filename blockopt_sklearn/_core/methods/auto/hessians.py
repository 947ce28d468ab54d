"""Hessians for the Newton model, made no more exact or more often than they pay.

The gradient is always exact, so a rough Hessian slows the steps but not their limit.
"""

from dataclasses import dataclass

import numpy as np

from ...gram import gram_cost
from ...hessian import Coordinates, loss_hessian
from ...jit import Array, kernel, unsigned
from ...loss_kernels import SQUARED
from ...problem import Point, Subproblem

LARGEST_GRAM = 3000
_CHEAP = 1e6  # values read for a Hessian; below this it is always exact
_ROUGH_FROM = 3e8  # multiplications, from which float32 is used
_FIRST_SAMPLE = 12.0  # rows for each coefficient


@dataclass
class Hessian:
    """A Hessian on the ``covered`` coefficients, and where it was last used."""

    covered: Array
    chosen: Coordinates
    matrix: Array
    curvature: Array
    rough: bool
    sampled: bool
    coef: Array | None = None
    gradient: Array | None = None


class Hessians:
    """Samples rows while the curvature is still changing, and reuses what it has."""

    def __init__(self, sub: Subproblem) -> None:
        self.quadratic = sub.loss.kind == SQUARED
        self.sample = _FIRST_SAMPLE * (2 if self.quadratic else 1)
        self.kept: Hessian | None = None
        #: The last two steps' promised decreases, at this alpha.
        self.promised = [np.inf, np.inf]

    def note_step(self, promised: float) -> None:
        self.promised = [self.promised[1], abs(promised)]

    def distrust(self) -> None:
        """Take more rows next time: a step has proved too long."""
        if self.kept and self.kept.sampled:
            self.sample *= 1.5

    def covering(
        self,
        sub: Subproblem,
        point: Point,
        curvature: Array,
        needed: Array,
        mask: Array,
    ) -> Hessian:
        """Return a Hessian on at least the ``needed`` coefficients.

        A new one is made on those in ``mask``.
        """
        kept, design = self.kept, sub.design
        covers = kept is not None and not (needed & ~kept.covered).any()
        if kept and covers and self.quadratic and not (kept.rough or kept.sampled):
            return kept
        if kept and self.quadratic and not covers:
            small = mask.size <= LARGEST_GRAM // 2
            mask = np.ones_like(mask) if small else mask | kept.covered
        elif self.quadratic and mask.sum() > 0.6 * mask.size:
            mask = np.ones_like(mask)  # rather than build a second one soon
        size = int(np.count_nonzero(mask))
        passes = gram_cost(design, size // len(mask)) * len(mask)
        if passes * design.n_values * size / mask.size < _CHEAP:
            self.kept = self._build(sub, curvature, mask, np.inf)
            return self.kept
        settled = kept is not None and (
            np.abs(curvature - kept.curvature).sum() < 0.15 * curvature.sum()
        )
        slow = self.promised[1] > 0.15 * self.promised[0]
        if not (kept and covers and settled and not slow):
            if settled and (slow or not self.quadratic):
                self.sample = min(2 * self.sample, 1e9)
            # Sampling down to the cost of a few passes is enough.
            n_rows = max(
                self.sample * size / len(mask) ** 0.5, 3 * design.n_rows / passes
            )
            kept = self.kept = self._build(sub, curvature, mask, n_rows)
            self.promised[1] = np.inf if self.quadratic else self.promised[1]
        self._follow_secant(kept, point.coef, sub.gradient(point))
        return kept

    def _build(
        self, sub: Subproblem, curvature: Array, mask: Array, n_rows: float
    ) -> Hessian:
        design, loss, chosen = sub.design, sub.loss, Coordinates.of(mask)
        factors = None
        if n_rows < 0.6 * design.n_rows:
            bend = curvature[0] if len(mask) == 1 else loss.largest_variance(curvature)
            factors = bend * design.row_norms
            if design.source.by_rows and not design.source.dense:
                # A row costs the square of its length.
                factors /= np.diff(design.source.lines.starts) + 1
            _thin(factors, n_rows / max(float(factors.sum()), 1e-300))
        work = min(n_rows, design.n_rows) * chosen.columns.size**2 / len(mask)
        # A sample that has had to grow many times suggests that rounding is at fault.
        rough = work > _ROUGH_FROM and self.sample < 50 * _FIRST_SAMPLE
        rough = rough and design.source.dense
        matrix = loss_hessian(design, loss, curvature, chosen, rough, factors)
        return Hessian(mask, chosen, matrix, curvature, rough, factors is not None)

    @staticmethod
    def _follow_secant(hessian: Hessian, coef: Array, gradient: Array) -> None:
        """Correct a reused Hessian along the last step, by BFGS."""
        coef, gradient = coef[hessian.chosen], gradient[hessian.chosen]
        if hessian.coef is not None and hessian.gradient is not None:
            step, change = coef - hessian.coef, gradient - hessian.gradient
            image = hessian.matrix @ step
            true, modelled = np.dot(step, change), np.dot(step, image)
            if 0 < 0.1 * modelled < true < 10 * modelled:
                pair = np.stack((change / np.sqrt(true), image / np.sqrt(modelled)))
                hessian.matrix += pair.T @ (pair * [[1.0], [-1.0]])
        hessian.coef, hessian.gradient = coef, gradient


@kernel
def _thin(importance: Array, rate: float) -> None:
    """Keep each row with chance ``rate * importance``; write weights that undo that."""
    state = 1
    for i in range(unsigned(importance.size)):
        # A linear congruential generator on 32 bits: the same draws in every fit.
        state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
        chance = min(rate * importance[i], 1.0)
        importance[i] = 1.0 / chance if state * 2.0**-32 < chance else 0.0
