"""Conjugate gradients for many targets, which share each product with X."""

from collections.abc import Callable

import numpy as np

from ...runtime import Array
from .centred import Solutions, inner
from .sides import Side

#: A preconditioned residual is rounding at this share of the right-hand side's.
_FLOOR = 1e-14
Preconditioner = Callable[[Array], Array]
#: Takes some targets' numbers, solutions and residuals, and tells which are done.
Criterion = Callable[[Array, Array, Array], Array]


def iterate(
    side: Side,
    targets: Array,
    alpha: float,
    start: Array | None,
    precondition: Preconditioner,
    suffices: Criterion,
    most: int,
) -> Solutions:
    """Solve for some targets, in up to so many products."""
    right, alphas = side.right_side(targets), np.full(targets.size, alpha)
    floors = _FLOOR**2 * inner(right, precondition(right))
    x, residual = np.zeros(right.shape), right.copy()
    if start is not None:
        x, residual = start, right - side.multiply(start, alphas)
    direction = precondition(residual)
    sizes, left = inner(residual, direction), np.arange(targets.size)
    solutions, residuals = np.empty(x.shape), np.empty(x.shape)
    counts, is_done = np.zeros(left.size, int), np.zeros(left.size, bool)
    for count in range(most + 1):
        is_done[left] = suffices(targets[left], x, residual) | (sizes <= floors[left])
        if (leaves := is_done[left] | (count == most)).any():
            gone, counts[left] = left[leaves], count
            solutions[gone], residuals[gone] = x[leaves], residual[leaves]
            if leaves.all():
                break
            state: tuple[Array, ...] = left, x, residual, direction, sizes
            left, x, residual, direction, sizes = (part[~leaves] for part in state)
        product = side.multiply(direction, alphas[left])
        curvatures = inner(product, direction)
        lengths = (sizes / np.where(curvatures > 0, curvatures, np.inf))[:, None]
        x += lengths * direction
        product *= lengths
        residual -= product
        scaled = precondition(residual)
        sizes, last_sizes = inner(residual, scaled), sizes
        direction *= (sizes / last_sizes)[:, None]
        direction += scaled
    gaps = inner(residuals, residuals) / (1.0 if side.is_dual else alpha or np.nan)
    objectives = side.objectives(targets, solutions, residuals, alphas)
    return Solutions(side.coefficients(solutions), objectives, gaps, counts, is_done)
