"""The logistic loss, log(1 + exp(-y m))."""

import math

import numpy as np

from ..runtime.jit import Array, inline
from ..runtime.routines import Routine
from ..runtime.vectormath import exp, log1p_unit, x_log_x
from .base import ABSENT, Loss
from .multinomial import Multinomial
from .rows import SLACK, sum_of_rows


@inline
def _terms(y: float, margin: float, parameter: float) -> tuple[float, float, float]:
    agreement = y * margin
    small = exp(-abs(agreement))
    large_share = 1.0 / (1.0 + small)
    wrong = small * large_share if agreement > 0.0 else large_share
    value = log1p_unit(small) - (agreement if agreement < 0.0 else 0.0)
    return value, -y * wrong, small * large_share * large_share


@inline
def _dual(y: float, margin: float, slope: float, parameter: float) -> float:
    wrong = -y * slope
    value = x_log_x(wrong) + x_log_x(1.0 - wrong) - slope * margin
    return value if abs(wrong - 0.5) <= 0.5 + SLACK else math.inf


def _dual_step(
    y: float, slope: float, margin: float, stiffness: float, parameter: float
) -> float:
    # Solve t = free + stiffness / (1 + exp(t)). From zero, where the function inflects,
    # Newton's method is monotone, and a change of 1e-7 leaves an error of its square.
    free, t, change = y * (margin + stiffness * slope), 0.0, 1.0
    while abs(change) > 1e-7:
        wrong = 1.0 / (1.0 + math.exp(min(t, 700.0)))
        bend = 1.0 + stiffness * wrong * (1.0 - wrong)
        change = (t - free - stiffness * wrong) / bend
        t -= change
        change /= 1.0 + 1e-6 * abs(t)  # a huge t has no such digits
    return -y / (1.0 + math.exp(min(t, 700.0)))


class Logistic(Loss, name="log_loss"):
    routine, dual_step = sum_of_rows(_terms, _dual), Routine(_dual_step)
    multiclass = Multinomial
    smoothness = 0.25
    needs_overlap = True

    def best_constant(self, offset: Array | None) -> Array:
        positive = self.targets > 0
        masses = self.weights @ positive, self.weights @ ~positive
        return np.array([math.log((masses[0] or ABSENT) / (masses[1] or ABSENT))])
