"""What passes a point: sums in float64, over strips of the rows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...certificate.dual_points import DualPoint
from ...linalg import Design
from ...losses.base import Loss
from ...problem import Point, Subproblem
from ...problem.hessian import solve_semidefinite
from ...runtime import Array, even_spans
from .margins import Margins
from .table import Span

#: A strip has about so many values of X and predictions, but enough rows for BLAS.
_STRIP_VALUES, _FEWEST_ROWS = 150_000, 256
#: The intercepts' step may move no probability by more than this share of itself.
_LARGEST_SHIFT = 0.1
#: It may leave this share of their gradient, and the second of the loss gradient.
_UNBALANCED, _ROUNDING = 1e-4, 1e-12


class Sums(NamedTuple):
    """What stands for a point's ``Terms``."""

    value: float
    #: As from ``Loss.means``.
    means: tuple[float, float, float]
    is_exact: bool


def _strips(span: Span, row_size: int) -> list[slice]:
    first, size = span[0], span[1] - span[0]
    count = max(size // max(_STRIP_VALUES // row_size, _FEWEST_ROWS), 1)
    return [slice(first + low, first + high) for low, high in even_spans(size, count)]


def exact_sums(
    design: Design, loss: Loss, spans: list[Span], coef: Array
) -> tuple[Sums, Array]:
    """Return the loss and its gradient, from X itself."""
    weights, intercepts = design.to_original(coef)

    def part(span: Span) -> tuple[Array, Array, Array]:
        sums, products, totals = np.zeros(4), np.zeros(weights.shape), 0 * intercepts
        for rows in _strips(span, sum(coef.shape)):
            X = design.source.array[rows].astype(float, copy=False)
            kernel = loss.on_rows(loss.targets[rows], loss.weights[rows]).kernel
            raw_prediction = weights @ X.T
            raw_prediction += intercepts[:, None]
            value, gradient, curvature = kernel.terms(raw_prediction)
            sums += value, *kernel.means_of(gradient, curvature)
            products += gradient @ X
            totals += gradient.sum(axis=1)
        return sums, products, totals

    sums, products, totals = next(parts := design.source.workers.map(part, spans))
    for more in parts:
        sums, products, totals = sums + more[0], products + more[1], totals + more[2]
    value, square, size, curvature = sums.tolist()
    gradient = design.from_products(products, totals[:, None])
    return Sums(value, (square, size, curvature), True), gradient


@dataclass
class BalancedDual(DualPoint):
    """It holds the intercepts' step in place of ``rows``."""

    #: The rows' part of the gap is a divergence of Kullback and Leibler. This is the
    #: chi-square, which bounds it, and is about twice as large.
    chi_square: float

    def loss_part(self, sub: Subproblem, point: Point, factor: float) -> float:
        return self.chi_square if factor == 1 else math.inf

    def excess(self, sub: Subproblem) -> float:
        return 1.0


def balanced_dual(margins: Margins, gradient: Array) -> BalancedDual | None:
    """Return the exact loss gradient, after a Newton step in the intercepts.

    That step is so short that float32 leaves its effect exact enough for float64.
    """
    table, roots = margins.table, np.sqrt(margins.weights)
    inverse_roots = 1 / np.where(roots > 1e-18, roots, np.inf)

    def chances(rows: slice) -> Array:
        """Return some rows' probabilities, times the roots of their weights."""
        out = margins.work[:, rows] * inverse_roots[rows]
        out[margins.labels[rows], np.arange(out.shape[1])] += roots[rows]
        return out

    def couplings(span: Span) -> Array:
        total = np.zeros((len(margins.work),) * 2)
        for strip in map(chances, _strips(span, len(total))):
            total += strip @ strip.T
        return total

    hessian = -table.summed(couplings, margins.spans)
    np.fill_diagonal(hessian, 0.0)
    np.fill_diagonal(hessian, -hessian.sum(axis=1))
    outputs, step = slice(-len(gradient), None), np.zeros(len(hessian))
    step[outputs] = -solve_semidefinite(hessian[outputs, outputs], gradient[:, -1])
    if not (size := float(np.ptp(step))) < _LARGEST_SHIFT:
        return None
    unit = ((step - step.mean()) / (size or 1.0)).astype(np.float32)

    def products(span: Span) -> Array:
        total = np.zeros((len(gradient), table.width))
        for rows in _strips(span, len(gradient)):
            means = unit @ margins.work[:, rows] * inverse_roots[rows] ** 2
            changes = unit[:, None] - unit[margins.labels[rows]]
            changes -= means
            changes *= chances(rows)
            changes *= roots[rows]
            total += changes[outputs] @ table.values[rows]
        return total

    allowed = (
        _UNBALANCED * np.abs(gradient[:, -1]).max() + _ROUNDING * margins.sizes.sum()
    )
    change = table.summed(products, margins.spans)[:, : gradient.shape[1]]
    gradient = gradient + size * change
    if not np.abs(gradient[:, -1]).max() <= allowed:
        return None
    gradient[:, -1] = 0.0
    return BalancedDual(step, gradient, float(step @ hessian @ step))
