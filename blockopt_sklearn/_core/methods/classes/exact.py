"""What passes a point: sums in float64, over strips of the rows."""

from typing import NamedTuple

import numpy as np

from ...certificate.dual_points import SummedDual
from ...linalg import Design
from ...losses.base import Loss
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

    sums, products, totals = design.source.workers.summed(part, spans)
    value, square, size, curvature = sums.tolist()
    gradient = design.from_products(products, totals[:, None])
    return Sums(value, (square, size, curvature), True), gradient


def _chances(margins: Margins, rows: slice) -> Array:
    """Return some rows' probabilities, times the roots of their weights."""
    out = margins.work[:, rows] * margins.inverse_roots[rows]
    out[margins.labels[rows], np.arange(out.shape[1])] += margins.roots[rows]
    return out


def intercept_step(margins: Margins, gradient: Array) -> tuple[Array, Array]:
    """Return Newton's step in every class's intercept, and their Hessian."""

    def couplings(span: Span) -> Array:
        total = np.zeros((len(margins.work),) * 2)
        for rows in _strips(span, len(total)):
            strip = _chances(margins, rows)
            total += strip @ strip.T
        return total

    hessian = -margins.table.workers.summed(couplings, margins.spans)
    np.fill_diagonal(hessian, 0.0)
    np.fill_diagonal(hessian, -hessian.sum(axis=1))
    outputs, step = slice(-len(gradient), None), np.zeros(len(hessian))
    step[outputs] = -solve_semidefinite(hessian[outputs, outputs], gradient)
    return step, hessian


def balanced_dual(margins: Margins, gradient: Array) -> SummedDual | None:
    """Return the exact loss gradient, after a Newton step in the intercepts.

    That step is so short that float32 leaves its effect exact enough for float64.
    """
    table, roots, inverse_roots = margins.table, margins.roots, margins.inverse_roots
    step, hessian = intercept_step(margins, gradient[:, -1])
    if not (size := float(np.ptp(step))) < _LARGEST_SHIFT:
        return None
    unit = ((step - step.mean()) / (size or 1.0)).astype(np.float32)

    def products(span: Span) -> Array:
        total = np.zeros((len(gradient), table.width))
        for rows in _strips(span, len(gradient)):
            means = unit @ margins.work[:, rows] * inverse_roots[rows] ** 2
            changes = unit[:, None] - unit[margins.labels[rows]]
            changes -= means
            changes *= _chances(margins, rows)
            changes *= roots[rows]
            total += changes[-len(gradient) :] @ table.values[rows]
        return total

    allowed = (
        _UNBALANCED * np.abs(gradient[:, -1]).max() + _ROUNDING * margins.sizes.sum()
    )
    change = table.workers.summed(products, margins.spans)[:, : gradient.shape[1]]
    gradient = gradient + size * change
    if not np.abs(gradient[:, -1]).max() <= allowed:
        return None
    gradient[:, -1] = 0.0
    # The rows' part of the gap is a divergence of Kullback and Leibler. This is the
    # chi-square, which bounds it, and is about twice as large.
    return SummedDual(step, gradient, float(step @ hessian @ step))
