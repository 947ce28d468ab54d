"""Least squares on several targets at once: the sum of (y_k - m_k)^2 / 2."""

from ..runtime.jit import Array
from ..runtime.routines import Routine
from .base import Loss, Terms
from .rows import DUAL, TERMS


def _run(
    task: int, count: int, n_outputs: int, stride: int, parameter: float,
    targets: Array, weights: Array, margins: Array, first: Array, second: Array,
) -> float:  # fmt: skip
    total = 0.0
    for base in range(0, n_outputs * stride, stride):
        if task == DUAL:
            for i in range(count):
                residual, dual = margins[base + i] - targets[base + i], first[base + i]
                total += dual * (0.5 * dual * second[i] - residual)
            continue
        for i in range(count):
            residual = margins[base + i] - targets[base + i]
            first[base + i] = weights[i] * residual
            total += 0.5 * weights[i] * residual * residual
        for i in range(count if task == TERMS else 0):
            second[base + i] = weights[i]
    return total


class Tasks(Loss, name="squared_errors"):
    """Its ``targets`` have a row for each output."""

    routine = Routine(_run)
    quadratic = of_residual = joint_targets = True

    def best_constant(self, offset: Array | None) -> Array:
        origin = self.targets[:, self.weights.argmax()]
        return origin + (self.targets - origin[:, None]) @ self.weights

    def damped_curvature(self, margins: Array, terms: Terms, damping: float) -> Array:
        return terms.curvature

    def mean_curvature(self, terms: Terms) -> float:
        return 1.0

    def typical_curvature(self, null: Terms, intercept: bool) -> float:
        return 1.0
