"""Moving columns and targets that lie far from zero, such as timestamps, next to it.

Products with such a column cancel before any centring can act, and their rounding
would then hide the gradient. The intercept takes up the shift.
"""

from dataclasses import replace

import numpy as np

from ...problem import Problem
from ...problem.dataset import NARROW
from ...runtime import Array
from .base import Restated

_TARGETS_SAMPLED = 15


def near_zero(problem: Problem) -> Restated:
    """Return the same problem, with no column or target far from zero."""
    data, loss, level = problem.data, problem.loss, target_levels(problem)
    if level.any():
        loss = loss.on_rows((loss.targets.T - level).T, loss.weights)
    near = replace(problem, data=data.near_zero, loss=loss)
    return Restated(near, data.origin, level)


def target_levels(problem: Problem) -> Array:
    """Return, for each output, one of its targets if most are far from zero."""
    loss = problem.loss
    if not (problem.intercept and loss.of_residual):
        return np.zeros(1)
    rows = loss.weights.nonzero()[0]
    samples = loss.targets[..., rows[:: 1 + rows.size // _TARGETS_SAMPLED]]
    return np.array(list(map(_level, np.atleast_2d(samples).tolist())))


def _level(sample: list[float]) -> float:
    sample.sort()
    low, middle, high = (sample[len(sample) * quarter // 4] for quarter in (1, 2, 3))
    return middle if high - low < NARROW * abs(middle) else 0.0
