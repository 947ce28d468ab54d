"""A step's loss and gradient, or a product with the Hessian, in one pass over tall X.

Threads share the whole of that work, part by part.
"""

from collections.abc import Callable

import numpy as np

from ..linalg import Design
from ..linalg.interleaving import (
    FEWEST_VECTORS,
    interleave,
    interleaved_zeros,
    separate,
)
from ..losses.base import Loss, Terms
from ..penalties import penalty_value
from ..runtime import Array, even_spans
from .point import Point, Subproblem
from .row_pass import RowPass

#: With fewer values a dense X stays in cache, and BLAS reads it twice sooner.
_FEWEST_DENSE_VALUES = 2_000_000


def takes_one_pass(sub: Subproblem) -> bool:
    """Tell whether the functions here apply, and are faster than two products."""
    source = sub.design.source
    pays = source.n_columns <= source.n_rows
    pays = pays and not (source.dense and source.n_values < _FEWEST_DENSE_VALUES)
    return source.n_columns > 0 and sub.plan.takes("one pass", pays)


def after_step(sub: Subproblem, start: Point, step: Array, coef: Array) -> Point:
    """Return the point at ``coef``, a step from the start, with its gradient."""
    before = start.raw_prediction
    raw, loss_gradient, curvature = (np.empty(before.shape) for _ in range(3))

    def evaluate(rows: RowPass, span: tuple[int, int]) -> float:
        return rows.evaluate(before, raw, loss_gradient, curvature, *span)

    value, gradient = _in_parts(sub.design, sub.loss, step, evaluate)
    objective = value + penalty_value(sub.penalty, coef)
    return Point(coef, raw, Terms(value, loss_gradient, curvature), objective, gradient)


def times_hessian(design: Design, loss: Loss, curvature: Array, step: Array) -> Array:
    return _in_parts(
        design, loss, step, lambda rows, span: rows.times_hessian(curvature, *span)
    )[1]


def _in_parts(
    design: Design,
    loss: Loss,
    step: Array,
    work: Callable[[RowPass, tuple[int, int]], float | None],
) -> tuple[float, Array]:
    """Return the sum of what the work returns, and its products with the design."""
    source, count = design.source, len(step)
    weights, intercepts = map(np.ascontiguousarray, design.to_original(step))
    if interleaved := not source.dense and count >= FEWEST_VECTORS:
        weights = interleave(weights)

    def part(span: tuple[int, int]) -> tuple[float, Array, Array]:
        totals = np.zeros((count, 1))
        sums = (
            interleaved_zeros(source.n_columns, count)
            if interleaved
            else np.zeros(weights.shape)
        )
        rows = RowPass(
            source.lines, source.by_rows, loss.kernel, interleaved, weights,
            intercepts, sums, totals,
        )  # fmt: skip
        return work(rows, span) or 0.0, sums, totals

    _ = loss.kernel  # made once, before the threads ask for it
    spans = even_spans(source.n_rows, source.n_parts(count))
    value, sums, totals = source.workers.summed(part, spans)
    products = separate(sums, count) if interleaved else sums
    return value, design.from_products(products, totals)
