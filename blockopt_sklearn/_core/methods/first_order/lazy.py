"""When a stochastic method takes its steps in the form of ``kernels/lazy.pyx``."""

from typing import NamedTuple

import numpy as np

from ...linalg import Matrix
from ...losses.base import Loss
from ...penalties import Penalty
from ...runtime import Array

#: For one output, a lazy step on a value costs as much as a plain step on so many
#: columns: under a ridge, and with L1. More outputs share most of that cost.
_COLUMNS_PER_VALUE = 8, 20
#: Scaled columns have ridges that are powers of this apart, and so many at most. Their
#: norms are then within a factor of two of the best.
_RATIO, _MOST_KINDS = 4.0, 32
#: A call of a lazy kernel ends with a step on every column, and so should do this many
#: times that work.
OVER_WIDTH = 20
#: Ridges this close are one, but for rounding.
_SAME = 1e-12


class Kinds(NamedTuple):
    """The distinct ridges, and each column's place among them."""

    ridges: Array
    of_columns: Array


def suits_lazy_steps(source: Matrix, loss: Loss, penalty: Penalty, rows: float) -> bool:
    """Tell whether they can be taken, and pay for a step on so many rows."""
    if source.dense or penalty.group or penalty.box.size or loss.joint_targets:
        return False
    values = rows * source.n_values / source.n_rows
    columns = values * _COLUMNS_PER_VALUE[bool(penalty.sparsifies)]
    return source.n_columns > columns / loss.n_outputs


def on_few_levels(ridge: Array) -> Array:
    """Return factors on the columns, at most one, that leave few distinct ridges."""
    if not (has_ridge := ridge > 0).any():
        return np.ones(ridge.size)
    shares = np.where(has_ridge, ridge / ridge.max(), 1.0)
    # The columns that are rare enough for the ridge to rule them stay on one level.
    shares *= np.sqrt(_RATIO)
    powers = np.floor(np.log(shares) / np.log(_RATIO))
    return np.sqrt(_RATIO**powers / shares)


def kinds_of(penalty: Penalty) -> Kinds | None:
    """Return None if there are too many."""
    ridge, ridges = penalty.ridge, []
    places, left = np.zeros(ridge.size, np.uint32), np.arange(ridge.size)
    for kind in range(_MOST_KINDS):
        places[left] = kind
        ridges.append(first := ridge[0])
        others = ~(np.abs(ridge - first) <= _SAME * first)
        ridge, left = ridge[others], left[others]
        if not left.size:
            return Kinds(np.array(ridges), places)
    return None
