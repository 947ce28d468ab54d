"""Products with the loss's Hessian.

Once a model with several classes fits, only a few of them are likely in each row.
The products then skip the others, which makes the Hessian a little too flat.
"""

from collections.abc import Callable

import numpy as np

from ..linalg.products import VECTORS_PER_BLOCK
from ..losses.base import Terms
from ..runtime import Array, even_spans
from .multinomial_rows import ActiveClasses
from .passes import takes_one_pass, times_hessian
from .point import Subproblem

#: A class counts in a row from this share of its mean curvature on.
_LEAST_SHARE = 0.005
#: With more of the classes left in the mean row, products with all are faster.
_MOST_LEFT = 0.45
#: The rows are cut into two parts for threads for each so much work, plus so much for
#: each entry of the result, which every part has a copy of; and into so many at most.
_WORK_PER_PART, _WORK_PER_ENTRY, _MOST_PARTS = 5e6, 100, 8


def hessian_product(
    sub: Subproblem, terms: Terms, curvature: Array
) -> tuple[Callable[[Array], Array], float]:
    """Return a function that multiplies by the Hessian, and its relative cost."""
    design, loss, plan = sub.design, sub.loss, sub.plan
    one_pass = takes_one_pass(sub)

    def with_all(direction: Array) -> Array:
        if one_pass:
            return times_hessian(design, loss, curvature, direction)
        return design.tdot(loss.times_curvature(curvature, design.dot(direction)))

    in_one_instruction = one_pass and loss.n_outputs <= VECTORS_PER_BLOCK
    if in_one_instruction and not plan.forces("active classes"):
        return with_all, 1.0
    if not (design.n_features and plan.allows("active classes")):
        return with_all, 1.0
    active = ActiveClasses(
        curvature,
        terms.loss_gradient,
        loss.inverse_weights,
        design.row_norms,
        _LEAST_SHARE,
    )
    left = active.count / curvature.size
    if not plan.takes("active classes", left <= _MOST_LEFT):
        return with_all, 1.0
    lines, source = design.raw_rows, design.source
    work = left * len(curvature) * source.n_values
    parts = int(
        work / (_WORK_PER_PART + _WORK_PER_ENTRY * len(curvature) * design.n_features)
    )
    spans = even_spans(design.n_rows, min(2 * parts, _MOST_PARTS) or 1)

    def with_few(direction: Array) -> Array:
        weights, intercepts = map(np.ascontiguousarray, design.to_original(direction))
        products, totals = source.workers.summed(
            lambda span: active.multiply(lines, weights, intercepts, *span), spans
        )
        return design.from_products(products, totals[:, None])

    return with_few, left / _MOST_LEFT
