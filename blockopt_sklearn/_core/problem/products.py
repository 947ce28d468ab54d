"""Products with the loss's Hessian.

Once a model with several classes fits, a row is in doubt between only a few of them.
The products then skip the others, which makes the Hessian a little too flat.
"""

from collections.abc import Callable

import numpy as np

from ..linalg.design import Design
from ..linalg.lines import Lines, line_add, line_dot
from ..losses.base import Loss, Terms
from ..runtime.jit import Array, kernel, unsigned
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
    starts, outputs = (
        np.empty(design.n_rows + 1, np.int64),
        np.empty(curvature.size, np.uint32),
    )
    shares, doubts = np.empty(curvature.size), np.empty(curvature.shape)
    _list_doubts(
        curvature, terms.slopes, loss.inverse_weights, design.row_norms, doubts, starts,
        outputs, shares,
    )  # fmt: skip
    if (left := starts[-1] / curvature.size) > _MOST_LEFT:
        return with_all, 1.0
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
def _list_doubts(
    curvature: Array, slopes: Array, inverse_weights: Array, norms: Array,
    doubts: Array, starts: Array, outputs: Array, shares: Array,
) -> None:  # fmt: skip
    """List the classes that count in each row, with their curvature."""
    for k in range(len(doubts)):
        total = 0.0
        for i in range(unsigned(norms.size)):
            variance = curvature[k, i] * (1 - curvature[k, i] * inverse_weights[i])
            doubts[k, i] = norms[i] * (variance + abs(slopes[k, i]))
            total += doubts[k, i]
        for i in range(unsigned(norms.size)):
            doubts[k, i] -= _LEAST_SHARE * total / norms.size
    starts[0] = count = 0
    for i in range(norms.size):
        for k in range(len(doubts)):
            outputs[unsigned(count)], shares[unsigned(count)] = k, curvature[k, i]
            count += (doubts[k, i] > 0.0) | (
                2 * curvature[k, i] * inverse_weights[i] > 1
            )
        # The likeliest class is listed in any case, but alone it has no curvature.
        starts[i + 1] = count = count if count > starts[i] + 1 else starts[i]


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
