"""Preconditioned conjugate gradients (Hestenes and Stiefel, 1952), for H d = -g."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import daxpy

from ...runtime import Array

#: More products are better spent on a fresh model. With several classes that changes
#: faster, and the second number holds.
MOST_PRODUCTS, MOST_FOR_CLASSES = 300, 40

Operator = Callable[[Array], Array]


def with_ridge(multiply: Operator, ridge: Array | float) -> Operator:
    return lambda direction: multiply(direction) + ridge * direction


def conjugate_gradients(
    multiply: Operator,
    residual: Array,
    precondition: Operator,
    reduction: float,
    most: int = MOST_PRODUCTS,
    first: Array | None = None,
) -> tuple[Array, Array, int]:
    """Cut a residual by a factor; return the step, what is left, and the products.

    ``first`` is the preconditioned residual, if known. A direction may have more
    entries than the residual; they follow its own, and are only carried along.
    """
    direction = precondition(residual) if first is None else first
    step, residual = np.zeros(direction.shape), np.ascontiguousarray(residual)
    size = _inner(residual, direction)
    goal, count = size * reduction**2, 0
    while size > goal and count < most:
        product, count = multiply(direction), count + 1
        if not (curvature := _inner(product, direction)) > 0:
            break
        daxpy(direction.ravel(), step.ravel(), a=size / curvature)
        daxpy(product.ravel(), residual.ravel(), a=-size / curvature)
        scaled = precondition(residual)
        size, last_size = _inner(residual, scaled), size
        direction *= size / last_size
        direction += scaled
    return step, residual, count


def _inner(residual: Array, direction: Array) -> float:
    return float(np.vdot(residual, direction.ravel()[: residual.size]))
