"""How far a gradient is from the one at which the coefficients would be optimal."""

from typing import NamedTuple

import numpy as np

from ..penalties.box import held
from ..penalties.conjugate import kkt_violations, optimal_gradient
from ..penalties.penalty import Penalty
from ..runtime.arrays import Array


class Residual(NamedTuple):
    """The objective's smallest subgradient, less what rounding can explain."""

    values: Array
    #: The gradient at which ``values`` would be zero.
    optimal: Array
    norm: float
    largest: float
    #: The largest value as a share of its own penalty, among zeros and nonzeros.
    entering: float
    staying: float


def residual_of(
    penalty: Penalty, coef: Array, gradient: Array, floor: float
) -> Residual:
    """Return the residual, with ``floor`` taken off the size of every value."""
    values, optimal = optimal_gradient(penalty, coef, gradient)
    if penalty.box.size:
        optimal = np.where(
            held(penalty.box, coef, gradient - optimal), gradient, optimal
        )
    return Residual(
        values, optimal, *kkt_violations(coef, gradient, optimal, floor, values)
    )


def less_multipliers(penalty: Penalty, coef: Array, gradient: Array) -> Array:
    """Return the gradient without the part that bounds away from zero take up.

    With those multipliers, the gap is that of the problem without these bounds.
    """
    if not penalty.box.size:
        return gradient
    optimal = optimal_gradient(penalty, coef, gradient)[1]
    taken = held(penalty.box, coef, gradient - optimal) & (coef != 0)
    return np.where(taken, optimal, gradient)
