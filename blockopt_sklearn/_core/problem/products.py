"""Products with the loss's Hessian.

Once a model with several classes fits, a row is in doubt between only a few of them.
The products then skip the others, which makes the Hessian a little too flat.
"""

from collections.abc import Callable

import numpy as np

from ..linalg.design import Design
from ..linalg.lines import Lines, line_add, line_dot
from ..losses.base import Loss, Terms
from ..runtime.jit import Array, kernel
from ..runtime.threads import even_spans

#: A class counts in a row from this share of its mean curvature on.
_LEAST_SHARE = 0.005
#: With more of the classes left in the mean row, products with all are faster.
_MOST_LEFT = 0.45
#: Two parts for threads must be worth their start, and their copies of the result.
_WORK_PER_PART, _WORK_PER_ENTRY, _MOST_PARTS = 5e6, 100, 8


def hessian_product(
    design: Design, loss: Loss, terms: Terms, curvature: Array
) -> tuple[Callable[[Array], Array], float]:
    """Return a function that multiplies by the Hessian, and its relative cost."""

    def with_all(direction: Array) -> Array:
        return design.tdot(loss.times_curvature(curvature, design.dot(direction)))

    if not loss.contrasts or design.n_features == 0:
        return with_all, 1.0
    doubts = np.maximum(
        curvature * (1 - curvature * loss.inverse_weights), np.abs(terms.slopes)
    )
    doubts *= design.row_norms
    counted = doubts > _LEAST_SHARE * doubts.mean(axis=1, keepdims=True)
    counted |= (curvature > loss.weights / 2) & counted.any(axis=0)  # the class doubted
    if (left := np.count_nonzero(counted) / counted.size) > _MOST_LEFT:
        return with_all, 1.0
    rows, outputs = counted.T.nonzero()
    starts = np.searchsorted(rows, np.arange(design.n_rows + 1))
    shares, outputs = curvature[outputs, rows], outputs.astype(np.uint32)
    lines, source = design.raw_rows, design.source
    work = left * len(curvature) * source.n_values
    parts = int(
        work / (_WORK_PER_PART + _WORK_PER_ENTRY * len(curvature) * design.n_features)
    )
    spans = even_spans(design.n_rows, min(2 * parts, _MOST_PARTS) or 1)

    def with_few(direction: Array) -> Array:
        weights, intercepts = map(np.ascontiguousarray, design.to_original(direction))

        def multiply(span: tuple[int, int]) -> tuple[Array, Array]:
            products, (totals, work) = (
                np.zeros(weights.shape),
                np.zeros((2, len(weights))),
            )
            _add_products(
                lines,
                *span,
                starts,
                outputs,
                shares,
                weights,
                intercepts,
                work,
                products,
                totals,
            )
            return products, totals

        parts = source.workers.map(multiply, spans)
        products, totals = (sum(part[1:], part[0]) for part in zip(*parts, strict=True))
        return design.from_products(products, totals[:, None])

    return with_few, left / _MOST_LEFT


@kernel
def _add_products(
    lines: Lines, first: int, last: int, starts: Array, outputs: Array, shares: Array,
    weights: Array, intercepts: Array, changes: Array, products: Array, totals: Array,
) -> None:  # fmt: skip
    for row in range(first, last):
        mass, mean = 1e-300, 0.0
        for p in range(starts[row], starts[row + 1]):
            k = outputs[p]
            changes[k] = line_dot(lines, row, weights[k]) + intercepts[k]
            mass, mean = mass + shares[p], mean + shares[p] * changes[k]
        for p in range(starts[row], starts[row + 1]):
            k = outputs[p]
            bent = shares[p] * (changes[k] - mean / mass)
            line_add(lines, row, bent, products[k])
            totals[k] += bent
